"""The drive tracker's arrays, and the choice of the grid points that it works on.

A belief has one row per path power, and a last row for the recent angles: a distribution over
where the strongest path has lately been. The live points are those whose prior is not zero. The
kernels work in single precision, on blocks, so axes over the live points are padded to whole ones.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import blocks, total, where_less
from beam_env._kernels.jit import inline
from beam_env.common.types import Array

# The grid's axes. Point number p lies in row p // columns and column p % columns.
VERTICAL = 0
HORIZONTAL = 1
# The rows of `State.velocity`, to which the axis is added.
MEAN = 0
VARIANCE = 2
# The rows of `Dynamics.scales`.
NEW_SPEED = 0  # the standard deviation of a new path's speed
ACCELERATION = 1
JITTER = 2
NEARBY = 3  # how far a path that takes over "nearby" lies from the old one
# The first axis of `Dynamics.transitions`: where the next strongest path is.
SAME_PATH = 0
TO_RECENT = 1
TO_NEARBY = 2
TO_ANYWHERE = 3

_THRESHOLD_ROUNDS = 8


class State(NamedTuple):
    priors: Array  # (rows, powers + 1, points)
    live_points: Array  # (rows, max_live), uint32, in order. Past `num_live`, it holds any points
    num_live: Array  # (rows,)
    joint: Array  # (rows, powers + 1, max_live), the posterior and recent angles at those points
    velocity: Array  # (rows, 4, max_live), of a path at each of them, in grid steps per TTI
    recent_total: Array  # (rows,), the weight of the recent angles before they were normalised
    posterior: Array  # (rows, 1, num_codewords)
    estimate: Array  # (rows, 1)


class Dynamics(NamedTuple):
    """A `DriveModel`'s motion on one array's grid. The scalars are the model's."""

    shape: tuple[int, int]  # the grid's rows and columns
    wraps: bool
    scales: Array  # (4, axes), in grid steps
    transitions: Array  # (4, old power, new power), from `DriveModel.transitions`
    mobility: Array  # (2, powers), from `DriveModel.mobility`
    densities: Array  # (powers, points), where a path from anywhere appears
    acceleration_growth: float
    drag: float
    follow: float
    forgetting: float
    saturation: float
    max_reach: int  # grid steps to each side of a move's mean
    light_mass: float  # lighter points belong to a diffuse belief, and are not moved


@inline
def thin(weights: Array, num_points: int, kept: Array, offset: float) -> tuple[int, float]:
    """Keep the heavy points, and a systematic sample of the light ones that stands for them all.

    A point is kept with the chance min(1, weight / threshold), where the threshold makes the
    chances sum to just under len(kept). The caller divides what it keeps by that chance, so the
    belief stays unbiased.

    weights: (points,), positive, and padded with zeros. kept: (max_live,), filled in.
    offset: uniform on [0, 1). Returns the number kept, and the threshold.
    """
    room = len(kept)
    if num_points <= room:
        for point in range(num_points):
            kept[point] = point
        return num_points, 0.0
    weight_blocks = blocks(weights)
    threshold = np.inf
    for _ in range(_THRESHOLD_ROUNDS):
        num_heavy = 0.0
        light_mass = 0.0
        for block in range(len(weight_blocks)):
            weight = weight_blocks[block]
            num_heavy += where_less(weight, threshold, 0.0, 1.0)
            light_mass += where_less(weight, threshold, weight, 0.0)
        threshold = total(light_mass) / max(room - 1.0 - total(num_heavy), 1.0)
    # The point that stays in a place is the one that takes the running sum past it. A test for
    # that would often be mispredicted.
    per_threshold = 1 / threshold
    for point in range(num_points):
        kept[min(int(offset), room - 1)] = point
        offset += min(weights[point] * per_threshold, 1.0)
    return min(int(offset), room), threshold
