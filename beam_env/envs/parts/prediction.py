"""The prediction env's own arguments: which beams are measured, and which are predicted when.

In 3GPP's terms, *Set A* is the codebook, whose best beam is to be predicted, and *Set B* is the few
beams whose powers the user reports. A *window* is one sample: the latest reports, with the true
powers at the *instants* that are to be predicted.

A *drive* is one recorded trajectory of a user past the base station, or *site*. `base.py` explains
the methods of a part. `idle` names the arguments that have no effect.

`num_angles` is the size of Set A, the whole codebook. `num_beams` is the size of Set B, the beams
that are measured and reported.
"""

import math
import os
import re
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.handset import site_beams
from beam_env.arrays.panel import shared_panel
from beam_env.arrays.unknown import UnknownArray
from beam_env.arrays.wideband import shared_grid, wide_beams
from beam_env.channels.windows import window_ends
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.arguments import argument, columns_by_rows, flag, number, shape_of, whole
from beam_env.envs.parts.base import Idle, Part, Values, is_set, set_size
from beam_env.envs.typed import PredictionSettings
from beam_env.recordings.readers.antennas.codebook_file import load_codebook

DEFAULT_ARRAY = "16x8"  # antennas across by down
_COMB_SPACING = 4  # the usual Set B, the comb, has one beam in every so many
# No tracker, or the oracle that names the true best beams.
_ESTIMATORS = ("none", "told-best")
_MAX_GIGABYTES_OF_A_DRIVE = 1
# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_predicting = partial(argument, topic="Prediction")

# A checked Set B: indices into Set A, "comb", a grid of wide beams such as "4x2", or a codebook.
SetB = tuple[int, ...] | str | Codebook


def _indices(value: Any, count: int) -> tuple[int, ...]:
    """Check a Set B that lists some of the `count` beams of Set A."""
    beams = checks.real_array("set_b", value).reshape(-1)
    is_valid = (beams >= 0) & (beams < count) & (beams == np.rint(beams))
    if not is_valid.all():
        raise ValueError(
            f"set_b lists the beam {beams[~is_valid][0]:g}, but Set A has the beams 0 to "
            f"{count - 1}. Count them from 0"
        )
    if len(set(beams)) < len(beams):
        raise ValueError("set_b lists a beam twice. Name each once")
    return tuple(beams.astype(int).tolist())


def _listed_beams(value: Any, count: int) -> tuple[int, ...] | None:
    """Set B as indices, if `set_b` lists beams in any way. Otherwise None."""
    if isinstance(value, str):
        if value in ("all", "none"):
            return tuple(range(count)) if value == "all" else ()
        words = value.strip().strip("[]()").replace(",", " ").split()
        if all(re.fullmatch(r"-?\d{1,9}", word) for word in words):
            return _indices([int(word) for word in words], count)
        return None
    if isinstance(value, set | frozenset):
        return _indices(sorted(value), count)
    if isinstance(value, Codebook | os.PathLike) or np.ndim(value) >= 2:
        return None
    if value is None or np.asarray(value).dtype == bool:
        raise ValueError(f"set_b must list beams by number, or be 'none', got {value!r}")
    return _indices(value, count)


def _checked_set_b(value: Any, values: Values) -> SetB:
    """The argument `set_b` in one of the forms that `SetB` lists."""
    if isinstance(value, str) and value == "comb":
        return value
    listed = _listed_beams(value, values["num_angles"])
    if listed is not None:
        return listed
    # What is left are beams that Set A does not have: a grid of wide ones, or a codebook.
    is_name = isinstance(value, str) and not os.path.splitext(value)[1]
    if is_name and not re.match(r"\s*\d+\s*[xX×]", value):
        raise ValueError(
            f"Unknown set_b {value!r}. Pass comb, all, none, a list of beams, wide beams such as "
            "'4x2', or a codebook"
        )
    if values["powers"] is not None:
        raise ValueError("Measured powers hold only Set A's beams. List some of those as set_b")
    if isinstance(value, Codebook):
        return value
    if not is_name:
        return load_codebook(value, values["num_antennas"])
    if values["codebook"] is not None:
        raise ValueError("Wide beams cover site_beams. With your codebook, pass one as set_b too")
    return columns_by_rows("set_b", value)


