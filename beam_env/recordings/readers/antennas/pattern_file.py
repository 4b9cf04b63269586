"""Loads the measured pattern of an antenna array, from a table or from a NumPy or MATLAB file.

A pattern is the complex response of each antenna element over one cut in azimuth. The env uses it
in place of the ideal array's steering vectors.

A canonical heading is one in lower case, without spaces or punctuation.
"""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.arrays.measured import Pattern
from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.table import TextTable, canonical, clean, is_gap
from beam_env.recordings.readers.tables.unread import notice_unread

_MAX_MEGABYTES = 256
# The names of the azimuth that state no unit, and then those that do, each with its unit.
_BARE = ("azimuth", "angle", "az", "phi")
_ANGLES = {"pan": "deg"} | {
    f"{name}_{unit}": unit for name in (*_BARE, "pan") for unit in ("deg", "rad")
}
# The names of the vertical angle, which must be constant.
_OTHER_CUT = (
    *("elevation_deg", "elevation", "elevation_rad", "tilt", "tilt_deg", "tilt_rad"),
    *("zenith_deg", "zenith_rad", "theta_deg", "theta_rad"),
)
# A canonical heading in a field solver's export, such as "Abs(Dir.)" or "dB(GainTotal)".
_FAR_FIELD = re.compile(r"(abs|phase|db|mag|re|im|ang).*(dir|gain|theta|phi|total).*")
_PART = re.compile(r"(re|real|im|imag)(\d+)")  # the real or imaginary part of one element
_FULL_TURN = {"deg": 361, "rad": 6.3}  # rounded up
_REMEDY = "A pattern needs pan or azimuth_deg, and re00, im00, re01 and so on"
_READABLE = "a text table such as CSV, a .npz or a .mat file"


def _from_table(file: Path) -> tuple[dict[str, Array], dict[str, str]]:
    """Read a table's angles and responses by heading, and any units that stand under the header."""
    table = TextTable(file, (*_ANGLES, *_BARE), _REMEDY, readable=_READABLE)
    names = [canonical(name) for name in table.header]
    if any(map(_FAR_FIELD.fullmatch, names)) and not any(map(_PART.fullmatch, names)):
        raise ValueError(
            f"{file} looks like one far field, as CST and HFSS export it, but an array needs the "
            "complex field of each element. Export one cut in azimuth for each, and join them. "
            f"{_REMEDY}"
        )
    named = {canonical(name) for name in (*_ANGLES, *_BARE, *_OTHER_CUT)}
    wanted = [
        name
        for name in table.header
        if canonical(name) in named or _PART.fullmatch(canonical(name))
    ]
    # Each of these columns exists, so `or 0` only tells the type checker that it is not None.
    indices = {name: table.column((name,)) or 0 for name in wanted}
    rows = list(table.rows())

    def numbers(column: int) -> Array:
        cells = [(line, clean(row[column])) for line, row in rows]
        return np.array(
            [np.nan if is_gap(cell) else table.number(line, column, cell) for line, cell in cells]
        )

    columns = {name: numbers(column) for name, column in indices.items()}
    # Warn of ignored columns that resemble an angle, or a numbered real or imaginary part.
    known = [(*_ANGLES, *_BARE), _OTHER_CUT]
    notice_unread(
        table,
        known,
        [column for name, column in indices.items() if _PART.fullmatch(canonical(name))],
        ("re", "im", "real", "imag"),
    )
    return columns, {
        name: table.units[column] for name, column in indices.items() if column in table.units
    }


