"""The drive tracker's prior: paths move on at their own speed, fade, and give way to others."""

import math

import numpy as np

from beam_env.common import draws
from beam_env.common.draws import Clock, stream, uniform
from beam_env.common.jit import Array, inline, kernel, merged
from beam_env.trackers.drive.state import (
    HORIZONTAL,
    MEAN,
    NEARBY,
    NEW_SPEED,
    TO_ANYWHERE,
    TO_NEARBY,
    TO_RECENT,
    VARIANCE,
    VERTICAL,
    Dynamics,
    State,
    thin,
)
from beam_env.trackers.drive.transport import (
    FLOOR,
    SPEED_SUM,
    SQUARE_SUM,
    WEIGHT_SUM,
    transport,
)

_MAX_SPEED_IN_REACHES = 4


@inline
def _blur(values: Array, stride: int, size: int, scale: float, wraps: bool) -> None:
    """Convolve one axis of the flat grid with about exp(−|steps| / scale), in place.

    It runs the filter out = keep × out + (1 − keep) × in, once in each direction.
    """
    keep = math.exp(-1 / scale)
    for line in range(len(values) // size if size > 1 else 0):
        first = line * size if stride == 1 else line
        last = first + (size - 1) * stride
        for start, step in ((first, stride), (last, -stride)):
            carried = 0.0
            for i in range(size if wraps else 0):  # what comes round from the other end
                carried = keep * carried + (1 - keep) * values[start + i * step]
            for i in range(size):
                carried = keep * carried + (1 - keep) * values[start + i * step]
                values[start + i * step] = carried


@merged
def _marginals(joint: Array, num_live: int, transitions: Array) -> tuple[Array, Array, Array]:
    """The posterior's masses by live point (live,) and by path power (powers,), and the jumps.

    jumps[kind, new] = Σ_old power_masses[old] transitions[kind, old, new] is the chance that
    another path takes over, with the power `new`. Its row for the same path stays zero.
    """
    num_powers = len(joint) - 1
    masses = np.zeros(num_live)
    power_masses = np.empty(num_powers)
    jumps = np.zeros((4, num_powers))
    for old in range(num_powers):
        power_mass = 0.0
        for k in range(num_live):
            masses[k] += joint[old, k]
            power_mass += joint[old, k]
        power_masses[old] = power_mass
        for kind in range(TO_RECENT, TO_ANYWHERE + 1):
            for new in range(num_powers):
                jumps[kind, new] += power_mass * transitions[kind, old, new]
    return masses, power_masses, jumps


@merged
def _new_path(row: int, state: State, dynamics: Dynamics, masses: Array) -> tuple[Array, Array]:
    """Where a path that takes over nearby lies, and the mean speed (axes,) of any new path.

    The first is the blurred posterior (points,), not normalised. The second is follow × E[speed].
    """
    velocity = state.velocity[row]
    num_rows, num_columns = dynamics.shape
    nearby = np.zeros(len(velocity))
    inherited = np.zeros(2)
    for k in range(len(masses)):
        point = state.live_points[row, k]
        nearby[point] = masses[k]
        for axis in range(2):
            inherited[axis] += dynamics.follow * masses[k] * velocity[point, MEAN + axis]
    _blur(nearby, num_columns, num_rows, dynamics.scales[NEARBY, VERTICAL], dynamics.wraps)
    _blur(nearby, 1, num_columns, dynamics.scales[NEARBY, HORIZONTAL], dynamics.wraps)
    return nearby, inherited


@kernel
def predict(rows: Array, state: State, dynamics: Dynamics, clock: Clock) -> None:
    """Fill in the priors, their live points and the speeds there. For each path power,

        prior = landed + P(to recent) recent + P(to nearby) nearby + P(to anywhere) density,

    where `landed` and `recent` come from `transport`. A point's speed is the Gaussian with the
    mean and variance of all that arrives there, whether it moved there or is new.
    """
    num_powers = state.priors.shape[1] - 1
    num_points = state.priors.shape[2]
    recent = num_powers
    max_speed = _MAX_SPEED_IN_REACHES * dynamics.max_reach
    max_variance = dynamics.max_reach**2
    for row in rows:
        masses, power_masses, jumps = _marginals(
            state.joint[row], state.num_live[row], dynamics.transitions
        )
        nearby, inherited = _new_path(row, state, dynamics, masses)
        landed, moments = transport(row, state, dynamics, masses, power_masses)

        # Choose the live points by the mass that arrives at each.
        factors = np.empty(num_points)
        newcomers = np.zeros(num_points)
        nearby_scale = 1 / nearby.sum()
        for power in range(num_powers):
            to_nearby = jumps[TO_NEARBY, power] * nearby_scale
            to_anywhere = jumps[TO_ANYWHERE, power]
            for point in range(num_points):
                newcomers[point] += (
                    to_nearby * nearby[point] + to_anywhere * dynamics.densities[power, point]
                )
        for point in range(num_points):
            factors[point] = moments[point, WEIGHT_SUM] + newcomers[point] + FLOOR
        offset = uniform(stream(clock.keys[row], draws.PARTICLES, clock.ttis[row]), 0)
        num_live = thin(factors, state.live_points[row], offset)
        state.num_live[row] = num_live
        clock.ttis[row] += 1

        priors = state.priors[row]
        velocity = state.velocity[row]
        prior_total = 0.0
        recent_total = 0.0
        if num_live < num_points:
            priors.fill(0.0)
        for point in state.live_points[row, :num_live]:
            new_mass = newcomers[point] + FLOOR
            per_mass = 1 / (moments[point, WEIGHT_SUM] + new_mass)
            for axis in range(2):
                mean = (moments[point, SPEED_SUM + axis] + new_mass * inherited[axis]) * per_mass
                new_square = inherited[axis] ** 2 + dynamics.scales[NEW_SPEED, axis] ** 2
                square = (moments[point, SQUARE_SUM + axis] + new_mass * new_square) * per_mass
                velocity[point, MEAN + axis] = min(max(mean, -max_speed), max_speed)
                velocity[point, VARIANCE + axis] = min(max(square - mean * mean, 0.0), max_variance)
            for power in range(num_powers):
                mass = landed[point, power] + jumps[TO_RECENT, power] * landed[point, recent]
                mass += jumps[TO_NEARBY, power] * nearby_scale * nearby[point]
                mass += jumps[TO_ANYWHERE, power] * dynamics.densities[power, point]
                priors[power, point] = factors[point] * mass + FLOOR
                prior_total += priors[power, point]
            priors[recent, point] = factors[point] * landed[point, recent] + FLOOR
            recent_total += priors[recent, point]

        for power in range(num_powers + 1):
            scale = 1 / (prior_total if power < num_powers else recent_total)
            for point in range(num_points):
                priors[power, point] *= scale
