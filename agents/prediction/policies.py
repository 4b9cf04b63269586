"""A Stable-Baselines3 model that was trained on the prediction env, as a predictor.

Each step of that env shows one window, which holds the user's latest reports of beam powers, and
the action scores every beam. An episode is one drive, or recorded trajectory.
"""

import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.networks.model_caller import ModelCaller
from agents.networks.preprocessing import spaces_of
from agents.prediction.adapters import count_parameters
from agents.prediction.flops import stated_flops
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
        model: A model that was trained on that env, with or without `FlattenObservation`.
    """

    def __init__(self, env: Any, model: Any) -> None:
        self._predict = ModelCaller(model)
        self.num_parameters = count_parameters(model)
        self.num_flops = stated_flops(model)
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
        """Clear the model's memory. Call it before each drive."""
        self._predict.reset()

    def act(self, observation: Any) -> Array:
        """The scores, (instants, beams), for the drive's next window."""
        if self._flattens:
            # `flat_rows` joins a batch's observations by name, so a lone one gets a made-up name.
            parts = observation if isinstance(observation, Mapping) else {"only": observation}
            batch_of_one = {name: np.asarray(values)[None] for name, values in parts.items()}
            observation = flat_rows(batch_of_one)[0]
        return self._predict(observation)
