"""The drive tracker's arrays, and the choice of the grid points that it works on.

A belief has one row per path power, and a last row for the recent angles: a distribution over
where the strongest path has lately been. The live points are those whose prior is not zero.
"""

from typing import NamedTuple

from beam_env.common.jit import Array, inline

# The grid's axes. Point number p lies in row p // columns and column p % columns.
VERTICAL = 0
HORIZONTAL = 1
# The columns of `State.velocity`, to which the axis is added.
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
    live_points: Array  # (rows, max_live)
    num_live: Array  # (rows,)
    joint: Array  # (rows, powers + 1, max_live), the posterior and recent angles at those points
    velocity: Array  # (rows, points, 4), of a path at each point, in grid steps per TTI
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
def thin(weights: Array, kept: Array, offset: float) -> int:
    """Keep the heavy points, and a systematic sample of the light ones that stands for them all.

    A point is kept with the chance min(1, weight / threshold), where the threshold makes the
    chances sum to just under len(kept). Its factor is 1 / chance if it is kept, and else 0. So
    the factors have mean 1, and the belief stays unbiased.

    weights: (points,), overwritten by the factors. kept: (max_live,), filled in.
    offset: uniform on [0, 1). Returns the number kept.
    """
    room = len(kept)
    threshold = 0.0
    for _ in range(_THRESHOLD_ROUNDS if len(weights) > room else 0):
        num_heavy = 0
        light_mass = 0.0
        for weight in weights:
            is_heavy = threshold > 0 and weight >= threshold
            num_heavy += is_heavy
            light_mass += 0.0 if is_heavy else weight
        threshold = light_mass / max(room - 1 - num_heavy, 1)
    count = 0
    for point in range(len(weights)):
        chance = weights[point] / threshold if weights[point] < threshold else 1.0
        offset += chance
        weights[point] = 0.0
        if offset >= 1 and count < room:
            offset -= 1
            weights[point] = 1 / chance
            kept[count] = point
            count += 1
    return count
