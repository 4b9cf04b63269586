"""Which beams are measured, which are predicted, and how far ahead."""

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
from beam_env.envs.parts.antennas import set_size
from beam_env.envs.parts.base import AnySettings, Idle, Part, Values, is_set
from beam_env.recordings.readers.antennas.codebook_file import load_codebook

DEFAULT_ARRAY = "16x8"  # antennas across by down
_COMB = 4  # the usual Set B has one beam in so many
_ESTIMATORS = ("none", "told-best")
_MAX_GIGABYTES_OF_A_DRIVE = 1
_predicting = partial(argument, topic="Prediction")


def _indices(value: Any, count: int) -> tuple[int, ...]:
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


def _set_b(value: Any, values: Values) -> Any:
    """As indices, as 'comb', as wide beams' columns by rows, or as a codebook."""
    count = values["num_angles"]
    if isinstance(value, str):
        if value == "comb":
            return value
        if value in ("all", "none"):
            return tuple(range(count * (value == "all")))
        words = value.strip().strip("[]()").replace(",", " ").split()
        if all(re.fullmatch(r"-?\d{1,9}", word) for word in words):
            return _indices([int(word) for word in words], count)
    elif isinstance(value, set | frozenset):
        return _indices(sorted(value), count)
    elif not isinstance(value, Codebook | os.PathLike) and np.ndim(value) < 2:
        if np.asarray(value).dtype == bool or value is None:
            raise ValueError(f"set_b must list beams by number, or be 'none', got {value!r}")
        return _indices(value, count)
    is_name = isinstance(value, str) and not os.path.splitext(value)[1]
    if is_name and not re.match(r"\s*\d+\s*[xX×]", value):
        raise ValueError(
            f"Unknown set_b {value!r}. Pass comb, all, none, a list of beams, wide beams such as "
            "'4x2', or a codebook"
        )
    if values["powers"] is not None:
        raise ValueError("Measured powers hold only Set A's beams. List some of those as set_b")
    if not is_name:
        is_loaded = isinstance(value, Codebook)
        return value if is_loaded else load_codebook(value, values["num_antennas"])
    if values["codebook"] is not None:
        raise ValueError("Wide beams cover site_beams. With your codebook, pass one as set_b too")
    return columns_by_rows("set_b", value)


