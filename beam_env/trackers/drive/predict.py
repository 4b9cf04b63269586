"""The drive tracker's prior: paths move on at their own speed, fade, and give way to others."""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import blocks, maximum, minimum, padded, room, total, transpose
from beam_env._kernels.jit import inline, rolled
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, stream, uniform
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
_MAX_DECAY = 200.0  # nepers, for the same reason


class Takeovers(NamedTuple):
    """What the model says of a path that takes over from the strongest one."""

    transitions: Array  # (4, old power, parcel), from `Dynamics.transitions`
    densities: Array  # (powers, points), from `Dynamics.densities`
    density_parcels: Array  # (points, parcel), the same
    floors: Array  # (parcel,), FLOOR for each mass
    decays: Array  # (axes, steps), for `_blur`: keep ** steps
    # Scratch.
    jumps: Array  # (4, parcel): the chance of each kind of takeover, with each new power
    speeds: Array  # (parcel,), the speed's moments and the weight of a unit of new paths
    nearby: Array  # (points,), the blurred posterior
    newcomers: Array  # (points,), the mass of paths that are new there
    arrivals: Array  # (points,), all the mass that arrives

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Takeovers":
        transitions = as_parcels(dynamics.transitions)
        num_powers, num_points = dynamics.densities.shape
        steps = np.arange(max(*dynamics.shape, 2))
        speeds = room(transitions.shape[2])
        speeds[WEIGHT_SUM] = 1
        return cls(
            transitions=transitions,
            densities=padded(np.maximum(dynamics.densities, _TRACE)),
            density_parcels=as_parcels(np.maximum(dynamics.densities.T, _TRACE)),
            floors=padded(np.pad(np.full(num_powers + 1, FLOOR), (FIRST_POWER, 0))),
            decays=np.exp(-np.minimum(steps / dynamics.scales[NEARBY, :, None], _MAX_DECAY)),
            jumps=room(4, transitions.shape[2]),
            speeds=speeds,
            nearby=room(num_points),
            newcomers=room(num_points),
            arrivals=room(num_points),
        )


@inline
def _blur(values: Array, axis: int, dynamics: Dynamics, decays: Array) -> None:
    """Convolve one axis of the flat grid with a multiple of about exp(−|steps| / scale).

    It runs the filter out = keep × out + in, once in each direction.
    """
    keep = decays[axis, 1]
    keep_twice = keep * keep
    size = dynamics.shape[axis]
    num_columns = dynamics.shape[1]
    for line in range(dynamics.shape[1 - axis] if size > 1 else 0):
        start = line if axis == VERTICAL else line * size
        step = num_columns if axis == VERTICAL else 1
        for _ in range(2):
            end = start + (size - 1) * step
            carried = 0.0
            for i in range(size if dynamics.wraps else 0):  # what comes round from the other end
                carried += decays[axis, i] * values[np.uint64(end - i * step)]
            for i in range(size // 2):  # two at a time, which halves the wait for `carried`
                first = np.uint64(start + 2 * i * step)
                second = np.uint64(start + (2 * i + 1) * step)
                pair = np.float32(keep) * values[first] + values[second]
                values[first] += keep * carried
                carried = keep_twice * carried + pair
                values[second] = carried
            if size % 2:
                values[end] += keep * carried
            start = end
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
        _blur(nearby, axis, dynamics, new.decays)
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
def _inherit(
    num_live: int, masses: Array, velocity: Array, dynamics: Dynamics, speeds: Array
) -> None:
    """Fill in the moments of a new path's speed. Its mean follows E[speed] under the posterior."""
    for axis in range(2):
        speed = np.float32(0)
        for k in range(num_live):
            speed += masses[k] * velocity[MEAN + axis, k]
        inherited = dynamics.follow * speed
        spread = dynamics.scales[NEW_SPEED, axis]
        speeds[SPEED_SUM + axis] = inherited
        speeds[SQUARE_SUM + axis] = inherited * inherited + spread * spread


@inline
def _gather(points: Array, threshold: float, transport: Transport, new: Takeovers) -> None:
    """Fill in the transport's entries with all that arrives at the live points. For each path
    power, and up to the chance that the point was kept, that is

        landed + P(to recent) recent + P(to nearby) nearby + P(to anywhere) density.
    """
    recent = FIRST_POWER + len(transport.staying)
    landed = blocks(transport.landed)
    parcels = blocks(transport.parcels)
    jumps = blocks(new.jumps)
    densities = blocks(new.density_parcels)
    least = np.float32(threshold)
    for block in range(parcels.shape[1]):
        floors = blocks(new.floors)[block]
        speeds = blocks(new.speeds)[block]
        to_recent = jumps[TO_RECENT, block]
        to_nearby = jumps[TO_NEARBY, block]
        to_anywhere = jumps[TO_ANYWHERE, block]
        for k in range(len(points)):
            point = points[k]
            parcel = landed[point, block] + floors + speeds * new.newcomers[point]
            parcel += to_recent * transport.landed[point, recent]
            parcel += to_nearby * new.nearby[point]
            parcel += to_anywhere * densities[point, block]
            arrivals = new.arrivals[point]
            parcels[k, block] = parcel * (max(least, arrivals) / arrivals) + floors
        for k in range(len(points), len(parcels)):
            parcels[k, block] = 0.0
    transpose(transport.parcels, transport.entries)


@inline
def _merge_speeds(entries: Array, dynamics: Dynamics, velocity: Array) -> None:
    """A point's speed is the Gaussian with the mean and variance of all that arrives there.

    The arrays are blocks.
    """
    max_speed = _MAX_SPEED_IN_REACHES * dynamics.max_reach
    max_variance = dynamics.max_reach * dynamics.max_reach
    for k in range(entries.shape[1]):
        per_mass = 1 / maximum(entries[WEIGHT_SUM, k], _TRACE)
        for axis in range(VERTICAL if dynamics.shape[VERTICAL] > 1 else HORIZONTAL, 2):
            mean = entries[SPEED_SUM + axis, k] * per_mass
            variance = entries[SQUARE_SUM + axis, k] * per_mass - mean * mean
            velocity[MEAN + axis, k] = minimum(maximum(mean, -max_speed), max_speed)
            velocity[VARIANCE + axis, k] = minimum(maximum(variance, 0.0), max_variance)


@inline
def _fill_priors(points: Array, entries: Array, priors: Array) -> None:
    """Normalise the entries' masses, and apart from them the recent angles."""
    num_powers = len(priors) - 1
    entry_blocks = blocks(entries)
    masses = 0.0
    recent = 0.0
    for k in range(entry_blocks.shape[1]):
        mass = 0.0
        for power in range(num_powers):
            mass += entry_blocks[np.uint64(FIRST_POWER + power), k]
        masses += mass
        recent += entry_blocks[FIRST_POWER + num_powers, k]
    for power in range(num_powers + 1):
        entry = np.uint64(FIRST_POWER + power)
        scale = np.float32(1) / total(masses if power < num_powers else recent)
        if len(points) == priors.shape[1]:  # so the points are in order, and this vectorises
            for k in range(len(points)):
                priors[power, k] = scale * entries[entry, k]
        else:
            for point in range(priors.shape[1]):
                priors[power, point] = 0.0
            for k in range(len(points)):
                priors[power, points[k]] = scale * entries[entry, k]


@rolled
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

        _inherit(num_before, masses, velocity, dynamics, new.speeds)
        _gather(points[:num_live], threshold, transport, new)
        _merge_speeds(blocks(transport.entries), dynamics, blocks(velocity))
        _fill_priors(points[:num_live], transport.entries, state.priors[row])
