"""What the wrappers for learners and the end-to-end envs have in common.

Both show a learner one flat vector, in place of the tracker's belief about the user's direction.
An env can show further observations beside the belief, such as the user's position. Those are the
*extras*, and they go at the end of the vector.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.observations.base import shown
from beam_env.envs.settings import Settings

# The end of an error message. It follows the name of whatever was asked for.
NOT_FOR_PREDICTION = (
    "does not apply to the prediction env, which has no belief and no pilots to choose. Give your "
    "learner that env as it is, or fit a model to beam_env.prediction_data(env)"
)


class Extras:
    """An env's observations other than the belief, sorted by name and scaled from -1 to 1.

    Args:
        settings: The env's settings.

    Attributes:
        size: The number of entries that they add to a learner's vector, which is often 0.
    """

    def __init__(self, settings: Settings) -> None:
        self._parts = {name: each for name, each in shown(settings).items() if name != "belief"}
        self.size = sum(spaces.flatdim(each.space(settings)) for each in self._parts.values())

    def widened(self, space: spaces.Box) -> spaces.Box:
        """Return the space of a flat vector, with room for the extras at its end."""
        if not self.size:
            return space
        ones = np.ones(self.size, np.float32)
        return spaces.Box(np.append(space.low, -ones), np.append(space.high, ones))

    def appended(self, seen: Array, observation: Any) -> Array:
        """Add the extras to the end of a learner's vector.

        Args:
            seen: Shape (..., entries). The vector of one env, or those of a batch.
            observation: The env's own observation, with the same leading axes. If there are
                extras, it is a dictionary.

        Returns:
            Shape (..., entries + size).
        """
        if not self.size:
            return seen
        extras = [
            each.for_learner(observation[name]).reshape(*seen.shape[:-1], -1)
            for name, each in self._parts.items()
        ]
        return np.concatenate([seen, *extras], -1, dtype=np.float32)
