"""The drive tracker's prior: rays move on at their own speed, fade, and give way to others."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common import draws
from beam_env.common.draws import Clock, stream, uniform
from beam_env.common.jit import Array, inline, kernel
from beam_env.trackers.drive.state import State, thin

_MAX_REACH = 24  # cells to each side of a move's mean
_RECENT_WEIGHT = 0.05  # of recent angles beside the posterior, in a cell's speed
_LIGHT = 3e-3  # lighter cells belong to a diffuse belief, which moving would hardly change
_FLOOR = 1e-14  # no live hypothesis is ruled out


class Dynamics(NamedTuple):
    shape: tuple[int, int]
    wraps: bool
    # (4, 2), in cells, upwards and across: a new ray's speed, acceleration, jitter, "nearby".
    scales: Array
    transitions: Array  # from `DriveModel.transitions`
    mobility: Array  # from `DriveModel.mobility`
    densities: Array  # (levels, cells)
    acceleration_growth: float
    drag: float
    follow: float
    forgetting: float
    saturation: float


@inline
def _moves(
    cell: int, axis: int, motion: tuple[Array, float, float], dynamics: Dynamics, table: Array
) -> int:
    """Along one axis, list where a cell's mass lands, the chance, and the speed's two moments
    given that move. Returns the count."""
    (velocity, mobility, unrest), size = motion, dynamics.shape[axis]
    mean, variance = mobility * velocity[cell, axis], mobility**2 * velocity[cell, 2 + axis]
    start = cell % size if axis else cell // dynamics.shape[1]
    spread = variance + (unrest * dynamics.scales[2, axis]) ** 2 + 0.01
    reach = min(int(3.2 * math.sqrt(spread) + 1.2), _MAX_REACH, (size - 1) // 2)
    gain, first, total = variance / spread, round(mean) - reach, 0.0
    push = dynamics.scales[1, axis] + dynamics.acceleration_growth * abs(mean)
    for i in range(2 * reach + 1):
        surprise = first + i - mean
        weight = 1 / (1 + surprise * surprise / (3.5 * spread))  # Student's t, cubed below
        speed = (1 - dynamics.drag) * (mean + gain * surprise)
        table[1, i], table[2, i] = weight * weight * weight, speed
        table[3, i] = speed * speed + variance * (1 - gain) + push * push
        total += table[1, i]
    place = (start + first) % size if dynamics.wraps else start + first
    for i in range(2 * reach + 1):
        table[0, i], table[1, i] = min(max(place, 0), size - 1), table[1, i] / total
        place = 0 if dynamics.wraps and place == size - 1 else place + 1
    return 2 * reach + 1


@inline
def _blur(values: Array, stride: int, size: int, scale: float, wraps: bool) -> None:
    """Spread along one axis by a two-sided exponential, in place."""
    keep = math.exp(-1 / scale)
    for line in range(len(values) // size if size > 1 else 0):
        first = line * size if stride == 1 else line
        for start, step in ((first, stride), (first + (size - 1) * stride, -stride)):
            carried = 0.0
            for i in range(size if wraps else 0):  # what comes round from the other end
                carried = keep * carried + (1 - keep) * values[start + i * step]
            for i in range(size):
                carried = keep * carried + (1 - keep) * values[start + i * step]
                values[start + i * step] = carried


@inline
def _transport(
    row: int, state: State, dynamics: Dynamics, masses: Array, totals: Array
) -> tuple[Array, Array]:
    """Where the levels and the recent angles land, and the speed's moments there."""
    joint, live, num_cells = state.joint[row], state.counts[row], state.priors.shape[2]
    recent, across = len(joint) - 1, dynamics.shape[1]
    sources, recall = np.zeros((recent + 1, live)), 0.0
    for old in range(recent):
        for new in range(recent):
            chance = dynamics.transitions[0, old, new]
            for k in range(live):
                sources[new, k] += chance * joint[old, k]
    for k in range(live):
        kept = (1 - dynamics.forgetting) * state.recall[row] * joint[recent, k]
        sources[recent, k] = kept + max(masses[k] - dynamics.saturation * kept, 0.0)
        recall += sources[recent, k]
    state.recall[row] = recall
    landed, moments = np.zeros((num_cells, recent + 1), np.float32), np.zeros((num_cells, 5))
    ups, sides = np.empty((4, 2 * _MAX_REACH + 1)), np.empty((4, 2 * _MAX_REACH + 1))
    source, velocity = np.empty(recent + 1, np.float32), state.velocity[row]
    for k in range(live):
        sources[recent, k] /= recall
        cell, weight = state.cells[row, k], masses[k] + _RECENT_WEIGHT * sources[recent, k]
        for level in range(recent + 1):
            source[level] = sources[level, k] + _FLOOR
        bulk = masses[k] + 0.3 * sources[recent, k]
        if bulk < _LIGHT:
            for level in range(recent + 1):
                landed[cell, level] += source[level]
            for axis in range(2):
                moments[cell, 2 + axis] += weight * dynamics.scales[0, axis] ** 2
            moments[cell, 4] += weight
            continue
        mobility, unrest = 0.0, 0.0
        for level in range(recent):
            share = (joint[level, k] + 0.3 * sources[recent, k] * totals[level]) / bulk
            mobility += share * dynamics.mobility[0, level]
            unrest += share * dynamics.mobility[1, level]
        motion = velocity, mobility, unrest
        num_sides = _moves(cell, 1, motion, dynamics, sides)
        for i in range(_moves(cell, 0, motion, dynamics, ups)):
            for j in range(num_sides):
                target, chance = (
                    np.uint64(ups[0, i] * across + sides[0, j]),
                    ups[1, i] * sides[1, j],
                )
                for level in range(recent + 1):
                    landed[target, level] += np.float32(chance) * source[level]
                moments[target, 0] += chance * weight * ups[2, i]
                moments[target, 1] += chance * weight * sides[2, j]
                moments[target, 2] += chance * weight * ups[3, i]
                moments[target, 3] += chance * weight * sides[3, j]
                moments[target, 4] += chance * weight
    return landed, moments


