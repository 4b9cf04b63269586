"""The codec for a uniform linear array whose tracker has a prior over the paper's angle bins.

On such an array, a linear phase ramp across the antennas moves any beam by a whole number of bins
without changing its shape. So the learner can be shown the prior with its peak in the middle, and
its beams can be moved back to the true peak afterwards. A codec translates between an env's priors
and beams and a learner's flat vectors; see `base.py`.

`num_beams` is the number of pilots or probes per time slot, and `num_angles` is the number of
codewords.

Of the options in `recipe`, `center` rolls the prior's peak to the middle, and `compress` shows the
prior on a log scale. `action` names the form of the learner's action, and `reach` is how many
codewords on each side of the peak it can use.
"""

import math

import numpy as np
from gymnasium import spaces

from beam_env.arrays.line import angle_grid, wrap_bins
from beam_env.arrays.phases import wrap_phases
from beam_env.common.types import TWO_PI, Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec, as_complex, named_candidates, pilot_space, view
from beam_env.wrappers.recipe import Recipe


class PriorCodec(Codec):
    """Shows the prior of each user or path, each centred on its own peak.

    With several paths, beam m is placed relative to the peak of path m mod num_paths, and the
    vector ends with the offsets of the later paths' peaks from the first path's.
    """

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        if recipe.action == "spectrum" and max(settings.num_paths, settings.num_users) > 1:
            raise ValueError("action='spectrum' serves one path of one user. Leave out `action`")
        if recipe.action == "spectrum" or not settings.antenna_array().is_line:
            raise ValueError("This array or action needs the drive tracker. Pass estimator='drive'")
        self.recipe = recipe
        self._settings = settings
        num_angles = settings.num_angles
        antennas = np.arange(settings.num_antennas)
        angles = angle_grid(num_angles)
        # A candidate is a narrow beam that an action can use: one near the centred peak, or any.
        if recipe.center:
            near_middle = num_angles // 2 + np.arange(-recipe.reach, recipe.reach + 1)
            angles = angles[near_middle % num_angles]
        # Shape (candidates, num_antennas). The phases count from the array's middle, so that the
        # sum of neighbouring candidates is one wider beam, with no null between them.
        self._candidate_phases = np.outer(angles, antennas - antennas.mean())
        self._candidate_weights = np.exp(1j * self._candidate_phases)
        self._ramp = TWO_PI / num_angles * antennas  # the phases that move a beam by one bin
        # A gap is the offset of a later path's peak from that of the first path.
        self._num_gaps = settings.num_paths - 1 if recipe.center else 0
        size = math.prod(settings.belief_shape) + self._num_gaps
        self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)
        self._num_beams = settings.num_users * settings.num_beams
        self.action_space = pilot_space(recipe, self._num_beams, len(angles), len(antennas))

    def observe(self, priors: Array) -> tuple[Array, Array]:
        """Return what the learner sees, and each prior's shift, of shape (envs, users, paths)."""
        settings, num_envs = self._settings, len(priors)
        rows = np.ascontiguousarray(priors, np.float32).reshape(-1, settings.num_angles)
        seen, shifts = view(rows, bool(self.recipe.center), bool(self.recipe.compress))
        seen = seen.reshape(num_envs, -1)
        shifts = shifts.reshape(num_envs, -1, settings.num_paths)
        if self._num_gaps:
            gaps = wrap_bins(shifts[:, 0, 1:] - shifts[:, 0, :1], settings.num_angles)
            seen = np.hstack([seen, gaps / settings.num_angles + 0.5], dtype=np.float32)
        return seen, shifts

    def actions(self, chosen: Array, shifts: Array) -> Array:
        """Return the pilots' phases, of shape (envs, *settings.action_shape)."""
        settings, num_envs = self._settings, len(shifts)
        phases = self._centred_phases(chosen, num_envs)
        phases = phases.reshape(num_envs, settings.num_users, settings.num_beams, -1)
        shift_of_beam = shifts[..., np.arange(settings.num_beams) % settings.num_paths]
        phases = wrap_phases(phases + shift_of_beam[..., None] * self._ramp)
        return phases.swapaxes(-1, -2).reshape(num_envs, *settings.action_shape)

    def _centred_phases(self, chosen: Array, num_envs: int) -> Array:
        """Return the phases that the actions state, beam by beam, before any shift."""
        form = self.recipe.action
        if form == "discrete":
            picked = named_candidates(chosen, self._num_beams, len(self._candidate_phases))
            return self._candidate_phases[picked]
        if form == "phases":
            return math.pi * chosen
        if form == "cos-sin":
            return np.angle(as_complex(chosen))
        weights = as_complex(chosen).reshape(num_envs, self._num_beams, -1)
        return np.angle(weights @ self._candidate_weights)
