"""The drive tracker's prior: paths move on at their own speed, fade, and give way to others."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common import draws
from beam_env.common.blocks import blocks, padded, room
from beam_env.common.draws import Clock, stream, uniform
from beam_env.common.jit import Array, in_place, inline
from beam_env.trackers.drive.state import (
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
    FIRST_POWER,
    FLOOR,
    MASS,
    SPEED_SUM,
    SQUARE_SUM,
    WEIGHT_SUM,
    Transport,
    as_parcels,
    carry,
    summarize,
)

_MAX_SPEED_IN_REACHES = 4
_TRACE = 1e-20  # of mass everywhere, which keeps a blur's tails out of the slow denormal range


class Takeovers(NamedTuple):
    """What the model says of a path that takes over from the strongest one."""

    transitions: Array  # (4, old power, parcel), from `Dynamics.transitions`
    densities: Array  # (powers, points), from `Dynamics.densities`
    density_parcels: Array  # (points, parcel), the same
    # Scratch.
    jumps: Array  # (4, parcel): the chance of each kind of takeover, with each new power
    nearby: Array  # (points,), the blurred posterior
    newcomers: Array  # (points,), the mass of paths that are new there
    arrivals: Array  # (points,), all the mass that arrives

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Takeovers":
        transitions = as_parcels(dynamics.transitions)
        num_points = dynamics.densities.shape[1]
        return cls(
            transitions=transitions,
            densities=padded(np.maximum(dynamics.densities, _TRACE)),
            density_parcels=as_parcels(np.maximum(dynamics.densities.T, _TRACE)),
            jumps=room(4, transitions.shape[2]),
            nearby=room(num_points),
            newcomers=room(num_points),
            arrivals=room(num_points),
        )


@inline
def _blur(values: Array, axis: int, dynamics: Dynamics) -> None:
    """Convolve one axis of the flat grid with a multiple of about exp(−|steps| / scale).

    It runs the filter out = keep × out + in, once in each direction.
    """
    keep = math.exp(-1 / dynamics.scales[NEARBY, axis])
    size = dynamics.shape[axis]
    num_columns = dynamics.shape[1]
    for line in range(dynamics.shape[1 - axis] if size > 1 else 0):
        start = line if axis == VERTICAL else line * size
        step = num_columns if axis == VERTICAL else 1
        for _ in range(2):
            carried = 0.0
            for i in range(size if dynamics.wraps else 0):  # what comes round from the other end
                carried = keep * carried + values[np.uint64(start + i * step)]
            for i in range(size):
                place = np.uint64(start + i * step)
                carried = keep * carried + values[place]
                values[place] = carried
            start += (size - 1) * step
            step = -step


@inline
def _take_over(points: Array, dynamics: Dynamics, transport: Transport, new: Takeovers) -> None:
    """Fill in the jumps, and where new paths appear. That of TO_NEARBY is per unit of `nearby`."""
    nearby = new.nearby
    num_powers = len(transport.power_masses)
    num_points = len(new.density_parcels)
    for point in range(num_points):
        nearby[point] = _TRACE
    for k in range(len(points)):
        nearby[points[k]] += transport.summaries[MASS, k]
    for axis in range(2):
        _blur(nearby, axis, dynamics)
    nearby_total = 0.0
    for point in range(num_points):
        nearby_total += nearby[point]

    jumps = blocks(new.jumps)
    transitions = blocks(new.transitions)
    for kind in range(TO_RECENT, TO_ANYWHERE + 1):
        for block in range(jumps.shape[1]):
            chances = 0.0
            for old in range(num_powers):
                chances += transport.power_masses[old] * transitions[kind, old, block]
            jumps[kind, block] = chances / (nearby_total if kind == TO_NEARBY else 1.0)

    to_nearby = 0.0
    for power in range(num_powers):
        to_nearby += new.jumps[TO_NEARBY, FIRST_POWER + power]
    densities = blocks(new.densities)
    nearby_blocks = blocks(nearby)
    newcomers = blocks(new.newcomers)
    for block in range(len(newcomers)):
        mass = to_nearby * nearby_blocks[block] + FLOOR
        for power in range(num_powers):
            mass += new.jumps[TO_ANYWHERE, FIRST_POWER + power] * densities[power, block]
        newcomers[block] = mass


@inline
def _inherited(axis: int, masses: Array, velocity: Array, num_live: int) -> float:
    """E[speed] along an axis, under the posterior."""
    speed = 0.0
    for k in range(num_live):
        speed += masses[k] * velocity[MEAN + axis, k]
    return speed


@inline
def _merge_speeds(
    points: Array,
    axis: int,
    inherited: float,
    dynamics: Dynamics,
    landed: Array,
    new: Takeovers,
    velocity: Array,
) -> None:
    """A point's speed is the Gaussian with the mean and variance of all that arrives there."""
    max_speed = float(_MAX_SPEED_IN_REACHES * dynamics.max_reach)
    max_variance = float(dynamics.max_reach * dynamics.max_reach)
    spread = dynamics.scales[NEW_SPEED, axis]
    new_square = inherited * inherited + spread * spread
    for k in range(len(points)):
        point = points[k]
        new_mass = new.newcomers[point]
        per_mass = 1 / new.arrivals[point]
        mean = (landed[point, SPEED_SUM + axis] + new_mass * inherited) * per_mass
        square = (landed[point, SQUARE_SUM + axis] + new_mass * new_square) * per_mass
        velocity[MEAN + axis, k] = min(max(mean, -max_speed), max_speed)
        velocity[VARIANCE + axis, k] = min(max(square - mean * mean, 0.0), max_variance)


