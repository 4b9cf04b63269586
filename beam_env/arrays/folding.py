"""A faster way to compute the sensing matrix of a uniform linear array, by using its symmetries.

The sensing matrix S holds each pilot beam's response at each angle θ of the grid, where θ is the
phase step from one antenna to the next. `sounding.sense` computes it directly. Here the array is
*folded* about its middle. Two antennas that mirror each other share a cosine and a sine, and so do
the angles θ and −θ. If a pair lies d antennas from the middle, and has the weights f_low and
f_high, then

    s(±θ) = Σ_pairs conj(f_low + f_high) cos(d θ) ± j conj(f_high − f_low) sin(d θ).

The first sum is even in θ and the second is odd. Together they take a quarter of the work. Phases
now count from the array's middle, so each angle's column of S gains a phase factor. All beams share
that factor, and the path's unknown phase absorbs it.

`num_beams` is the number of pilots per time slot.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import LANES, aligned_zeros, weigh_rows, whole_blocks
from beam_env._kernels.jit import inline
from beam_env.arrays.line import angle_grid
from beam_env.common.frozen import shared_results
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

# `Folding.weights` and `Folding.sums` have four rows: the real and imaginary parts of the even
# term, and then those of the odd term. These are the first rows of the two terms.
_EVEN = 0
_ODD = 2


# The 8 latest results are cached, and are read-only.
@shared_results(8)
def folded_steering(num_antennas: int, num_angles: int) -> Array:
    """Tabulate cos(d θ) and sin(d θ), over √num_antennas, for half of the antennas and angles.

    Args:
        num_antennas: The number of antennas, which must be even.
        num_angles: The number of angles in the grid, which must be even.

    Returns:
        Shape (2, num_antennas / 2, padded angles), with the cosines first. The last axis is
        num_angles / 2, rounded up to a multiple of `LANES`, the angles that are summed at once.
    """
    distances = (num_antennas - 1) / 2 - np.arange(num_antennas // 2)
    # This takes the grid's first half. The sums for the angles that pad it are never read.
    angles = np.resize(angle_grid(num_angles), whole_blocks(num_angles // 2, LANES))
    phases = np.outer(distances, angles)
    waves = np.stack([np.cos(phases), np.sin(phases)])
    return np.divide(waves, math.sqrt(num_antennas), out=aligned_zeros(*waves.shape))


class Folding(NamedTuple):
    """The table and the working memory of `sense_folded`.

    Attributes:
        steering: The result of `folded_steering`.
        weights: Shape (4, num_antennas / 2). It holds one beam's factors of the cosines and sines.
        sums: Shape (4, padded angles). It holds that beam's even and odd sums.
    """

    steering: Array
    weights: Array
    sums: Array

    @classmethod
    def of(cls, steering: Array) -> "Folding":
        """Allocate the working memory for a result of `folded_steering`."""
        _, num_pairs, width = steering.shape
        return cls(steering, aligned_zeros(4, num_pairs), aligned_zeros(4, width))


@inline
def sense_folded(beams: Array, row: int, folding: Folding, result: Array) -> None:
    """Compute the sensing matrix for one entry of a batch, by the formula at the top of this file.

    Args:
        beams: Shape (batch, 2, num_antennas, num_beams). The cosines and sines of the phases.
        row: The entry of the batch.
        folding: The table and the working memory.
        result: Shape (2, num_beams, num_angles). It receives the real and imaginary parts of S.
    """
    waves, weights, sums = folding
    _, _, num_antennas, num_beams = beams.shape
    _, pairs, width = waves.shape
    half = result.shape[2] // 2
    for beam in range(num_beams):
        # Form conj(f_low + f_high) and j conj(f_high − f_low) for each pair of antennas.
        for low in range(pairs):
            # An unsigned index spares Numba's check for negative ones.
            high = np.uint64(num_antennas - 1 - low)
            low_real = beams[row, REAL, low, beam]
            low_imag = beams[row, IMAG, low, beam]
            high_real = beams[row, REAL, high, beam]
            high_imag = beams[row, IMAG, high, beam]
            weights[_EVEN + REAL, low] = low_real + high_real
            weights[_EVEN + IMAG, low] = -low_imag - high_imag
            weights[_ODD + REAL, low] = high_imag - low_imag
            weights[_ODD + IMAG, low] = high_real - low_real
        # Sum over the pairs. Rows 0 and 1 weigh the cosines, and rows 2 and 3 the sines.
        for part in range(4):
            for first in range(0, width, LANES):
                start = part // 2 * pairs * width + first
                # This sets sums[part, a] = Σ_pairs weights[part, pair] × waves[part // 2, pair, a],
                # for the `LANES` angles a from `first` on. It takes flat indices.
                weigh_rows(weights[part], waves, start, width, sums, part * width + first)
        # The grid's second half holds the angles −θ, in reverse order.
        for component in range(2):
            for angle in range(half):
                even = sums[_EVEN + component, angle]
                odd = sums[_ODD + component, angle]
                result[component, beam, angle] = even + odd
                result[component, beam, np.uint64(2 * half - 1 - angle)] = even - odd
