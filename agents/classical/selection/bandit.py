"""A discounted bandit over the codebook."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array


@built_in(
    "bandit", families=("powers",), tracker="strongest", roles={"selection": Role.COMPARED}, look=3
)
class Bandit(Agent):
    """Thompson sampling on how often each beam was the strongest of those probed.

    discount: what a count is still worth one TTI later.
    spread: in beams, how far a win also speaks for the winner's neighbours.
    optimism: the wins that every beam is credited with, which keep it in the search.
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
        self.discount, words = (
            checks.number("discount", discount, 0, 1),
            np.arange(self.settings.num_angles),
        )
        distance = self.settings.antenna_array().distance(words[:, None], words)
        self._credit = np.exp(
            -0.5 * np.minimum(distance / checks.number("spread", spread, 1e-3, 1e3), 30) ** 2
        )
        self._optimism = checks.number("optimism", optimism, 1e-9, 1e3)
        self.reset()

    def reset(self) -> None:
        self._counts, self._probed = np.zeros((2, self.settings.num_angles)), np.zeros(0, int)

    def design(self, priors: Array) -> Array:
        winner = priors[0].argmax()
        self._counts *= self.discount
        self._counts[0] += self._credit[winner]
        self._counts[1, self._probed] += 1
        draws = self.rng.beta(self._counts[0] + self._optimism, self._counts[1] + 1)
        draws[winner] = 2  # the serving beam is always probed, since only a probed one can serve
        self._probed = np.resize(np.argsort(-draws), self.settings.num_beams)
        return self._probed
