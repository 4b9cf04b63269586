"""From the env's arguments about its array to the array."""

import os
import re
from typing import Any

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.codebooks import Codebook, shared_with_codebook
from beam_env.arrays.measured import Pattern, shared_measured_array
from beam_env.arrays.panel import shared_panel
from beam_env.arrays.unknown import UnknownArray
from beam_env.common import checks
from beam_env.envs.arguments import FIELDS, Arguments
from beam_env.recordings.codebook_file import load_codebook
from beam_env.recordings.pattern_file import load_pattern

_PANEL = re.compile(r"\s*(\d+)\s*[x×]\s*(\d+)\s*", re.IGNORECASE)
_GEOMETRY = ("spacing", "tilt_deg", "element")


def _loaded(name: str, source: Any) -> str | Pattern:
    if isinstance(source, str) and (match := _PANEL.fullmatch(source)):
        columns, rows = map(int, match.groups())
        checks.whole(
            f"The antennas of the {name} {source!r}", columns * rows, 1, checks.MAX_ANTENNAS
        )
        return f"{columns}x{rows}"
    if isinstance(source, str) and not os.path.splitext(source)[1] and not os.path.exists(source):
        raise ValueError(
            f"Unknown {name} {source!r}. Pass columns by rows, such as '8x4', or a pattern file"
        )
    return source if isinstance(source, Pattern) else load_pattern(source)


def _shape(array: str | Pattern) -> tuple[int, int]:
    if isinstance(array, Pattern):
        return array.responses.shape[1], 1
    columns, rows = map(int, array.split("x"))
    return columns, rows


def _bins(columns: int, rows: int, oversampling: int) -> tuple[int, int]:
    return (
        oversampling * rows if rows > 1 else 1,
        oversampling * columns if columns > 1 or rows == 1 else 1,
    )


def set_size(values: dict[str, Any], given: Any, name: str, size: int, cause: str) -> None:
    if name in given and values[name] not in (size, FIELDS[name].default):
        raise ValueError(f"{name} is {values[name]}, but {cause} makes it {size}. Leave it out")
    values[name] = FIELDS[name].metadata["check"](name, size)


def load_arrays(values: dict[str, Any], given: Any) -> None:
    """Load the arrays and the codebook, and set the sizes that follow from them."""
    for name in ("array", "assumed_array"):
        if values[name] is not None:
            values[name] = _loaded(name, values[name])
    true = values["array"] or f"{values['num_antennas']}x1"
    known, count = values["assumed_array"] or true, _shape(true)[0] * _shape(true)[1]
    columns, rows = _shape(known)
    set_size(values, given, "num_antennas", count, "the array")
    if columns * rows != count:
        raise ValueError(
            f"assumed_array has {columns * rows} antennas and the array {count}. Match them"
        )
    if (
        isinstance(true, Pattern)
        and isinstance(known, Pattern)
        and any(values[n] != FIELDS[n].default for n in _GEOMETRY)
    ):
        raise ValueError(
            "A measured array has its own geometry. Leave out spacing, tilt_deg and element"
        )
    if (codebook := values["codebook"]) is not None:
        codebook = values["codebook"] = (
            codebook if isinstance(codebook, Codebook) else load_codebook(codebook, count)
        )
        set_size(values, given, "num_angles", codebook.phases.shape[1], "the codebook")
    elif rows > 1 or ("num_angles" not in given and (values["array"] or "oversampling" in given)):
        up, across = _bins(columns, rows, values["oversampling"])
        set_size(values, given, "num_angles", up * across, "the array")


def antenna_array(arguments: Arguments, source: str | Pattern | None) -> AntennaArray:
    if arguments.powers is not None:
        return UnknownArray(arguments.num_angles)
    array: AntennaArray
    columns, rows = _shape(source or f"{arguments.num_antennas}x1")
    if isinstance(source, Pattern):
        array = shared_measured_array(source, arguments.num_angles)
    else:
        is_dft_line = rows == 1 and arguments.codebook is None
        bins = (
            (1, arguments.num_angles)
            if is_dft_line
            else _bins(columns, rows, arguments.oversampling)
        )
        array = shared_panel(
            columns, rows, bins, arguments.spacing, arguments.tilt_deg, arguments.element
        )
    return array if arguments.codebook is None else shared_with_codebook(array, arguments.codebook)