@kernel
def predict(rows: Array, state: State, dynamics: Dynamics, clock: Clock) -> None:
    """Fill in the priors and their live cells."""
    num_levels, num_cells = state.priors.shape[1] - 1, state.priors.shape[2]
    for row in rows:
        joint, live, velocity = state.joint[row], state.counts[row], state.velocity[row]
        masses, totals, arrivals = np.zeros(live), np.empty(num_levels), np.zeros((3, num_levels))
        for old in range(num_levels):
            total = 0.0
            for k in range(live):
                masses[k] += joint[old, k]
                total += joint[old, k]
            totals[old] = total
            for kind in range(3):
                for new in range(num_levels):
                    arrivals[kind, new] += total * dynamics.transitions[1 + kind, old, new]
        nearby, inherited = np.zeros(num_cells), np.zeros(2)
        for k in range(live):
            nearby[state.cells[row, k]] = masses[k]
            for axis in range(2):
                inherited[axis] += dynamics.follow * masses[k] * velocity[state.cells[row, k], axis]
        _blur(nearby, dynamics.shape[1], dynamics.shape[0], dynamics.scales[3, 0], dynamics.wraps)
        _blur(nearby, 1, dynamics.shape[1], dynamics.scales[3, 1], dynamics.wraps)
        landed, moments = _transport(row, state, dynamics, masses, totals)

        factors, newcomers, near_scale = np.empty(num_cells), np.zeros(num_cells), 1 / nearby.sum()
        for level in range(num_levels):
            to_near, to_any = arrivals[1, level] * near_scale, arrivals[2, level]
            for cell in range(num_cells):
                newcomers[cell] += to_near * nearby[cell] + to_any * dynamics.densities[level, cell]
        for cell in range(num_cells):
            factors[cell] = moments[cell, 4] + newcomers[cell] + _FLOOR
        state.counts[row] = live = thin(
            factors,
            state.cells[row],
            uniform(stream(clock.keys[row], draws.PARTICLES, clock.ttis[row]), 0),
        )
        clock.ttis[row] += 1
        priors, total, recall = state.priors[row], 0.0, 0.0
        if live < num_cells:
            priors.fill(0.0)
        for cell in state.cells[row, :live]:
            fresh = newcomers[cell] + _FLOOR
            share = 1 / (moments[cell, 4] + fresh)
            for axis in range(2):
                mean = (moments[cell, axis] + fresh * inherited[axis]) * share
                square = inherited[axis] ** 2 + dynamics.scales[0, axis] ** 2
                square = (moments[cell, 2 + axis] + fresh * square) * share
                velocity[cell, axis] = min(max(mean, -_MAX_REACH * 4), _MAX_REACH * 4)
                velocity[cell, 2 + axis] = min(max(square - mean * mean, 0.0), _MAX_REACH**2)
            for level in range(num_levels):
                mass = landed[cell, level] + arrivals[0, level] * landed[cell, num_levels]
                mass += arrivals[1, level] * near_scale * nearby[cell]
                mass += arrivals[2, level] * dynamics.densities[level, cell]
                priors[level, cell] = factors[cell] * mass + _FLOOR
                total += priors[level, cell]
            priors[num_levels, cell] = factors[cell] * landed[cell, num_levels] + _FLOOR
            recall += priors[num_levels, cell]
        for level in range(num_levels + 1):
            scale = 1 / (total if level < num_levels else recall)
            for cell in range(num_cells):
                priors[level, cell] *= scale
