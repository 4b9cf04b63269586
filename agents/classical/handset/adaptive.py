"""The handset env's version of `adaptive`, which measures the pairs that cover the belief.

A *pair* is a beam of the handset together with a beam of the base station. Its index is the
handset's beam times the number of base station beams, plus the base station's beam. In each time
slot the agent names the pairs to measure (probes), given the tracker's prior probability of each
pair to be the best.

A probe also picks up the rays for which a nearby pair is the best. The *overlap* of beam j with
beam i is the mean gain of j relative to i, in the directions where i is the best. That of two pairs
is the product of the overlaps at the two ends. The agent covers the prior greedily with these.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array


@built_in("adaptive", families=("handset",), shown_by_default={"handset": Role.LEADER})
class PairAdaptive(Agent):
    """Measures the likeliest pair of beams, and then the pairs that cover most of the rest.

    A measured pair covers the probability of each other pair as far as their beams overlap. Each
    further pair is the one that covers the most of what the earlier ones have left.

    Args:
        reach: The overlap of two beams, from 0 to 1, is raised to the power 1 / reach. With a
            higher value, a measurement is taken to cover more of its neighbours.
        flatness: From 0 to 1. The prior is raised to the power 1 − flatness, so a higher value
            searches more among unlikely pairs.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, reach: float = 1.04, flatness: float = 0.31
    ) -> None:
        super().__init__(env, seed)
        pairs: Any = self.settings.antenna_array()
        power = 1 / checks.number("reach", reach, 0.05, 20)
        # One matrix (best beam, measured beam) for the handset, and one for the base station.
        self._handset, self._site = (overlap**power for overlap in pairs.overlaps)
        self._prior_power = 1 - checks.number("flatness", flatness, 0, 1)

    def design(self, priors: Array) -> Array:
        """Give the indices of the pairs to measure, starting with the likeliest.

        `priors` (1, pairs) is each pair's probability to be the best.
        """
        # This and `coverage`, before it is flattened, are (handset beams, base station beams).
        uncovered = priors[0].reshape(len(self._handset), -1) ** self._prior_power
        probes = [int(priors[0].argmax())]
        # `num_beams` is the number of pairs that are measured per time slot.
        while len(probes) < self.settings.num_beams:
            handset_beam, site_beam = divmod(probes[-1], len(self._site))
            uncovered *= 1 - np.outer(self._handset[:, handset_beam], self._site[:, site_beam])
            # For each pair, sum the uncovered probability of all pairs times its overlap with them.
            coverage = (self._handset.T @ uncovered @ self._site).ravel()
            coverage[probes] = -1  # no pair is measured twice
            probes.append(int(coverage.argmax()))
        return np.array(probes)
