"""Where the drive tracker's belief goes if the strongest path stays the same one.

All that leaves a point travels together, as a parcel of whole blocks: the speed's moments, the
mass at each path power, and the mass of the recent angles.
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
    SAME_PATH,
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

# The rows of `Transport.summaries`. The first two are the means of `Dynamics.mobility`.
MASS = 2  # the posterior
_RECENT = 3  # the next recent angles
_STAYS = 4  # 1 at a light point, which stays, with the speed of a new path; else 0

_RECENT_IN_SPEED = 0.05  # the weight of recent angles beside the posterior, in a point's speed
_RECENT_IN_MASS = 0.3  # the same, in how a point moves


def as_parcels(by_power: Array) -> Array:
    """Parcels that hold these masses (..., powers), and nothing else."""
    return padded(np.pad(by_power, [(0, 0)] * (by_power.ndim - 1) + [(FIRST_POWER, 1)]))


class Transport(NamedTuple):
    staying: Array  # (new power, old power), of the same path
    units: Array  # (entries, parcel): row i has a 1 in entry i
    places: Array  # (points, axes)
    # Scratch.
    summaries: Array  # (5, max_live)
    power_masses: Array  # (powers,), the posterior's other marginal
    laws: Array  # (axes, NUM_LAW_ROWS, max_live)
    moves: Array  # (axes, NUM_MOVE_ROWS, moves)
    parcels: Array  # (max_live, parcel), of the live points
    entries: Array  # (parcel, max_live), their transpose
    landed: Array  # (points, parcel)

    @classmethod
    def of(cls, dynamics: Dynamics, max_live: int) -> "Transport":
        num_powers, num_points = dynamics.densities.shape
        size = FIRST_POWER + num_powers + 1
        # A grid of one row has one vertical move, which is never listed again.
        laws = room(2, NUM_LAW_ROWS, max_live)
        moves = room(2, NUM_MOVE_ROWS, 2 * dynamics.max_reach + 1)
        laws[VERTICAL, COUNT] = moves[VERTICAL, CHANCE, 0] = 1
        return cls(
            staying=np.ascontiguousarray(dynamics.transitions[SAME_PATH].T, np.float32),
            units=padded(np.eye(size)),
            places=np.indices(dynamics.shape, float).reshape(2, -1).T.copy(),
            summaries=room(5, max_live),
            power_masses=np.zeros(num_powers),
            laws=laws,
            moves=moves,
            parcels=room(max_live, size),
            entries=room(whole_blocks(size), max_live),
            landed=room(num_points, size),
        )


@inline
def summarize(row: int, state: State, dynamics: Dynamics, transport: Transport) -> None:
    """Fill in the summaries and the power masses. The recent angles fade and take in the posterior:

        kept = (1 − forgetting) recent,    recent ← kept + max(mass − saturation × kept, 0).

    Their sum goes to `state.recent_total` before they are normalised.
    """
    joint = blocks(state.joint[row])
    summaries = blocks(transport.summaries)
    num_blocks = (state.num_live[row] + WIDTH - 1) // WIDTH
    recent = num_powers = len(joint) - 1
    keep = (1 - dynamics.forgetting) * state.recent_total[row]
    recent_sums = 0.0
    for k in range(num_blocks):
        mass = 0.0
        for power in range(num_powers):
            mass += joint[power, k]
        kept = keep * joint[recent, k]
        lately = kept + maximum(mass - dynamics.saturation * kept, 0.0)
        summaries[MASS, k] = mass
        summaries[_RECENT, k] = lately
        recent_sums += lately
    recent_total = total(recent_sums)
    state.recent_total[row] = recent_total
    for power in range(num_powers):
        power_mass = 0.0
        for k in range(num_blocks):
            power_mass += joint[power, k]
        transport.power_masses[power] = total(power_mass)

    for k in range(num_blocks):
        lately = summaries[_RECENT, k] * (1 / recent_total) + FLOOR
        summaries[_RECENT, k] = lately
        lately = _RECENT_IN_MASS * lately
        per_mass = 1 / (summaries[MASS, k] + lately)
        for kind in range(2):
            factor = 0.0
            for power in range(num_powers):
                mass = joint[power, k] + lately * transport.power_masses[power]
                factor += mass * dynamics.mobility[kind, power]
            summaries[kind, k] = factor * per_mass


@inline
def _pack(joint: Array, dynamics: Dynamics, transport: Transport) -> None:
    """Fill in the parcels. Only those that stay hold a speed yet. joint: its blocks."""
    summaries = blocks(transport.summaries)
    entries = blocks(transport.entries)
    num_powers = len(transport.staying)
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
        for new in range(num_powers):
            moved = 0.0
            for old in range(num_powers):
                moved += joint[old, k] * transport.staying[new, old]
            entries[np.uint64(FIRST_POWER + new), k] = moved
        entries[FIRST_POWER + num_powers, k] = recent
    transpose(transport.entries, transport.parcels)


@inline
def carry(row: int, state: State, dynamics: Dynamics, transport: Transport) -> None:
    """landed[target] = Σ_points P(vertical move) P(horizontal move) parcel[point].

    Call it after `summarize`.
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
    for axis in range(first_axis, 2):
        find_laws(axis, blocks(state.velocity[row]), blocks(summaries), dynamics, blocks(laws))
    _pack(blocks(state.joint[row]), dynamics, transport)
    for block in range(num_blocks):
        for point in range(len(landed) if num_live < len(landed) else 0):
            landed[point, block] = 0.0
        for k in range(num_live):
            landed[points[k], block] = summaries[_STAYS, k] * parcels[k, block]

    for k in range(num_live):
        if summaries[_STAYS, k]:
            continue
        chances = np.float32(1)
        for axis in range(first_axis, 2):
            start = transport.places[points[k], axis]
            size = dynamics.shape[axis]
            chances *= list_moves(axis, k, start, size, dynamics.wraps, laws, blocks(moves))
        per_chance = np.float32(1) / chances
        share = transport.parcels[k, WEIGHT_SUM] * per_chance
        for block in range(num_blocks):
            parcel = parcels[k, block] * per_chance
            for i in range(int(laws[VERTICAL, COUNT, k])):
                chance = moves[VERTICAL, CHANCE, i]
                lifted = chance * parcel + share * (
                    moves[VERTICAL, SPEED, i] * units[SPEED_SUM + VERTICAL, block]
                    + moves[VERTICAL, SQUARE, i] * units[SQUARE_SUM + VERTICAL, block]
                )
                by_speed = chance * share * units[SPEED_SUM + HORIZONTAL, block]
                by_square = chance * share * units[SQUARE_SUM + HORIZONTAL, block]
                line = num_columns * int(moves[VERTICAL, TARGET, i])
                for j in range(int(laws[HORIZONTAL, COUNT, k])):
                    # An unsigned index spares Numba's test for a negative one.
                    target = np.uint64(line + int(moves[HORIZONTAL, TARGET, j]))
                    landed[target, block] = (
                        landed[target, block]
                        + moves[HORIZONTAL, CHANCE, j] * lifted
                        + moves[HORIZONTAL, SPEED, j] * by_speed
                        + moves[HORIZONTAL, SQUARE, j] * by_square
                    )
