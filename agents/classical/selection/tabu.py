"""Tabu search over the codebook."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array


@built_in(
    "tabu", families=("powers",), tracker="strongest", roles={"selection": Role.COMPARED}, look=7
)
class Tabu(Agent):
    """Probes the serving beam and its nearest neighbours, `stride` apart, that are not tabu.

    A beam that was probed and lost is tabu for `tenure` TTIs, which pushes the search outwards.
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
        self._waits = np.zeros(self.settings.num_angles, int)

    def design(self, priors: Array) -> Array:
        serving, words = priors[0].argmax(), np.arange(priors.shape[1])
        distance, self._waits[serving] = self._array.distance(words, serving), 0
        order = np.lexsort(
            (self.rng.random(len(words)), distance, distance % self.stride > 0, self._waits > 0)
        )
        chosen = np.resize(order, self.settings.num_beams)
        self._waits = np.maximum(self._waits - 1, 0)
        self._waits[chosen] = self.tenure
        return chosen
