"""The two halves of the Bayesian recursion (equations 10 and 11)."""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import LANES, weigh_rows
from beam_env._kernels.jit import decay, in_place, inline, larger, rolled, scaled
from beam_env.arrays.folding import Folding, sense_folded
from beam_env.common.types import Array
from beam_env.motion.chain import Chain
from beam_env.numerics.iq import IMAG, REAL

# The rows of `convolve`'s scratch.
_CIRCLE = 0
_MOVED = 1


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


@inline
def _update_row(row: int, beliefs: Beliefs, sensing: Array, measurement: Array) -> None:
    """One row of `update`. sensing: (2, num_beams, num_angles), the I/Q of S."""
    priors, posterior, estimate, snrs, scratch = beliefs
    _, num_beams, num_angles = sensing.shape
    real = scratch[0]  # of γ sᴴy
    imag = scratch[1]
    score = scratch[2]  # the exponent of each angle's weight
    weight = scratch[3]  # 1 + b at first
    snr = snrs[row % len(snrs)]
    for angle in range(num_angles):
        real[angle] = 0.0
        imag[angle] = 0.0
        weight[angle] = 1.0
    for beam in range(num_beams):
        pilot = scaled(snr, measurement[row, beam])
        for angle in range(num_angles):
            s_real = sensing[REAL, beam, angle]
            s_imag = sensing[IMAG, beam, angle]
            real[angle] += s_real * pilot.real + s_imag * pilot.imag
            imag[angle] += s_real * pilot.imag - s_imag * pilot.real
            weight[angle] += snr * (s_real * s_real + s_imag * s_imag)
    for angle in range(num_angles):
        shrink = 1 / weight[angle]
        mass = priors[row, 0, angle]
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
    This is `numerics.likelihood` with no specular part and Σ = I, so it needs no Bessel function.
    sensing: (batch, 2, num_beams, num_angles). measurement: (batch, num_beams).
    """
    for position in range(len(rows)):
        _update_row(rows[position], beliefs, sensing[rows[position]], measurement)


@in_place
def update_folded(
    rows: Array, beliefs: Beliefs, folding: Folding, room: Array, beams: Array, measurement: Array
) -> None:
    """`sense` and `update` row by row, so that S never leaves the cache. room: for one S."""
    for position in range(len(rows)):
        sense_folded(beams, rows[position], folding, room)
        _update_row(rows[position], beliefs, room, measurement)


@inline
def largest(values: Array) -> float:
    """`values.max()` for values that are not NaN. Unlike Numba's, it vectorises."""
    top = -np.inf
    for position in range(len(values)):
        top = larger(top, values[position])
    return top


@inline
def first_largest(values: Array) -> int:
    """`values.argmax()`, by way of `largest`."""
    top = largest(values)
    for position in range(len(values)):
        if values[position] == top:
            return position
    return 0


@in_place
def predict(rows: Array, carry: Carry, chain: Chain) -> None:
    """Carry beliefs one TTI forward through a chain (equation 11), in place:

        landed[mode, angle + move] = Σ posterior[angle] P(old | angle) P(mode | old) P(move | mode).

    The prior is its sum over the modes, and the new P(mode | angle) is each one's share.
    """
    priors, posterior, modes, scratch = carry
    moves, switch, start = chain
    _, num_paths, num_angles = posterior.shape
    num_users, num_modes, num_origins, width = moves.shape
    half = width // 2
    source = scratch[0]
    line = scratch[1]  # where the mass lands, before it is wrapped round
    landed = scratch[2:]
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
                for place in range(num_angles + width):
                    line[place] = 0.0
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
                for place in range(half):
                    landed[mode, num_angles - half + place] += line[place]
                for place in range(width - half - 1):
                    landed[mode, place] += line[num_angles + half + place]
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


@rolled
def convolve(rows: Array, priors: Array, posterior: Array, moves: Array, scratch: Array) -> None:
    """`predict` for a chain with one mode and the same moves at every angle.

    moves: the chain's. scratch: (2, 2 × num_angles + LANES).
    """
    _, num_paths, num_angles = posterior.shape
    num_users, _, _, width = moves.shape
    half = width // 2
    lead = width - 1 - half  # the circle is written out from this far before angle 0
    for position in range(len(rows)):
        row = rows[position]
        for path in range(num_paths):
            for angle in range(num_angles):
                scratch[_CIRCLE, np.uint64(lead + angle)] = posterior[row, path, angle]
            for place in range(lead):
                scratch[_CIRCLE, place] = scratch[_CIRCLE, np.uint64(num_angles + place)]
            for place in range(half):
                scratch[_CIRCLE, np.uint64(lead + num_angles + place)] = posterior[row, path, place]
            for first in range(0, num_angles, LANES):
                start = first + width - 1
                place = scratch.shape[1] + first
                weigh_rows(moves[row % num_users, 0, 0], scratch, start, -1, scratch, place)
            for angle in range(num_angles):
                priors[row, path, angle] = scratch[_MOVED, angle]


@rolled
def concentrate(rows: Array, beliefs: Beliefs, bins: Array) -> None:
    """Set beliefs to known bins; a negative bin is unknown, and gives a flat belief."""
    posterior = beliefs.posterior
    estimate = beliefs.estimate
    _, num_paths, num_angles = posterior.shape
    for position in range(len(rows)):
        row = rows[position]
        for path in range(num_paths):
            known = estimate[row, path] = bins[row, path]
            for angle in range(num_angles):
                posterior[row, path, angle] = 1 / num_angles if known < 0 else angle == known
