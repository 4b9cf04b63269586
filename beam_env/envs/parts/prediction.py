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

from beam_env.arrays import subsets
from beam_env.arrays.base import AntennaArray
from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.handset import site_beams
from beam_env.arrays.panel import shared_panel
from beam_env.arrays.unknown import UnknownArray
from beam_env.arrays.wideband import TWO_PANELS, shared_grid, wide_beams
from beam_env.channels.windows import window_ends
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.arguments import argument, columns_by_rows, flag, number, shape_of, whole
from beam_env.envs.parts.base import Idle, Part, Values, is_set, set_size
from beam_env.envs.typed import PredictionSettings
from beam_env.recordings.readers.antennas.codebook_file import load_codebook
from beam_env.recordings.records.pair_powers import PairPowers, are_drops, sector_panel

DEFAULT_ARRAY = "16x8"  # antennas across by down
_COMB_SPACING = 4  # the usual Set B, the comb, has one beam in every so many
# No tracker, or the oracle that names the true best beams.
_ESTIMATORS = ("none", "told-best")
_MAX_GIGABYTES_OF_A_DRIVE = 1
# `argument` takes a default, a description and a check. `topic` is its heading in the command's
# help. Results record a `rare` argument only if it is not at its default.
_predicting = partial(argument, topic="Prediction")

# A checked Set B: indices into Set A, "comb", a fraction such as "1/8", a grid of wide beams such
# as "4x2", or a codebook.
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


def _receive_beam(name: str, value: Any) -> int | str | None:
    """Check the argument `receive_beam`. The command passes a beam's number as text."""
    if isinstance(value, str) and not re.fullmatch(r"-?\d{1,9}", value):
        if value not in ("best", "random"):
            raise ValueError(
                f"Unknown {name} {value!r}. Pass best, random, or a fixed beam's number, from 0 to "
                f"{TWO_PANELS.num_beams - 1}"
            )
        return value
    beam = int(value) if isinstance(value, str) else value
    return None if beam is None else checks.whole(name, beam, 0, TWO_PANELS.num_beams - 1)


