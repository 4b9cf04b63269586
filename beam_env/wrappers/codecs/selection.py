"""The codec for beam selection."""

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.prior import view
from beam_env.wrappers.recipe import Codec, Recipe, beam_space, chosen_words


class SelectionCodec(Codec):
    """The learner scores the beams within `reach` of the peak, and the best are probed. It sees
    the prior, and where its peak lies."""

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        if recipe.action not in ("codewords", "discrete"):
            raise ValueError(
                "The selection env takes codewords. Use action='codewords' or 'discrete'"
            )
        self.recipe, self._num_beams, count = recipe, settings.num_beams, settings.num_angles
        reach = max(recipe.reach, settings.num_beams)
        self._words = (
            count // 2 + np.arange(-reach, reach + 1) if recipe.center else np.arange(count)
        )
        self.observation_space = spaces.Box(0.0, 1.0, (count + 1,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, self._words.shape, np.float32)
        if recipe.action == "discrete":
            self.action_space = beam_space(recipe, self._num_beams, len(self._words), 0)

    def observe(self, priors: Array) -> tuple[Array, Array]:
        rows = np.ascontiguousarray(priors, np.float32)
        seen, shifts = view(rows, bool(self.recipe.center), bool(self.recipe.compress))
        return np.hstack([seen, 0.5 + shifts[:, None] / rows.shape[1]], dtype=np.float32).clip(
            0, 1
        ), shifts

    def actions(self, chosen: Array, shifts: Array) -> Array:
        if self.recipe.action == "discrete":
            picked = chosen_words(chosen, self._num_beams, len(self._words))
        else:
            picked = np.argsort(-chosen, 1, kind="stable")[
                :, np.arange(self._num_beams) % len(self._words)
            ]
        return (self._words[picked] + shifts[:, None]) % (self.observation_space.shape[0] - 1)
