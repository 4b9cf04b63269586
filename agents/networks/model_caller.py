"""Calls to a model with Stable-Baselines3's `predict`, through one episode after another."""

import inspect
from typing import Any

import numpy as np

from agents.networks.preprocessing import preprocessing_of


class Predictions:
    """Carries a recurrent model's state, and shows it its observations as in its training."""

    def __init__(self, model: Any) -> None:
        self._model, self._state, self.starts = model, None, True
        self._preprocessing, self._stack = preprocessing_of(model), None
        parameters = inspect.signature(model.predict).parameters
        takes_any = any(each.kind == each.VAR_KEYWORD for each in parameters.values())
        self._takes = {"state", "episode_start", "deterministic"} if takes_any else set(parameters)

    def reset(self) -> None:
        self._state, self._stack, self.starts = None, None, True
        if hasattr(self._model, "reset"):
            self._model.reset()

    def __call__(self, seen: Any) -> Any:
        """The likeliest action."""
        seen, self._stack = self._preprocessing.apply(seen, self._stack)
        offered = {
            "state": self._state,
            "episode_start": np.array([self.starts]),
            "deterministic": True,
        }
        action, self._state = self._model.predict(
            seen, **{k: v for k, v in offered.items() if k in self._takes}
        )
        self.starts = False
        return action
