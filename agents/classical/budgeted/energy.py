"""Shares the pilots' energy among the directions, so that it finds as much rate as it can.

The *energy* E in a direction is the sum of the pilots' power gains there. One pilot has
num_antennas of it to give: all to one beamwidth, or 1 to each. A ray whose SINR at one antenna is ρ
is taken to be found with the probability

    found = (2 / π) arctan(ρ E / threshold).

That is one half at the threshold. The chance of a miss then falls only as 1 / E, as under fading.

Each direction's energy is raised in *steps*. A step's *worth* is the rate of the rays that it is
expected to find, and its cost is its energy. Each further step in a direction is worth less for its
cost. So any budget is best spent on the steps in the order of their worth per energy, which is
water-filling.
"""

from typing import NamedTuple

import numpy as np

from agents.classical.budgeted.directions import Directions
from beam_env.common.types import Array

LEAST_BUDGET = 0.2  # in pilots; a single pilot, which counts as useless, still needs a pattern
_NUM_STEPS = 20
_FIRST_STEP = 0.4  # the energy of a first step, relative to the threshold of the strongest ray
_LEAST_ENTROPY = np.log(2)  # pilots are of use only if they tell at least two directions apart


def useful_pilots(counts: Array, entropy: float) -> Array:
    """Return how many of k pilots' energy is left for finding the ray, for each k in `counts`.

    A belief with this entropy leaves M = exp(entropy) directions open. The ray's gain is unknown,
    so two directions differ only by the part of their responses that is not parallel. Among M
    responses to k pilots, that part of the energy is about M ** (−1 / (k − 1)) for the nearest
    pair. For many pilots, it means that one pilot is spent on each nat of entropy.
    """
    spare = np.maximum(counts - 1, 1e-3)
    return counts * np.exp(-max(entropy, _LEAST_ENTROPY) / spare)


class Ranking(NamedTuple):
    """All steps in all directions, from the most worth per energy to the least.

    Attributes:
        returns: Shape (steps, codewords). Each step's worth per energy.
        order: The flat indices into `returns`, from the best step to the worst.
        spent: The energy of the steps up to each one in that order, in pilots.
        found: Their worth, in bit/s/Hz.
    """

    returns: Array
    order: Array
    spent: Array
    found: Array


class WaterFilling:
    """Finds what pilots are worth, and where their energy should go.

    Args:
        directions: The directions of the array's codebook.
        sinrs: Shape (levels,). The values that a ray's ρ can take, relative to the threshold.
        rates: Shape (levels,). The rate of a beam that points at such a ray.
        max_pilots: The most pilots that a time slot can have.
    """

    def __init__(self, directions: Directions, sinrs: Array, rates: Array, max_pilots: int) -> None:
        self._num_antennas = directions.num_antennas
        most = max_pilots * directions.num_antennas
        least = min(_FIRST_STEP / sinrs.max(), directions.num_antennas / 4)
        energies = np.append(0, np.geomspace(least, most, _NUM_STEPS))
        self._steps = np.diff(energies).astype(np.float32)
        found = 2 / np.pi * np.arctan(energies[:, None] * sinrs)
        worths = np.diff(found, axis=0) * rates  # (steps, levels)
        self._returns = (worths / self._steps[:, None]).astype(np.float32)
        # Neighbouring directions lie in one beam, and so share the cost of a step.
        self._costs = np.outer(self._steps, directions.shares).ravel() / directions.num_antennas

    def rank(self, masses: Array) -> Ranking:
        """Put all steps in order.

        Args:
            masses: Shape (levels, codewords). The probability that the ray has each level, and lies
                within each codeword's beam.
        """
        returns = self._returns @ masses
        order = np.argsort(-returns.ravel())
        costs = self._costs[order]
        worths = self._num_antennas * costs * returns.ravel()[order]
        return Ranking(returns, order, costs.cumsum(), worths.cumsum())

    def energies(self, ranking: Ranking, budget: float) -> Array:
        """Return each direction's energy, (codewords,), for a budget that is counted in pilots."""
        last = min(int(ranking.spent.searchsorted(budget)), len(ranking.order) - 1)
        water_level = ranking.returns.flat[ranking.order[last]]
        return self._steps @ (ranking.returns >= water_level).astype(np.float32)
