"""The two halves of the Bayesian recursion (equations 10 and 11)."""

from typing import NamedTuple

import numpy as np

from beam_env.arrays.folding import Folding, sense_folded
from beam_env.common.jit import Array, decay, in_place, inline, larger, merged
from beam_env.common.lanes import LANES, weigh_rows
from beam_env.motion.chain import Chain


class Beliefs(NamedTuple):
    priors: Array  # (batch, num_paths, num_angles)
    posterior: Array  # (batch, num_paths, num_angles)
    estimate: Array  # (batch, num_paths)
    snrs: Array  # (users,), linear
    scratch: Array  # (4, num_angles)


class Carry(NamedTuple):
    priors: Array
    posterior: Array
    # (batch, num_paths, num_modes, num_angles), the law of the mode given the angle.
    # Pilots depend on the angle alone, so a measurement leaves it as it is.
    modes: Array
    scratch: Array  # (2 + num_modes, 2 × num_angles)


@merged
def _update_row(row: int, beliefs: Beliefs, sensing: Array, measurement: Array) -> None:
    priors, posterior, estimate, snrs, scratch = beliefs
    _, num_beams, num_angles = sensing.shape
    real, imag, score, weight = scratch[0], scratch[1], scratch[2], scratch[3]
    snr = snrs[row % len(snrs)]
    for angle in range(num_angles):
        real[angle], imag[angle], weight[angle] = 0.0, 0.0, 1.0
    for beam in range(num_beams):
        pilot = snr * measurement[row, beam]
        for angle in range(num_angles):
            x, y = sensing[0, beam, angle], sensing[1, beam, angle]
            real[angle] += x * pilot.real + y * pilot.imag
            imag[angle] += x * pilot.imag - y * pilot.real
            weight[angle] += snr * (x * x + y * y)
    for angle in range(num_angles):
        shrink, mass = 1 / weight[angle], priors[row, 0, angle]
        # An impossible angle must not set the scale, or every possible one could underflow.
        score[angle] = (real[angle] ** 2 + imag[angle] ** 2) * shrink if mass > 0 else 0.0
        weight[angle] = mass * shrink
    top = largest(score)
    total = 0.0
    for angle in range(num_angles):
        weight[angle] *= decay(top - score[angle])
        total += weight[angle]
    for angle in range(num_angles):
        share = weight[angle] / total
        posterior[row, 0, angle] = share if share > 1e-250 else 0.0
    estimate[row, 0] = first_largest(weight)


@in_place
def update(rows: Array, beliefs: Beliefs, sensing: Array, measurement: Array) -> None:
    """Fill in the posterior and MAP estimate of a path with a CN(0, 1) gain (equation 10).

    The weight of angle n is p_n exp(γ² |s_nᴴy|² / (1 + b)) / (1 + b), with b = γ ‖s_n‖².
    sensing: (batch, 2, num_beams, num_angles). measurement: (batch, num_beams).
    """
    for position in range(len(rows)):
        _update_row(rows[position], beliefs, sensing[rows[position]], measurement)


@in_place
def update_folded(
    rows: Array, beliefs: Beliefs, folding: Folding, planes: Array, beams: Array, measurement: Array
) -> None:
    """`sense` and `update` row by row, so that S never leaves the cache. planes: room for it."""
    for position in range(len(rows)):
        sense_folded(beams, rows[position], folding, planes)
        _update_row(rows[position], beliefs, planes, measurement)


@inline
def largest(values: Array) -> float:
    top = -np.inf
    for position in range(len(values)):
        top = larger(top, values[position])
    return top


@inline
def first_largest(values: Array) -> int:
    top = largest(values)
    for position in range(len(values)):
        if values[position] == top:
            return position
    return 0


@in_place
def predict(rows: Array, carry: Carry, chain: Chain) -> None:
    """Carry beliefs one TTI forward through a chain (equation 11), in place."""
    (priors, posterior, modes, scratch), (moves, switch, start) = carry, chain
    _, num_paths, num_angles = posterior.shape
    num_users, num_modes, num_origins, width = moves.shape
    half = width // 2
    source, line, landed = scratch[0], scratch[1], scratch[2:]  # `line` is not yet wrapped
    for position in range(len(rows)):
        row = rows[position]
        user = row % num_users
        for path in range(num_paths):
            for mode in range(num_modes):
                for angle in range(num_angles):
                    source[angle] = 0.0 if num_modes > 1 else 1.0
                for old in range(num_modes if num_modes > 1 else 0):
                    chance = switch[old, mode]
                    for angle in range(num_angles):
                        source[angle] += chance * modes[row, path, old, angle]
                for angle in range(num_angles):
                    source[angle] *= posterior[row, path, angle]
                for cell in range(num_angles + width):
                    line[cell] = 0.0
                for move in range(width):
                    if num_origins > 1:
                        for angle in range(num_angles):
                            line[angle + move] += source[angle] * moves[user, mode, angle, move]
                    else:
                        chance = moves[user, mode, 0, move]
                        for angle in range(num_angles):
                            line[np.uint64(angle + move)] += source[angle] * chance
                for angle in range(num_angles):
                    landed[mode, angle] = line[np.uint64(angle + half)]
                for cell in range(half):
                    landed[mode, num_angles - half + cell] += line[cell]
                for cell in range(width - half - 1):
                    landed[mode, cell] += line[num_angles + half + cell]
            for angle in range(num_angles):
                priors[row, path, angle] = landed[0, angle]
            for mode in range(1, num_modes):
                for angle in range(num_angles):
                    priors[row, path, angle] += landed[mode, angle]
            for mode in range(num_modes if num_modes > 1 else 0):
                for angle in range(num_angles):
                    mass = priors[row, path, angle]
                    share = landed[mode, angle] / mass if mass > 1e-250 else start[mode]
                    modes[row, path, mode, angle] = share


@in_place
def convolve(rows: Array, priors: Array, posterior: Array, moves: Array, scratch: Array) -> None:
    """`predict` for a chain with one mode and the same moves at every angle.

    moves: the chain's. scratch: (2, 2 × num_angles + LANES).
    """
    (_, num_paths, num_angles), (num_users, _, _, width) = posterior.shape, moves.shape
    half = width // 2
    lead = width - 1 - half  # the first row of scratch holds the circle, from this far before 0
    for position in range(len(rows)):
        row = rows[position]
        for path in range(num_paths):
            for angle in range(num_angles):
                scratch[0, np.uint64(lead + angle)] = posterior[row, path, angle]
            for cell in range(lead):
                scratch[0, cell] = scratch[0, np.uint64(num_angles + cell)]
            for cell in range(half):
                scratch[0, np.uint64(lead + num_angles + cell)] = posterior[row, path, cell]
            for first in range(0, num_angles, LANES):
                start, place = first + width - 1, scratch.shape[1] + first
                weigh_rows(moves[row % num_users, 0, 0], scratch, start, -1, scratch, place)
            for angle in range(num_angles):
                priors[row, path, angle] = scratch[1, angle]


@in_place
def concentrate(rows: Array, beliefs: Beliefs, bins: Array) -> None:
    """Set beliefs to known bins; a negative bin is unknown, and gives a flat belief."""
    posterior, estimate = beliefs.posterior, beliefs.estimate
    _, num_paths, num_angles = posterior.shape
    for position in range(len(rows)):
        row = rows[position]
        for path in range(num_paths):
            known = estimate[row, path] = bins[row, path]
            for angle in range(num_angles):
                posterior[row, path, angle] = 1 / num_angles if known < 0 else angle == known
