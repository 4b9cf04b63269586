"""Asks a predictor for its beams during an evaluation, so that no window gets help from another.

A window is one input of the prediction env; `base.py` defines the terms. The reports in a window
reveal what earlier windows of the same drive have to predict. So a batch holds at most one window
of each drive, and the batches follow the drives in time.

A model could still let the windows of a batch influence each other, as a recurrent layer without
`batch_first` does. A sample of windows is therefore scored again one by one. If that changes their
scores, then every window is scored alone.

A drive is one recorded trajectory, and an instant is one of the moments that a window predicts.
Scores have the shape (windows, instants, Set A), where Set A is the codebook. A row is a window's
index among all windows.
"""

import time
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.prediction import contract
from agents.prediction.base import Forecaster
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import FLOOR_DB, shown_spaces

MIXES_WINDOWS = (
    "its scores for a window change with the other windows in its batch, so each window was "
    "scored alone. Look for a layer without batch_first=True, or a statistic over axis 0"
)
_SAMPLE_SIZE = 16  # the windows that are scored both in a batch and alone
# This fraction of the sample may differ, since rounding alone can decide between two tied beams.
_SHARE_OF_NEAR_TIES = 0.1

Windows = Mapping[str, Array]  # as `windows_of` gives them


class Forecast(NamedTuple):
    """The beams that a predictor has named for some windows.

    Attributes:
        ranking: Shape (windows, instants, depth), indices of beams with the best first. If the
            predictor lists fewer than `depth`, its first beam fills the rest.
        power_db: Shape (windows, instants), the power that the predictor expects of its first
            beam. It is NaN unless the predictor states that its scores are powers.
        seconds: Shape (windows,), the time that each window took, or NaN if that is unknown.
        caveats: Sentences about what may make its results misleading.
    """

    ranking: Array
    power_db: Array
    seconds: Array
    caveats: tuple[str, ...]


def ranking_of(scores: Array, depth: int) -> Array:
    """The `depth` beams with the highest scores along the last axis, the best first.

    A beam that scores minus infinity is left out, and the best beam takes its place.
    """
    ranking = np.argsort(-scores, axis=-1, kind="stable")[..., :depth]
    is_listed = np.take_along_axis(scores, ranking, -1) > -np.inf
    return np.where(is_listed, ranking, ranking[..., :1])


def forecast(agent: Any, settings: Settings, windows: Windows, depth: int) -> Forecast:
    """Ask a predictor for the best beams of every window.

    Args:
        agent: A `Forecaster`, or anything with `act(observation)`.
        settings: The settings of the prediction env.
        windows: The windows of whole drives, or of their beginnings, one drive after another.
        depth: How many beams to list for each instant, at most the size of Set A.

    Returns:
        The ranked beams of each window, with the time that they took.
    """
    steps = windows["step"]  # each window's number within its drive
    caveats = agent.caveats if isinstance(agent, Forecaster) else ()
    batches = _singly(len(steps))
    # An agent that has an `act` of its own is asked through that, one window at a time.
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
    power_db = np.full(ranking.shape[:2], np.nan)
    seconds = np.zeros(len(steps))
    for rows in batches:
        start = time.perf_counter()
        scores = score(rows)
        seconds[rows] = (time.perf_counter() - start) / len(rows)
        ranking[rows] = ranking_of(scores, depth)
        if contract.gives_powers(agent):
            power_db[rows] = scores.max(2).clip(FLOOR_DB, -FLOOR_DB)
    if isinstance(agent, Forecaster) and not agent.is_timed:
        seconds[:] = np.nan
    return Forecast(ranking, power_db, seconds, caveats)


def _singly(count: int) -> Iterator[Array]:
    """Batches of one window each, as arrays of indices."""
    return iter(np.arange(count)[:, None])


def _one_of_each_drive(steps: Array) -> Iterator[Array]:
    """The first window of every drive, then the second of every drive that has one, and so on."""
    return iter(np.split(np.argsort(steps, kind="stable"), np.bincount(steps).cumsum()[:-1]))


def _in_batches(agent: Forecaster, windows: Windows) -> Callable[[Array], Array]:
    """A function from the indices of windows to their scores. It hides the true powers."""
    # "targets" holds the true powers, which the predictor is to rank.
    known = {name: values for name, values in windows.items() if name != "targets"}
    return lambda rows: agent.scores_of({name: values[rows] for name, values in known.items()})


def _by_acting(agent: Any, settings: Settings, windows: Windows) -> Callable[[Array], Array]:
    """A function from one window's index to its scores, which calls the agent's `act`.

    The agent sees each window as the env would show it, and is reset at the start of each drive.
    """
    names, shape = list(shown_spaces(settings)), (1, *settings.action_shape)
    outputs: Any = "powers" if contract.gives_powers(agent) else None

    def score(rows: Array) -> Array:
        (row,) = rows
        if windows["step"][row] == 0 and hasattr(agent, "reset"):
            agent.reset()
        shown = {name: windows[name][row].copy() for name in names}
        action = agent.act(shown if len(names) > 1 else shown[names[0]])
        values = contract.as_numbers("The action", action)
        return contract.as_scores("The action", values[None], shape, outputs)

    return score


def _rows_are_independent(score: Callable[[Array], Array], batch: Array) -> bool:
    """Whether a sample of a batch gets the same scores when each window is scored alone."""
    sample = np.linspace(0, len(batch) - 1, _SAMPLE_SIZE).astype(int)
    together = score(batch)[sample]
    alone = np.concatenate([score(batch[[place]]) for place in sample])
    return contract.differing_windows(together, alone).mean() <= _SHARE_OF_NEAR_TIES


def _is_repeatable(score: Callable[[Array], Array], batch: Array) -> bool:
    """Whether a batch gets the same scores twice. If not, the predictor is merely random."""
    return not contract.differing_windows(score(batch), score(batch)).any()
