"""Likely codewords that keep their distance, with some left to chance."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array

_FLOOR = 1e-12


@built_in(
    "spaced-prior",
    one_path=True,
    roles={"selection": Role.COMPARED, "handset": Role.COMPARED},
    look=10,
)
class SpacedPrior(Agent):
    """The likeliest codeword, then others that are likely and not too near those before.

    noise: the scale of Gumbel noise on the log prior. At 1 the others are drawn from the prior.
    penalty: what a choice takes from its neighbours' log prior, under a Gaussian of `reach`
    codewords.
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
        self._penalties: dict[int, Array] = {}  # by codeword, as they come up

    def design(self, priors: Array) -> Array:
        scores = np.log(priors[0] + _FLOOR) + self.noise * self.rng.gumbel(size=priors.shape[1])
        chosen = [int(priors[0].argmax())]
        while len(chosen) < min(self.settings.num_beams, len(scores)):
            scores -= self._penalty_round(chosen[-1])
            chosen.append(int(scores.argmax()))
        return self._codewords(np.resize(chosen, self.settings.num_beams))

    def _penalty_round(self, codeword: int) -> Array:
        if codeword not in self._penalties:
            distance = self._array.distance(np.arange(self.settings.num_angles), codeword)
            penalties = self.penalty * np.exp(-0.5 * np.minimum(distance / self.reach, 30) ** 2)
            penalties[codeword] = np.inf
            self._penalties[codeword] = penalties
        return self._penalties[codeword]
