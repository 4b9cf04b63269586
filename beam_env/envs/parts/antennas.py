"""The base station's array and its codebook."""

import os
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.codebooks import Codebook, shared_with_codebook
from beam_env.arrays.elements import ELEMENTS
from beam_env.arrays.measured import Pattern, shared_measured_array
from beam_env.arrays.panel import shared_panel
from beam_env.arrays.unknown import UnknownArray
from beam_env.common import checks
from beam_env.envs.arguments import argument, number, one_of, whole
from beam_env.envs.parts.base import FIELDS, AnySettings, Idle, Part, Values, tracker_reads
from beam_env.recordings.readers.antennas.codebook_file import load_codebook
from beam_env.recordings.readers.antennas.pattern_file import load_pattern

_PANEL = re.compile(r"\s*(\d+)\s*[x×]\s*(\d+)\s*", re.IGNORECASE)
_GEOMETRY = ("spacing", "tilt_deg", "element")
_size = partial(argument, topic="Array")
_array = partial(_size, rare=True)


class Sizes(Part):
    num_antennas: int = _size(32, "Antennas of the array", whole(1, checks.MAX_ANTENNAS))
    num_angles: int = _size(64, "Bins of the angle grid", whole(2, checks.MAX_ANGLES))


class Geometry(Part):
    array: Any = _array(
        None, "Columns by rows, such as 8x4, or a file of measured responses", sets_size=True
    )
    spacing: float = _array(0.5, "Between antennas, in wavelengths", number(0.05, 10))
    tilt_deg: float = _array(0.0, "Down-tilt, in degrees", number(-90, 90))
    element: str = _array(
        "tr38901", f"Each antenna's pattern: {', '.join(ELEMENTS)}", one_of(ELEMENTS)
    )

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        arrays = settings.array, settings.assumed_array
        is_row = all(array.endswith("x1") for array in arrays if isinstance(array, str))
        if is_row and settings.element == "isotropic":
            yield (
                ["tilt_deg"],
                "one row of isotropic antennas is the same at every tilt. Choose another element "
                "or array",
            )


class RealArray(Geometry):
    """Any array, measured ones too, with any codebook."""

    assumed_array: Any = _array(
        None, "The array that tracker and codebook assume instead", sets_size=True
    )
    oversampling: int = _array(
        2, "Codewords per antenna, along each axis", whole(1, 16), sets_size=True
    )
    codebook: Any = _array(
        None, "Your own data beams: (num_antennas, codewords) radians", sets_size=True
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        if values["powers"] is None:
            _load_arrays(values, given)

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        yield from super().idle(settings, given)
        known = settings.assumed_array or settings.array
        models_array = tracker_reads(settings, "grid") and settings.power_model is None
        if settings.codebook is not None:  # it still sets the cells of an ideal array's grid
            oversamples = models_array and not isinstance(known, Pattern)
        else:
            oversamples = isinstance(known, str) and not known.endswith("x1")
            oversamples |= settings.num_angles == settings.oversampling * settings.num_antennas
        if not oversamples:
            reason = "num_angles or your codebook already sets the codewords. Leave one of them out"
            yield ["oversampling"], reason
        if settings.codebook is not None and not models_array:
            yield (
                ["assumed_array"],
                "your codebook sets the beams, and the {tracker} tracker needs no more of the "
                "array. It matters only to an agent that brings the drive tracker, or that models "
                "the array",
            )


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


def _load_arrays(values: dict[str, Any], given: Any) -> None:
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


def antenna_array(settings: AnySettings, source: str | Pattern | None) -> AntennaArray:
    if settings.powers is not None:
        return UnknownArray(settings.num_angles)
    array: AntennaArray
    columns, rows = _shape(source or f"{settings.num_antennas}x1")
    if isinstance(source, Pattern):
        array = shared_measured_array(source, settings.num_angles)
    else:
        is_dft_line = rows == 1 and settings.codebook is None
        bins = (
            (1, settings.num_angles) if is_dft_line else _bins(columns, rows, settings.oversampling)
        )
        array = shared_panel(
            columns, rows, bins, settings.spacing, settings.tilt_deg, settings.element
        )
    return array if settings.codebook is None else shared_with_codebook(array, settings.codebook)
