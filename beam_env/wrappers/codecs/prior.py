"""The codec for priors over the bins of a line."""

import math

import numpy as np
from gymnasium import spaces

from beam_env._kernels.jit import kernel
from beam_env.arrays.line import angle_grid, wrap_bins
from beam_env.arrays.phases import wrap_phases
from beam_env.common.types import TWO_PI, Array
from beam_env.envs.settings import Settings
from beam_env.wrappers.recipe import Codec, Recipe, as_complex, beam_space, chosen_words, compressed


@kernel
def view(priors: Array, center: bool, compress: bool) -> tuple[Array, Array]:
    count, num_angles = priors.shape
    seen, shifts = np.empty((count, num_angles), np.float32), np.zeros(count, np.int64)
    for row in range(count):
        if center:
            shifts[row] = np.argmax(priors[row]) - num_angles // 2
        for angle in range(num_angles):
            mass = priors[row, (angle + shifts[row]) % num_angles]
            seen[row, angle] = min(compressed(mass) if compress else mass, 1.0)
    return seen, shifts


class PriorCodec(Codec):
    """Applies a recipe. Observations and actions are flat, with a leading batch axis.

    Each user and each path is centred on its own peak, and the paths take the beams in turn.
    """

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
        if recipe.action == "spectrum" and max(settings.num_paths, settings.num_users) > 1:
            raise ValueError("action='spectrum' serves one path of one user. Leave out `action`")
        if recipe.action == "spectrum" or not settings.antenna_array().is_line:
            raise ValueError("This array or action needs the drive tracker. Pass estimator='drive'")
        self.recipe, self._settings = recipe, settings
        num_angles, antenna = settings.num_angles, np.arange(settings.num_antennas)
        near = num_angles // 2 + np.arange(-recipe.reach, recipe.reach + 1)
        words = angle_grid(num_angles)[near % num_angles if recipe.center else slice(None)]
        # Phases are referred to the array's middle, so that neighbouring codewords add up.
        self._words = np.outer(words, antenna - antenna.mean())
        self._weights = np.exp(1j * self._words)
        self._ramp = TWO_PI / num_angles * antenna
        self._shows_gaps = recipe.center and settings.num_paths > 1
        size = math.prod(settings.belief_shape) + self._shows_gaps * (settings.num_paths - 1)
        self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)
        self._num_beams = settings.num_users * settings.num_beams
        self.action_space = beam_space(recipe, self._num_beams, len(self._words), len(antenna))

    def observe(self, priors: Array) -> tuple[Array, Array]:
        """What the learner sees, and the shifts (batch, users, paths) that `actions` undoes."""
        settings, batch = self._settings, len(priors)
        rows = np.ascontiguousarray(priors, np.float32).reshape(-1, settings.num_angles)
        seen, shifts = view(rows, bool(self.recipe.center), bool(self.recipe.compress))
        seen, shifts = seen.reshape(batch, -1), shifts.reshape(batch, -1, settings.num_paths)
        if self._shows_gaps:
            gaps = wrap_bins(shifts[:, 0, 1:] - shifts[:, 0, :1], settings.num_angles)
            seen = np.hstack([seen, gaps / settings.num_angles + 0.5], dtype=np.float32)
        return seen, shifts

    def actions(self, chosen: Array, shifts: Array) -> Array:
        """The env's actions, (batch, *action_shape), for a batch of the learner's."""
        settings, batch, form = self._settings, len(shifts), self.recipe.action
        if form == "discrete":
            beams = self._words[chosen_words(chosen, self._num_beams, len(self._words))]
        elif form == "phases":
            beams = math.pi * chosen
        else:
            values = as_complex(chosen)
            if form == "codewords":
                values = values.reshape(batch, self._num_beams, -1) @ self._weights
            beams = np.angle(values)
        beams = beams.reshape(batch, settings.num_users, settings.num_beams, -1)
        own_shifts = shifts[..., np.arange(settings.num_beams) % settings.num_paths]
        beams = wrap_phases(beams + own_shifts[..., None] * self._ramp)
        return beams.swapaxes(-1, -2).reshape(batch, *settings.action_shape)
