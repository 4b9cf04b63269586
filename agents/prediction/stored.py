"""Scores predictions that another program has made, by playing them back from their file.

`beam-env export` writes the prediction env's inputs, called windows, each with an id. The ids are
consecutive, and the first one depends on the env's arguments and data. The user's file gives each
id either a score for every beam of the codebook, Set A, or the indices of the best beams. It does
so for each instant that the window predicts. docs/reference/formats.md lists the accepted layouts.

Most of this module checks the file, since a misread one would still give a plausible score.

A file is read as `Predictions`, with one row for each window that it predicts. `window` holds the
rows' ids, and `values` their scores or beams, as `kind` says. `beams` holds the beam of each score
if the file gives both, and is otherwise None. A drive is one recorded trajectory.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.prediction.base import Forecaster, Observed, ranked_scores
from beam_env import Settings
from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.envs import first_window_id, first_window_id_of_release_0_3, window_bounds
from beam_env.recordings import Predictions, load_predictions

_EXPORT = "`beam-env export` with the same task, split and flags"
_MAY_SEE_AHEAD = (
    "a file of predictions cannot be checked for having used the later reports, which show what "
    "it predicts"
)
_HAS_OLD_IDS = "its window ids are those of release 0.3, which do not show the drives' identity"
_REMADE_SINCE_0_3 = ("uma-validation", "uma-test")  # these shipped drives are no longer the same
_LOWEST_EXPORTED_ID = 10**6  # a file whose ids are all lower has numbered its windows by itself


def _rows(file: Predictions, first: int, count: int) -> Array:
    """The file's row for each of the env's `count` windows, whose ids start at `first`.

    Rows for other envs may stand among them. If every id is too high by 1, as may happen in MATLAB,
    that is undone.
    """
    numbers = file.window - first
    # The number `count` is one past the last window, and is kept to detect that shift.
    rows = np.flatnonzero((numbers >= 0) & (numbers <= count))
    if not len(rows):
        is_counted = file.window.max() < _LOWEST_EXPORTED_ID
        cause = "numbers its windows by itself" if is_counted else "is for other windows or drives"
        raise ValueError(
            f"{file.source} {cause}: it has {file.window.min()} to {file.window.max()}, and this "
            f"env {first} to {first + count - 1}. Copy `window` unchanged from {_EXPORT}"
        )
    numbers = numbers[rows]
    if numbers.max() == count:
        if numbers.min() == 0 or len(numbers) != count:
            raise ValueError(
                f"{file.source} has the window {first + count}, one past the last. If 1 was added "
                "to `window`, take it off again"
            )
        numbers -= 1  # every window is there, with 1 added to its id
    times = np.bincount(numbers, minlength=count)
    if times.max() > 1:
        raise ValueError(
            f"{file.source} has the window {first + times.argmax()} {times.max()} times. Give each "
            "once, and write `window` with all its digits"
        )
    missing = np.flatnonzero(times == 0)
    if len(missing):
        raise ValueError(
            f"{file.source} is missing {len(missing):,} of the {count:,} windows, the first being "
            f"{first + missing[0]}. Predict every window of {_EXPORT}"
        )
    return rows[np.argsort(numbers)]


def _first_beam(file: Predictions, beams: Array, count: int, stated: Any) -> int:
    """Whether the file counts its beams from 0 or from 1, given that Set A has `count` beams.

    The option `stated` decides, or else the file's own `first_beam`, or else the range of its
    beams.
    """
    stated = file.first_beam if stated is None else stated
    possible = [base for base in (0, 1) if beams.min() >= base and beams.max() < count + base]
    if stated is not None:
        possible = [base for base in possible if base == checks.whole("first_beam", stated, 0, 1)]
    if len(possible) == 1:
        return possible[0]
    found = f"{file.source} has beams from {beams.min():g} to {beams.max():g}"
    if possible:
        raise ValueError(
            f"{found}, which may be counted from 0 or from 1. Say which: add `first_beam` to the "
            f"file, or name it as {file.source}[first_beam=1]"
        )
    start = f"from {stated}" if stated is not None else "from 0 or from 1"
    raise ValueError(f"{found}, but Set A has {count}. Count them {start} throughout")


def _scores(file: Predictions, rows: Array, settings: Settings, first_beam: Any) -> Array:
    """The scores, (windows, instants, Set A), that these rows of a file stand for.

    A file holds lists of beams, lists of beams with their scores, or a score for every beam.
    """
    instants, count = settings.action_shape
    values = file.values[rows]
    is_missing = np.isnan(values.reshape(len(rows), -1)).any(1)
    if is_missing.any():
        raise ValueError(
            f"{file.source} has a missing value for {is_missing.sum():,} window(s), the first "
            f"being {file.window[rows[is_missing.argmax()]]}. Fill them in"
        )
    if file.kind == "beams":
        lists = _lists(file, values, instants)
        if _are_one_hot(lists, count):
            return lists
    elif file.beams is not None and not _score_every_beam(values, instants, count):
        # A few beams come with their scores, in any order, and are sorted by them.
        order = np.argsort(-_lists(file, values, instants), axis=2, kind="stable")
        lists = np.take_along_axis(_lists(file, file.beams[rows], instants), order, 2)
    else:
        return _scores_by_beam(file, values, instants, count)
    if not (np.isfinite(lists) & (lists == np.rint(lists))).all():
        raise ValueError(f"{file.source}: beams must be whole numbers. Call scores `scores`")
    if _have_an_entry_per_beam(lists, count) and _repeat_beams(lists):
        raise ValueError(
            f"{file.source} lists a beam twice for one window, so its beams are no ranking. If "
            "they are a mask or votes, with an entry for each beam, call them `scores`"
        )
    beams = lists - _first_beam(file, lists, count, first_beam)
    return ranked_scores(beams.astype(np.int64), count)


def _lists(file: Predictions, values: Array, instants: int) -> Array:
    """Reshape one entry or a list for each instant to (windows, instants, length of the list)."""
    shape = values.shape[1:]
    if shape[:1] != (instants,) and (instants > 1 or len(shape) > 1):
        raise ValueError(
            f"{file.source} has beams of the shape {shape} for each window, and this env has "
            f"{instants} instant(s). Give one beam for each, or a list with the best first"
        )
    return values.reshape(len(values), instants, -1)


def _have_an_entry_per_beam(lists: Array, count: int) -> bool:
    """Whether lists of beams are as long as Set A, so that they might really be scores.

    With only two beams, a one-hot row cannot be told from a ranking, and is read as a ranking.
    """
    return count > 2 and lists.shape[2] == count


def _are_one_hot(lists: Array, count: int) -> bool:
    """Whether each list is really a row of zeros, with a single 1 at the best beam."""
    is_mask = _have_an_entry_per_beam(lists, count) and np.isin(lists, (0, 1)).all()
    return bool(is_mask and (lists.sum(2) == 1).all())


def _repeat_beams(lists: Array) -> bool:
    """Whether any list repeats a beam, other than by padding its end with its last beam."""
    num_distinct = 1 + np.count_nonzero(np.diff(np.sort(lists, axis=2)), axis=2)
    # A list of n distinct beams must name them in its first n places, and then stay constant.
    is_padding = np.arange(1, lists.shape[2]) >= num_distinct[..., None]
    return bool(np.diff(lists)[is_padding].any())


def _score_every_beam(scores: Array, instants: int, count: int) -> bool:
    """Whether scores that come with beams are in the codebook's order, and not in the beams'.

    That is so if there is one for every beam, and they are not sorted.
    """
    if math.prod(scores.shape[1:]) != instants * count:
        return False
    earlier, later = scores[..., :-1], scores[..., 1:]
    return not ((earlier >= later).all() or (earlier <= later).all())


def _scores_by_beam(file: Predictions, values: Array, instants: int, count: int) -> Array:
    """Check a score for every beam, and bring them to the shape (windows, instants, Set A)."""
    shape = values.shape[1:]
    omits_only_instant = instants == 1 and shape == (count,)
    if shape == (count, instants) and count != instants:  # the two axes are swapped
        values = values.swapaxes(1, 2)
    elif shape != (instants, count) and not omits_only_instant:
        raise ValueError(
            f"{file.source} has scores of the shape {shape} for each window, and this env takes "
            f"{(instants, count)}: instants by beams. Keep those two axes apart. The scores of "
            "the best few beams need `beams` of the same shape beside them"
        )
    scores = values.reshape(len(values), instants, count)
    lowest = scores.min()
    if count > 2 and lowest in (0, 1) and (np.sort(scores) == lowest + np.arange(count)).all():
        raise ValueError(
            f"{file.source}: each row of its scores is a permutation of the beams' indices, as "
            "argsort gives. If it is a ranking, call it `beams`, with the best first. If the "
            "highest number does mark the best beam, add 0.5 to all of them"
        )
    return scores


def _files_for(found: Sequence[Predictions], first: int, count: int) -> list[Predictions]:
    """The files that hold any of the `count` ids from `first` on, or the one id after those."""
    last = first + count  # a file may have added 1 to every id
    return [file for file in found if ((file.window >= first) & (file.window <= last)).any()]


def _first_id_in(found: Sequence[Predictions], settings: Settings, count: int) -> int:
    """The id by which the files know the env's first window: today's, or that of release 0.3."""
    first, old_first = first_window_id(settings), first_window_id_of_release_0_3(settings)
    old_files = _files_for(found, old_first, count)
    if _files_for(found, first, count) or not old_files:
        return first
    if (drives := settings.recording.source) in _REMADE_SINCE_0_3:
        raise ValueError(
            f"{old_files[0].source} is for the tracks that {drives!r} held in release 0.3. They "
            f"repeated the training tracks' random draws, and were replaced. Predict again from "
            f"{_EXPORT}"
        )
    return old_first


class StoredPredictions(Forecaster):
    """A predictor that looks up each window's scores in a file.

    Args:
        env: The prediction env, its id or its settings.
        path: A file of predictions, or a folder in which exactly one file is for this env.
        first_beam: Whether the file counts its beams from 0 or from 1, if it does not say so.

    Raises:
        ValueError: If the file is for other windows, lacks some, or has an ambiguous layout.
    """

    is_timed = False

    def __init__(self, env: Any, path: files.PathLike, first_beam: int | None = None) -> None:
        super().__init__(env)
        self._bounds = window_bounds(self.settings)  # where each drive's windows start
        count = int(self._bounds[-1])
        found = load_predictions(path)
        first = _first_id_in(found, self.settings, count)
        matching = _files_for(found, first, count)
        if len(matching) > 1:
            raise ValueError(
                f"{matching[0].source} and {matching[1].source} are for the same windows. Keep "
                "one, or give each training seed a folder"
            )
        if not matching and len(found) > 1:
            raise ValueError(f"No file in {path} is for these windows. Make one from {_EXPORT}")
        (file,) = matching or found  # `_rows` explains what is wrong with a lone file
        self._scores = _scores(file, _rows(file, first, count), self.settings, first_beam)
        # The file may state the size of the model that made it.
        self.num_parameters = file.parameters
        # `horizon` is the number of later positions that are predicted, or 0 for the present.
        if self.settings.horizon:
            self.caveats += (_MAY_SEE_AHEAD,)
        if first != first_window_id(self.settings):
            self.caveats += (_HAS_OLD_IDS,)

    def scores(self, observed: Observed) -> Array:
        """Always raise a ValueError, since an observation does not say which window to look up."""
        raise ValueError("A file of predictions cannot act. Score it with compare or benchmark")

    def scores_of(self, windows: Mapping[str, Array]) -> Array:
        """The stored scores of these windows, which are found by their drive and their step."""
        # `sequence` is each window's drive, and `step` its number within that drive.
        return self._scores[self._bounds[windows["sequence"]] + windows["step"]]
