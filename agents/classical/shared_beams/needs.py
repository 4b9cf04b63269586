"""Adds up the beliefs of a cell's users into what they need of the pilots in each direction.

Every user hears every pilot, so energy in one direction serves all whose rays may lie there, and
their probabilities simply add. A *need* is such a sum, for one kind of ray within one codeword's
beam. The kinds differ in the ray's *level*, which is one of a few powers, and in whether the
user's tracker expects the ray there:

- An *expected* ray lies where the belief is high. A faint sight of it convinces the tracker.
- An *unexpected* ray must outweigh the belief, and stand out from the noise of many directions.
  That takes several times the energy.

Without this distinction, the users who are well tracked would get energy that the lost ones need.

The streets and walls around a base station send the rays of all its users along the same few
directions, which one user's tracker cannot know. So a part of the unexpected rays is taken to lie
in the *busy* directions, where the beliefs of all users have lately been.
"""

import numpy as np

from agents.classical.budgeted.directions import Directions
from beam_env.common.types import Array

_HALF_EXPECTED = 0.04  # in a beam that holds this much of a belief, half of it counts as expected
_EXPECTED_BONUS = 8.0  # an expected ray is found with this many times less energy
_MEMORY = 0.97  # the fraction of the busy directions' weight that is kept for the next time slot
# Weak rays are worth more than their rate, since they stay lost for longer if they are not sought.
# A ray's worth is its rate times its SINR to this power.
_WORTH_EXPONENT = -0.3


def kinds_of_ray(sinrs: Array, rates: Array) -> tuple[Array, Array]:
    """Describe the kinds of ray: first the unexpected one of each level, then the expected ones.

    Args:
        sinrs: Shape (levels,). A ray's linear SINR at one antenna.
        rates: Shape (levels,). The rate of a beam that points at it.

    Returns:
        The SINR with which each kind counts, and the worth of finding it. Both are (2 × levels,).
    """
    worths = rates * sinrs**_WORTH_EXPONENT
    return np.concatenate([sinrs, _EXPECTED_BONUS * sinrs]), np.tile(worths, 2)


def updated_busy(busy: Array, masses: Array) -> Array:
    """Let the weights `busy` (codewords,) fade, and add the users' beliefs `masses` to them."""
    return _MEMORY * busy + masses.sum((0, 1))


def summed_needs(directions: Directions, masses: Array, busy: Array, busy_weight: float) -> Array:
    """Add up the users' beliefs by the kind of ray.

    Args:
        directions: The directions of the array's codebook.
        masses: Shape (users, levels, codewords). Each user's probability of each level and
            direction of its strongest ray.
        busy: Shape (codewords,). The weights of the busy directions, in any unit.
        busy_weight: The probability that is added for each user in the busy directions.

    Returns:
        Shape (2 × levels, codewords), with the rows of `kinds_of_ray`. The number of users whose
        ray is taken to be of each kind, and to lie in each direction.
    """
    in_beam = (directions.overlaps @ masses.sum(1).T).T
    expectedness = in_beam / (in_beam + _HALF_EXPECTED)  # (users, codewords), from 0 to 1
    expected = np.einsum("ulc,uc->lc", masses, expectedness)
    unexpected = np.einsum("ulc,uc->lc", masses, 1 - expectedness)
    # A new ray seldom lies exactly where an earlier one did, so widen each to a beam.
    widened = directions.overlaps @ busy
    unexpected += busy_weight * np.outer(masses.sum((0, 2)), widened / widened.sum())
    return np.vstack([unexpected, expected])
