"""The agent `tabu`, which searches the codebook around the serving beam by tabu search.

The env's tracker "strongest" serves the strongest beam that was measured, and makes that beam the
peak of the next time slot's prior.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array


@built_in(
    "tabu",
    families=("powers",),
    tracker="strongest",
    shown_by_default={"selection": Role.COMPARED},
    plot_style=7,
)
class Tabu(Agent):
    """Measures the serving beam and its nearest neighbours, except those that have just lost.

    A beam that was measured and was not the strongest is tabu for a while, which pushes the search
    outwards.

    Args:
        tenure: The number of time slots for which a beam stays tabu.
        stride: The distance between the beams that it measures, in codewords.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, tenure: int = 1, stride: int = 3
    ) -> None:
        super().__init__(env, seed)
        self.tenure = checks.whole("tenure", tenure, 0, 10**6)
        self.stride = checks.whole("stride", stride, 1, checks.MAX_ANGLES)
        self._array = self.settings.antenna_array()
        self.reset()

    def reset(self) -> None:
        """Lift the tabu from every beam."""
        # `num_beams` counts the probes per time slot, and `num_angles` the codewords.
        self._waits = np.zeros(self.settings.num_angles, int)  # the time slots that each stays tabu

    def design(self, priors: Array) -> Array:
        """Give the indices of the serving beam and its nearest non-tabu beams, which turn tabu.

        `priors` (1, codewords) peaks at the serving beam, whose tabu is lifted first.
        """
        serving = priors[0].argmax()
        self._waits[serving] = 0
        distance = self._array.distance(np.arange(priors.shape[1]), serving)
        is_tabu = self._waits > 0
        is_off_stride = distance % self.stride > 0
        tie_break = self.rng.random(len(distance))
        order = np.lexsort((tie_break, distance, is_off_stride, is_tabu))  # the last counts most
        chosen = np.resize(order, self.settings.num_beams)
        self._waits = np.maximum(self._waits - 1, 0)
        self._waits[chosen] = self.tenure
        return chosen
