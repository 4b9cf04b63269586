"""Where the drive tracker's belief goes if the strongest path stays the same one.

All that leaves a point travels together, as a parcel of whole blocks: the speed's moments, the
mass at each path power, and the mass of the recent angles.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.blocks import WIDTH, blocks, maximum, padded, room, total
from beam_env.common.jit import Array, inline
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

_RECENT_IN_SPEED = 0.05  # the weight of recent angles beside the posterior, in a point's speed
_RECENT_IN_MASS = 0.3  # the same, in how a point moves


def as_parcels(by_power: Array) -> Array:
    """Parcels that hold these masses (..., powers), and nothing else."""
    return padded(np.pad(by_power, [(0, 0)] * (by_power.ndim - 1) + [(FIRST_POWER, 1)]))


class Transport(NamedTuple):
    staying: Array  # (old power, parcel): the same path's next power
    units: Array  # (entries + 1, parcel): row i has a 1 in entry i. The last is a path at rest
    places: Array  # (points, axes)
    # Scratch.
    summaries: Array  # (4, max_live)
    power_masses: Array  # (powers,), the posterior's other marginal
    laws: Array  # (axes, NUM_LAW_ROWS, max_live)
    moves: Array  # (axes, NUM_MOVE_ROWS, moves)
    landed: Array  # (points, parcel)

    @classmethod
    def of(cls, dynamics: Dynamics, max_live: int) -> "Transport":
        num_powers, num_points = dynamics.densities.shape
        size = FIRST_POWER + num_powers + 1
        units = padded(np.eye(size + 1, size))
        units[-1, SQUARE_SUM:WEIGHT_SUM] = dynamics.scales[NEW_SPEED] ** 2
        units[-1, WEIGHT_SUM] = 1
        # A grid of one row has one vertical move, which is never listed again.
        laws = room(2, NUM_LAW_ROWS, max_live)
        moves = room(2, NUM_MOVE_ROWS, 2 * dynamics.max_reach + 1)
        laws[VERTICAL, COUNT] = moves[VERTICAL, CHANCE, 0] = 1
        return cls(
            staying=as_parcels(dynamics.transitions[SAME_PATH]),
            units=units,
            places=np.indices(dynamics.shape, float).reshape(2, -1).T.copy(),
            summaries=room(4, max_live),
            power_masses=np.zeros(num_powers),
            laws=laws,
            moves=moves,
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
def carry(row: int, state: State, dynamics: Dynamics, transport: Transport) -> None:
    """landed[target] = Σ_points P(vertical move) P(horizontal move) parcel[point].

    Call it after `summarize`.
    """
    joint = state.joint[row]
    summaries = transport.summaries
    laws = transport.laws
    moves = transport.moves
    staying = blocks(transport.staying)
    units = blocks(transport.units)
    landed = blocks(transport.landed)
    num_powers, num_blocks = staying.shape
    num_rows, num_columns = dynamics.shape
    first_axis = VERTICAL if num_rows > 1 else HORIZONTAL
    for axis in range(first_axis, 2):
        find_laws(axis, blocks(state.velocity[row]), blocks(summaries), dynamics, blocks(laws))
    for point in range(len(landed)):
        for block in range(num_blocks):
            landed[point, block] = 0.0

    for k in range(state.num_live[row]):
        point = state.live_points[row, k]
        recent = summaries[_RECENT, k]
        weight = summaries[MASS, k] + np.float32(_RECENT_IN_SPEED) * recent
        is_light = summaries[MASS, k] + _RECENT_IN_MASS * recent < dynamics.light_mass
        chances = np.float32(1)
        for axis in range(2 if is_light else first_axis, 2):
            start = transport.places[point, axis]
            size = dynamics.shape[axis]
            chances *= list_moves(axis, k, start, size, dynamics.wraps, laws, blocks(moves))

        for block in range(num_blocks):
            parcel = recent * units[FIRST_POWER + num_powers, block]
            for power in range(num_powers):
                parcel += joint[power, k] * staying[power, block]
            if is_light:  # it stays, with the speed of a new path
                landed[point, block] += parcel + weight * units[-1, block]
                continue
            parcel = (parcel + weight * units[WEIGHT_SUM, block]) * (np.float32(1) / chances)
            share = weight / chances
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
