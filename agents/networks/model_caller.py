"""Calls a user's model in each step of an episode, as Stable-Baselines3 would call it.

The model is any object with that library's method `predict(observation, state, episode_start,
deterministic)`, which returns an action and the next recurrent state.
"""

import inspect
from typing import Any

import numpy as np

from agents.networks.preprocessing import preprocessing_of


class ModelCaller:
    """A function from observation to action, which keeps a model's state through an episode.

    It normalises and stacks the observations as the model's training did.

    Args:
        model: An object with `predict`. That method gets only those of the three optional
            arguments that it accepts.

    Attributes:
        is_episode_start: Whether the next call is the first of an episode.
    """

    def __init__(self, model: Any) -> None:
        self._model = model
        self._preprocessing = preprocessing_of(model)
        self._state = None  # a recurrent model's memory
        self._stack = None  # the latest observations, if the model reads several at once
        self.is_episode_start = True
        parameters = inspect.signature(model.predict).parameters
        if any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
            self._accepted = {"state", "episode_start", "deterministic"}
        else:
            self._accepted = set(parameters)

    def reset(self) -> None:
        """Forget the last episode."""
        self._state = None
        self._stack = None
        self.is_episode_start = True
        if hasattr(self._model, "reset"):
            self._model.reset()

    def __call__(self, observation: Any) -> Any:
        """The model's likeliest action for the next observation of the episode."""
        model_input, self._stack = self._preprocessing.apply(observation, self._stack)
        offered = {
            "state": self._state,
            "episode_start": np.array([self.is_episode_start]),
            "deterministic": True,
        }
        arguments = {name: value for name, value in offered.items() if name in self._accepted}
        action, self._state = self._model.predict(model_input, **arguments)
        self.is_episode_start = False
        return action
