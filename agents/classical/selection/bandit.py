"""The agent `bandit`, which treats the beams of the codebook as the arms of a multi-armed bandit.

In each time slot it names a few beams to measure. The env's tracker "strongest" serves the
strongest of them, and makes that winner the peak of the next prior. Each beam gets a score from the
distribution Beta(wins + optimism, trials + 1), and the beams with the highest scores are measured.
Both counts decay, because the user moves.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array

_FARTHEST = 30  # standard deviations; beyond that, the Gaussian would underflow


@built_in(
    "bandit",
    families=("powers",),
    tracker="strongest",
    shown_by_default={"selection": Role.COMPARED},
    plot_style=3,
)
class Bandit(Agent):
    """Uses Thompson sampling on how often each beam was the strongest of those measured.

    The serving beam is always measured, and the strongest measured beam carries the data.

    Args:
        discount: The factor, from 0 to 1, by which all counts are multiplied in each time slot.
        spread: How far a win also counts for the winner's neighbours: the standard deviation of a
            Gaussian, in beams.
        optimism: The number of wins that every beam is credited with, which keeps it in the search.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        discount: float = 0.5,
        spread: float = 6.0,
        optimism: float = 0.002,
    ) -> None:
        super().__init__(env, seed)
        self.discount = checks.number("discount", discount, 0, 1)
        spread = checks.number("spread", spread, 1e-3, 1e3)
        # `num_beams` counts the probes per time slot, and `num_angles` the codewords.
        beams = np.arange(self.settings.num_angles)
        distance = self.settings.antenna_array().distance(beams[:, None], beams)
        # Row i holds the part of a win that each beam is credited with when beam i wins.
        self._credit = np.exp(-0.5 * np.minimum(distance / spread, _FARTHEST) ** 2)
        self._optimism = checks.number("optimism", optimism, 1e-9, 1e3)
        self.reset()

    def reset(self) -> None:
        """Clear every beam's count of wins and of trials."""
        self._wins = np.zeros(self.settings.num_angles)
        self._trials = np.zeros(self.settings.num_angles)
        self._probed = np.zeros(0, int)  # the beams of the last time slot

    def design(self, priors: Array) -> Array:
        """Credit the last winner, and give its index and those of the beams with the highest draws.

        `priors` (1, codewords) peaks at that winner, the strongest beam last measured.
        """
        winner = priors[0].argmax()
        self._wins = self.discount * self._wins + self._credit[winner]
        self._trials *= self.discount
        self._trials[self._probed] += 1
        draws = self.rng.beta(self._wins + self._optimism, self._trials + 1)
        draws[winner] = np.inf  # the serving beam can go on serving only if it is measured again
        self._probed = np.resize(np.argsort(-draws), self.settings.num_beams)
        return self._probed
