"""How beams see a line's angles, by way of its symmetries."""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import LANES, aligned_zeros, weigh_rows, whole_blocks
from beam_env._kernels.jit import inline
from beam_env.arrays.line import angle_grid
from beam_env.common.frozen import shared_results
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

# The parts of S that are even and odd in θ, which weigh the cosines and the sines.
_EVEN = 0
_ODD = 2


@shared_results(8)
def folded_steering(num_antennas: int, num_angles: int) -> Array:
    """`steering` from the array's middle, for half of the antennas and half of the angles."""
    distances = (num_antennas - 1) / 2 - np.arange(num_antennas // 2)
    angles = np.resize(angle_grid(num_angles), whole_blocks(num_angles // 2, LANES))
    phases = np.outer(distances, angles)
    waves = np.stack([np.cos(phases), np.sin(phases)])
    return np.divide(waves, math.sqrt(num_antennas), out=aligned_zeros(*waves.shape))


class Folding(NamedTuple):
    steering: Array  # from `folded_steering`
    weights: Array  # (4, num_antennas / 2): scratch, the I/Q of _EVEN and then of _ODD
    sums: Array  # (4, padded angles), the same

    @classmethod
    def of(cls, steering: Array) -> "Folding":
        return cls(steering, *(aligned_zeros(4, size) for size in steering.shape[1:]))


@inline
def sense_folded(beams: Array, row: int, folding: Folding, result: Array) -> None:
    """One row of `sense` with a quarter of the work, up to a phase per angle that beams share.

    Antennas that mirror each other share a cosine and a sine, and so do θ and −θ. With d
    a pair's distance from the middle, and f its two weights,

        s(±θ) = Σ_pairs conj(f_low + f_high) cos(d θ) ± j conj(f_high − f_low) sin(d θ).

    The numbers of antennas and of angles must be even.
    """
    waves, weights, sums = folding
    _, _, num_antennas, num_beams = beams.shape
    _, pairs, width = waves.shape
    half = result.shape[2] // 2
    for beam in range(num_beams):
        for low in range(pairs):
            high = np.uint64(num_antennas - 1 - low)
            low_real = beams[row, REAL, low, beam]
            low_imag = beams[row, IMAG, low, beam]
            high_real = beams[row, REAL, high, beam]
            high_imag = beams[row, IMAG, high, beam]
            weights[_EVEN + REAL, low] = low_real + high_real
            weights[_EVEN + IMAG, low] = -low_imag - high_imag
            weights[_ODD + REAL, low] = high_imag - low_imag
            weights[_ODD + IMAG, low] = high_real - low_real
        for part in range(4):
            for first in range(0, width, LANES):
                start = part // 2 * pairs * width + first
                weigh_rows(weights[part], waves, start, width, sums, part * width + first)
        for component in range(2):
            for angle in range(half):
                even = sums[_EVEN + component, angle]
                odd = sums[_ODD + component, angle]
                result[component, beam, angle] = even + odd
                result[component, beam, np.uint64(2 * half - 1 - angle)] = even - odd
