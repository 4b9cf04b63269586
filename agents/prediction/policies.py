"""A Stable-Baselines3 model that was trained on the prediction env, as a predictor."""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.networks.model_caller import Predictions
from agents.networks.preprocessing import spaces_of
from agents.prediction.adapters import count_parameters
from beam_env.common.types import Array
from beam_env.envs import flat_rows, make_spaces, settings_of


def is_policy(model: Any) -> bool:
    """Whether it is a model of Stable-Baselines3, or the policy of one."""
    if not (hasattr(model, "observation_space") and hasattr(model, "predict")):
        return False
    return "deterministic" in inspect.signature(model.predict).parameters


class PolicyPredictor:
    """Plays a drive window by window, as the model did in training.

    So a recurrent policy keeps its state along the drive, and observations are normalised and
    stacked as they were in training.

    Args:
        env: The prediction env, or its settings.
        model: It was trained on that env, or on it under `FlattenObservation`.
    """

    def __init__(self, env: Any, model: Any) -> None:
        self._predict = Predictions(model)
        self.num_parameters = count_parameters(model)
        shown, _ = make_spaces(settings_of(env))
        trained_on, _ = spaces_of(model)
        is_flat = isinstance(trained_on, spaces.Box) and len(trained_on.shape) == 1
        self._flattens = is_flat and shown.shape != trained_on.shape
        if self._flattens and trained_on.shape != (spaces.flatdim(shown),):
            raise ValueError(
                f"The model takes observations of the shape {trained_on.shape}, and this env "
                f"shows {spaces.flatdim(shown)} numbers. Match the set_b and the history of its "
                "training"
            )

    def reset(self) -> None:
        self._predict.reset()

    def act(self, observation: Any) -> Array:
        if self._flattens:
            parts = observation if isinstance(observation, Mapping) else {"only": observation}
            observation = flat_rows({name: np.asarray(x)[None] for name, x in parts.items()})[0]
        return self._predict(observation)
