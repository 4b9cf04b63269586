"""The agent `spaced-prior`, which measures likely beams of the codebook that lie apart.

Neighbouring beams (codewords) overlap, so measuring two of them tells the tracker little more than
measuring one. The agent scores each codeword by its log prior plus noise. It picks the highest
score, lowers the scores of that codeword's neighbours, and repeats.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array

_LEAST_PRIOR = 1e-12  # keeps the logarithm finite
_FARTHEST = 30  # standard deviations; beyond that, the Gaussian would underflow


@built_in(
    "spaced-prior",
    one_path=True,
    shown_by_default={"selection": Role.COMPARED, "handset": Role.COMPARED},
    plot_style=10,
)
class SpacedPrior(Agent):
    """Sends the likeliest codeword, and then other likely ones that are not too near each other.

    It works with any array.

    Args:
        noise: The scale of the Gumbel noise that is added to the log prior. At 0 the choice is
            deterministic. At 1, and without a penalty, the further beams are drawn from the prior.
        penalty: The most that a chosen codeword takes from the log prior of its neighbours, in
            nats. The amount falls with their distance, as a Gaussian.
        reach: The standard deviation of that Gaussian, in codewords.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        noise: float = 0.3,
        penalty: float = 2.0,
        reach: float = 1.0,
    ) -> None:
        super().__init__(env, seed)
        self.noise = checks.number("noise", noise, 0, 100)
        self.penalty = checks.number("penalty", penalty, 0, 1000)
        self.reach = checks.number("reach", reach, 1e-3, 1e3)
        self._array = self.settings.antenna_array()
        self._penalties: dict[int, Array] = {}  # a cache of `_penalties_around`, by codeword

    def design(self, priors: Array) -> Array:
        """Pick codewords one by one, by their noisy log prior less penalties near earlier picks.

        `priors` is (1, codewords). The result is phases (antennas, pilots), or the codewords'
        indices in an env that measures powers.
        """
        scores = np.log(priors[0] + _LEAST_PRIOR)
        scores = scores + self.noise * self.rng.gumbel(size=priors.shape[1])
        chosen = [int(priors[0].argmax())]
        # `num_beams` counts the pilots or probes per time slot, and `num_angles` the codewords.
        while len(chosen) < min(self.settings.num_beams, len(scores)):
            scores -= self._penalties_around(chosen[-1])
            chosen.append(int(scores.argmax()))
        return self._codewords(np.resize(chosen, self.settings.num_beams))

    def _penalties_around(self, codeword: int) -> Array:
        """What choosing a codeword takes from each score. Its own falls to minus infinity."""
        if codeword not in self._penalties:
            distance = self._array.distance(np.arange(self.settings.num_angles), codeword)
            deviations = np.minimum(distance / self.reach, _FARTHEST)
            penalties = self.penalty * np.exp(-0.5 * deviations**2)
            penalties[codeword] = np.inf
            self._penalties[codeword] = penalties
        return self._penalties[codeword]
