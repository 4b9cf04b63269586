"""Paired differences between agents, and the test of which agents are behind.

All agents are scored on the same units, which are the independent samples of a comparison:
base-station sites, recorded trajectories or simulated episodes. Differences are taken unit by unit.
A learned agent may have been trained several times, with different training seeds, and the spread
between those trainings then widens the intervals.

Every quantity here is a cost, so lower is better.

## Gaps

An agent's *gap* is its mean minus the best agent's mean. Both agents met the same episodes, so the
gap's interval is that of their mean difference on each unit, widened for the training seeds of
both. It is a 95% interval for that one pair, and does not depend on any other agent. It is cut to
the range that the metric allows, such as ±1 for a proportion. A *lead* on the page of results is
the same difference, with the same interval. The best agent's own gap is zero by definition.

Student's interval over a few seeds can be so wide that it lets a poor learner be better than
perfect. A gap therefore also uses the fact that errors are never negative. By errors we mean the
tracking error probability (TEP), the beamforming loss, or the rate that is lost against the oracle.
A learner's expected errors are taken to be at least those of its best seed, divided by √e = 1.65.
For log-normal seeds of any spread, this is wrong with a probability of at most 2.5% with two seeds,
and 0.4% with three.

Train five seeds or more. With two you get a warning, and a gap to them has no interval if Student's
interval over the two reaches beyond a perfect result. With any number of seeds, the key
`needs_more_seeds` marks a learner whose standing is open only because its seeds differ, and tables
say so.
"""

import math
from collections.abc import Mapping

import numpy as np

from agents.common import statistics
from beam_env.common.types import Array

# A log-normal variable exceeds √e times its mean with a probability of at most Φ(−1) = 0.159,
# whatever its spread. Two training seeds both do so with at most 2.5%, and three with 0.4%.
_LARGEST_SEED_RATIO = math.sqrt(math.e)
_ROUNDING = 1e-12  # a smaller excess is floating-point error, and shows no agent to be behind


class Excess:
    """By how much one agent's mean cost exceeds another's, on the same units.

    Args:
        own: The first agent's total cost, shaped (training seeds, units). An agent that was not
            trained several times has one row.
        other: The same for the second agent, whose number of seeds may differ.
        counts: What each unit's total is divided by, such as its steps. Shape (units,).
        perfect: The lowest total that each unit allows, if the metric has one. Shape (units,).
    """

    def __init__(
        self, own: Array, other: Array, counts: Array, perfect: Array | None = None
    ) -> None:
        self._seed_means = [each.sum(1) / counts.sum() for each in (own, other)]
        # The mean of the differences over units, with its standard error and its interval.
        self._paired = statistics.sample_mean(own.mean(0) - other.mean(0), counts)
        # For each training seed, the excess that would remain if its distance from a perfect result
        # were divided by √e. `lower_limit` explains their use.
        self._discounted_seeds = []
        if perfect is not None and len(own) > 1 and np.all((own - perfect).sum(1) > 0):
            discounted = perfect + (own - perfect) / _LARGEST_SEED_RATIO
            self._discounted_seeds = [
                statistics.sample_mean(seed - other.mean(0), counts) for seed in discounted
            ]

    @property
    def mean(self) -> float:
        """The observed excess, averaged over the training seeds."""
        return self._paired.mean

    def lower_limit(self, comparisons: float = 1) -> float:
        """The lower end of the 95% interval. The upper end is minus that of the reverse excess.

        Student's interval over two or three seeds is so wide that it would let an agent whose
        every seed is poor be better than perfect. So the limit also uses that errors are never
        negative: an agent's expected errors are at least those of its best seed, over √e.

        Args:
            comparisons: The number of two-sided intervals that share the risk of 5%.
        """
        limit = _lower_limit(self._paired, self._seed_means, comparisons)
        if not self._discounted_seeds:
            return limit
        # Each limit below is for one seed of the first agent, so only the other's seeds spread.
        other_seed_means = self._seed_means[1:]
        by_seed = (
            _lower_limit(seed, other_seed_means, comparisons) for seed in self._discounted_seeds
        )
        return max(limit, min(by_seed))

    def lower_limit_over_units(self, comparisons: float = 1) -> float:
        """What `lower_limit` would be if further training seeds left the means as they are."""
        return self._paired.limits(comparisons)[0]


def _lower_limit(
    paired: statistics.SampleMean, seed_means: list[Array], comparisons: float
) -> float:
    """The lower end of the interval over units, widened by the spread of the training seeds."""
    # An arm is the distance from a mean to one end of its interval.
    arm = paired.arm_of_seeds(seed_means, comparisons)
    return statistics.widened(paired.mean, paired.limits(comparisons), arm)[0]


def standings(
    excesses: Mapping[tuple[int, int], Excess],
    num_agents: int,
    margin: float,
    over_seeds: bool = True,
) -> list[str]:
    """Which agents are behind, by Holm's step-down test, and what can be said of the others.

    Each agent has the hypothesis that no other is better, and a one-sided test against each of
    the others can reject it. The chance of calling any truly best agent behind is then 5% at most.

    Args:
        excesses: By the numbers of two agents, the first one's excess over the second. A pair that
            has no interval is left out.
        num_agents: The number of agents, which are counted from 0.
        margin: The largest excess that still counts as a tie.
        over_seeds: Whether to allow for the spread of training seeds.

    Returns:
        For each agent, "best", "tied", "unclear" or "behind".
    """
    lower_limit = Excess.lower_limit if over_seeds else Excess.lower_limit_over_units

    def at_least(own: int, other: int, comparisons: float) -> float:
        """The least excess of one agent over another that the data allow."""
        pair = excesses.get((own, other))
        return -math.inf if pair is None else lower_limit(pair, comparisons)

    everyone = range(num_agents)
    contenders = set(everyone)  # the agents that have not been shown to be behind
    # Each round removes the beaten agents, which leaves fewer tests to share the risk of 5%.
    while len(contenders) > 1:
        comparisons = len(contenders) * (num_agents - 1) / 2  # two one-sided tests count as one
        beaten = {
            own
            for own in contenders
            if any(at_least(own, other, comparisons) > _ROUNDING for other in everyone)
        }
        if not beaten:
            break
        contenders -= beaten

    def standing(own: int) -> str:
        if own not in contenders:
            return "behind"
        if len(contenders) == 1:
            return "best"
        # The upper limit of an excess is minus the lower limit of the reverse one.
        at_most = max(-at_least(other, own, comparisons) for other in contenders - {own})
        return "tied" if at_most <= margin else "unclear"

    return [standing(own) for own in everyone]
