"""Loads a user's beam codebook from an array or a file.

A codebook gives each antenna's phase in each beam (codeword). People often have other matrices of a
similar shape, such as the beams' gains over angle, or phases in degrees. Those would run without an
error and give nonsense, so most of this module tries to recognise them. Its thresholds are
heuristic.
"""

import os
import warnings
from typing import Any

import numpy as np

from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.phases import wrap_phases
from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.tables import matrix_files

_MAX_MEGABYTES = 256
_WANTED = "A codebook holds each antenna's phase in radians, or its complex weight"
_MIN_ANGLES = 16  # with fewer angles, a lobe cannot be told from a chance peak
_MAX_MAGNITUDE_SPREAD = 0.01  # the relative difference allowed between complex weights
_LARGEST_WRAPPED_PHASE = 7  # 2π, rounded up


def load_codebook(source: Any, num_antennas: int) -> Codebook:
    """Read a codebook of phase-only beams.

    Args:
        source: Phases in radians or complex weights of equal magnitude, of the shape (num_antennas,
            codewords) or its transpose. It may also be a .npy, .npz or .mat file with that one
            array.
        num_antennas: The number of antennas of the array.

    Returns:
        The codebook, with wrapped phases of the shape (num_antennas, codewords).

    Raises:
        ValueError: If the shape is wrong, or the values are evidently not phases.
    """
    name = "array"
    if isinstance(source, str | os.PathLike):
        name = str(source)
        file = files.existing(source, "codebook", _MAX_MEGABYTES)
        if len(content := matrix_files.read_matrices(file)) != 1:
            raise ValueError(
                f"Save the codebook {file} as the one array of a .npy, .npz or .mat file"
            )
        (source,) = content.values()
    values = np.asarray(source)
    is_complex = np.iscomplexobj(values)
    if is_complex:
        if np.ptp(np.abs(values)) > _MAX_MAGNITUDE_SPREAD * np.abs(values).max():
            raise ValueError(
                "The codebook's weights differ in size, but beams have phases only. Pass np.angle "
                "of them if they are weights; the beams' patterns over angle cannot be used"
            )
        values = np.angle(values)
    values = checks.finite("The codebook", checks.real_array("The codebook", values))
    if values.ndim == 2 and not is_complex and (_are_lobes(values) or _are_lobes(values.T)):
        raise ValueError(
            f"The codebook looks like the beams' gain patterns over angle, not phases. {_WANTED}"
        )
    values = values.T if values.ndim == 2 and len(values) != num_antennas else values
    if values.ndim != 2 or len(values) != num_antennas:
        raise ValueError(
            f"The codebook must have shape ({num_antennas}, codewords), got {np.shape(source)}"
        )
    are_mostly_whole = (values % 1 == 0).mean() > 0.5
    if np.abs(values).max() > _LARGEST_WRAPPED_PHASE and are_mostly_whole:
        raise ValueError("The codebook's phases look like degrees or steps. Pass radians")
    checks.whole("The number of codewords", values.shape[1], 2, checks.MAX_ANGLES)
    if not is_complex and (doubt := _doubt(values)):
        warnings.warn(f"The codebook's values {doubt}. {_WANTED}", stacklevel=2)
    return Codebook(np.ascontiguousarray(wrap_phases(values)), name)


def _alignment(values: Array) -> float:
    """Return the mean phasor's length: 1 if all phases agree, and near 0 if they are spread."""
    return float(np.abs(np.exp(1j * values).mean()))


def _are_lobes(rows: Array) -> bool:
    """Tell whether the rows look like beams' gains over angle.

    Each such row has a narrow peak, which moves a little from one row to the next.
    """
    num_rows, num_angles = rows.shape
    if num_rows < 4 or num_angles < _MIN_ANGLES:
        return False
    # Wrapped phases form a sawtooth, which has peaks too. They fill one turn of the circle.
    if np.ptp(rows) <= 1.01 * TWO_PI and _alignment(rows) < 0.5:
        return False
    # A lobe is a run of values in the top quarter between a row's median and its maximum.
    floor = np.median(rows, axis=1, keepdims=True)
    is_high = rows > floor + 0.75 * (rows.max(1, keepdims=True) - floor)
    num_lobes = (is_high & ~np.roll(is_high, 1, axis=1)).sum(1)
    # A linear array has a second lobe at its back. The parabolic phases of a wide beam have a peak
    # too, but it covers more than a fifth of the row.
    is_lobed = (num_lobes >= 1) & (num_lobes <= 2) & (is_high.mean(1) < 0.2)
    peaks = rows.argmax(1)
    # The beams of a codebook peak at many different angles, and each lies next to the one before.
    is_spread = len(set(peaks)) > max(min(num_rows, num_angles) / 2, 3)
    is_ordered = np.median(np.abs(np.diff(peaks))) <= 1 + num_angles / num_rows
    return bool(is_lobed.mean() >= 0.8 and is_spread and is_ordered)


def _doubt(values: Array) -> str | None:
    """Say why values (antennas, codewords) may not be radians. None means that they seem to be."""
    # Linear gains, and phases in whole turns, would read as small phases that nearly agree.
    is_small = values.min() >= 0 and np.quantile(values, 0.9) < np.pi
    if is_small and len(values) >= 4 and _alignment(values) > 0.8:
        return "make nearly the same beam of every codeword, so they may be gains, or turns"
    if np.abs(values).max() > 2 * TWO_PI:
        # Unwrapped phases are sums of a few ramps and parabolas, so their matrix has a low rank.
        # Measure the RMS, in radians, of what four singular values leave unexplained.
        rest = np.linalg.svd(values, compute_uv=False)[4:]
        if np.sqrt((rest**2).sum() / values.size) > 0.5:
            return "are neither wrapped nor smooth, so they may be gains, decibels or degrees"
    if len(values) < 2:
        return None
    # Even antennas a wavelength apart differ by 2π at most. The median ignores the larger jumps
    # between the rows of a planar array.
    step = np.median(np.abs(np.diff(values, axis=0)), 0).max()
    if step > 3 * np.pi:
        return (
            f"step by {step:.3g} between antennas, so they may be degrees: pass np.radians of them"
        )
    return None
