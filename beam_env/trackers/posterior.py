"""The compiled update and prediction of the paper's Bayes filter, which `grid.py` calls.

One path lies at one of `num_angles` grid angles, or bins. With the bin n, the pilots of a time slot
(TTI) give the samples y = α s_n + noise. The gain α is CN(0, 1), the noise is CN(0, I / γ) for the
SNR γ, and s_n is column n of the sensing matrix S, which says how the pilots see each bin.

The update (the paper's equation 10) integrates α out:

    posterior[n] ∝ prior[n] exp(γ² |s_nᴴy|² / (1 + b_n)) / (1 + b_n),    b_n = γ ‖s_n‖².

The prediction (equation 11) applies the motion model:

    prior[n] = Σ_m P(n | m) posterior[m].

The motion model is a `Chain`, which may also have a hidden mode, such as a velocity.

Arrays have one row for each user of each env in a batch, and the argument `rows` lists those to
work on. Complex arrays are stored as I/Q: an axis of length 2 holds the real and imaginary parts.
An index is cast to `np.uint64` to spare Numba's test for negative indices.

`num_beams` is the number of pilots per time slot.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import LANES, weigh_rows
from beam_env._kernels.jit import decay, in_place, inline, larger, rolled, scaled
from beam_env.arrays.folding import Folding, sense_folded
from beam_env.common.types import Array
from beam_env.motion.chain import Chain
from beam_env.numerics.iq import IMAG, REAL

# The two rows of the scratch array of `convolve`.
_CIRCLE = 0  # the posterior, extended periodically at both ends
_MOVED = 1  # the result of the convolution

# A smaller probability counts as zero, which keeps later products out of the slow denormal range.
_LEAST_PROBABILITY = 1e-250


class UpdateArrays(NamedTuple):
    """The arrays that the update reads and writes."""

    priors: Array  # (num_rows, num_paths, num_angles)
    posterior: Array  # (num_rows, num_paths, num_angles)
    estimate: Array  # (num_rows, num_paths), the estimated bin of each path
    snrs: Array  # (num_users,), each user's γ as a linear ratio
    scratch: Array  # (4, num_angles), working space for one row


class PredictionArrays(NamedTuple):
    """The arrays that the prediction reads and writes."""

    priors: Array  # (num_rows, num_paths, num_angles)
    posterior: Array  # (num_rows, num_paths, num_angles)
    # (num_rows, num_paths, num_modes, num_angles): P(mode | angle). The samples depend on the
    # angle alone, so the update leaves this as it is.
    modes: Array
    scratch: Array  # (2 + num_modes, 2 × num_angles), working space for one path


@inline
def _update_row(row: int, beliefs: UpdateArrays, sensing: Array, measurement: Array) -> None:
    """Do `update` for one row, whose S is in `sensing` as I/Q (2, num_beams, num_angles)."""
    priors, posterior, estimate, snrs, scratch = beliefs
    _, num_beams, num_angles = sensing.shape
    real = scratch[0]  # the real part of γ sᴴy at each angle
    imag = scratch[1]  # its imaginary part
    score = scratch[2]  # the exponent of each angle's weight
    weight = scratch[3]  # first 1 + b, and later the posterior before it is normalised
    snr = snrs[row % len(snrs)]  # the rows go through the users in turn, env after env

    # 1. Sum γ sᴴy and 1 + b over the pilots.
    for angle in range(num_angles):
        real[angle] = 0.0
        imag[angle] = 0.0
        weight[angle] = 1.0
    for beam in range(num_beams):
        pilot = scaled(snr, measurement[row, beam])  # γ y
        for angle in range(num_angles):
            s_real = sensing[REAL, beam, angle]
            s_imag = sensing[IMAG, beam, angle]
            real[angle] += s_real * pilot.real + s_imag * pilot.imag
            imag[angle] += s_real * pilot.imag - s_imag * pilot.real
            weight[angle] += snr * (s_real * s_real + s_imag * s_imag)

    # 2. Split equation 10 into the exponent and the factor prior / (1 + b).
    for angle in range(num_angles):
        shrink = 1 / weight[angle]
        mass = priors[row, 0, angle]
        # An impossible angle must not set the scale, or every possible one could underflow.
        score[angle] = (real[angle] ** 2 + imag[angle] ** 2) * shrink if mass > 0 else 0.0
        weight[angle] = mass * shrink

    # 3. Multiply the factor by exp(score − top), which cannot overflow, and normalise.
    top = largest(score)
    total = 0.0
    for angle in range(num_angles):
        # `decay(x)` is exp(−x).
        weight[angle] *= decay(top - score[angle])
        total += weight[angle]
    for angle in range(num_angles):
        share = weight[angle] / total
        posterior[row, 0, angle] = share if share > _LEAST_PROBABILITY else 0.0

    # 4. The estimate is the posterior's peak (equation 12).
    estimate[row, 0] = first_largest(weight)


@in_place
def update(rows: Array, beliefs: UpdateArrays, sensing: Array, measurement: Array) -> None:
    """Set the posterior and the estimate of the first path from its prior (equation 10).

    Args:
        rows: The indices of the rows to update.
        beliefs: The priors to read, and the posterior and estimate to write.
        sensing: The I/Q of S, with the shape (num_rows, 2, num_beams, num_angles).
        measurement: The complex samples y, with the shape (num_rows, num_beams).
    """
    for position in range(len(rows)):
        _update_row(rows[position], beliefs, sensing[rows[position]], measurement)


@in_place
def update_folded(
    rows: Array,
    beliefs: UpdateArrays,
    folding: Folding,
    sensing: Array,
    beams: Array,
    measurement: Array,
) -> None:
    """Compute S and do `update` one row at a time, so that S stays in the processor's cache.

    Args:
        rows: The indices of the rows to update.
        beliefs: The priors to read, and the posterior and estimate to write.
        folding: The steering vectors, in a form that uses their symmetries to save work.
        sensing: Working space for one row's S, with the shape (2, num_beams, num_angles).
        beams: The cosines and sines of the pilots' phases, (num_rows, 2, num_antennas, num_beams).
        measurement: The complex samples y, with the shape (num_rows, num_beams).
    """
    for position in range(len(rows)):
        sense_folded(beams, rows[position], folding, sensing)
        _update_row(rows[position], beliefs, sensing, measurement)


@inline
def largest(values: Array) -> float:
    """Return `values.max()` for values without NaN. Unlike Numba's own, this loop vectorises."""
    top = -np.inf
    for position in range(len(values)):
        top = larger(top, values[position])
    return top


