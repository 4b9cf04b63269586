"""The codec for pairs of beams."""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.prior import view
from beam_env.wrappers.recipe import Codec, Recipe, beam_space, chosen_words

_REACH = (2, 1, 2)  # round the handset, and the base station's rows and columns


class PairCodec(Codec):
    """The learner scores the pairs round the prior's peak and the likeliest others, and the best
    are probed. It sees the prior of each of them. With `center=False`, those are all pairs."""

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        if recipe.action not in ("codewords", "discrete"):
            raise ValueError("The handset env takes pairs. Use action='codewords'")
        self.recipe = recipe
        self._num_beams = settings.num_beams
        pairs: Any = settings.antenna_array()
        self._shape = (pairs.handset.num_beams, *pairs.site_layout)
        window = np.indices([2 * reach + 1 for reach in _REACH]).reshape(3, -1)
        self._steps = window - np.array(_REACH)[:, None]
        self._num_others = min(settings.num_beams, settings.num_angles)
        count = window.shape[1] + self._num_others if recipe.center else settings.num_angles
        self.observation_space = spaces.Box(0.0, 1.0, (count,), np.float32)
        self.action_space = spaces.Box(-1.0, 1.0, (count,), np.float32)
        if recipe.action == "discrete":
            self.action_space = beam_space(recipe, self._num_beams, count, 0)

    def _candidates(self, priors: Array) -> Array:
        if not self.recipe.center:
            return np.broadcast_to(np.arange(priors.shape[1]), priors.shape)
        peaks = np.array(np.unravel_index(priors.argmax(1), self._shape))
        places = tuple(peaks[:, :, None] + self._steps[:, None])
        near = np.ravel_multi_index(places, self._shape, mode=("wrap", "clip", "clip"))
        far = priors.copy()
        np.put_along_axis(far, near, -1, 1)
        return np.hstack([near, np.argsort(-far, 1, kind="stable")[:, : self._num_others]])

    def observe(self, priors: Array) -> tuple[Array, Array]:
        candidates = self._candidates(priors)
        masses = np.ascontiguousarray(np.take_along_axis(priors, candidates, 1), np.float32)
        return view(masses, False, bool(self.recipe.compress))[0].clip(0, 1), candidates

    def actions(self, chosen: Array, candidates: Array) -> Array:
        count = candidates.shape[1]
        if self.recipe.action == "discrete":
            picked = chosen_words(chosen, self._num_beams, count)
        else:
            picked = np.argsort(-chosen, 1, kind="stable")[:, np.arange(self._num_beams) % count]
        return np.take_along_axis(candidates, picked, 1)
