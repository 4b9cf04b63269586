"""What a learner sees beside the belief, such as the position, as further entries of its vector."""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.observations.base import shown
from beam_env.envs.settings import Settings

NOT_FOR_PREDICTION = (
    "does not apply to the prediction env, which has no belief and no pilots to choose. Give your "
    "learner that env as it is, or fit a model to beam_env.prediction_data(env)"
)


class Extras:
    """The env's other observations, in the order of their names, each entry from -1 to 1."""

    def __init__(self, settings: Settings) -> None:
        self._parts = {name: each for name, each in shown(settings).items() if name != "belief"}
        self.size = sum(spaces.flatdim(each.space(settings)) for each in self._parts.values())

    def widened(self, space: spaces.Box) -> spaces.Box:
        """A flat space, with room for the extras at its end."""
        if not self.size:
            return space
        ones = np.ones(self.size, np.float32)
        return spaces.Box(np.append(space.low, -ones), np.append(space.high, ones))

    def appended(self, seen: Array, observation: Any) -> Array:
        """seen: (..., entries), of the same envs as the env's own observation."""
        if not self.size:
            return seen
        extras = [
            each.for_learner(observation[name]).reshape(*seen.shape[:-1], -1)
            for name, each in self._parts.items()
        ]
        return np.concatenate([seen, *extras], -1, dtype=np.float32)
