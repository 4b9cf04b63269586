"""The agent `ekf`, which chooses the training beams for an extended Kalman filter of the angle.

The filter itself is the env's tracker "ekf". This agent sends a *comb*: evenly spaced beams that
are centred on the filter's predicted angle. Angles are phase steps from one antenna to the next, so
a beamwidth, from a narrow beam's peak to its first null, is 2π / num_antennas.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.search.objective import Objective
from beam_env import angle_grid
from beam_env.arrays import quantize, sector_beams
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array

# The combs to choose from have every combination of these, both in beamwidths.
_SPACINGS = np.arange(0.5, 4, 0.25)
_WIDTHS = (1, 2, 3, 4, 6)


@built_in(
    "ekf",
    families=("pilots",),
    tracker="ekf",
    one_path=True,
    needs_linear_array=True,
    shown_by_default={"off-grid": Role.COMPARED},
    plot_style=7,
)
class Ekf(Agent):
    """Steers beams to both sides of the angle that an extended Kalman filter predicts.

    By default, it chooses the beams' spacing and width anew in each time slot. It takes those with
    the lowest bound on the tracking error probability under the filter's Gaussian prior, so the
    beams open up as the filter's variance grows.

    It follows Va, Vikalo and Heath (*Beam Tracking for Mobile Millimeter Wave Communication
    Systems*, GlobalSIP 2016), and Zhang, Guo and Fan (arXiv 1512.06383). We took the idea from
    their abstracts, so it is not their exact algorithm, and adapted it to a gain that is unknown
    and new in every time slot. The filter integrates that gain out, and linearises at the best grid
    point.

    Args:
        spacing: A fixed distance between neighbouring beams, in beamwidths (from a beam's peak to
            its first null). The beams then stay narrow. None chooses it in each time slot.
    """

    def __init__(self, env: Any, seed: int | None = None, *, spacing: float | None = None) -> None:
        super().__init__(env, seed)
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        num_antennas, num_beams = self.settings.num_antennas, self.settings.num_beams
        shapes = [(gap, width) for gap in _SPACINGS for width in _WIDTHS]
        if spacing is not None:
            shapes = [(checks.number("spacing", spacing, 0, num_antennas), 1)]
        # Each beam's distance from the prediction, in spacings. A single beam points beside it.
        offsets = np.arange(num_beams) - (num_beams - 1) / 2 if num_beams > 1 else np.array([0.5])
        beamwidth = TWO_PI / num_antennas
        # `sector_beams` gives the phases of beams with these centres and this width, in radians.
        combs = [
            sector_beams(num_antennas, offsets * gap * beamwidth, width * beamwidth)
            for gap, width in shapes
        ]
        # The phases, (num_antennas, num_beams, combs). Every comb is centred on the angle 0.
        self._combs = np.stack(combs, -1)

    def design(self, priors: Array) -> Array:
        """Steer each candidate comb of beams to the prior's mean, and pick the best by the bound.

        `priors` is (paths, codewords), and the result is phases (antennas, pilots).
        """
        # A linear phase across the antennas steers every comb to the prior's circular mean.
        mean = np.angle(priors[0] @ np.exp(1j * angle_grid(self.settings.num_angles)))
        ramp = mean * np.arange(self.settings.num_antennas)[:, None, None]
        combs = quantize(self._combs + ramp, self.settings.phase_bits)
        # `Objective` gives the bound on the tracking error probability for each comb.
        error_bounds = Objective(self.settings, priors)(combs)
        return combs[..., error_bounds.argmin()]
