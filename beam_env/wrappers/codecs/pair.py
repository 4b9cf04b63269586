"""The codec for the handset env, where an action lists the pairs of beams to measure.

A pair is one beam of the handset and one of the base station. Its index runs over three axes: the
handset's beam, and the row and the column of the base station's. A codec translates between an
env's priors and beams and a learner's flat vectors; see `base.py`.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec, probe_space, probed_candidates, view
from beam_env.wrappers.recipe import Recipe

_REACH = (2, 1, 2)  # beams to each side of the prior's peak along the three axes, so 75 pairs
_EDGES: Any = ("wrap", "clip", "clip")  # only the handset's beams go around in a circle


class PairCodec(Codec):
    """Shows the prior of some candidate pairs. The learner scores them, and the best are probed.

    The candidates are the pairs around the prior's peak, and then the `num_beams` likeliest of the
    others. With `center=False`, every pair is a candidate.
    """

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        if recipe.action not in ("codewords", "discrete"):
            raise ValueError("The handset env takes pairs. Use action='codewords'")
        self.recipe = recipe
        # In this env, `num_beams` counts the pairs probed in a step, and `num_angles` all the
        # pairs.
        self._num_beams = settings.num_beams
        pairs: Any = settings.antenna_array()
        self._shape = (pairs.handset.num_beams, *pairs.site_layout)
        window = np.indices([2 * reach + 1 for reach in _REACH]).reshape(3, -1)
        self._offsets = window - np.array(_REACH)[:, None]  # (3, pairs), from the peak
        self._num_others = min(settings.num_beams, settings.num_angles)
        count = window.shape[1] + self._num_others if recipe.center else settings.num_angles
        self.observation_space = spaces.Box(0.0, 1.0, (count,), np.float32)
        self.action_space = probe_space(recipe, self._num_beams, count)

    def _candidates(self, priors: Array) -> Array:
        """Return the indices of the candidate pairs, of shape (envs, candidates)."""
        if not self.recipe.center:
            return np.broadcast_to(np.arange(priors.shape[1]), priors.shape)
        peaks = np.array(np.unravel_index(priors.argmax(1), self._shape))
        coordinates = tuple(peaks[:, :, None] + self._offsets[:, None])
        near = np.ravel_multi_index(coordinates, self._shape, mode=_EDGES)
        elsewhere = priors.copy()
        np.put_along_axis(elsewhere, near, -1, 1)  # so that the near pairs are sorted last
        others = np.argsort(-elsewhere, 1, kind="stable")[:, : self._num_others]
        return np.hstack([near, others])

    def observe(self, priors: Array) -> tuple[Array, Array]:
        """Return the prior of each candidate as the learner sees it, and the candidates."""
        candidates = self._candidates(priors)
        masses = np.ascontiguousarray(np.take_along_axis(priors, candidates, 1), np.float32)
        # The candidates already lie around the peak, so `view` need not centre them.
        seen, _ = view(masses, False, bool(self.recipe.compress))  # `compress` takes a log scale
        return seen.clip(0, 1), candidates

    def actions(self, chosen: Array, candidates: Array) -> Array:
        """Return the pairs to probe, of shape (envs, num_beams)."""
        picked = probed_candidates(self.recipe, chosen, self._num_beams, candidates.shape[1])
        return np.take_along_axis(candidates, picked, 1)
