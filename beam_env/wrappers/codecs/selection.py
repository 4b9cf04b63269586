"""The codec for beam selection, where an action lists the codewords whose powers are measured.

A codec translates between an env's priors and beams and a learner's flat vectors; see `base.py`.

Of the options in `recipe`, `center` rolls the prior's peak to the middle, and `compress` shows the
prior on a log scale. `action` names the form of the learner's action, and `reach` is how many
codewords on each side of the peak it can use.
"""

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec, probe_space, probed_candidates, view
from beam_env.wrappers.recipe import Recipe


class SelectionCodec(Codec):
    """Shows the prior over the best codeword, and then one entry for where its peak lies.

    The learner scores the codewords near the peak, and those with the highest scores are probed.
    With `center=False` it scores all codewords, and the last entry is always 0.5.
    """

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        if recipe.action not in ("codewords", "discrete"):
            raise ValueError(
                "The selection env takes codewords. Use action='codewords' or 'discrete'"
            )
        self.recipe = recipe
        self._num_beams = settings.num_beams
        self._num_codewords = count = settings.num_angles
        # The candidates are indices into the prior as it is shown, with its peak in the middle.
        if recipe.center:
            # `num_beams` is the number of probes, and there must be more candidates than that.
            reach = max(recipe.reach, settings.num_beams)
            self._candidates = count // 2 + np.arange(-reach, reach + 1)
        else:
            self._candidates = np.arange(count)
        self.observation_space = spaces.Box(0.0, 1.0, (count + 1,), np.float32)
        self.action_space = probe_space(recipe, self._num_beams, len(self._candidates))

    def observe(self, priors: Array) -> tuple[Array, Array]:
        """Return what the learner sees, and by how many codewords each prior was rolled."""
        priors = np.ascontiguousarray(priors, np.float32)
        seen, shifts = view(priors, bool(self.recipe.center), bool(self.recipe.compress))
        # The peak's index as a fraction of the codebook, since a shift of 0 means the middle.
        peak_place = 0.5 + shifts[:, None] / self._num_codewords
        return np.hstack([seen, peak_place], dtype=np.float32).clip(0, 1), shifts

    def actions(self, chosen: Array, shifts: Array) -> Array:
        """Return the codewords to probe, of shape (envs, num_beams)."""
        picked = probed_candidates(self.recipe, chosen, self._num_beams, len(self._candidates))
        return (self._candidates[picked] + shifts[:, None]) % self._num_codewords