def _azimuth(content: Mapping[str, Any], units: Mapping[str, str], source: str) -> Array:
    """Find and check the azimuths, and return them in radians."""
    if (key := matrix_files.first_named(content, (*_ANGLES, *_BARE))) is None:
        raise ValueError(f"{source} names no azimuth among {list(content)[:12]}. {_REMEDY}")
    by_name = {canonical(name): unit for name, unit in _ANGLES.items()}.get(canonical(key))
    unit = units.get(key, by_name)
    # A bare "pan" is in degrees by default only, so a row of units may overrule it.
    is_contradicted = by_name not in (None, unit) and canonical(key) != "pan"
    if unit not in ("deg", "rad") or is_contradicted:
        raise ValueError(
            f"{source} leaves the unit of {key!r} unknown. Name it azimuth_deg or azimuth_rad"
        )
    angles = checks.finite(
        f"{source}: {key!r}", checks.real_array(f"{source}: {key!r}", content[key]).ravel()
    )
    if len(angles) < 2 or np.ptp(angles) == 0:
        raise ValueError(f"{source} needs responses at 2 or more azimuths")
    look_like_radians = unit == "deg" and np.ptp(angles) < _FULL_TURN["rad"]
    if np.abs(angles).max() > _FULL_TURN[unit] or look_like_radians:
        raise ValueError(
            f"{source}: {key!r} runs from {angles.min():g} to {angles.max():g}, which "
            f"does not look like {unit}. Name it azimuth_deg or azimuth_rad, counted from where "
            "the array faces"
        )
    if (other := matrix_files.first_named(content, _OTHER_CUT)) and np.ptp(content[other]) > 0:
        raise ValueError(
            f"{source}: {other!r} varies, but a pattern is one cut in azimuth. Keep the rows of one"
        )
    return np.radians(angles) if unit == "deg" else angles


def _responses(content: Mapping[str, Any], source: str) -> Array:
    """Find the complex responses, which a source may hold in three ways.

    They are one complex matrix, a real and an imaginary matrix, or two vectors for each element.
    """
    if key := matrix_files.first_named(
        content, ("response", "responses", "pattern", "array_factor")
    ):
        if not np.iscomplexobj(content[key]):
            raise ValueError(
                f"{source}: {key!r} is real, so it has no phases. Save complex responses"
            )
        return np.asarray(content[key], complex)
    real = matrix_files.first_named(content, ("re", "real"))
    imaginary = matrix_files.first_named(content, ("im", "imag"))
    if real and imaginary:
        return content[real] + 1j * content[imaginary]
    parts = {}  # by "re" or "im" and the element's number, which counts from 0 or from 1
    for name, values in content.items():
        if match := _PART.fullmatch(canonical(name)):
            parts[match[1][:2], int(match[2])] = np.ravel(values)
    numbers = sorted({number for _, number in parts}) or [0]
    for number in range(min(numbers[0], 1), numbers[-1] + 1):
        for part in ("re", "im"):
            if (part, number) not in parts:
                raise ValueError(
                    f"{source} lacks {part}{number:02}. {_REMEDY}, or a complex 'response'"
                )
    return np.column_stack([parts["re", number] + 1j * parts["im", number] for number in numbers])


def load_pattern(source: files.PathLike | Mapping[str, Any]) -> Pattern:
    """Read the measured responses of an array's elements over azimuth.

    Args:
        source: A text table with the column `azimuth_deg` (or `pan`, or `azimuth_rad`), and each
            element's real and imaginary parts as `re00`, `im00`, `re01` and so on. It may also be a
            .npz file, a .mat file or a dictionary, in which one complex `response` of the shape
            (azimuths, elements) can replace those parts. The azimuth counts from broadside, and
            `pan` is in degrees. CST and HFSS export one far field to a file, so join those first.

    Returns:
        The pattern, which an env takes as `array`.

    Raises:
        ValueError: If the azimuth's unit is unclear, or an element has no complex responses.
    """
    content = source
    units: dict[str, str] = {}
    name = "The pattern"
    if not isinstance(content, Mapping):
        name = str(source)
        file = files.existing(content, "array pattern", _MAX_MEGABYTES)
        if matrix_files.holds_matrices(file):
            content = matrix_files.read_matrices(file, _READABLE)
        else:
            content, units = _from_table(file)
    azimuth = _azimuth(content, units, name)
    responses = _responses(content, name)
    responses = responses.T if len(responses) != len(azimuth) else responses
    if responses.ndim != 2 or len(responses) != len(azimuth):
        raise ValueError(
            f"{name} has {len(azimuth)} azimuths but responses of shape "
            f"{responses.shape}. Match them"
        )
    checks.whole(f"{name}: the number of elements", responses.shape[1], 1, checks.MAX_ANTENNAS)
    responses = np.where(np.isfinite(responses), responses, np.nan)
    counts = np.isfinite(responses).sum(0)
    if counts.min() < 2 or not np.nansum(np.abs(responses)):
        raise ValueError(
            f"{name}: element {counts.argmin()} has no readings. Fill it in or remove it"
        )
    return Pattern(azimuth, responses, name if not isinstance(source, Mapping) else "arrays")
