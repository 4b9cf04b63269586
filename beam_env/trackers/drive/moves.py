"""How a ray may move along one axis of the drive tracker's grid in one time slot (TTI).

The tracker works on the live points of a grid of directions, which are those that have any
probability. Each carries a Gaussian N(m, v) over the speed of a ray there, in grid steps per TTI. A
move by d steps follows Student's t distribution with 5 degrees of freedom:

    P(d) ∝ (1 + (d − m)² / (3.5 V))⁻³,    V = v + jitter² + 0.01.

The 0.01 keeps V above zero. The moves are cut off at about 3.2 √V + 1 steps to each side of m, and
with the factor 3.5, those that remain have a variance of about V.

A move is a noisy measurement of the speed, and updates the Gaussian as a Kalman filter would. With
the gain g = v / V, the next speed has the mean (1 − drag)(m + g (d − m)) and the variance (1 − g) v
+ acceleration².

`find_laws` computes the parameters of these equations, which are called a point's law, for all live
points at once. `list_moves` then lists the moves of one point, for `transport.py`. Both work on
blocks, which are vectors of WIDTH numbers (see `_kernels/blocks.py`).

`where_less(a, b, x, y)` takes x where a < b, and y elsewhere. `total` sums a block's numbers.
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

# The array `laws` has the shape (axes, NUM_LAW_ROWS, live points), with these rows.
NUM_LAW_ROWS = 7
COUNT = 0  # the number of possible moves, which are one step apart
_FIRST_MOVE = 1  # the lowest d. If the grid wraps around, it is taken modulo the axis's size
_FIRST_INNOVATION = 2  # d − m for the lowest d
_INVERSE_WIDTH = 3  # 1 / (3.5 V)
_NEXT_MEAN = 4  # (1 − drag) m, the mean of the next speed if d = m
_NEXT_SLOPE = 5  # (1 − drag) g, what that mean gains per unit of d − m
_NEXT_VARIANCE = 6  # the variance of the next speed
# The array `moves` describes one point. Its shape is (axes, NUM_MOVE_ROWS, moves), with these rows.
NUM_MOVE_ROWS = 4
TARGET = 0  # the index on the axis at which the move ends
CHANCE = 1  # P(d), up to a constant
SPEED = 2  # chance × E[speed | move]
SQUARE = 3  # chance × E[speed² | move]


@inline
def find_laws(axis: int, velocity: Array, mobility: Array, dynamics: Dynamics, laws: Array) -> None:
    """Fill in the law of every live point on one axis. All three arrays are viewed as blocks.

    Args:
        axis: VERTICAL or HORIZONTAL.
        velocity: Each point's speed, (4, live points), in the rows MEAN + axis and VARIANCE + axis.
        mobility: Each point's factor on its speed in row 0, and on its jitter in row 1.
        dynamics: The motion model, in grid steps.
        laws: Receives the laws.
    """
    size = dynamics.shape[axis]
    # The list of moves must not be longer than the axis.
    max_reach = min(dynamics.max_reach, (size - 1) // 2)
    for k in range(laws.shape[2]):
        # 1. Find m, v, V and g.
        speed_factor = mobility[0, k]
        mean = speed_factor * velocity[MEAN + axis, k]
        variance = speed_factor * speed_factor * velocity[VARIANCE + axis, k]
        jitter = mobility[1, k] * dynamics.scales[JITTER, axis]
        move_variance = variance + jitter * jitter + 0.01
        kalman_gain = variance / move_variance
        # 2. The moves lie within `reach` of the rounded mean. `turns` counts the whole turns around
        # the axis that the lowest move makes, and is 0 unless the grid wraps. Its 0.5 keeps
        # rounding errors from changing the floor at an exact multiple of `size`.
        reach = minimum(floor(3.2 * sqrt(move_variance) + 1.2), max_reach)
        first_move = floor(mean + 0.5) - reach
        turns = floor((first_move + 0.5) * (dynamics.wraps / size))
        # 3. The acceleration grows with |m|.
        acceleration = dynamics.acceleration_growth * maximum(mean, 0 - mean)
        acceleration += dynamics.scales[ACCELERATION, axis]
        laws[axis, COUNT, k] = 2 * reach + 1
        laws[axis, _FIRST_MOVE, k] = first_move - size * turns
        laws[axis, _FIRST_INNOVATION, k] = first_move - mean
        laws[axis, _INVERSE_WIDTH, k] = 1 / (3.5 * move_variance)
        laws[axis, _NEXT_MEAN, k] = (1 - dynamics.drag) * mean
        laws[axis, _NEXT_SLOPE, k] = (1 - dynamics.drag) * kalman_gain
        laws[axis, _NEXT_VARIANCE, k] = variance * (1 - kalman_gain) + acceleration * acceleration


@inline
def list_moves(
    axis: int, k: int, start: float, size: int, wraps: bool, laws: Array, moves: Array
) -> float:
    """List the possible moves of one live point on one axis.

    Args:
        axis: VERTICAL or HORIZONTAL.
        k: The point's place in the list of live points.
        start: The point's index on this axis.
        size: The number of grid points on this axis.
        wraps: Whether a move past one end comes in at the other. If not, it stops at the end.
        laws: The results of `find_laws`, as plain numbers.
        moves: Receives the moves, viewed as blocks. Its padding gets the chance 0.

    Returns:
        The sum of the chances, by which the caller normalises them.
    """
    count = laws[axis, COUNT, k]
    first = start + laws[axis, _FIRST_MOVE, k]
    first = first - size if wraps & (first >= size) else first
    chances = 0.0
    for block in range((int(count) + WIDTH - 1) // WIDTH):
        number = numbered(block * WIDTH)  # the place of each of this block's moves in the list
        innovation = number + laws[axis, _FIRST_INNOVATION, k]
        cube_root = 1 / (1 + innovation * innovation * laws[axis, _INVERSE_WIDTH, k])
        chance = where_less(number, count, cube_root * cube_root * cube_root, 0.0)
        speed = laws[axis, _NEXT_MEAN, k] + laws[axis, _NEXT_SLOPE, k] * innovation
        # A move stops at the lower end. Past the upper end, it wraps around or stops there.
        target = maximum(number + first, 0.0)
        beyond = target - size if wraps else size - 1.0
        moves[axis, TARGET, block] = where_less(target, size, target, beyond)
        moves[axis, CHANCE, block] = chance
        moves[axis, SPEED, block] = chance * speed
        moves[axis, SQUARE, block] = chance * (speed * speed + laws[axis, _NEXT_VARIANCE, k])
        chances += chance
    return total(chances)
