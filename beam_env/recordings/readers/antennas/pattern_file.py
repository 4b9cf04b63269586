"""Measured element responses, from tables and from NumPy and MATLAB files."""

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
_BARE = ("azimuth", "angle", "az", "phi")
_ANGLES = {"pan": "deg"} | {f"{n}_{unit}": unit for n in (*_BARE, "pan") for unit in ("deg", "rad")}
_OTHER_CUT = (
    *("elevation_deg", "elevation", "elevation_rad", "tilt", "tilt_deg", "tilt_rad"),
    *("zenith_deg", "zenith_rad", "theta_deg", "theta_rad"),
)
_FAR_FIELD = re.compile(r"(abs|phase|db|mag|re|im|ang).*(dir|gain|theta|phi|total).*")
_PART = re.compile(r"(re|real|im|imag)(\d+)")
_REMEDY = "A pattern needs pan or azimuth_deg, and re00, im00, re01 and so on"
_READABLE = "a text table such as CSV, a .npz or a .mat file"


def _from_table(file: Path) -> tuple[dict[str, Array], dict[str, str]]:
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
    places, rows = {name: table.column((name,)) or 0 for name in wanted}, list(table.rows())
    columns = {
        name: np.array(
            [
                np.nan if is_gap(cell := clean(cells[at])) else table.number(line, at, cell)
                for line, cells in rows
            ]
        )
        for name, at in places.items()
    }
    known = [(*_ANGLES, *_BARE), _OTHER_CUT]
    notice_unread(
        table,
        known,
        [at for name, at in places.items() if _PART.fullmatch(canonical(name))],
        ("re", "im", "real", "imag"),
    )
    return columns, {name: table.units[at] for name, at in places.items() if at in table.units}


def _azimuth(content: Mapping[str, Any], units: Mapping[str, str], source: str) -> Array:
    if (key := matrix_files.first_named(content, (*_ANGLES, *_BARE))) is None:
        raise ValueError(f"{source} names no azimuth among {list(content)[:12]}. {_REMEDY}")
    by_name = {canonical(name): unit for name, unit in _ANGLES.items()}.get(canonical(key))
    unit = units.get(key, by_name)
    if unit not in ("deg", "rad") or (by_name not in (None, unit) and canonical(key) != "pan"):
        raise ValueError(
            f"{source} leaves the unit of {key!r} unknown. Name it azimuth_deg or azimuth_rad"
        )
    angles = checks.finite(
        f"{source}: {key!r}", checks.real_array(f"{source}: {key!r}", content[key]).ravel()
    )
    if len(angles) < 2 or np.ptp(angles) == 0:
        raise ValueError(f"{source} needs responses at 2 or more azimuths")
    if np.abs(angles).max() > (361 if unit == "deg" else 6.3) or (
        unit == "deg" and np.ptp(angles) < 6.3
    ):
        raise ValueError(
            f"{source}: {key!r} runs from {angles.min():g} to {angles.max():g}, which "
            "does not look "
            f"like {unit}. Name it azimuth_deg or azimuth_rad, counted from where the array faces"
        )
    if (other := matrix_files.first_named(content, _OTHER_CUT)) and np.ptp(content[other]) > 0:
        raise ValueError(
            f"{source}: {other!r} varies, but a pattern is one cut in azimuth. Keep the rows of one"
        )
    return np.radians(angles) if unit == "deg" else angles


def _responses(content: Mapping[str, Any], source: str) -> Array:
    if key := matrix_files.first_named(
        content, ("response", "responses", "pattern", "array_factor")
    ):
        if not np.iscomplexobj(content[key]):
            raise ValueError(
                f"{source}: {key!r} is real, so it has no phases. Save complex responses"
            )
        return np.asarray(content[key], complex)
    planes = [
        matrix_files.first_named(content, names) for names in (("re", "real"), ("im", "imag"))
    ]
    if planes[0] and planes[1]:
        return content[planes[0]] + 1j * content[planes[1]]
    parts = {
        (m[1][:2], int(m[2])): np.ravel(v)
        for k, v in content.items()
        if (m := _PART.fullmatch(canonical(k)))
    }
    numbers = sorted({number for _, number in parts}) or [0]
    for number in range(min(numbers[0], 1), numbers[-1] + 1):
        for part in ("re", "im"):
            if (part, number) not in parts:
                raise ValueError(
                    f"{source} lacks {part}{number:02}. {_REMEDY}, or a complex 'response'"
                )
    return np.column_stack([parts["re", number] + 1j * parts["im", number] for number in numbers])


def load_pattern(source: files.PathLike | Mapping[str, Any]) -> Pattern:
    """Read a measured array: a table with `pan` (degrees) and `re00`, `im00` and so on; or a .npz
    or .mat file, or a dictionary, with `azimuth_deg` and complex `response` (angles, elements)."""
    content, units, name = source, dict[str, str](), "The pattern"
    if not isinstance(content, Mapping):
        file, name = files.existing(content, "array pattern", _MAX_MEGABYTES), str(source)
        if matrix_files.holds_matrices(file):
            content = matrix_files.read_matrices(file, _READABLE)
        else:
            content, units = _from_table(file)
    azimuth, responses = _azimuth(content, units, name), _responses(content, name)
    responses = responses.T if len(responses) != len(azimuth) else responses
    if responses.ndim != 2 or len(responses) != len(azimuth):
        raise ValueError(
            f"{name} has {len(azimuth)} azimuths but responses of shape "
            f"{responses.shape}. Match them"
        )
    checks.whole(f"{name}: the number of elements", responses.shape[1], 1, checks.MAX_ANTENNAS)
    responses = np.where(np.isfinite(responses), responses, np.nan)
    if (counts := np.isfinite(responses).sum(0)).min() < 2 or not np.nansum(np.abs(responses)):
        raise ValueError(
            f"{name}: element {counts.argmin()} has no readings. Fill it in or remove it"
        )
    return Pattern(azimuth, responses, name if not isinstance(source, Mapping) else "arrays")
