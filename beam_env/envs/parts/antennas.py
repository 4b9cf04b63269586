"""The arguments that describe the base station's antenna array and its codebook.

The *codebook* is the set of beams that can carry data, and each of them is a *codeword*. An
array is a size such as "8x4", or a `Pattern`, which holds measured responses. `base.py` explains
the methods of a part: `idle`, for one, names the arguments that have no effect, with the reason.
"""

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
from beam_env.envs.parts.base import FIELDS, Idle, Part, Values, is_set, set_size, tracker_reads
from beam_env.envs.typed import CoreSettings, DriveSettings, MergedSettings, OwnArraySettings
from beam_env.recordings.readers.antennas.codebook_file import load_codebook
from beam_env.recordings.readers.antennas.pattern_file import load_pattern

_COLUMNS_BY_ROWS = re.compile(r"\s*(\d+)\s*[x×]\s*(\d+)\s*", re.IGNORECASE)
_GEOMETRY_ARGUMENTS = ("spacing", "tilt_deg", "element")
# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_size = partial(argument, topic="Array")
_array = partial(argument, topic="Array", rare=True)


class Sizes(Part[CoreSettings]):
    """The numbers of antennas and of codewords."""

    num_antennas: int = _size(
        32,
        "The number of antennas at the base station. They form a uniform linear array, unless the "
        "env's `array` says otherwise.",
        whole(1, checks.MAX_ANTENNAS),
    )
    num_angles: int = _size(
        64,
        "The number of codewords, which are the beams that can carry data. For a linear array, "
        "each points at one bin of a grid of angles.",
        whole(2, checks.MAX_ANGLES),
    )


class ArrayGeometry(Part[DriveSettings]):
    """The layout of a planar array, and the pattern of its antennas."""

    array: Any = _array(
        None,
        'A planar array, as antenna columns by rows, such as "8x4". In the handset and prediction '
        'envs, None is "16x8". In the scene and selection envs, None is a linear array, and you '
        "may also give the file of a measured array's responses.",
        sets_size=True,
    )
    spacing: float = _array(
        0.5, "The distance between neighbouring antennas, in wavelengths.", number(0.05, 10)
    )
    tilt_deg: float = _array(0.0, "How far the array tilts down, in degrees.", number(-90, 90))
    element: str = _array(
        "tr38901",
        'The pattern of each antenna: "tr38901" (that of 3GPP TR 38.901), "isotropic" or "dipole".',
        one_of(ELEMENTS),
    )

    @classmethod
    def idle(cls, settings: DriveSettings, given: Mapping[str, Any]) -> Idle:
        """Name `tilt_deg` as having no effect on a single row of isotropic antennas."""
        arrays = [settings.array, getattr(settings, "assumed_array", None)]
        has_one_row = all(array.endswith("x1") for array in arrays if isinstance(array, str))
        if has_one_row and settings.element == "isotropic":
            yield (
                ["tilt_deg"],
                "one row of isotropic antennas is the same at every tilt. Choose another element "
                "or array",
            )


