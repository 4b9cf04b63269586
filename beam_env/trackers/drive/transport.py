"""Where the drive tracker's belief goes if the strongest path stays the same one.

Each grid point carries a Gaussian over the speed of a path there. A move by d steps is a noisy
measurement of that speed, so it updates the Gaussian as a Kalman filter would.
"""

import math

import numpy as np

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
# The columns of the speed's moments at a point. The axis is added to the first two.
SPEED_SUM = 0  # Σ weight × E[speed]
SQUARE_SUM = 2  # Σ weight × E[speed²]
WEIGHT_SUM = 4

# The rows of a table of moves along one axis.
_TARGET = 0
_CHANCE = 1
_SPEED = 2  # E[speed | move]
_SQUARE = 3  # E[speed² | move]
# The rows of `Dynamics.mobility`.
_SPEED_FACTOR = 0
_JITTER_FACTOR = 1

_RECENT_IN_SPEED = 0.05  # the weight of recent angles beside the posterior, in a point's speed
_RECENT_IN_MASS = 0.3  # the same, in how a point moves


@inline
def _list_moves(
    point: int, axis: int, motion: tuple[Array, float, float], dynamics: Dynamics, moves: Array
) -> int:
    """Fill in the table (4, moves) of a point's moves along one axis, and return their number.

    With the speed N(m, v), a move d follows Student's t with 5 degrees of freedom:

        P(d) ∝ (1 + (d − m)² / (3.5 V))⁻³,    V = v + jitter² + 0.01.

    Given d, and with the Kalman gain g = v / V, the next speed has the mean
    (1 − drag)(m + g (d − m)) and the variance (1 − g) v + acceleration².

    motion: the velocities (points, 4), and this point's factors on speed and on jitter.
    """
    velocity, speed_factor, jitter_factor = motion
    size = dynamics.shape[axis]
    mean = speed_factor * velocity[point, MEAN + axis]
    variance = speed_factor**2 * velocity[point, VARIANCE + axis]
    start = point % size if axis == HORIZONTAL else point // dynamics.shape[HORIZONTAL]
    move_variance = variance + (jitter_factor * dynamics.scales[JITTER, axis]) ** 2 + 0.01
    reach = min(int(3.2 * math.sqrt(move_variance) + 1.2), dynamics.max_reach, (size - 1) // 2)
    kalman_gain = variance / move_variance
    first_move = round(mean) - reach
    total = 0.0
    acceleration = dynamics.scales[ACCELERATION, axis] + dynamics.acceleration_growth * abs(mean)
    for i in range(2 * reach + 1):
        innovation = first_move + i - mean
        cube_root = 1 / (1 + innovation * innovation / (3.5 * move_variance))
        speed = (1 - dynamics.drag) * (mean + kalman_gain * innovation)
        moves[_CHANCE, i] = cube_root * cube_root * cube_root
        moves[_SPEED, i] = speed
        moves[_SQUARE, i] = (
            speed * speed + variance * (1 - kalman_gain) + acceleration * acceleration
        )
        total += moves[_CHANCE, i]
    target = (start + first_move) % size if dynamics.wraps else start + first_move
    for i in range(2 * reach + 1):
        moves[_TARGET, i] = min(max(target, 0), size - 1)
        moves[_CHANCE, i] /= total
        target = 0 if dynamics.wraps and target == size - 1 else target + 1
    return 2 * reach + 1


@inline
def _before_moving(row: int, state: State, dynamics: Dynamics, masses: Array) -> Array:
    """(powers + 1, live): the posterior after the path's change of power, and the recent angles.

    Those fade and take in the posterior, without being normalised:

        kept = (1 − forgetting) recent,    recent ← kept + max(mass − saturation × kept, 0).

    Their sum goes to `state.recent_total`.
    """
    joint = state.joint[row]
    num_live = state.num_live[row]
    num_powers = len(joint) - 1
    recent = num_powers
    sources = np.zeros((num_powers + 1, num_live))
    recent_total = 0.0
    for old in range(num_powers):
        for new in range(num_powers):
            chance = dynamics.transitions[SAME_PATH, old, new]
            for k in range(num_live):
                sources[new, k] += chance * joint[old, k]
    for k in range(num_live):
        kept = (1 - dynamics.forgetting) * state.recent_total[row] * joint[recent, k]
        sources[recent, k] = kept + max(masses[k] - dynamics.saturation * kept, 0.0)
        recent_total += sources[recent, k]
    state.recent_total[row] = recent_total
    return sources


@inline
def transport(
    row: int, state: State, dynamics: Dynamics, masses: Array, power_masses: Array
) -> tuple[Array, Array]:
    """landed[target] = Σ_points P(vertical move) P(horizontal move) source[point].

    masses: (live,), and power_masses: (powers,), are the posterior's two marginals.
    Returns `landed` (points, powers + 1), and the speed's moments (points, 5) there.
    """
    joint = state.joint[row]
    num_points = state.priors.shape[2]
    num_powers = len(joint) - 1
    recent = num_powers
    num_columns = dynamics.shape[HORIZONTAL]
    sources = _before_moving(row, state, dynamics, masses)
    recent_total = state.recent_total[row]
    landed = np.zeros((num_points, num_powers + 1), np.float32)
    moments = np.zeros((num_points, 5))
    vertical = np.empty((4, 2 * dynamics.max_reach + 1))
    horizontal = np.empty((4, 2 * dynamics.max_reach + 1))
    source = np.empty(num_powers + 1, np.float32)
    velocity = state.velocity[row]
    for k in range(state.num_live[row]):
        sources[recent, k] /= recent_total
        point = state.live_points[row, k]
        weight = masses[k] + _RECENT_IN_SPEED * sources[recent, k]
        for power in range(num_powers + 1):
            source[power] = sources[power, k] + FLOOR
        mass = masses[k] + _RECENT_IN_MASS * sources[recent, k]
        if mass < dynamics.light_mass:  # it stays, with the speed of a new path
            for power in range(num_powers + 1):
                landed[point, power] += source[power]
            for axis in range(2):
                moments[point, SQUARE_SUM + axis] += weight * dynamics.scales[NEW_SPEED, axis] ** 2
            moments[point, WEIGHT_SUM] += weight
            continue

        speed_factor = 0.0
        jitter_factor = 0.0
        for power in range(num_powers):
            share = (
                joint[power, k] + _RECENT_IN_MASS * sources[recent, k] * power_masses[power]
            ) / mass
            speed_factor += share * dynamics.mobility[_SPEED_FACTOR, power]
            jitter_factor += share * dynamics.mobility[_JITTER_FACTOR, power]
        motion = (velocity, speed_factor, jitter_factor)
        num_horizontal = _list_moves(point, HORIZONTAL, motion, dynamics, horizontal)
        num_vertical = _list_moves(point, VERTICAL, motion, dynamics, vertical)

        for i in range(num_vertical):
            for j in range(num_horizontal):
                # An unsigned index spares Numba's test for a negative one.
                target = np.uint64(vertical[_TARGET, i] * num_columns + horizontal[_TARGET, j])
                chance = vertical[_CHANCE, i] * horizontal[_CHANCE, j]
                for power in range(num_powers + 1):
                    landed[target, power] += np.float32(chance) * source[power]
                moments[target, SPEED_SUM + VERTICAL] += chance * weight * vertical[_SPEED, i]
                moments[target, SPEED_SUM + HORIZONTAL] += chance * weight * horizontal[_SPEED, j]
                moments[target, SQUARE_SUM + VERTICAL] += chance * weight * vertical[_SQUARE, i]
                moments[target, SQUARE_SUM + HORIZONTAL] += chance * weight * horizontal[_SQUARE, j]
                moments[target, WEIGHT_SUM] += chance * weight
    return landed, moments