@inline
def first_largest(values: Array) -> int:
    """Return `values.argmax()`, using the vectorised `largest`."""
    top = largest(values)
    for position in range(len(values)):
        if values[position] == top:
            return position
    return 0


@in_place
def predict(rows: Array, arrays: PredictionArrays, chain: Chain) -> None:
    """Set the priors by carrying the posteriors one TTI forward (equation 11).

    The mode switches first, and the angle then makes a move that depends on the new mode:

        landed[mode, angle + move]
            += posterior[angle] P(old mode | angle) P(mode | old mode) P(move | mode, angle).

    The prior is the sum of `landed` over the modes. Moves wrap around the ends of the grid.

    Args:
        rows: The indices of the rows to predict.
        arrays: The posterior to read, the priors to write, and P(mode | angle) to update.
        chain: The motion model of each user.
    """
    priors, posterior, modes, scratch = arrays
    # These hold P(move | mode, angle), P(mode | old mode) with a row for each old mode, and the
    # first TTI's P(mode). An origin is the angle at which a move starts.
    moves, switch, start = chain
    _, num_paths, num_angles = posterior.shape
    num_users, num_modes, num_origins, width = moves.shape
    half = width // 2  # the move with the index i goes i − half bins
    source = scratch[0]  # the probability of each old angle together with one new mode
    unwrapped = scratch[1]  # where that mass lands, with room beyond both ends of the grid
    landed = scratch[2:]
    for position in range(len(rows)):
        row = rows[position]
        user = row % num_users
        for path in range(num_paths):
            for mode in range(num_modes):
                # 1. Switch into this mode. With only one mode, there is nothing to sum.
                for angle in range(num_angles):
                    source[angle] = 0.0 if num_modes > 1 else 1.0
                for old in range(num_modes if num_modes > 1 else 0):
                    chance = switch[old, mode]
                    for angle in range(num_angles):
                        source[angle] += chance * modes[row, path, old, angle]
                for angle in range(num_angles):
                    source[angle] *= posterior[row, path, angle]
                # 2. Make every move. With one origin, all angles share the moves' probabilities.
                for place in range(num_angles + width):
                    unwrapped[place] = 0.0
                for move in range(width):
                    if num_origins > 1:
                        for angle in range(num_angles):
                            unwrapped[angle + move] += (
                                source[angle] * moves[user, mode, angle, move]
                            )
                    else:
                        chance = moves[user, mode, 0, move]
                        for angle in range(num_angles):
                            unwrapped[np.uint64(angle + move)] += source[angle] * chance
                # 3. Wrap the mass that passed either end of the grid around to the other.
                for angle in range(num_angles):
                    landed[mode, angle] = unwrapped[np.uint64(angle + half)]
                for place in range(half):
                    landed[mode, num_angles - half + place] += unwrapped[place]
                for place in range(width - half - 1):
                    landed[mode, place] += unwrapped[num_angles + half + place]
            # 4. Sum over the modes.
            for angle in range(num_angles):
                priors[row, path, angle] = landed[0, angle]
            for mode in range(1, num_modes):
                for angle in range(num_angles):
                    priors[row, path, angle] += landed[mode, angle]
            # 5. If there are several modes, keep each one's fraction as P(mode | angle).
            for mode in range(num_modes if num_modes > 1 else 0):
                for angle in range(num_angles):
                    mass = priors[row, path, angle]
                    share = landed[mode, angle] / mass if mass > _LEAST_PROBABILITY else start[mode]
                    modes[row, path, mode, angle] = share