class ArrayAndCodebook(Part[OwnArraySettings]):
    """A user's own codebook, and an array that differs from what the base station assumes."""

    assumed_array: Any = _array(
        None,
        "The array that the tracker and the codebook assume, in the same form as `array`. Use it "
        "to study a mismatch, such as an ideal model of a measured array.",
        sets_size=True,
    )
    oversampling: int = _array(
        2,
        "The number of codewords per antenna along each axis of the DFT codebook. It sets "
        "`num_angles` only if you pass it or `array`, so `num_antennas` alone does not.",
        whole(1, 16),
        sets_size=True,
    )
    codebook: Codebook | None = _array(
        None,
        "Your own codewords, as phases in radians or as complex weights, of the shape "
        "(num_antennas, codewords). Or their .npy, .npz or .mat file.",
        accepts=Any,
        sets_size=True,
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Load the arrays and the codebook into `values`, and set the sizes that follow from them.

        `values` holds all arguments and is changed in place. `given` holds those the user passed.
        """
        if values["powers"] is None:  # measured powers come from an array that we do not know
            _load_arrays(values, given)
            _load_codebook(values, given)

    @classmethod
    def idle(cls, settings: OwnArraySettings, given: Mapping[str, Any]) -> Idle:
        """Name `oversampling` and `assumed_array`, with a reason, where they have no effect."""
        known_array = settings.assumed_array or settings.array
        # A fitted power model takes the place of the tracker's own model of the array.
        # A tracker that reads "grid" uses the array's fine grid of directions.
        models_array = tracker_reads(settings, "grid") and not is_set(settings, "power_model")
        if settings.codebook is not None:
            # The oversampling then only sets how finely the tracker divides the angles.
            oversampling_matters = models_array and not isinstance(known_array, Pattern)
        else:
            is_planar = isinstance(known_array, str) and not known_array.endswith("x1")
            sets_codewords = settings.num_angles == settings.oversampling * settings.num_antennas
            oversampling_matters = is_planar or sets_codewords
        if not oversampling_matters:
            reason = "num_angles or your codebook already sets the codewords. Leave one of them out"
            yield ["oversampling"], reason
        if settings.codebook is not None and not models_array:
            yield (
                ["assumed_array"],
                "your codebook sets the beams, and the {tracker} tracker needs no more of the "
                "array. It matters only to an agent that brings the drive tracker, or that models "
                "the array",
            )


def _loaded_array(name: str, source: Any) -> str | Pattern:
    """An array argument as a checked size, such as "8x4", or as a loaded measured pattern."""
    if isinstance(source, Pattern):
        return source
    if isinstance(source, str):
        if match := _COLUMNS_BY_ROWS.fullmatch(source):
            columns, rows = map(int, match.groups())
            subject = f"The antennas of the {name} {source!r}"
            checks.whole(subject, columns * rows, 1, checks.MAX_ANTENNAS)
            return f"{columns}x{rows}"
        has_suffix = bool(os.path.splitext(source)[1])
        if not has_suffix and not os.path.exists(source):
            raise ValueError(
                f"Unknown {name} {source!r}. Pass columns by rows, such as '8x4', or a pattern file"
            )
    return load_pattern(source)


def _columns_and_rows(array: str | Pattern) -> tuple[int, int]:
    """The shape of an array. A measured one counts as a single row."""
    if isinstance(array, Pattern):
        return array.responses.shape[1], 1  # axis 1 counts the antennas
    columns, rows = map(int, array.split("x"))
    return columns, rows


def _codebook_layout(columns: int, rows: int, oversampling: int) -> tuple[int, int]:
    """The DFT codebook's numbers of beams in elevation and in azimuth."""
    in_elevation = oversampling * rows if rows > 1 else 1
    is_one_column = columns == 1 and rows > 1
    in_azimuth = 1 if is_one_column else oversampling * columns
    return in_elevation, in_azimuth


def _load_arrays(values: Values, given: Mapping[str, Any]) -> None:
    """Load the true and the assumed array, and set the number of antennas."""
    for name in ("array", "assumed_array"):
        if values[name] is not None:
            values[name] = _loaded_array(name, values[name])
    true_array = values["array"] or f"{values['num_antennas']}x1"
    known_array = values["assumed_array"] or true_array
    columns, rows = _columns_and_rows(true_array)
    set_size(values, given, "num_antennas", columns * rows, "the array")
    known_columns, known_rows = _columns_and_rows(known_array)
    if known_columns * known_rows != columns * rows:
        raise ValueError(
            f"assumed_array has {known_columns * known_rows} antennas and the array "
            f"{columns * rows}. Match them"
        )
    both_are_measured = isinstance(true_array, Pattern) and isinstance(known_array, Pattern)
    sets_geometry = any(values[name] != FIELDS[name].default for name in _GEOMETRY_ARGUMENTS)
    if both_are_measured and sets_geometry:
        raise ValueError(
            "A measured array has its own geometry. Leave out spacing, tilt_deg and element"
        )


def _load_codebook(values: Values, given: Mapping[str, Any]) -> None:
    """Load a user's codebook, and set the number of codewords from it or from the array."""
    if values["codebook"] is not None:
        if not isinstance(values["codebook"], Codebook):
            values["codebook"] = load_codebook(values["codebook"], values["num_antennas"])
        set_size(values, given, "num_angles", values["codebook"].phases.shape[1], "the codebook")
        return
    known_array = values["assumed_array"] or values["array"] or f"{values['num_antennas']}x1"
    columns, rows = _columns_and_rows(known_array)
    # A linear array may have any number of codewords, so there a given `num_angles` stands.
    describes_array = values["array"] or "oversampling" in given
    if rows > 1 or (describes_array and "num_angles" not in given):
        in_elevation, in_azimuth = _codebook_layout(columns, rows, values["oversampling"])
        set_size(values, given, "num_angles", in_elevation * in_azimuth, "the array")


def antenna_array(settings: MergedSettings, source: str | Pattern | None) -> AntennaArray:
    """Build an array with its codebook. This is what a family uses unless it brings its own.

    Args:
        settings: The env's settings. Where a family lacks an argument, its default counts.
        source: The value of `array` or of `assumed_array`. None is a uniform linear array.

    Returns:
        A read-only array, which all envs with the same arguments share.
    """
    if settings.powers is not None:
        return UnknownArray(settings.num_angles)
    array: AntennaArray
    if isinstance(source, Pattern):
        array = shared_measured_array(source, settings.num_angles)
    else:
        columns, rows = _columns_and_rows(source or f"{settings.num_antennas}x1")
        if rows == 1 and settings.codebook is None:
            layout = (1, settings.num_angles)
        else:
            layout = _codebook_layout(columns, rows, settings.oversampling)
        array = shared_panel(
            columns, rows, layout, settings.spacing, settings.tilt_deg, settings.element
        )
    if settings.codebook is None:
        return array
    return shared_with_codebook(array, settings.codebook)