class Prediction(Part):
    set_b: Any = _predicting(
        "comb", "The measured beams: comb, all, none, a list, wide ones such as 4x2, or a codebook"
    )
    history: int = _predicting(1, "Reports in an observation", whole(1, 1000))
    horizon: int = _predicting(0, "Later positions to predict; 0 is the present", whole(0, 1000))
    report_seed: int = _predicting(
        0, "Of the errors and blockers, which are the same in every episode", whole(0, 2**63)
    )
    # Other families have these too, and the first to declare one gives it its help and its check.
    site_beams: str = _predicting("16x4", "Set A, across by down", columns_by_rows, sets_size=True)
    codebook: Any = _predicting(None, "Your own Set A", rare=True, sets_size=True)
    report_error_db: float = _predicting(1.0, "Spread of a report's error", number(0, 30))
    rsrp_rounding: bool = _predicting(False, "Round reports", flag, rare=True)
    estimator: Any = _predicting("none", "none, or told-best for the genie")

    @classmethod
    def load(cls, values: Values, given: Mapping[str, Any]) -> None:
        if values["powers"] is None:
            cls._load_array(values, given)
        elif "report_error_db" not in given:
            values["report_error_db"] = 0.0  # the measurements have their own
        grid = values["powers"] is None and values["codebook"] is None
        columns = shape_of(values["site_beams"])[0] if grid else values["num_angles"]
        values["set_b"] = set_b = _set_b(values["set_b"], values)
        if isinstance(set_b, Codebook):
            values["num_beams"] = set_b.phases.shape[1]
        elif set_b == "comb":
            values["num_beams"] = len(_comb(values["num_angles"], columns))
        else:
            is_wide = isinstance(set_b, str)
            values["num_beams"] = math.prod(shape_of(set_b)) if is_wide else len(set_b)
        cls._drop_drives_without_windows(values)

    @classmethod
    def _load_array(cls, values: Values, given: Mapping[str, Any]) -> None:
        if values["array"] is not None:
            values["array"] = columns_by_rows("array", values["array"])
        columns, rows = shape_of(values["array"] or DEFAULT_ARRAY)
        set_size(values, given, "num_antennas", columns * rows, "the array")
        if "site_beams" not in given:
            values["site_beams"] = f"{columns}x{max(rows // 2, 1)}"
        across, down = shape_of(values["site_beams"])
        if values["codebook"] is None and (down > 1 == rows or across > 1 == columns):
            raise ValueError(
                f"An array of {columns}x{rows} cannot tell the beams of site_beams={across}x{down} "
                f"apart. Pass site_beams='{columns}x{max(rows // 2, 1)}'"
            )
        count = across * down
        if (codebook := values["codebook"]) is not None:
            if not isinstance(codebook, Codebook):
                values["codebook"] = codebook = load_codebook(codebook, columns * rows)
            count = codebook.phases.shape[1]
        values["num_angles"] = checks.whole("The number of beams", count, 2, checks.MAX_ANGLES)

    @classmethod
    def _drop_drives_without_windows(cls, values: Values) -> None:
        name = "rays" if values["powers"] is None else "powers"
        if (recording := values[name]) is None:
            return
        sizes = values["history"], values["horizon"]
        ends = (window_ends(recording, drive, *sizes) for drive in range(len(recording)))
        has_windows = np.array([len(each) > 0 for each in ends])
        if not has_windows.any():
            raise ValueError(
                f"A window takes {sum(sizes)} positions in a row with a signal, and no drive of "
                f"{recording.source} has as many. Lower history or horizon"
            )
        if not has_windows.all():
            values.setdefault("_unstrided_rays", recording)
            values[name] = recording.select(has_windows)

    @classmethod
    def check(cls, settings: AnySettings) -> None:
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
    def _check_size(cls, settings: AnySettings) -> None:
        """A drive's windows are held in memory together."""
        positions = int(np.diff(settings.recording.bounds).max())
        windows = positions - settings.history - settings.horizon + 1
        gigabytes = windows * settings.own.window_bytes(settings) / 2**30
        if gigabytes > _MAX_GIGABYTES_OF_A_DRIVE:
            raise ValueError(
                f"The windows of the longest drive, of {positions:,} positions, take "
                f"{gigabytes:.1f} GB, over the limit of {_MAX_GIGABYTES_OF_A_DRIVE}. Lower history "
                "or horizon, or number its parts as separate drives in `sequence`"
            )

    @classmethod
    def idle(cls, settings: AnySettings, given: Mapping[str, Any]) -> Idle:
        if not settings.num_beams:
            yield ["report_error_db", "rsrp_rounding"], "set_b is empty, so nothing is reported"
        if settings.codebook is not None:
            yield ["site_beams"], "your codebook sets the beams. Leave it out"
        has_errors = settings.report_error_db and settings.num_beams
        if not (has_errors or settings.blockers or settings.position_error_m):
            yield ["report_seed"], "there are no errors and no blockers to draw. Leave it out"

    def window_bytes(self, settings: AnySettings) -> int:
        """The memory that one window's reports and targets take, in single precision."""
        reports = self.history * settings.num_beams
        targets = max(self.horizon, 1) * settings.num_angles
        return 4 * (reports + targets)

    def measured_beams(self, array: Any) -> Array:
        """Set B: indices (beams,) into Set A, or phases (num_antennas, beams) of its own."""
        if isinstance(self.set_b, Codebook):
            return self.set_b.phases
        if self.set_b == "comb":
            return _comb(array.num_codewords, array.layout[1])
        if isinstance(self.set_b, str):
            across, down = shape_of(self.set_b)
            return wide_beams(array.panel, array.layout, (down, across))
        return np.array(self.set_b, np.int64)


def _comb(count: int, columns: int) -> Array:
    row, column = np.divmod(np.arange(count), columns)
    return np.flatnonzero((column + 2 * row) % _COMB == 1)


def set_a(settings: AnySettings, array: Any) -> AntennaArray:
    if settings.powers is not None:
        return UnknownArray(settings.num_angles)
    geometry = settings.spacing, settings.tilt_deg, settings.element
    columns, rows = shape_of(array or DEFAULT_ARRAY)
    panel = shared_panel(columns, rows, (1, 1), *geometry)
    if settings.codebook is not None:
        return shared_grid(panel, settings.codebook, (1, settings.num_angles))
    across, down = shape_of(settings.site_beams)
    return shared_grid(panel, Codebook(site_beams(panel, down, across)), (down, across))
