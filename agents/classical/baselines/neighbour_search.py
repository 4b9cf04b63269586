"""The agent `neighbour-search`, which tries the neighbours of the serving beam in the codebook.

Wireless standards use such a search between their full sweeps. The env's tracker "strongest" serves
the strongest beam that was measured, and that beam is the peak of the next time slot's prior.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.common.fixed_pilots import fixed_pilots
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

# These two did best on the shipped ray-traced trajectories of Munich.
_PILOTS = 9
_STRIDE = 2
# This did best on the training part of the DeepSense 6G measurements, whose beams overlap more.
_MEASURED_STRIDE = 4


@built_in(
    "neighbour-search",
    tracker="strongest",
    one_path=True,
    shown_by_default={"scene": Role.COMPARED, "selection": Role.COMPARED},
    plot_style=4,
)
class NeighbourSearch(Agent):
    """Measures the serving beam and its nearest neighbours, and keeps the strongest.

    If there are too few beams for all equally near neighbours, the two sides take turns.

    Args:
        stride: The distance between the beams that it measures, in codewords. None means 2, or 4
            in an env that replays measured powers.
        pilots: The number of beams per time slot, which sets the env's `num_beams`. None means 9 in
            envs that are ranked by spectral efficiency, and otherwise keeps the env's number.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        stride: int | None = None,
        pilots: int | None = None,
    ) -> None:
        super().__init__(env, seed)  # `pilots` takes effect through `env_changes`
        if stride is None:
            stride = _STRIDE if self.settings.powers is None else _MEASURED_STRIDE
        self.stride = checks.whole("stride", stride, 1, checks.MAX_ANGLES)
        self._ttis = 0  # the time slots so far in this episode
        self._array = self.settings.antenna_array()

    @classmethod
    def env_changes(cls, settings: Settings, pilots: int | None = None) -> dict[str, Any]:
        """Set the agent's tracker, and the number of beams per time slot, as `pilots` describes."""
        # More beams are a fair choice only where the metric is charged for their time.
        pays_for_pilots = settings.family.ranked_by == "spectral_efficiency"
        count = pilots or (_PILOTS if pays_for_pilots else settings.num_beams)
        return super().env_changes(settings) | fixed_pilots(settings, count)

    def reset(self) -> None:
        """Restart the count of time slots, which decides the side whose neighbours come first."""
        self._ttis = 0

    def design(self, priors: Array) -> Array:
        """Send the serving codeword, and those nearest to it at multiples of `stride`.

        `priors` (1, codewords) peaks at the serving codeword. The result is phases (antennas,
        pilots), or the codewords' indices in an env that measures powers.
        """
        self._ttis += 1
        codewords = np.arange(priors.shape[1])
        distance = self._array.distance(codewords, priors[0].argmax())
        is_off_stride = distance % self.stride > 0
        # The sign alternates, so that the lower and the higher neighbours come first in turn.
        tie_break = codewords * (-1) ** self._ttis
        order = np.lexsort((tie_break, distance, is_off_stride))  # the last key counts most
        return self._codewords(np.resize(order, self.settings.num_beams))