def _size_of_set_b(values: Values) -> int:
    set_b = values["set_b"]
    if isinstance(set_b, Codebook):
        return set_b.phases.shape[1]
    if isinstance(set_b, tuple):
        return len(set_b)
    if set_b != "comb":
        return math.prod(shape_of(set_b))
    # Measured powers and a user's codebook have no known grid, and count as one row of beams.
    is_grid = values["powers"] is None and values["codebook"] is None
    columns = shape_of(values["site_beams"])[0] if is_grid else values["num_angles"]
    return len(_comb(values["num_angles"], columns))


class Prediction(Part[PredictionSettings]):
    """Set A, Set B, and the lengths of a window's past and future."""

    set_b: SetB = _predicting(
        "comb",
        'Set B, the beams whose powers are reported. "comb" is a quarter of Set A, spread evenly. '
        'Or give "all", "none", a list of indices into Set A, a grid of wide beams such as "4x2", '
        "or a codebook of your own.",
        accepts=Any,
    )
    history: int = _predicting(
        1, "How many successive reports an observation holds.", whole(1, 1000)
    )
    horizon: int = _predicting(
        0,
        "How many later positions of the user to predict the best beam for. With 0, it is "
        "predicted for the present position.",
        whole(0, 1000),
    )
    report_seed: int = _predicting(
        0,
        "The seed of the reports' errors and of the blockers. They are the same in every episode, "
        "so that all models meet the same windows.",
        whole(0, 2**63),
    )
    # Other parts declare the following names too, and their checks apply here as well.
    site_beams: str = _predicting(
        "16x4",
        "The base station's grid of beams, as the number in azimuth by the number in elevation. "
        "This is Set A.",
        columns_by_rows,
        sets_size=True,
    )
    codebook: Codebook | None = _predicting(
        None,
        "Your own Set A, as phases in radians or as complex weights, of the shape (antennas, "
        "beams). Or their .npy, .npz or .mat file.",
        accepts=Any,
        rare=True,
        sets_size=True,
    )
    report_error_db: float = _predicting(
        1.0,
        "The standard deviation of the error in each reported power, in dB. Measured powers get "
        "no further error unless this is given.",
        number(0, 30),
    )
    rsrp_rounding: bool = _predicting(
        False, "Whether to round the reported powers as 3GPP TS 38.133 does.", flag, rare=True
    )
    estimator: Any = _predicting(
        "none",
        'No tracker runs here, so this is "none". The oracle "told-best" ignores the action and '
        "names the true best beams.",
    )

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Set up Set A and Set B, and drop the drives that have no window.

        `values` holds all arguments and is changed in place. `given` holds those the user passed.
        """
        if values["powers"] is None:
            cls._load_set_a(values, given)
        elif "report_error_db" not in given:
            values["report_error_db"] = 0.0  # measurements have errors of their own
        values["set_b"] = _checked_set_b(values["set_b"], values)
        values["num_beams"] = _size_of_set_b(values)
        cls._drop_drives_without_windows(values)

    @classmethod
    def _load_set_a(cls, values: Values, given: Mapping[str, Any]) -> None:
        """Check the array and its beams, and set the numbers of antennas and codewords."""
        if values["array"] is not None:
            values["array"] = columns_by_rows("array", values["array"])
        columns, rows = shape_of(values["array"] or DEFAULT_ARRAY)
        set_size(values, given, "num_antennas", columns * rows, "the array")
        usual_grid = f"{columns}x{max(rows // 2, 1)}"
        if "site_beams" not in given:
            values["site_beams"] = usual_grid
        if values["codebook"] is not None:
            if not isinstance(values["codebook"], Codebook):
                values["codebook"] = load_codebook(values["codebook"], columns * rows)
            count = values["codebook"].phases.shape[1]
        else:
            across, down = shape_of(values["site_beams"])
            # With one antenna along an axis, all beams along that axis are the same.
            if (rows == 1 and down > 1) or (columns == 1 and across > 1):
                raise ValueError(
                    f"An array of {columns}x{rows} cannot tell the beams of "
                    f"site_beams={across}x{down} apart. Pass site_beams='{usual_grid}'"
                )
            count = across * down
        values["num_angles"] = checks.whole("The number of beams", count, 2, checks.MAX_ANGLES)

    @classmethod
    def _drop_drives_without_windows(cls, values: Values) -> None:
        """Keep only the drives in `values` that have a window, and refuse if there are none."""
        name = "rays" if values["powers"] is None else "powers"
        recording, history, horizon = values[name], values["history"], values["horizon"]
        if recording is None:
            return
        ends = (window_ends(recording, drive, history, horizon) for drive in range(len(recording)))
        has_windows = np.array([len(each) > 0 for each in ends])
        if not has_windows.any():
            raise ValueError(
                f"A window takes {history + horizon} positions in a row with a signal, and no "
                f"drive of {recording.source} has as many. Lower history or horizon"
            )
        if not has_windows.all():
            # The settings keep the recording as it was given, to make the same env again from it.
            values.setdefault("_unstrided_rays", recording)
            values[name] = recording.select(has_windows)

    @classmethod
    def check(cls, settings: PredictionSettings) -> None:
        """Refuse a tracker, nothing to predict from, a second Set A, or too large a size.

        `position_error_m=None` means that the env shows no position at all.
        """
        if settings.estimator not in _ESTIMATORS:
            raise ValueError(
                "No tracker runs here: the action names the beams. Leave out estimator"
            )
        if not settings.num_beams and settings.position_error_m is None:
            raise ValueError(
                "With an empty set_b there is nothing to predict from. List some beams, or pass "
                "position_error_m"
            )
        if settings.powers is not None and is_set(settings, "site_beams"):
            raise ValueError("Measured powers bring their own Set A. Leave out site_beams")
        if settings.recording is not None:
            cls._check_size(settings)

    @classmethod
    def _check_size(cls, settings: PredictionSettings) -> None:
        """Refuse a drive whose windows do not fit in memory, where they are held together."""
        # `bounds` says where each drive starts, so its differences are the drives' lengths.
        positions = int(np.diff(settings.recording.bounds).max())
        windows = positions - settings.history - settings.horizon + 1
        gigabytes = windows * cls.window_bytes(settings) / 2**30
        if gigabytes > _MAX_GIGABYTES_OF_A_DRIVE:
            raise ValueError(
                f"The windows of the longest drive, of {positions:,} positions, take "
                f"{gigabytes:.1f} GB, over the limit of {_MAX_GIGABYTES_OF_A_DRIVE}. Lower history "
                "or horizon, or number its parts as separate drives in `sequence`"
            )

    @classmethod
    def idle(cls, settings: PredictionSettings, given: Mapping[str, Any]) -> Idle:
        """Name the arguments of reports, beams and seed that have no effect, each with a reason."""
        if not settings.num_beams:
            yield ["report_error_db", "rsrp_rounding"], "set_b is empty, so nothing is reported"
        if settings.codebook is not None:
            yield ["site_beams"], "your codebook sets the beams. Leave it out"
        has_errors = settings.report_error_db and settings.num_beams
        if not (has_errors or settings.blockers or settings.position_error_m):
            yield ["report_seed"], "there are no errors and no blockers to draw. Leave it out"

    @staticmethod
    def window_bytes(settings: PredictionSettings) -> int:
        """The memory that one window's reports and targets take, in single precision."""
        reports = settings.history * settings.num_beams
        targets = max(settings.horizon, 1) * settings.num_angles
        return 4 * (reports + targets)

    def measured_beams(self, array: Any) -> Array:
        """Set B, given the array whose codebook is Set A.

        Returns:
            Indices into Set A, of the shape (beams,). If Set B has beams that Set A lacks, their
            phases instead, of the shape (num_antennas, beams).
        """
        if isinstance(self.set_b, Codebook):
            return self.set_b.phases
        if self.set_b == "comb":
            return _comb(array.num_codewords, array.layout[1])
        if isinstance(self.set_b, str):
            across, down = shape_of(self.set_b)
            return wide_beams(array.panel, array.layout, (down, across))
        return np.array(self.set_b, np.int64)


def _comb(count: int, columns: int) -> Array:
    """Every fourth beam of a grid. Each row is shifted by two, so that they spread evenly."""
    row, column = np.divmod(np.arange(count), columns)
    return np.flatnonzero((column + 2 * row) % _COMB_SPACING == 1)


def set_a(settings: PredictionSettings, array: Any) -> AntennaArray:
    """The base station's array, such as "16x8", with Set A as its codebook."""
    if settings.powers is not None:
        return UnknownArray(settings.num_angles)
    geometry = settings.spacing, settings.tilt_deg, settings.element
    columns, rows = shape_of(array or DEFAULT_ARRAY)
    # Set A replaces the panel's own DFT codebook, so that gets the smallest layout, (1, 1).
    panel = shared_panel(columns, rows, (1, 1), *geometry)
    if settings.codebook is not None:
        return shared_grid(panel, settings.codebook, (1, settings.num_angles))
    across, down = shape_of(settings.site_beams)
    return shared_grid(panel, Codebook(site_beams(panel, down, across)), (down, across))