@inline
def _fill_priors(
    points: Array, threshold: float, landed: Array, new: Takeovers, priors: Array
) -> None:
    """For each path power, and up to the chance that the point was kept,

    prior = landed + P(to recent) recent + P(to nearby) nearby + P(to anywhere) density.
    """
    recent = num_powers = len(priors) - 1
    parcels = blocks(landed)
    jumps = blocks(new.jumps)
    densities = blocks(new.density_parcels)
    sums = jumps[0]  # the row of the same path is spare
    for block in range(parcels.shape[1]):  # the recent angles lie in the last, so it changes last
        block_sum = 0.0
        for k in range(len(points)):
            point = points[k]
            mass = parcels[point, block] + FLOOR
            mass += jumps[TO_RECENT, block] * landed[point, FIRST_POWER + recent]
            mass += jumps[TO_NEARBY, block] * new.nearby[point]
            mass += jumps[TO_ANYWHERE, block] * densities[point, block]
            mass = mass * max(threshold / new.arrivals[point], 1.0) + FLOOR
            parcels[point, block] = mass
            block_sum += mass
        sums[block] = block_sum
    prior_total = 0.0
    for power in range(num_powers):
        prior_total += new.jumps[0, FIRST_POWER + power]
    for power in range(num_powers + 1):
        entry = FIRST_POWER + power
        scale = np.float32(1 / (prior_total if power < num_powers else new.jumps[0, entry]))
        for point in range(priors.shape[1] if len(points) < priors.shape[1] else 0):
            priors[power, point] = 0.0
        for k in range(len(points)):
            point = points[k]
            priors[power, point] = scale * landed[point, entry]


@in_place
def predict(
    rows: Array,
    state: State,
    dynamics: Dynamics,
    transport: Transport,
    new: Takeovers,
    clock: Clock,
) -> None:
    """Fill in the priors, their live points and the speeds there."""
    landed = transport.landed
    num_points = len(landed)
    masses = transport.summaries[MASS]
    for position in range(len(rows)):
        row = rows[position]
        points = state.live_points[row]
        velocity = state.velocity[row]
        num_before = state.num_live[row]
        summarize(row, state, dynamics, transport)
        carry(row, state, dynamics, transport)
        _take_over(points[:num_before], dynamics, transport, new)

        for point in range(num_points):
            new.arrivals[point] = landed[point, WEIGHT_SUM] + new.newcomers[point]
        offset = uniform(stream(clock.keys[row], draws.PARTICLES, clock.ttis[row]), 0)
        num_live, threshold = thin(new.arrivals, num_points, points, offset)
        state.num_live[row] = num_live
        clock.ttis[row] += 1

        points = points[:num_live]
        for axis in range(0 if dynamics.shape[VERTICAL] > 1 else 1, 2):
            inherited = dynamics.follow * _inherited(axis, masses, velocity, num_before)
            _merge_speeds(points, axis, inherited, dynamics, landed, new, velocity)
        _fill_priors(points, threshold, landed, new, state.priors[row])
