"""Loads a trace, which is the recorded angle of departure to a moving user.

`trace_sources` parses the source. This module converts its values, which may be angles, beam
indices or beam powers, to the angle φ from the array's axis in degrees.
"""

import os
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.samples import Samples, read_labels
from beam_env.recordings.readers.traces import trace_sources
from beam_env.recordings.records.sequences import group
from beam_env.recordings.records.trace import MAX_SAMPLES, Trace

_UNITS = ("deg", "rad", "beam", "power")
# The valid angles in each convention. A spatial angle may run from -180 to 180°, or from 0 to 360°.
_RANGES_DEG = {"axis": (0, 180), "broadside": (-90, 90), "spatial": (-180, 360)}


def load_trace(
    source: Any,
    *,
    column: str | None = None,
    sequence_column: str | None = None,
    sequences: Any = None,
    unit: str | None = None,
    convention: str | None = None,
    beam_slope: float | None = None,
    beam_center: float | None = None,
) -> Trace:
    """Read a user's recorded angles from a text table, a .npy or .mat file, or arrays.

    Only the column names `aod_deg` and `aod_rad`, or `aod` above a row of units, state a unit and a
    convention by themselves. Any other source needs `unit`, and its angles need `convention`.

    The rows of a sequence must stand together, in order of time. A sequence of one sample is left
    out with a warning. A file may have up to 1,024 MB and 20 million samples.

    Args:
        source: The file, an array with one row for each sample, or a list with one array of angles
            for each sequence. A sequence is one trajectory, such as a drive past the base station.
        column: The heading of the column of values, or their variable in a .mat file.
        sequence_column: The same for the label of each sample's sequence. "none" says that a table
            is a single sequence.
        sequences: For an array, the label of each row's sequence, as an array or a file.
        unit: "deg" or "rad" for angles, "beam" for beam indices, or "power" for an array of the
            shape (samples, beams), of which each sample's strongest beam is taken, counted from 0.
        convention: How the angles count: "axis" (φ, from the array's axis, 0 to 180°), "broadside"
            (90° − φ) or "spatial" (θ = π cos φ).
        beam_slope: For beams and powers, the slope in cos φ = beam_slope × (index − beam_center).
        beam_center: The beam index that points to broadside, which may be fractional.

    Returns:
        The trace, in degrees from the array's axis.

    Raises:
        ValueError: If the source has gaps, values out of range or shuffled rows, or leaves its unit
            or convention unknown.

    Example:
        >>> import beam_env
        >>> beam_env.load_trace([-10, 0, 10], unit="deg", convention="broadside").aod_deg.tolist()
        [100.0, 90.0, 80.0]
    """
    if unit is not None:
        checks.choice("unit", unit, _UNITS)
    labels = None if sequences is None else read_labels(sequences)
    if isinstance(source, str | os.PathLike):
        name = str(source)
        file = files.existing(source, "trace", trace_sources.MAX_MEGABYTES)
        if file.suffix.lower() in (".npy", ".mat"):
            if sequence_column and file.suffix.lower() == ".npy":
                raise ValueError(f"{file} has no columns. Pass `sequences` (--trace-sequences)")
            if sequence_column:
                labels = trace_sources.read_array(file, sequence_column).ravel()
            data = trace_sources.read_array(file, column)
            samples = trace_sources.from_array(data, labels, name, unit == "power")
        elif unit == "power" or labels is not None:
            raise ValueError(f"Unit 'power' and `sequences` need an array, but {file} is a table")
        else:
            samples = trace_sources.from_table(file, column, sequence_column)
    else:
        name = "array"
        samples = trace_sources.from_array(source, labels, "The trace", unit == "power")
    count = len(samples.values)
    if not 2 <= count <= MAX_SAMPLES:
        raise ValueError(f"{name} has {count} samples. A trace needs from 2 to {MAX_SAMPLES:,}")

    if samples.unit and unit not in (None, samples.unit):
        raise ValueError(f"{name}: the header says {samples.unit}, not {unit}. Rename the column")
    unit = unit or samples.unit
    if unit is None:
        raise ValueError(f"{name} does not state its unit. Pass `unit` (--trace-unit): {_UNITS}")
    if unit in ("beam", "power"):
        angles = _from_beams(samples, beam_slope, beam_center)
    elif beam_slope is not None or beam_center is not None:
        raise ValueError("beam_slope and beam_center apply to the units 'beam' and 'power' only")
    else:
        angles = _from_angles(samples, unit, convention or samples.convention)
    return _grouped(angles, samples, name)


def _require(valid: Array, samples: Samples, values: Array, problem: str) -> None:
    """Raise an error with the place and the value of the first sample that is not `valid`."""
    if not valid.all():
        first = int(valid.argmin())
        raise ValueError(f"{samples.place(first)}: {values[first]:g} {problem}")


def _from_angles(samples: Samples, unit: str, convention: str | None) -> Array:
    """Convert angles in this unit and convention to degrees from the array's axis."""
    if convention is None:
        raise ValueError(
            "The trace does not state where its angles are measured from. Pass `convention` "
            "(--trace-convention): 'axis' (0 to 180°), 'broadside' (-90 to 90°) or 'spatial' (θ)"
        )
    low, high = _RANGES_DEG[checks.choice("convention", convention, _RANGES_DEG)]
    degrees = np.degrees(samples.values) if unit == "rad" else samples.values
    slack = 0.03 if unit == "rad" else 0  # π is often written as 3.142
    _require(
        (degrees >= low - slack) & (degrees <= high + slack),
        samples,
        samples.values,
        f"{unit} is outside {low} to {high}°, the range of the convention {convention!r}. "
        "Correct the value, or pass the right `unit` and `convention`",
    )
    degrees = np.clip(degrees, low, high)
    if convention == "spatial":
        # Wrap θ to ±180°, and solve θ = 180° × cos φ for φ.
        return np.degrees(np.arccos(np.where(degrees > 180, degrees - 360, degrees) / 180))
    return degrees if convention == "axis" else 90 - degrees


def _from_beams(samples: Samples, slope: float | None, center: float | None) -> Array:
    """Convert beam indices, or each sample's strongest beam, to degrees from the array's axis."""
    if slope is None or center is None:
        raise ValueError(
            "Beam indices need their mapping, cos φ = beam_slope × (index − beam_center). "
            "Pass `beam_slope` and `beam_center` (--trace-beam-slope, --trace-beam-center)"
        )
    slope = checks.number("beam_slope", slope, -2, 2)
    center = checks.number("beam_center", center, -1e6, 1e6)
    beams = samples.values
    if beams.ndim == 2:
        peak = beams.max(1)
        _require(np.isfinite(peak), samples, peak, "is not a power. Fill or remove the gap")
        _require(peak > beams.min(1), samples, peak, "in every beam: fill or remove the gap")
        beams = beams.argmax(1)
    cosine = slope * (beams - center)
    problem = "is a beam with no angle (|cos φ| > 1). Check it, `beam_slope` and `beam_center`"
    _require(np.abs(cosine) <= 1 + 1e-9, samples, beams, problem)
    return np.degrees(np.arccos(np.clip(cosine, -1, 1)))


def _grouped(angles: Array, samples: Samples, name: str) -> Trace:
    """Divide the angles into sequences by the samples' labels. Without labels they are one."""
    labels = np.zeros(len(angles)) if samples.labels is None else samples.labels
    kept, bounds = group(labels, samples.place)
    return Trace(angles[kept], bounds, name)
