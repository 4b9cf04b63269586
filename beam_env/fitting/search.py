"""Tunes a model's positive parameters on a cost that is noisy and has no gradient.

The method is simultaneous perturbation stochastic approximation (SPSA). Each round changes all
parameters at once in random directions, compares that with the opposite change, and takes a step
towards the better of the two. The search works on the parameters' logarithms, or for fractions on
their log odds.
"""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.trackers.drive.model import MAX_FRACTION

_SPREAD = 0.35  # how far a trial moves each parameter, on the log scale
_RATE = 0.15  # a typical first step, as a fraction of a trial's move
_RATE_DECAY = 0.6  # the fraction of the rate that is lost by the last round
_SCALE_ROUNDS = 20  # the typical difference in cost is a running mean over this many rounds


def _moved(model: Any, steps: Array) -> Any:
    """Return the model with each parameter moved by its step, and clipped to its range."""
    changes = {}
    for (name, (low, high)), factor in zip(model.ranges().items(), np.exp(steps), strict=True):
        value = getattr(model, name)
        if high == MAX_FRACTION:  # this upper limit marks a parameter as a fraction
            moved = value * factor / (1 + value * (factor - 1))  # its odds grow by the factor
        else:
            moved = value * factor
        changes[name] = min(max(moved, low), high)
    return dataclasses.replace(model, **changes)


def perturbation_search(
    model: Any,
    cost: Callable[[Any, int], float],
    rounds: int,
    seed: int,
    on_round: Callable[[int], Any],
) -> Any:
    """Search for the parameters with the least cost. Ctrl-C ends the search early.

    Args:
        model: The `DriveModel` to start from. The parameters in its `ranges()` are tuned.
        cost: Takes a model and the round's number. It should use the same random numbers for
            both trials of a round, so that their difference has little noise.
        rounds: The number of rounds, each of which calls `cost` twice.
        seed: The seed of the random directions.
        on_round: Is called after each round, with the number of rounds done.

    Returns:
        The model at the mean of the last third of the search's path, which averages out noise.
    """
    rng = np.random.default_rng(seed)
    size = len(model.ranges())
    path = [np.zeros(size)]  # the steps from `model`, after each round
    mean_square_gap = 1e-12
    with contextlib.suppress(KeyboardInterrupt):
        for number in range(rounds):
            change = _SPREAD * rng.choice([-1, 1], size)
            cost_ahead = cost(_moved(model, path[-1] + change), number)
            cost_behind = cost(_moved(model, path[-1] - change), number)
            gap = cost_ahead - cost_behind
            # Dividing by the typical gap makes the steps independent of the cost's unit.
            mean_square_gap += (gap**2 - mean_square_gap) / min(number + 1, _SCALE_ROUNDS)
            rate = _RATE * (1 - _RATE_DECAY * number / rounds)
            path.append(path[-1] - rate * gap / math.sqrt(mean_square_gap + 1e-12) * change)
            on_round(number + 1)
    last_third = path[2 * (len(path) - 1) // 3 :]
    return _moved(model, np.mean(last_third, 0))
