"""The part of the drive tracker's prediction in which the same ray stays the strongest.

The belief is over the ray's level, which is one of a few powers, and its point on a grid of
directions. In one time slot, the level changes by a transition matrix, and the ray makes one of the
moves of `moves.py` along each axis. The recent angles, which are a fading memory of where the ray
has been, move along with it. `predict.py` adds the other rays that may take over.

So that a move takes only a few vector operations, all that a point holds is packed into one short
vector, called a parcel:

    entries 0 and 1      weight × E[speed], vertical and horizontal
    entries 2 and 3      weight × E[speed²], vertical and horizontal
    entry 4              the weight, which is about the point's probability
    from entry 5 on      the probability of each level, and then that of the recent angles

The weight serves to average the speeds and to choose the live points. It is the point's mass (its
posterior probability) plus a little of the recent angles, so that a remembered angle keeps a speed.

Parcels that land on the same point simply add up. The index k counts the live points, which are
those with any probability, or blocks of them. `blocks(array)` views the last axis as vectors of
WIDTH numbers, and parcels are padded to whole blocks. A row is one user of one env in the batch.

`room(*shape)` allocates float32 zeros, with the last axis padded to whole blocks. `padded` copies
an array into that form, and `total` sums a block's numbers. `where_less(a, b, x, y)` takes x where
a < b, and y elsewhere.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import (
    WIDTH,
    blocks,
    maximum,
    padded,
    room,
    total,
    transpose,
    where_less,
    whole_blocks,
)
from beam_env._kernels.jit import inline
from beam_env.common.types import Array
from beam_env.trackers.drive.moves import (
    CHANCE,
    COUNT,
    NUM_LAW_ROWS,
    NUM_MOVE_ROWS,
    SPEED,
    SQUARE,
    TARGET,
    find_laws,
    list_moves,
)
from beam_env.trackers.drive.state import (
    HORIZONTAL,
    NEW_SPEED,
    SAME_RAY,
    VERTICAL,
    DriveBelief,
    Dynamics,
)

FLOOR = 1e-14  # added to every probability at a live point, so that none is ruled out
# The entries of a parcel. The speed's are indexed by SPEED_SUM + axis and SQUARE_SUM + axis.
SPEED_SUM = 0  # Σ weight × E[speed]
SQUARE_SUM = 2  # Σ weight × E[speed²]
WEIGHT_SUM = 4
FIRST_LEVEL = 5

# The rows of `Transport.summaries`, which has a column for each live point. Rows 0 and 1 hold the
# factors on the speed and on the jitter from `Dynamics.mobility`, averaged over the levels.
MASS = 2  # the posterior, summed over the levels
_RECENT = 3  # the recent angles, after they have taken in the posterior
_STAYS = 4  # 1 if the point is too unlikely to be worth moving, and otherwise 0

# A point that is only remembered must move too, so the recent angles are added to the posterior.
_RECENT_IN_SPEED = 0.05  # their factor in a parcel's weight
_RECENT_IN_MASS = 0.3  # their factor in the average over the levels, and in the test for _STAYS


def as_parcels(by_level: Array) -> Array:
    """Return parcels (..., parcel) that hold the masses `by_level` (..., levels), and zeros."""
    return padded(np.pad(by_level, [(0, 0)] * (by_level.ndim - 1) + [(FIRST_LEVEL, 1)]))


class Transport(NamedTuple):
    """The tables and working space for moving the belief of one row."""

    # (new level, old level): P(the same ray stays the strongest, new level | old level). This has
    # nothing to do with _STAYS, which marks the points that are not moved.
    staying: Array
    units: Array  # (entries, parcel), unit vectors: row i has a 1 in entry i
    places: Array  # (points, axes), each point's vertical and horizontal index
    # Working space.
    summaries: Array  # (5, max_live), with the rows that are listed above
    level_masses: Array  # (levels,), the posterior summed over the points
    laws: Array  # (axes, NUM_LAW_ROWS, max_live), from `find_laws`
    moves: Array  # (axes, NUM_MOVE_ROWS, moves), from `list_moves`
    parcels: Array  # (max_live, parcel), the parcel of each live point
    entries: Array  # (parcel, max_live), the transpose of `parcels`
    landed: Array  # (points, parcel), the sum of the parcels that arrive at each point

    @classmethod
    def of(cls, dynamics: Dynamics, max_live: int) -> "Transport":
        """Build the tables for a motion model, with working space for `max_live` points."""
        num_levels, num_points = dynamics.densities.shape
        size = FIRST_LEVEL + num_levels + 1
        laws = room(2, NUM_LAW_ROWS, max_live)
        moves = room(2, NUM_MOVE_ROWS, 2 * dynamics.max_reach + 1)
        # A grid with no vertical extent skips that axis, and keeps this single move of no steps.
        laws[VERTICAL, COUNT] = moves[VERTICAL, CHANCE, 0] = 1
        return cls(
            staying=np.ascontiguousarray(dynamics.transitions[SAME_RAY].T, np.float32),
            units=padded(np.eye(size)),
            places=np.indices(dynamics.shape, float).reshape(2, -1).T.copy(),
            summaries=room(5, max_live),
            level_masses=np.zeros(num_levels),
            laws=laws,
            moves=moves,
            parcels=room(max_live, size),
            entries=room(whole_blocks(size), max_live),
            landed=room(num_points, size),
        )


@inline
def summarize(row: int, state: DriveBelief, dynamics: Dynamics, transport: Transport) -> None:
    """Fill in `level_masses` and all summaries but _STAYS, from one row's posterior.

    The recent angles fade, and take in the posterior's mass at each point:

        kept = (1 − forgetting) recent,    recent ← kept + max(mass − saturation × kept, 0).

    They are stored normalised, with their sum in `state.recent_total`.
    """
    joint = blocks(state.joint[row])
    summaries = blocks(transport.summaries)
    num_blocks = (state.num_live[row] + WIDTH - 1) // WIDTH
    num_levels = len(joint) - 1
    recent = num_levels  # the recent angles follow the levels in a belief

    # 1. Sum the posterior over the levels, and update the recent angles.
    keep = (1 - dynamics.forgetting) * state.recent_total[row]
    recent_sums = 0.0
    for k in range(num_blocks):
        mass = 0.0
        for level in range(num_levels):
            mass += joint[level, k]
        kept = keep * joint[recent, k]
        recent_mass = kept + maximum(mass - dynamics.saturation * kept, 0.0)
        summaries[MASS, k] = mass
        summaries[_RECENT, k] = recent_mass
        recent_sums += recent_mass
    recent_total = total(recent_sums)
    state.recent_total[row] = recent_total

    # 2. Sum the posterior over the points.
    for level in range(num_levels):
        level_mass = 0.0
        for k in range(num_blocks):
            level_mass += joint[level, k]
        transport.level_masses[level] = total(level_mass)

    # 3. Normalise the recent angles, and average the two mobility factors over each point's levels.
    # The recent angles have no levels of their own, so they borrow those of the whole posterior.
    for k in range(num_blocks):
        recent_mass = summaries[_RECENT, k] * (1 / recent_total) + FLOOR
        summaries[_RECENT, k] = recent_mass
        recent_mass = _RECENT_IN_MASS * recent_mass
        per_mass = 1 / (summaries[MASS, k] + recent_mass)
        for kind in range(2):
            factor = 0.0
            for level in range(num_levels):
                mass = joint[level, k] + recent_mass * transport.level_masses[level]
                factor += mass * dynamics.mobility[kind, level]
            summaries[kind, k] = factor * per_mass


@inline
def _pack(joint: Array, dynamics: Dynamics, transport: Transport) -> None:
    """Fill in the live points' parcels from the blocks of `joint`, and apply the change of level.

    `joint` is the posterior at the live points, (levels + 1, blocks), with the recent angles last.
    A point that stays in place gets the speed of a new ray, with the mean 0. The other points'
    speeds are left at zero, because they depend on the move, and `carry` adds them.
    """
    summaries = blocks(transport.summaries)
    entries = blocks(transport.entries)
    num_levels = len(transport.staying)
    for k in range(entries.shape[1]):
        mass = summaries[MASS, k]
        recent = summaries[_RECENT, k]
        weight = mass + _RECENT_IN_SPEED * recent
        stays = where_less(mass + _RECENT_IN_MASS * recent, dynamics.light_mass, 1.0, 0.0)
        summaries[_STAYS, k] = stays
        for axis in range(2):
            spread = dynamics.scales[NEW_SPEED, axis]
            entries[SPEED_SUM + axis, k] = 0.0
            entries[SQUARE_SUM + axis, k] = stays * weight * (spread * spread)
        entries[WEIGHT_SUM, k] = weight
        for new in range(num_levels):
            moved = 0.0
            for old in range(num_levels):
                moved += joint[old, k] * transport.staying[new, old]
            entries[np.uint64(FIRST_LEVEL + new), k] = moved
        entries[FIRST_LEVEL + num_levels, k] = recent
    transpose(transport.entries, transport.parcels)


@inline
def carry(row: int, state: DriveBelief, dynamics: Dynamics, transport: Transport) -> None:
    """Move one row's belief into `transport.landed`. Call it after `summarize`.

        landed[target] = Σ_points P(vertical move) P(horizontal move) parcel[point],

    where the moves are those that lead from the point to the target.
    """
    points = state.live_points[row]
    num_live = state.num_live[row]
    summaries = transport.summaries
    laws = transport.laws
    moves = transport.moves
    parcels = blocks(transport.parcels)
    units = blocks(transport.units)
    landed = blocks(transport.landed)
    num_blocks = parcels.shape[1]
    num_rows, num_columns = dynamics.shape
    first_axis = VERTICAL if num_rows > 1 else HORIZONTAL

    # 1. Find how each live point may move, and pack its parcel.
    for axis in range(first_axis, 2):
        find_laws(axis, blocks(state.velocity[row]), blocks(summaries), dynamics, blocks(laws))
    _pack(blocks(state.joint[row]), dynamics, transport)

    # 2. Start `landed` with the parcels that stay. If all points are live, that fills all of it,
    # so it need not be cleared first.
    for block in range(num_blocks):
        for point in range(len(landed) if num_live < len(landed) else 0):
            landed[point, block] = 0.0
        for k in range(num_live):
            landed[points[k], block] = summaries[_STAYS, k] * parcels[k, block]

    # 3. Spread each other parcel over all pairs of a vertical move i and a horizontal move j.
    # Multiples of the unit vectors put each move's moments of the speed into their entries.
    for k in range(num_live):
        if summaries[_STAYS, k]:
            continue
        # The moves' chances are not normalised, so find their sum over all the pairs.
        chances = np.float32(1)
        for axis in range(first_axis, 2):
            start = transport.places[points[k], axis]
            size = dynamics.shape[axis]
            chances *= list_moves(axis, k, start, size, dynamics.wraps, laws, blocks(moves))
        per_chance = np.float32(1) / chances
        weight_per_chance = transport.parcels[k, WEIGHT_SUM] * per_chance
        for block in range(num_blocks):
            parcel = parcels[k, block] * per_chance
            for i in range(int(laws[VERTICAL, COUNT, k])):
                chance = moves[VERTICAL, CHANCE, i]
                after_vertical = chance * parcel + weight_per_chance * (
                    moves[VERTICAL, SPEED, i] * units[SPEED_SUM + VERTICAL, block]
                    + moves[VERTICAL, SQUARE, i] * units[SQUARE_SUM + VERTICAL, block]
                )
                by_speed = chance * weight_per_chance * units[SPEED_SUM + HORIZONTAL, block]
                by_square = chance * weight_per_chance * units[SQUARE_SUM + HORIZONTAL, block]
                line = num_columns * int(moves[VERTICAL, TARGET, i])
                for j in range(int(laws[HORIZONTAL, COUNT, k])):
                    # An unsigned index spares Numba's test for a negative one.
                    target = np.uint64(line + int(moves[HORIZONTAL, TARGET, j]))
                    landed[target, block] = (
                        landed[target, block]
                        + moves[HORIZONTAL, CHANCE, j] * after_vertical
                        + moves[HORIZONTAL, SPEED, j] * by_speed
                        + moves[HORIZONTAL, SQUARE, j] * by_square
                    )
