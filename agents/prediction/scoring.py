"""The one way in which any predictor is asked for its beams. A window gets no help from others.

A window shows what the windows before it have to predict. So a batch holds at most one window of
each drive, and the batches follow the drives in time. A model could still let the rows of its
batch influence each other, as a recurrent layer without `batch_first` does. A sample is therefore
scored again singly, and if that changes the scores, every window is scored singly.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.prediction import contract
from agents.prediction.base import Forecaster
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import shown_spaces

MIXES_WINDOWS = (
    "its scores for a window change with the other windows in its batch, so each window was "
    "scored alone. Look for a layer without batch_first=True, or a statistic over axis 0"
)
_SAMPLE_SIZE = 16
_SHARE_OF_NEAR_TIES = 0.1  # of a sample, in which rounding alone may change the named beam

Windows = Mapping[str, Array]  # as `windows_of` gives them


class Forecast(NamedTuple):
    """What a predictor has named for some windows."""

    ranking: Array  # (windows, instants, depth), the best first; a short list repeats its first
    seconds: Array  # (windows,), the time that each took
    caveats: tuple[str, ...]  # what a reader of its result must know


def ranking_of(scores: Array, depth: int) -> Array:
    """The `depth` highest-scored beams along the last axis. Minus infinity leaves a beam out."""
    ranking = np.argsort(-scores, axis=-1, kind="stable")[..., :depth]
    is_listed = np.take_along_axis(scores, ranking, -1) > -np.inf
    return np.where(is_listed, ranking, ranking[..., :1])


def forecast(agent: Any, settings: Settings, windows: Windows, depth: int) -> Forecast:
    """Ask a predictor for the best beams of every window.

    Args:
        agent: A `Forecaster`, or anything with `act(observation)`.
        settings: Those of the prediction env.
        windows: Whole drives, or their beginnings, one after another.
        depth: How many beams to list for each instant, at most the size of Set A.
    """
    steps = windows["step"]
    caveats = agent.caveats if isinstance(agent, Forecaster) else ()
    batches = _singly(len(steps))
    if isinstance(agent, Forecaster) and type(agent).act is Forecaster.act:
        score = _in_batches(agent, windows)
        firsts = np.flatnonzero(steps == 0)
        trial = np.resize(firsts, max(len(firsts), _SAMPLE_SIZE))  # repeated, if they are few
        if _rows_are_independent(score, trial):
            batches = _one_of_each_drive(steps)
        elif _is_repeatable(score, trial):
            caveats += (MIXES_WINDOWS,)
    else:
        score = _by_acting(agent, settings, windows)

    ranking = np.zeros((len(steps), settings.action_shape[0], depth), np.int64)
    seconds = np.zeros(len(steps))
    for rows in batches:
        start = time.perf_counter()
        scores = score(rows)
        seconds[rows] = (time.perf_counter() - start) / len(rows)
        ranking[rows] = ranking_of(scores, depth)
    if isinstance(agent, Forecaster) and not agent.is_timed:
        seconds[:] = np.nan
    return Forecast(ranking, seconds, caveats)


def _singly(count: int) -> Iterator[Array]:
    return iter(np.arange(count)[:, None])


def _one_of_each_drive(steps: Array) -> Iterator[Array]:
    """The first window of every drive, then the second of every drive that has one, and so on."""
    return iter(np.split(np.argsort(steps, kind="stable"), np.bincount(steps).cumsum()[:-1]))


def _in_batches(agent: Forecaster, windows: Windows) -> Callable[[Array], Array]:
    known = {name: values for name, values in windows.items() if name != "targets"}
    return lambda rows: agent.scores_of({name: values[rows] for name, values in known.items()})


def _by_acting(agent: Any, settings: Settings, windows: Windows) -> Callable[[Array], Array]:
    """An agent gets the windows as the env shows them, and may remember those of a drive."""
    names, shape = list(shown_spaces(settings)), (1, *settings.action_shape)

    def score(rows: Array) -> Array:
        (row,) = rows
        if windows["step"][row] == 0 and hasattr(agent, "reset"):
            agent.reset()
        shown = {name: windows[name][row].copy() for name in names}
        action = agent.act(shown if len(names) > 1 else shown[names[0]])
        values = contract.as_numbers("The action", action)
        return contract.as_scores("The action", values[None], shape)

    return score


def _rows_are_independent(score: Callable[[Array], Array], batch: Array) -> bool:
    """Whether a sample of a batch gets the same scores when each window is scored alone."""
    sample = np.linspace(0, len(batch) - 1, _SAMPLE_SIZE).astype(int)
    together = score(batch)[sample]
    alone = np.concatenate([score(batch[[place]]) for place in sample])
    return contract.differing_windows(together, alone).mean() <= _SHARE_OF_NEAR_TIES


def _is_repeatable(score: Callable[[Array], Array], batch: Array) -> bool:
    """A predictor that draws at random gives other scores each time, whatever its batch."""
    return not contract.differing_windows(score(batch), score(batch)).any()
