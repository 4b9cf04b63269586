"""The arrays of the drive tracker, and its choice of the grid points to work on.

The tracker's belief is a distribution over the strongest ray's level and angle. A level is one of a
few powers, 5 dB apart, and an angle is a point of a grid of directions that is finer than the
codebook. A belief is stored as a matrix (levels + 1, points). The extra last row holds the recent
angles, which are a separate distribution over where the strongest ray has been lately.

To bound the work, at most `max_live` points have a prior above zero. These are the live points, and
`thin` chooses them anew in each time slot (TTI). A row of a batch is one user of one env.

The kernels work in single precision on blocks, which are vectors of 16 numbers (see
`_kernels/blocks.py`). Axes over the live points are therefore padded to a multiple of 16.

`blocks(array)` views the last axis as blocks, and `total` sums a block's numbers. `where_less(a, b,
x, y)` takes x where a < b, and y elsewhere.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import blocks, total, where_less
from beam_env._kernels.jit import inline
from beam_env.common.types import Array

# The grid's axes. Point p has the vertical index p // columns and the horizontal one p % columns.
VERTICAL = 0
HORIZONTAL = 1
# Axis 1 of `DriveBelief.velocity` is indexed by MEAN + axis or by VARIANCE + axis.
MEAN = 0
VARIANCE = 2
# The rows of `Dynamics.scales`.
NEW_SPEED = 0  # the standard deviation of a new ray's speed
ACCELERATION = 1  # the standard deviation of the speed's change in one TTI
JITTER = 2  # the standard deviation of the part of a move that the speed does not explain
NEARBY = 3  # the scale of the distance from the old ray to one that takes over nearby
# Axis 0 of `Dynamics.transitions`. Either the same ray stays the strongest, or another takes over
# at a recent angle, near the old ray, or anywhere.
SAME_RAY = 0
TO_RECENT = 1
TO_NEARBY = 2
TO_ANYWHERE = 3

_THRESHOLD_ROUNDS = 8  # the iterations with which `thin` finds its threshold


class DriveBelief(NamedTuple):
    """All that the tracker knows about each row of a batch."""

    priors: Array  # (rows, levels + 1, points), with zeros at the points that are not live
    # (rows, max_live), uint32: the live points in rising order. The entries from `num_live` on
    # are padding, and hold arbitrary points.
    live_points: Array
    num_live: Array  # (rows,), the number of live points
    joint: Array  # (rows, levels + 1, max_live): the posterior and recent angles at the live points
    # (rows, 4, max_live): the mean and variance of the speed of a ray at each live point, on each
    # axis. The speed is in grid steps per TTI.
    velocity: Array
    recent_total: Array  # (rows,), the total weight of the recent angles before normalisation
    # Axis 1 of these two counts the paths that a tracker follows, and this one follows one.
    posterior: Array  # (rows, 1, num_codewords), the probability that each codeword is the best
    estimate: Array  # (rows, 1), the codeword that is chosen as the data beam


class Dynamics(NamedTuple):
    """The motion of a `DriveModel`, converted to one array's grid."""

    shape: tuple[int, int]  # the number of grid points vertically and horizontally
    wraps: bool  # whether the last point of an axis lies next to the first
    scales: Array  # (4, axes), in grid steps, with the rows NEW_SPEED to NEARBY
    transitions: Array  # (4, old level, new level), from `DriveModel.transitions`
    mobility: Array  # (2, levels), the factors on the speed and on the jitter
    densities: Array  # (levels, points), where a new ray appears if it may land anywhere
    # These five are copies of the fields of `DriveModel`.
    acceleration_growth: float
    drag: float
    follow: float
    forgetting: float
    saturation: float
    max_reach: int  # the most grid steps by which a move may differ from its mean
    # To save work, a point with less probability than this is not moved, and forgets its speed.
    light_mass: float


@inline
def thin(weights: Array, num_points: int, kept: Array, offset: float) -> tuple[int, float]:
    """Choose the live points: all the heavy ones, and a systematic sample of the light ones.

    A point is kept with the probability min(1, weight / threshold), where the threshold makes these
    probabilities sum to just under len(kept). The caller divides each kept point's mass by that
    probability, so the belief stays unbiased.

    Args:
        weights: Each point's positive weight, with zeros as padding after the last.
        num_points: The number of points on the grid.
        kept: Receives the indices of the kept points in rising order, (max_live,).
        offset: A uniform random number in [0, 1), which decides the sample.

    Returns:
        The number of kept points, and the threshold. If all points fit, the threshold is 0.
    """
    capacity = len(kept)
    if num_points <= capacity:
        for point in range(num_points):
            kept[point] = point
        return num_points, 0.0

    # 1. Iterate towards the threshold at which num_heavy + light_mass / threshold = capacity − 1.
    weight_blocks = blocks(weights)
    threshold = np.inf
    for _ in range(_THRESHOLD_ROUNDS):
        num_heavy = 0.0
        light_mass = 0.0
        for block in range(len(weight_blocks)):
            weight = weight_blocks[block]
            num_heavy += where_less(weight, threshold, 0.0, 1.0)
            light_mass += where_less(weight, threshold, weight, 0.0)
        threshold = total(light_mass) / max(capacity - 1.0 - total(num_heavy), 1.0)

    # 2. Add up the probabilities, and keep each point that takes the sum past a whole number.
    # Every point is written to kept[int(sum)], where the next one overwrites it unless it did so.
    # That spares a branch which the processor would often mispredict.
    per_threshold = 1 / threshold
    for point in range(num_points):
        kept[min(int(offset), capacity - 1)] = point
        offset += min(weights[point] * per_threshold, 1.0)
    return min(int(offset), capacity), threshold
