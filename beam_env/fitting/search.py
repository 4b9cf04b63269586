"""A search without gradients over a model's positive parameters."""

import dataclasses
from collections.abc import Callable
from typing import Any

_FIRST_FACTOR, _MIN_GAIN = 1.6, 1e-3


def _scaled(model: Any, name: str, factor: float) -> Any:
    """A share moves by its odds, and anything else by its size."""
    (low, high), value = model.ranges()[name], getattr(model, name)
    value = value * factor / (1 + value * (factor - 1)) if high == 0.99 else value * factor
    return dataclasses.replace(model, **{name: min(max(value, low), high)})


def compass_search(
    model: Any, cost: Callable[[Any], float], passes: int, on_trial: Callable[[Any], None]
) -> Any:
    """Move one parameter at a time while the cost falls, by smaller factors in each pass.

    on_trial: called with the best model so far, once per parameter and pass.
    """
    best = cost(model)
    for number in range(passes):
        step = _FIRST_FACTOR ** (0.7**number)
        for name in model.ranges():
            for factor in (step, 1 / step):
                start = model
                while (value := cost(trial := _scaled(model, name, factor))) < best - _MIN_GAIN:
                    model, best = trial, value
                if model is not start:
                    break
            on_trial(model)
    return model
