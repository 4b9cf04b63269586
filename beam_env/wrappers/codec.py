"""Between a learner's spaces and the env's: pure functions of the prior, for any batch."""

import math
from dataclasses import dataclass

import numpy as np
from gymnasium import spaces

from beam_env.arrays.line import angle_grid, wrap_bins
from beam_env.common import checks
from beam_env.common.jit import TWO_PI, Array, inline, kernel
from beam_env.envs.settings import Settings

ACTIONS = ("codewords", "cos-sin", "phases", "discrete")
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


class Codec:
    """Applies a recipe. Observations and actions are flat, with a leading batch axis.

    Each user and each path is centred on its own peak, and the paths take the beams in turn.
    """

    def __init__(self, settings: Settings, recipe: Recipe) -> None:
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
        self.action_space = self._make_action_space()

    def _make_action_space(self) -> spaces.Space:
        if self.recipe.action == "discrete":
            if (count := len(self._words) ** self._num_beams) > _MAX_DISCRETE_ACTIONS:
                raise ValueError(
                    f"A discrete action would have over {_MAX_DISCRETE_ACTIONS:,} choices. "
                    "Use fewer beams or users, or a smaller reach"
                )
            return spaces.Discrete(count)
        antennas = self._settings.num_antennas
        per_beam = {"codewords": 2 * len(self._words), "cos-sin": 2 * antennas, "phases": antennas}
        return spaces.Box(-1.0, 1.0, (self._num_beams * per_beam[self.recipe.action],), np.float32)

    def observe(self, priors: Array) -> tuple[Array, Array]:
        """What the learner sees, and the shifts (batch, users, paths) that `phases` undoes."""
        settings, batch = self._settings, len(priors)
        rows = np.ascontiguousarray(priors, np.float32).reshape(-1, settings.num_angles)
        seen, shifts = view(rows, bool(self.recipe.center), bool(self.recipe.compress))
        seen, shifts = seen.reshape(batch, -1), shifts.reshape(batch, -1, settings.num_paths)
        if self._shows_gaps:
            gaps = wrap_bins(shifts[:, 0, 1:] - shifts[:, 0, :1], settings.num_angles)
            seen = np.hstack([seen, gaps / settings.num_angles + 0.5], dtype=np.float32)
        return seen, shifts

    def phases(self, actions: Array, shifts: Array) -> Array:
        """The env's actions, (batch, *action_shape), for a batch of the learner's."""
        settings, batch, form = self._settings, len(shifts), self.recipe.action
        if form == "discrete":
            choices = (len(self._words),) * self._num_beams
            count = math.prod(choices)
            if not ((actions >= 0) & (actions < count) & (actions % 1 == 0)).all():
                raise ValueError(f"The action must be a whole number from 0 to {count - 1}")
            beams = self._words[np.stack(np.unravel_index(actions.astype(int), choices), -1)]
        elif form == "phases":
            beams = math.pi * actions
        else:
            # Only the direction of a complex number counts, so clipping cannot pin a phase.
            values = np.ascontiguousarray(actions, np.float64).view(complex)
            if form == "codewords":
                values = values.reshape(batch, self._num_beams, -1) @ self._weights
            beams = np.angle(values)
        beams = beams.reshape(batch, settings.num_users, settings.num_beams, -1)
        own_shifts = shifts[..., np.arange(settings.num_beams) % settings.num_paths]
        beams = beams + own_shifts[..., None] * self._ramp
        return beams.swapaxes(-1, -2).reshape(batch, *settings.action_shape)