@rolled
def convolve(rows: Array, priors: Array, posterior: Array, moves: Array, scratch: Array) -> None:
    """Do `predict` as a circular convolution, for one mode and the same moves from every angle.

    Args:
        rows: The indices of the rows to predict.
        priors: The result, with the shape (num_rows, num_paths, num_angles).
        posterior: The belief to carry forward, with the same shape.
        moves: The probability of each move, (num_users, 1, 1, width), as in `Chain.moves`.
        scratch: Working space with the shape (2, 2 × num_angles + LANES), where LANES is the number
            of results that `weigh_rows` computes at once.
    """
    _, num_paths, num_angles = posterior.shape
    num_users, _, _, width = moves.shape
    half = width // 2
    lead = width - 1 - half  # the extended posterior starts this many bins before angle 0
    for position in range(len(rows)):
        row = rows[position]
        for path in range(num_paths):
            # 1. Copy the posterior, and extend it periodically at both ends.
            for angle in range(num_angles):
                scratch[_CIRCLE, np.uint64(lead + angle)] = posterior[row, path, angle]
            for place in range(lead):
                scratch[_CIRCLE, place] = scratch[_CIRCLE, np.uint64(num_angles + place)]
            for place in range(half):
                scratch[_CIRCLE, np.uint64(lead + num_angles + place)] = posterior[row, path, place]
            # 2. Set moved[n] = Σ_i moves[i] circle[n + width − 1 − i]. `start` and `place` index
            # the flattened scratch array, in its rows _CIRCLE and _MOVED. The stride of −1
            # takes one step back along the circle for each further move.
            for first in range(0, num_angles, LANES):
                start = first + width - 1
                place = scratch.shape[1] + first
                weigh_rows(moves[row % num_users, 0, 0], scratch, start, -1, scratch, place)
            for angle in range(num_angles):
                priors[row, path, angle] = scratch[_MOVED, angle]


@rolled
def concentrate(rows: Array, beliefs: UpdateArrays, bins: Array) -> None:
    """Put each posterior's mass on a known bin, and make that bin the estimate.

    Args:
        rows: The indices of the rows to set.
        beliefs: The posterior and estimate to write.
        bins: The bins (num_rows, num_paths). A negative one is unknown, and gives a flat belief.
    """
    posterior = beliefs.posterior
    estimate = beliefs.estimate
    _, num_paths, num_angles = posterior.shape
    for position in range(len(rows)):
        row = rows[position]
        for path in range(num_paths):
            # `angle == known` counts as 1 at the known bin, and as 0 elsewhere.
            known = estimate[row, path] = bins[row, path]
            for angle in range(num_angles):
                posterior[row, path, angle] = 1 / num_angles if known < 0 else angle == known
