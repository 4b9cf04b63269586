"""What every codec shares: the recipe, the log scale, and the interface."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env._kernels.jit import inline
from beam_env.common import checks
from beam_env.common.types import Array

ACTIONS = ("codewords", "cos-sin", "phases", "discrete", "spectrum")
_FLOOR = 1e-5  # the smallest mass that a compressed prior shows
_MAX_DISCRETE_ACTIONS = 100_000


@dataclass(frozen=True)
class Recipe:
    """How a learner sees the prior and states its beams. The defaults are the recommended ones."""

    center: bool = True  # roll the prior's peak to the middle, and shift the action back
    compress: bool = True  # show the prior on a log scale, from 0 at 1e-5 to 1 at 1
    action: str = "codewords"
    reach: int = 5  # codewords on each side of the peak, for 'codewords' and 'discrete'

    def __post_init__(self) -> None:
        checks.choice("action", self.action, ACTIONS)
        checks.whole("reach", self.reach, 0, checks.MAX_ANGLES)


@inline
def compressed(mass: float) -> float:
    return math.log1p(mass / _FLOOR) / math.log1p(1 / _FLOOR) if mass > 1e-9 else 0.0


class Codec:
    """Between a learner's spaces and the env's. Both sides have a leading batch axis."""

    recipe: Recipe
    observation_space: spaces.Box
    action_space: spaces.Space

    def observe(self, observations: Array) -> tuple[Array, Any]:
        """What the learner sees, and the context that `actions` needs."""
        raise NotImplementedError

    def actions(self, chosen: Array, context: Any) -> Array:
        """The env's actions for the learner's."""
        raise NotImplementedError


def beam_space(recipe: Recipe, num_beams: int, num_words: int, num_antennas: int) -> spaces.Space:
    if recipe.action == "discrete":
        if (count := num_words**num_beams) > _MAX_DISCRETE_ACTIONS:
            raise ValueError(
                f"A discrete action would have over {_MAX_DISCRETE_ACTIONS:,} choices. "
                "Use fewer beams or users, or a smaller reach"
            )
        return spaces.Discrete(count)
    sizes = {"cos-sin": 2 * num_antennas, "phases": num_antennas}
    return spaces.Box(-1.0, 1.0, (num_beams * sizes.get(recipe.action, 2 * num_words),), np.float32)


def chosen_words(chosen: Array, num_beams: int, num_words: int) -> Array:
    """(batch, num_beams): the words that discrete actions stand for."""
    count = num_words**num_beams
    if not ((chosen >= 0) & (chosen < count) & (chosen % 1 == 0)).all():
        raise ValueError(f"The action must be a whole number from 0 to {count - 1}")
    return np.stack(np.unravel_index(chosen.astype(int), (num_words,) * num_beams), -1)


def as_complex(chosen: Array) -> Array:
    """Only the direction of a complex number counts, so clipping cannot pin a phase."""
    return np.ascontiguousarray(chosen, np.float64).view(complex)
