"""The drive tracker's prediction, which turns one time slot's posterior into the next one's prior.

The belief is over the strongest ray's level, which is one of a few powers, and its point on a grid
of directions. Either the same ray stays the strongest and moves on, or another takes over:

    prior[level, point] = landed[level, point]
                          + P(to recent, level) × recent[point]
                          + P(to nearby, level) × nearby[point]
                          + P(to anywhere, level) × density[level, point].

A mass is a probability. `landed` is the same ray's mass after its move, which `transport.py`
computes. `recent` is a fading memory of where the ray has been, `nearby` is the posterior blurred
over the angles, and `density` says where rays are common.

Each point also keeps a Gaussian over the speed, with the mean and variance of all that arrives
there. In that average each arrival has a weight, which differs from its mass in two ways. The
weight of a moved point includes a little of `recent`, so that a remembered angle keeps its speed,
and it is not reduced by the probability that another ray takes over.

Only a limited number of points, the live ones, keep any mass. The index k counts those. A parcel is
a short vector of all that one point holds: the weighted sums of the speed and of its square, the
weight, and from FIRST_LEVEL on, the mass of each level and then `recent`. `blocks(array)` views the
last axis as vectors of 16 numbers. A row is one user of one env in the batch.

Such a vector is a block, and `total` sums its numbers. `room(*shape)` allocates float32 zeros, with
the last axis padded to whole blocks. `padded` copies an array into that form.
"""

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
    DriveBelief,
    Dynamics,
    thin,
)
from beam_env.trackers.drive.transport import (
    FIRST_LEVEL,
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

_MAX_SPEED_IN_REACHES = 4  # a mean speed is clipped to this many times `Dynamics.max_reach`
# These two keep the tails of the blur out of the denormal range, where arithmetic is slow.
_TINY_MASS = 1e-20  # every point has at least this mass
_MAX_DECAY = 200.0  # the blur's weights are at least exp(−_MAX_DECAY)


class Takeovers(NamedTuple):
    """The tables and working space for rays that take over from the strongest one.

    An axis of length 4 counts the kinds of move. Entry 0, in which the same ray stays, is not used
    here. The three kinds of takeover follow it: TO_RECENT, TO_NEARBY and TO_ANYWHERE.
    """

    transitions: Array  # (4, old level, parcel): P(kind, new level | old level), as parcels
    densities: Array  # (levels, points), `density` in the module's equation
    density_parcels: Array  # (points, parcel), the same densities as parcels
    floors: Array  # (parcel,), with FLOOR for each level and for the recent angles
    decays: Array  # (axes, distance), the weight of the blur at each distance in grid steps
    # Working space for one row.
    jumps: Array  # (4, parcel), the probability of each kind of takeover with each new level
    speeds: Array  # (parcel,), the weight and the speed's moments for a new ray of mass 1
    nearby: Array  # (points,), the blurred posterior, which is not normalised
    newcomers: Array  # (points,), the mass of the new rays from nearby and from anywhere
    arrivals: Array  # (points,), the total weight that arrives at each point

    @classmethod
    def of(cls, dynamics: Dynamics) -> "Takeovers":
        """Build the tables for a motion model, and allocate the working space."""
        transitions = as_parcels(dynamics.transitions)
        num_levels, num_points = dynamics.densities.shape
        steps = np.arange(max(*dynamics.shape, 2))
        speeds = room(transitions.shape[2])
        speeds[WEIGHT_SUM] = 1
        return cls(
            transitions=transitions,
            densities=padded(np.maximum(dynamics.densities, _TINY_MASS)),
            density_parcels=as_parcels(np.maximum(dynamics.densities.T, _TINY_MASS)),
            floors=padded(np.pad(np.full(num_levels + 1, FLOOR), (FIRST_LEVEL, 0))),
            decays=np.exp(-np.minimum(steps / dynamics.scales[NEARBY, :, None], _MAX_DECAY)),
            jumps=room(4, transitions.shape[2]),
            speeds=speeds,
            nearby=room(num_points),
            newcomers=room(num_points),
            arrivals=room(num_points),
        )


@inline
def _blur(values: Array, axis: int, dynamics: Dynamics, decays: Array) -> None:
    """Convolve the flattened grid `values` along one axis with about exp(−|distance| / scale).

    It runs the recursive filter out[i] = keep × out[i − 1] + in[i] over each line of the grid, once
    in each direction, with keep = exp(−1 / scale). The result is not normalised.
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
            carried = 0.0  # out[i − 1]
            # If the grid wraps around, the filter starts with what comes from the other end.
            for i in range(size if dynamics.wraps else 0):
                carried += decays[axis, i] * values[np.uint64(end - i * step)]
            # Taking two points at a time halves the chain of operations that wait for `carried`.
            for i in range(size // 2):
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
def _take_over(
    points: Array, dynamics: Dynamics, transport: Transport, takeovers: Takeovers
) -> None:
    """Fill in `nearby`, `jumps` and `newcomers`, from the posterior at the live `points`.

    `transport.summaries[MASS]` holds that posterior summed over the levels, and
    `transport.level_masses` holds it summed over the points.
    """
    nearby = takeovers.nearby
    num_levels = len(transport.level_masses)
    num_points = len(takeovers.density_parcels)

    # 1. Blur the posterior over the angles.
    for point in range(num_points):
        nearby[point] = _TINY_MASS
    for k in range(len(points)):
        nearby[points[k]] += transport.summaries[MASS, k]
    for axis in range(2):
        _blur(nearby, axis, dynamics, takeovers.decays)
    nearby_total = 0.0
    for point in range(num_points):
        nearby_total += nearby[point]

    # 2. P(kind, new level) = Σ_old P(old level) P(kind, new level | old level). That of TO_NEARBY
    # is divided by the blur's total, which saves normalising `nearby`.
    jumps = blocks(takeovers.jumps)
    transitions = blocks(takeovers.transitions)
    for kind in range(TO_RECENT, TO_ANYWHERE + 1):
        for block in range(jumps.shape[1]):
            chances = 0.0
            for old in range(num_levels):
                chances += transport.level_masses[old] * transitions[kind, old, block]
            jumps[kind, block] = chances / (nearby_total if kind == TO_NEARBY else 1.0)

    # 3. Sum the new rays at each point over the levels. Those that return to a recent angle are
    # left out, since they take on the speed that is remembered there.
    to_nearby = 0.0
    for level in range(num_levels):
        to_nearby += takeovers.jumps[TO_NEARBY, FIRST_LEVEL + level]
    densities = blocks(takeovers.densities)
    nearby_blocks = blocks(nearby)
    newcomers = blocks(takeovers.newcomers)
    for block in range(len(newcomers)):
        mass = to_nearby * nearby_blocks[block] + FLOOR
        for level in range(num_levels):
            mass += takeovers.jumps[TO_ANYWHERE, FIRST_LEVEL + level] * densities[level, block]
        newcomers[block] = mass


@inline
def _inherit(
    num_live: int, masses: Array, velocity: Array, dynamics: Dynamics, speeds: Array
) -> None:
    """Write a new ray's E[speed] and E[speed²] on each axis to the parcel `speeds`.

    Its mean speed is the fraction `follow` of the mean speed under the posterior `masses`, which
    has an entry for each live point. `velocity` holds those points' speeds, (4, live points), with
    the means in the rows MEAN + axis and the variances in the rows VARIANCE + axis.
    """
    for axis in range(2):
        speed = np.float32(0)
        for k in range(num_live):
            speed += masses[k] * velocity[MEAN + axis, k]
        inherited = dynamics.follow * speed
        spread = dynamics.scales[NEW_SPEED, axis]
        speeds[SPEED_SUM + axis] = inherited
        speeds[SQUARE_SUM + axis] = inherited * inherited + spread * spread


@inline
def _gather(points: Array, threshold: float, transport: Transport, takeovers: Takeovers) -> None:
    """Evaluate the prior's equation at the new live `points`, into `transport.entries`.

    That array has the shape (parcel, live points), and `transport.parcels` is its transpose.

    `thin` kept each point with the probability min(1, arrivals / threshold), so its parcel is
    divided by that.
    """
    num_levels = len(transport.level_masses)
    recent = FIRST_LEVEL + num_levels  # the parcel's entry for the recent angles
    landed = blocks(transport.landed)
    parcels = blocks(transport.parcels)
    jumps = blocks(takeovers.jumps)
    densities = blocks(takeovers.density_parcels)
    least = np.float32(threshold)
    for block in range(parcels.shape[1]):
        floors = blocks(takeovers.floors)[block]
        speeds = blocks(takeovers.speeds)[block]
        to_recent = jumps[TO_RECENT, block]
        to_nearby = jumps[TO_NEARBY, block]
        to_anywhere = jumps[TO_ANYWHERE, block]
        for k in range(len(points)):
            point = points[k]
            # `floors` keeps every level possible. `speeds` adds the new rays' weight and moments.
            parcel = landed[point, block] + floors + speeds * takeovers.newcomers[point]
            parcel += to_recent * transport.landed[point, recent]
            parcel += to_nearby * takeovers.nearby[point]
            parcel += to_anywhere * densities[point, block]
            arrivals = takeovers.arrivals[point]
            parcels[k, block] = parcel * (max(least, arrivals) / arrivals) + floors
        for k in range(len(points), len(parcels)):
            parcels[k, block] = 0.0
    transpose(transport.parcels, transport.entries)


@inline
def _merge_speeds(entries: Array, dynamics: Dynamics, velocity: Array) -> None:
    """Set each live point's speed to the Gaussian with the moments of all that arrived there.

    Both arrays are viewed as blocks. A grid with no vertical extent skips that axis.
    """
    max_speed = _MAX_SPEED_IN_REACHES * dynamics.max_reach
    max_variance = dynamics.max_reach * dynamics.max_reach
    for k in range(entries.shape[1]):
        per_mass = 1 / maximum(entries[WEIGHT_SUM, k], _TINY_MASS)
        for axis in range(VERTICAL if dynamics.shape[VERTICAL] > 1 else HORIZONTAL, 2):
            mean = entries[SPEED_SUM + axis, k] * per_mass
            variance = entries[SQUARE_SUM + axis, k] * per_mass - mean * mean
            velocity[MEAN + axis, k] = minimum(maximum(mean, -max_speed), max_speed)
            velocity[VARIANCE + axis, k] = minimum(maximum(variance, 0.0), max_variance)


@inline
def _fill_priors(points: Array, entries: Array, priors: Array) -> None:
    """Copy the live points' masses from `entries` to one row's `priors` (levels + 1, points).

    The levels are normalised together, and the recent angles in the last row on their own.
    """
    num_levels = len(priors) - 1
    entry_blocks = blocks(entries)
    masses = 0.0
    recent = 0.0
    for k in range(entry_blocks.shape[1]):
        mass = 0.0
        for level in range(num_levels):
            mass += entry_blocks[np.uint64(FIRST_LEVEL + level), k]
        masses += mass
        recent += entry_blocks[FIRST_LEVEL + num_levels, k]
    for level in range(num_levels + 1):
        entry = np.uint64(FIRST_LEVEL + level)
        scale = np.float32(1) / total(masses if level < num_levels else recent)
        if len(points) == priors.shape[1]:  # all points are live, so a faster plain copy will do
            for k in range(len(points)):
                priors[level, k] = scale * entries[entry, k]
        else:
            for point in range(priors.shape[1]):
                priors[level, point] = 0.0
            for k in range(len(points)):
                priors[level, points[k]] = scale * entries[entry, k]


@rolled
def predict(
    rows: Array,
    state: DriveBelief,
    dynamics: Dynamics,
    transport: Transport,
    takeovers: Takeovers,
    clock: Clock,
) -> None:
    """Set the priors, their live points and the speeds there, from the posteriors.

    Args:
        rows: The indices of the rows to predict.
        state: The beliefs, which are changed in place.
        dynamics: The motion model, in grid steps.
        transport: The tables and working space for the same ray's move.
        takeovers: The tables and working space for other rays.
        clock: Each row's seed and the number of its time slot, for the random choice of points.
    """
    landed = transport.landed
    num_points = len(landed)
    masses = transport.summaries[MASS]
    for position in range(len(rows)):
        row = rows[position]
        points = state.live_points[row]
        velocity = state.velocity[row]
        num_before = state.num_live[row]

        # 1. Update the recent angles, and move the same ray.
        summarize(row, state, dynamics, transport)
        carry(row, state, dynamics, transport)

        # 2. Find where other rays take over.
        _take_over(points[:num_before], dynamics, transport, takeovers)

        # 3. Choose the new live points by the weight that arrives. This overwrites `points`.
        for point in range(num_points):
            takeovers.arrivals[point] = landed[point, WEIGHT_SUM] + takeovers.newcomers[point]
        # The choice is a systematic sample, so it needs only one uniform random number: number 0
        # of this time slot's stream. `PARTICLES` names the stream of any tracker's own draws.
        offset = uniform(stream(clock.keys[row], draws.PARTICLES, clock.ttis[row]), 0)
        num_live, threshold = thin(takeovers.arrivals, num_points, points, offset)
        state.num_live[row] = num_live
        clock.ttis[row] += 1

        # 4. Add up the masses and speeds at those points, and normalise.
        _inherit(num_before, masses, velocity, dynamics, takeovers.speeds)
        _gather(points[:num_live], threshold, transport, takeovers)
        _merge_speeds(blocks(transport.entries), dynamics, blocks(velocity))
        _fill_priors(points[:num_live], transport.entries, state.priors[row])
