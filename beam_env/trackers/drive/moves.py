"""How a path at each of the drive tracker's live points may move along one axis.

Each point carries a Gaussian N(m, v) over the speed of a path there. A move by d steps follows
Student's t with 5 degrees of freedom:

    P(d) ∝ (1 + (d − m)² / (3.5 V))⁻³,    V = v + jitter² + 0.01.

It is a noisy measurement of the speed, and updates the Gaussian as a Kalman filter would. With the
gain g = v / V, the next speed has the mean (1 − drag)(m + g (d − m)) and the variance
(1 − g) v + acceleration².
"""

from beam_env._kernels.blocks import (
    WIDTH,
    floor,
    maximum,
    minimum,
    numbered,
    sqrt,
    total,
    where_less,
)
from beam_env._kernels.jit import inline
from beam_env.common.types import Array
from beam_env.trackers.drive.state import ACCELERATION, JITTER, MEAN, VARIANCE, Dynamics

# The rows of the laws, which have a column for each live point.
NUM_LAW_ROWS = 7
COUNT = 0  # of the moves, which are one step apart
_FIRST_MOVE = 1  # on a grid that wraps, it is taken the way round that is not negative
_FIRST_INNOVATION = 2  # its d − m
_SHARPNESS = 3  # 1 / (3.5 V)
_NEXT_MEAN = 4  # if d = m
_NEXT_SLOPE = 5  # by d − m
_NEXT_VARIANCE = 6
# The rows of one point's list of moves.
NUM_MOVE_ROWS = 4
TARGET = 0
CHANCE = 1  # up to a constant
SPEED = 2  # chance × E[speed | move]
SQUARE = 3  # chance × E[speed² | move]


@inline
def find_laws(axis: int, velocity: Array, mobility: Array, dynamics: Dynamics, laws: Array) -> None:
    """Fill in the laws (axes, rows, live). All the arrays are blocks.

    mobility: (2, live), each point's factors on speed and on jitter.
    """
    size = dynamics.shape[axis]
    max_reach = min(dynamics.max_reach, (size - 1) // 2)
    for k in range(laws.shape[2]):
        speed_factor = mobility[0, k]
        mean = speed_factor * velocity[MEAN + axis, k]
        variance = speed_factor * speed_factor * velocity[VARIANCE + axis, k]
        jitter = mobility[1, k] * dynamics.scales[JITTER, axis]
        move_variance = variance + jitter * jitter + 0.01
        kalman_gain = variance / move_variance
        reach = minimum(floor(3.2 * sqrt(move_variance) + 1.2), max_reach)
        first_move = floor(mean + 0.5) - reach
        turns = floor((first_move + 0.5) * (dynamics.wraps / size))
        acceleration = dynamics.acceleration_growth * maximum(mean, 0 - mean)
        acceleration += dynamics.scales[ACCELERATION, axis]
        laws[axis, COUNT, k] = 2 * reach + 1
        laws[axis, _FIRST_MOVE, k] = first_move - size * turns
        laws[axis, _FIRST_INNOVATION, k] = first_move - mean
        laws[axis, _SHARPNESS, k] = 1 / (3.5 * move_variance)
        laws[axis, _NEXT_MEAN, k] = (1 - dynamics.drag) * mean
        laws[axis, _NEXT_SLOPE, k] = (1 - dynamics.drag) * kalman_gain
        laws[axis, _NEXT_VARIANCE, k] = variance * (1 - kalman_gain) + acceleration * acceleration


@inline
def list_moves(
    axis: int, k: int, start: float, size: int, wraps: bool, laws: Array, moves: Array
) -> float:
    """Fill in the blocks (axes, rows, moves) for live point k, and return their total chance.

    start: where the point lies on the axis. A move past an end comes round, or stops there.
    """
    count = laws[axis, COUNT, k]
    first = start + laws[axis, _FIRST_MOVE, k]
    first = first - size if wraps & (first >= size) else first
    chances = 0.0
    for block in range((int(count) + WIDTH - 1) // WIDTH):
        number = numbered(block * WIDTH)
        innovation = number + laws[axis, _FIRST_INNOVATION, k]
        cube_root = 1 / (1 + innovation * innovation * laws[axis, _SHARPNESS, k])
        chance = where_less(number, count, cube_root * cube_root * cube_root, 0.0)
        speed = laws[axis, _NEXT_MEAN, k] + laws[axis, _NEXT_SLOPE, k] * innovation
        target = maximum(number + first, 0.0)
        beyond = target - size if wraps else size - 1.0
        moves[axis, TARGET, block] = where_less(target, size, target, beyond)
        moves[axis, CHANCE, block] = chance
        moves[axis, SPEED, block] = chance * speed
        moves[axis, SQUARE, block] = chance * (speed * speed + laws[axis, _NEXT_VARIANCE, k])
        chances += chance
    return total(chances)
