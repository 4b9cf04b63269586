"""Predictions that another program has made, played from their file."""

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
_REMADE_SINCE_0_3 = ("uma-validation", "uma-test")


def _rows(file: Predictions, first: int, count: int) -> Array:
    """The file's row for each of the env's windows. Rows for other envs may stand among them."""
    numbers = file.window - first
    rows = np.flatnonzero((numbers >= 0) & (numbers <= count))
    if not len(rows):
        is_counted = file.window.max() < 10**6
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
        numbers -= 1  # all of them, counted from 1
    times = np.bincount(numbers, minlength=count)
    if times.max() > 1:
        raise ValueError(
            f"{file.source} has the window {first + times.argmax()} {times.max()} times. Give each "
            "once, and write `window` with all its digits"
        )
    if len(missing := np.flatnonzero(times == 0)):
        raise ValueError(
            f"{file.source} is missing {len(missing):,} of the {count:,} windows, the first being "
            f"{first + missing[0]}. Predict every window of {_EXPORT}"
        )
    return rows[np.argsort(numbers)]


def _first_beam(file: Predictions, beams: Array, count: int, stated: Any) -> int:
    stated = file.first_beam if stated is None else stated
    possible = [x for x in (0, 1) if beams.min() >= x and beams.max() < count + x]
    if stated is not None:
        possible = [x for x in possible if x == checks.whole("first_beam", stated, 0, 1)]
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
    """(windows, instants, Set A), from a file's scores, its beams, or its beams with scores."""
    instants, count = settings.action_shape
    values = file.values[rows]
    if (is_missing := np.isnan(values.reshape(len(rows), -1)).any(1)).any():
        raise ValueError(
            f"{file.source} has a missing value for {is_missing.sum():,} window(s), the first "
            f"being {file.window[rows[is_missing.argmax()]]}. Fill them in"
        )
    if file.kind == "beams":
        lists = _lists(file, values, instants)
        if _are_one_hot(lists, count):
            return lists
    elif file.beams is not None and not _score_every_beam(values, instants, count):
        order = np.argsort(-_lists(file, values, instants), axis=2, kind="stable")
        lists = np.take_along_axis(_lists(file, file.beams[rows], instants), order, 2)
    else:
        return _scores_by_beam(file, values, instants, count)
    if not (np.isfinite(lists) & (lists == np.rint(lists))).all():
        raise ValueError(f"{file.source}: beams must be whole numbers. Call scores `scores`")
    if lists.shape[2] == count > 2 and _repeat_beams(lists):
        raise ValueError(
            f"{file.source} lists a beam twice for one window, so its beams are no ranking. If "
            "they are a mask or votes, with an entry for each beam, call them `scores`"
        )
    beams = lists - _first_beam(file, lists, count, first_beam)
    return ranked_scores(beams.astype(np.int64), count)


def _lists(file: Predictions, values: Array, instants: int) -> Array:
    """(windows, instants, ranks), from one entry for each instant or from several."""
    shape = values.shape[1:]
    if shape[:1] != (instants,) and (instants > 1 or len(shape) > 1):
        raise ValueError(
            f"{file.source} has beams of the shape {shape} for each window, and this env has "
            f"{instants} instant(s). Give one beam for each, or a list with the best first"
        )
    return values.reshape(len(values), instants, -1)


def _are_one_hot(lists: Array, count: int) -> bool:
    """With two beams, a one-hot row cannot be told from a ranking, and is read as one."""
    is_mask = lists.shape[2] == count > 2 and np.isin(lists, (0, 1)).all()
    return bool(is_mask and (lists.sum(2) == 1).all())


def _repeat_beams(lists: Array) -> bool:
    """A short list may be padded with its last beam, which does not count."""
    num_distinct = 1 + np.count_nonzero(np.diff(np.sort(lists, axis=2)), axis=2)
    is_padding = np.arange(1, lists.shape[2]) >= num_distinct[..., None]
    return bool(np.diff(lists)[is_padding].any())


def _score_every_beam(scores: Array, instants: int, count: int) -> bool:
    """Whether scores are in the codebook's order, and not in that of the beams beside them."""
    if math.prod(scores.shape[1:]) != instants * count:
        return False
    earlier, later = scores[..., :-1], scores[..., 1:]
    return not ((earlier >= later).all() or (earlier <= later).all())


def _scores_by_beam(file: Predictions, values: Array, instants: int, count: int) -> Array:
    shape = values.shape[1:]
    if shape == (count, instants) != (instants, count):
        values = values.swapaxes(1, 2)
    elif shape not in [(instants, count), *[(count,)] * (instants == 1)]:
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
    """Those that hold any of these windows. Ids that were counted from 1 run one further."""
    return [x for x in found if ((x.window >= first) & (x.window <= first + count)).any()]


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
    """The file, or that one of a folder, whose windows are this env's."""

    is_timed = False

    def __init__(self, env: Any, path: files.PathLike, first_beam: int | None = None) -> None:
        super().__init__(env)
        self._bounds = window_bounds(self.settings)
        found, count = load_predictions(path), int(self._bounds[-1])
        first = _first_id_in(found, self.settings, count)
        own = _files_for(found, first, count)
        if len(own) > 1:
            raise ValueError(
                f"{own[0].source} and {own[1].source} are for the same windows. Keep one, or give "
                "each training seed a folder"
            )
        if not own and len(found) > 1:
            raise ValueError(f"No file in {path} is for these windows. Make one from {_EXPORT}")
        (file,) = own or found
        self._scores = _scores(file, _rows(file, first, count), self.settings, first_beam)
        self.num_parameters = file.parameters
        if self.settings.own.horizon:
            self.caveats += (_MAY_SEE_AHEAD,)
        if first != first_window_id(self.settings):
            self.caveats += (_HAS_OLD_IDS,)

    def scores(self, observed: Observed) -> Array:
        raise ValueError("A file of predictions cannot act. Score it with compare or benchmark")

    def scores_of(self, windows: Mapping[str, Array]) -> Array:
        return self._scores[self._bounds[windows["sequence"]] + windows["step"]]
