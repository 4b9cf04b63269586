"""Our agent for a handset: probes that cover the belief over pairs."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array


@built_in("adaptive", families=("handset",), roles={"handset": Role.LEADER})
class PairAdaptive(Agent):
    """Picks one probe after another, each the one that would hear the most of the prior that is
    still uncovered.

    reach: a probe covers a state by its overlap to the power 1 / reach.
    flatness: the prior counts to the power 1 − flatness, which favours a search.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, reach: float = 1.04, flatness: float = 0.31
    ) -> None:
        super().__init__(env, seed)
        pairs: Any = self.settings.antenna_array()
        power = 1 / checks.number("reach", reach, 0.05, 20)
        self._handset, self._site = (overlap**power for overlap in pairs.overlaps)
        self._emphasis = 1 - checks.number("flatness", flatness, 0, 1)

    def design(self, priors: Array) -> Array:
        uncovered = priors[0].reshape(len(self._handset), -1) ** self._emphasis
        probes = [int(priors[0].argmax())]
        while len(probes) < self.settings.num_beams:
            handset_beam, site_beam = divmod(probes[-1], len(self._site))
            uncovered *= 1 - np.outer(self._handset[:, handset_beam], self._site[:, site_beam])
            heard = (self._handset.T @ uncovered @ self._site).ravel()
            heard[probes] = -1
            probes.append(int(heard.argmax()))
        return np.array(probes)