def _checked_set_b(value: Any, values: Values) -> SetB:
    """The argument `set_b` in one of the forms that `SetB` lists."""
    if isinstance(value, str) and value == "comb":
        return value
    if isinstance(value, str) and (fraction := subsets.named_fraction(value)) is not None:
        if fraction > 1 or not round(fraction * values["num_angles"]):
            raise ValueError(
                f"set_b={value!r} must leave from 1 to all of Set A's {values['num_angles']} "
                "beams. Pass another fraction"
            )
        return f"{fraction.numerator}/{fraction.denominator}"
    listed = _listed_beams(value, values["num_angles"])
    if listed is not None:
        return listed
    # What is left are beams that Set A does not have: a grid of wide ones, or a codebook.
    is_name = isinstance(value, str) and not os.path.splitext(value)[1]
    if is_name and not re.match(r"\s*\d+\s*[xX×]", value):
        raise ValueError(
            f"Unknown set_b {value!r}. Pass comb, all, none, a fraction such as '1/8', a list of "
            "beams, wide beams such as '4x2', or a codebook"
        )
    if isinstance(powers := values["powers"], PairPowers):
        if is_name and columns_by_rows("set_b", value) == powers.wide_beams:
            return powers.wide_beams
        wide = f"the wide beams {powers.wide_beams!r}" if powers.wide_beams else "no wide beams"
        raise ValueError(
            f"{powers.source} holds Set A's beams and {wide}. Choose set_b among those, or "
            "generate powers with other wide_beams"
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
    # Measured powers and a user's codebook have no known grid, and count as one row of beams.
    is_grid = not _are_measured(values["powers"]) and values["codebook"] is None
    columns, rows = shape_of(values["site_beams"]) if is_grid else (values["num_angles"], 1)
    subset = _named_subset(set_b, (rows, columns))
    return math.prod(shape_of(set_b)) if subset is None else len(subset)


def _named_subset(set_b: str, layout: tuple[int, int]) -> Array | None:
    """The indices of the comb or of a fraction, in a grid of rows by columns. Otherwise None."""
    if set_b == "comb":
        return subsets.comb(layout, _COMB_SPACING)
    fraction = subsets.named_fraction(set_b)
    return None if fraction is None else subsets.spread(layout, fraction)


def _are_measured(powers: Any) -> bool:
    """Whether the argument `powers` holds measurements, whose array is not known."""
    return powers is not None and not isinstance(powers, PairPowers)


class Prediction(Part[PredictionSettings]):
    """Set A, Set B, and the lengths of a window's past and future."""

    set_b: SetB = _predicting(
        "comb",
        'Set B, the beams whose powers are reported. "comb" is a quarter of Set A, spread evenly. '
        'Or give any fraction, such as "1/8" or "eighth", which is spread evenly too. Or give '
        '"all", "none", a list of indices into Set A, a grid of wide beams such as "4x2", or a '
        "codebook of your own.",
        accepts=Any,
    )
    receive_beam: int | str | None = _predicting(
        None,
        'Which of the eight beams of a handset with two panels measures the reports. "best" is the '
        "beam of the strongest pair with a beam of Set A, found anew at each position. A number "
        'from 0 to 7 is a fixed beam, and "random" draws one for each report. The true powers are '
        'always those on the best beam. None is "best" for generated `powers`, and for `rays` it '
        "is one isotropic antenna in place of the handset.",
        _receive_beam,
        accepts=Any,
        rare=True,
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
        "The seed of the reports' errors, the blockers, and the handset's bearing and random "
        "beams. They are the same in every episode, so that all models meet the same windows.",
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
        "The standard deviation of the error in each reported power, in dB. Measured or generated "
        "`powers` get no further error unless this is given.",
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
        if isinstance(values["powers"], PairPowers):
            values["site_beams"] = values["powers"].site_beams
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
        if are_drops(recording) and history + horizon > 1:
            raise ValueError(
                f"{recording.source} holds drops, which are independent users with one report "
                "each. Leave out history and horizon, or use tracks such as powers='case2-train'"
            )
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
        if _are_measured(settings.powers) and is_set(settings, "site_beams"):
            raise ValueError("Measured powers bring their own Set A. Leave out site_beams")
        if settings.recording is not None:
            cls._check_size(settings)
            cls._check_receive_beam(settings)

    @classmethod
    def _check_receive_beam(cls, settings: PredictionSettings) -> None:
        """Refuse a receive beam whose powers the recording cannot give."""
        recording = settings.recording
        if settings.receive_beam is None:
            return
        if isinstance(recording, PairPowers):
            if settings.receive_beam != "best" and recording.pairs.shape[1] < TWO_PANELS.num_beams:
                raise ValueError(
                    f"{recording.source} keeps only the best receive beam. For another, make "
                    "powers with `beam-env generate uma --case 1` or `--case 2`, or use rays such "
                    "as 'uma-validation'"
                )
        elif any(getattr(recording, name, None) is None for name in ("zenith_r", "azimuth_r")):
            raise ValueError(
                f"receive_beam needs rays with angles of arrival, or generated powers, and "
                f"{recording.source} has neither. Leave it out"
            )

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
        if settings.powers is not None and given.get("site_beams") != settings.site_beams:
            yield ["site_beams"], "the powers bring their own Set A. Leave it out"
        if settings.codebook is not None:
            yield ["site_beams"], "your codebook sets the beams. Leave it out"
        has_errors = settings.report_error_db and settings.num_beams
        # On rays, a handset has a random bearing.
        has_bearing = settings.rays is not None and settings.receive_beam is not None
        draws_beams = has_bearing or settings.receive_beam == "random"
        if not (has_errors or draws_beams or settings.blockers or settings.position_error_m):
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
        if isinstance(self.set_b, str):
            if (subset := _named_subset(self.set_b, array.layout)) is not None:
                return subset
            across, down = shape_of(self.set_b)
            return wide_beams(array.panel, array.layout, (down, across))
        return np.array(self.set_b, np.int64)


def set_a(settings: PredictionSettings, array: Any) -> AntennaArray:
    """The base station's array, such as "16x8", with Set A as its codebook."""
    if _are_measured(settings.powers):
        return UnknownArray(settings.num_angles)
    geometry = settings.spacing, settings.tilt_deg, settings.element
    columns, rows = shape_of(array or DEFAULT_ARRAY)
    # Set A replaces the panel's own DFT codebook, so that gets the smallest layout, (1, 1).
    panel = shared_panel(columns, rows, (1, 1), *geometry)
    if settings.powers is not None:
        panel = sector_panel()
    if settings.codebook is not None:
        return shared_grid(panel, settings.codebook, (1, settings.num_angles))
    across, down = shape_of(settings.site_beams)
    return shared_grid(panel, Codebook(site_beams(panel, down, across)), (down, across))
