"""Beams for a Kalman tracker: a comb round its predicted angle."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.search.objective import Objective
from beam_env import angle_grid
from beam_env.arrays import quantize, sector_beams
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array


@built_in(
    "ekf",
    families=("pilots",),
    tracker="ekf",
    one_path=True,
    line_only=True,
    roles={"off-grid": Role.COMPARED},
    look=7,
)
class Ekf(Agent):
    """Steers beams to both sides of the prediction, `spacing` beamwidths apart.

    By default each TTI takes the spacing, and the widening, with the lowest bound under the
    filter's Gaussian, so the beams open up as its variance grows.
    """

    def __init__(self, env: Any, seed: int | None = None, *, spacing: float | None = None) -> None:
        super().__init__(env, seed)
        count, num_beams = self.settings.num_antennas, self.settings.num_beams
        shapes = [(gap, width) for gap in np.arange(0.5, 4, 0.25) for width in (1, 2, 3, 4, 6)]
        if spacing is not None:
            shapes = [(checks.number("spacing", spacing, 0, count), 1)]
        comb = np.arange(num_beams) - (num_beams - 1) / 2 if num_beams > 1 else np.array([0.5])
        beamwidth = TWO_PI / count
        combs = [sector_beams(count, comb * gap * beamwidth, w * beamwidth) for gap, w in shapes]
        self._combs = np.stack(combs, -1)

    def design(self, priors: Array) -> Array:
        mean = np.angle(priors[0] @ np.exp(1j * angle_grid(self.settings.num_angles)))
        ramp = mean * np.arange(self.settings.num_antennas)[:, None, None]
        combs = quantize(self._combs + ramp, self.settings.phase_bits)
        return combs[..., Objective(self.settings, priors)(combs).argmin()]
