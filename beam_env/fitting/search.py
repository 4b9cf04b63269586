"""A search over a model's positive parameters, on a cost that is noisy and has no gradient."""

import contextlib
import dataclasses
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_env.common.types import Array

_SPREAD, _RATE = 0.35, 0.15  # on the log scale, and as a share of that


def _moved(model: Any, steps: Array) -> Any:
    """A share moves by its log odds, and anything else by its logarithm."""
    changes = {}
    for (name, (low, high)), factor in zip(model.ranges().items(), np.exp(steps), strict=True):
        value = getattr(model, name)
        value = value * factor / (1 + value * (factor - 1)) if high == 0.99 else value * factor
        changes[name] = min(max(value, low), high)
    return dataclasses.replace(model, **changes)


def perturbation_search(
    model: Any,
    cost: Callable[[Any, int], float],
    rounds: int,
    seed: int,
    on_round: Callable[[int], Any],
) -> Any:
    """Each round tries a random change of all parameters and its opposite, and leans towards the
    better. The result is the mean of the last third of the path. Ctrl-C ends it early.

    cost: of a model in a given round, with the same luck for both of its trials.
    """
    rng, size = np.random.default_rng(seed), len(model.ranges())
    path, square = [np.zeros(size)], 1e-12
    with contextlib.suppress(KeyboardInterrupt):
        for number in range(rounds):
            change = _SPREAD * rng.choice([-1, 1], size)
            gap = cost(_moved(model, path[-1] + change), number) - cost(
                _moved(model, path[-1] - change), number
            )
            square += (gap**2 - square) / min(number + 1, 20)
            rate = _RATE * (1 - 0.6 * number / rounds)
            path.append(path[-1] - rate * gap / math.sqrt(square + 1e-12) * change)
            on_round(number + 1)
    return _moved(model, np.mean(path[2 * (len(path) - 1) // 3 :], 0))
