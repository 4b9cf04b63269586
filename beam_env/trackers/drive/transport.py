"""Where the drive tracker's belief goes if the strongest path stays the same one.

Each grid point carries a Gaussian over the speed of a path there. A move by d steps is a noisy
measurement of that speed, so it updates the Gaussian as a Kalman filter would.

All that leaves a point travels together, as a parcel of whole blocks: the speed's moments, the
mass at each path power, and the mass of the recent angles.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common.blocks import (
    WIDTH,
    blocks,
    maximum,
    numbered,
    padded,
    room,
    total,
    where_less,
)
from beam_env.common.jit import Array, inline
from beam_env.trackers.drive.state import (
    ACCELERATION,
    HORIZONTAL,
    JITTER,
    MEAN,
    NEW_SPEED,
    SAME_PATH,
    VARIANCE,
    VERTICAL,
    Dynamics,
    State,
)

FLOOR = 1e-14  # no live hypothesis is ruled out
# The entries of a parcel. The axis is added to the first two.
SPEED_SUM = 0  # Σ weight × E[speed]
SQUARE_SUM = 2  # Σ weight × E[speed²]
WEIGHT_SUM = 4
FIRST_POWER = 5

# The rows of `Transport.marginals`: sums over the path powers at each live point.
MASS = 0
_SPEED_FACTOR = 1  # weighted by the rows of `Dynamics.mobility`
_JITTER_FACTOR = 2
_RECENT = 3  # the next recent angles, not normalised
# The rows of a table of moves along one axis.
_CHANCE = 0  # up to a constant
_SPEED = 1  # chance × E[speed | move]
_SQUARE = 2  # chance × E[speed² | move]

_RECENT_IN_SPEED = 0.05  # the weight of recent angles beside the posterior, in a point's speed
_RECENT_IN_MASS = 0.3  # the same, in how a point moves


def as_parcels(by_power: Array) -> Array:
    """Parcels that hold these masses (..., powers), and nothing else."""
    return padded(np.pad(by_power, [(0, 0)] * (by_power.ndim - 1) + [(FIRST_POWER, 1)]))


class Transport(NamedTuple):
    staying: Array  # (old power, parcel): the same path's next power
    units: Array  # (entries, parcel): row i has a 1 in entry i
    resting: Array  # (parcel,): the moments of a new path's speed, for a weight of 1
    # Scratch.
    marginals: Array  # (4, max_live)
    power_masses: Array  # (powers,), the posterior's other marginal
    moves: Array  # (axes, 3, moves)
    spans: Array  # (axes, 2): the first move's target, and the number of moves
    landed: Array  # (points, parcel)

    @classmethod
    def of(cls, dynamics: Dynamics, max_live: int) -> "Transport":
        num_powers, num_points = dynamics.densities.shape
        size = FIRST_POWER + num_powers + 1
        resting = room(size)
        resting[SQUARE_SUM:WEIGHT_SUM] = dynamics.scales[NEW_SPEED] ** 2
        resting[WEIGHT_SUM] = 1
        # A grid of one row has one vertical move, which is never listed again.
        moves = room(2, 3, 2 * dynamics.max_reach + 1)
        moves[VERTICAL, _CHANCE, 0] = 1
        return cls(
            staying=as_parcels(dynamics.transitions[SAME_PATH]),
            units=padded(np.eye(size)),
            resting=resting,
            marginals=room(4, max_live),
            power_masses=np.zeros(num_powers),
            moves=moves,
            spans=np.array([[0, 1], [0, 1]]),
            landed=room(num_points, size),
        )


@inline
def find_marginals(row: int, state: State, dynamics: Dynamics, transport: Transport) -> None:
    """Sum the posterior both ways. The recent angles fade and take it in:

        kept = (1 − forgetting) recent,    recent ← kept + max(mass − saturation × kept, 0).

    Their sum goes to `state.recent_total`.
    """
    joint = blocks(state.joint[row])
    marginals = blocks(transport.marginals)
    num_blocks = (state.num_live[row] + WIDTH - 1) // WIDTH
    recent = num_powers = len(joint) - 1
    for power in range(num_powers):
        power_mass = 0.0
        for k in range(num_blocks):
            power_mass += joint[power, k]
        transport.power_masses[power] = total(power_mass)
    keep = (1 - dynamics.forgetting) * state.recent_total[row]
    recent_total = 0.0
    for k in range(num_blocks):
        mass = 0.0
        speed_factor = 0.0
        jitter_factor = 0.0
        for power in range(num_powers):
            share = joint[power, k]
            mass += share
            speed_factor += share * dynamics.mobility[0, power]
            jitter_factor += share * dynamics.mobility[1, power]
        kept = keep * joint[recent, k]
        lately = kept + maximum(mass - dynamics.saturation * kept, 0.0)
        marginals[MASS, k] = mass
        marginals[_SPEED_FACTOR, k] = speed_factor
        marginals[_JITTER_FACTOR, k] = jitter_factor
        marginals[_RECENT, k] = lately
        recent_total += lately
    state.recent_total[row] = total(recent_total)


@inline
def _list_moves(
    axis: int, start: int, motion: tuple[float, float, float], dynamics: Dynamics, moves: Array
) -> tuple[int, int, float]:
    """Fill in one axis's table of moves. Return the first target, their number and total chance.

    With the speed N(m, v), a move d follows Student's t with 5 degrees of freedom:

        P(d) ∝ (1 + (d − m)² / (3.5 V))⁻³,    V = v + jitter² + 0.01.

    Given d, and with the Kalman gain g = v / V, the next speed has the mean
    (1 − drag)(m + g (d − m)) and the variance (1 − g) v + acceleration².

    motion: m, v and the jitter.
    """
    mean, variance, jitter = motion
    size = dynamics.shape[axis]
    move_variance = variance + jitter * jitter + 0.01
    reach = min(int(3.2 * math.sqrt(move_variance) + 1.2), min(dynamics.max_reach, (size - 1) // 2))
    count = 2 * reach + 1
    per_variance = 1 / move_variance
    kalman_gain = variance * per_variance
    first_move = np.rint(mean) - reach
    acceleration = dynamics.scales[ACCELERATION, axis] + dynamics.acceleration_growth * abs(mean)
    next_variance = variance * (1 - kalman_gain) + acceleration * acceleration
    chances = 0.0
    for block in range((count + WIDTH - 1) // WIDTH):
        number = numbered(block * WIDTH)
        innovation = number + (first_move - mean)
        cube_root = 1 / (1 + innovation * innovation * (per_variance / 3.5))
        chance = where_less(number, count, cube_root * cube_root * cube_root, 0.0)
        speed = (1 - dynamics.drag) * (mean + kalman_gain * innovation)
        moves[axis, _CHANCE, block] = chance
        moves[axis, _SPEED, block] = chance * speed
        moves[axis, _SQUARE, block] = chance * (speed * speed + next_variance)
        chances += chance
    first = start + int(first_move)
    while dynamics.wraps and not 0 <= first < size:  # a division would take longer
        first += size if first < 0 else -size
    return first, count, total(chances)


@inline
def _on_grid(target: int, size: int, wraps: bool) -> int:
    """A move past an end comes round, or stops there."""
    if target >= size:
        return target - size if wraps else size - 1
    return max(target, 0)


@inline
def carry(row: int, state: State, dynamics: Dynamics, transport: Transport) -> None:
    """landed[target] = Σ_points P(vertical move) P(horizontal move) parcel[point].

    Call it after `find_marginals`.
    """
    joint = state.joint[row]
    velocity = state.velocity[row]
    marginals = transport.marginals
    moves = transport.moves
    spans = transport.spans
    staying = blocks(transport.staying)
    units = blocks(transport.units)
    resting = blocks(transport.resting)
    landed = blocks(transport.landed)
    num_powers, num_blocks = staying.shape
    num_rows, num_columns = dynamics.shape
    for point in range(len(landed)):
        for block in range(num_blocks):
            landed[point, block] = 0.0
    usual_speed_factor = 0.0
    usual_jitter_factor = 0.0
    for power in range(num_powers):
        usual_speed_factor += transport.power_masses[power] * dynamics.mobility[0, power]
        usual_jitter_factor += transport.power_masses[power] * dynamics.mobility[1, power]
    per_recent = 1 / state.recent_total[row]

    for k in range(state.num_live[row]):
        point = state.live_points[row, k]
        recent = per_recent * marginals[_RECENT, k] + FLOOR
        weight = marginals[MASS, k] + _RECENT_IN_SPEED * recent
        mass = marginals[MASS, k] + _RECENT_IN_MASS * recent
        is_light = mass < dynamics.light_mass
        scale = 1.0
        if not is_light:
            lately = _RECENT_IN_MASS * recent
            speed_factor = (marginals[_SPEED_FACTOR, k] + lately * usual_speed_factor) / mass
            jitter_factor = (marginals[_JITTER_FACTOR, k] + lately * usual_jitter_factor) / mass
            point_row = point // num_columns if num_rows > 1 else 0
            for axis in range(0 if num_rows > 1 else 1, 2):
                motion = (
                    speed_factor * velocity[MEAN + axis, k],
                    speed_factor * speed_factor * velocity[VARIANCE + axis, k],
                    jitter_factor * dynamics.scales[JITTER, axis],
                )
                start = point_row if axis == VERTICAL else point - point_row * num_columns
                first, count, chances = _list_moves(axis, start, motion, dynamics, blocks(moves))
                spans[axis, 0] = first
                spans[axis, 1] = count
                scale /= chances

        for block in range(num_blocks):
            parcel = recent * units[FIRST_POWER + num_powers, block]
            for power in range(num_powers):
                parcel += joint[power, k] * staying[power, block]
            if is_light:  # it stays, with the speed of a new path
                landed[point, block] += parcel + weight * resting[block]
                continue
            parcel += weight * units[WEIGHT_SUM, block]
            for i in range(spans[VERTICAL, 1]):
                chance = scale * moves[VERTICAL, _CHANCE, i]
                lifted = chance * parcel + (scale * weight) * (
                    moves[VERTICAL, _SPEED, i] * units[SPEED_SUM + VERTICAL, block]
                    + moves[VERTICAL, _SQUARE, i] * units[SQUARE_SUM + VERTICAL, block]
                )
                by_speed = chance * weight * units[SPEED_SUM + HORIZONTAL, block]
                by_square = chance * weight * units[SQUARE_SUM + HORIZONTAL, block]
                line = num_columns * _on_grid(spans[VERTICAL, 0] + i, num_rows, dynamics.wraps)
                first = spans[HORIZONTAL, 0]
                for j in range(spans[HORIZONTAL, 1]):
                    # An unsigned index spares Numba's test for a negative one.
                    target = np.uint64(line + _on_grid(first + j, num_columns, dynamics.wraps))
                    landed[target, block] = (
                        landed[target, block]
                        + moves[HORIZONTAL, _CHANCE, j] * lifted
                        + moves[HORIZONTAL, _SPEED, j] * by_speed
                        + moves[HORIZONTAL, _SQUARE, j] * by_square
                    )
