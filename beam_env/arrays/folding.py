"""How beams see a line's angles, by way of its symmetries."""

import functools
import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.line import angle_grid
from beam_env.common.jit import Array, merged
from beam_env.common.lanes import LANES, aligned_zeros, padded, weigh_rows


@functools.lru_cache(maxsize=8)
def folded_steering(num_antennas: int, num_angles: int) -> Array:
    """`steering` from the array's middle, for half of the antennas and half of the angles."""
    distances = (num_antennas - 1) / 2 - np.arange(num_antennas // 2)
    phases = np.outer(distances, np.resize(angle_grid(num_angles), padded(num_angles // 2)))
    waves = np.stack([np.cos(phases), np.sin(phases)])
    return np.divide(waves, math.sqrt(num_antennas), out=aligned_zeros(*waves.shape))


class Folding(NamedTuple):
    steering: Array  # from `folded_steering`
    weights: Array  # (4, num_antennas / 2): scratch, by wave and then by plane
    sums: Array  # (4, padded angles), the same

    @classmethod
    def of(cls, steering: Array) -> "Folding":
        return cls(steering, *(aligned_zeros(4, size) for size in steering.shape[1:]))


@merged
def sense_folded(beams: Array, row: int, folding: Folding, result: Array) -> None:
    """One row of `sense` with a quarter of the work, up to a phase per angle that beams share.

    Antennas that mirror each other share a cosine and a sine, and so do θ and −θ.
    The numbers of antennas and of angles must be even.
    """
    (planes, weights, sums), (_, _, num_antennas, num_beams) = folding, beams.shape
    (_, pairs, width), half = planes.shape, result.shape[2] // 2
    for beam in range(num_beams):
        for low in range(pairs):
            high = np.uint64(num_antennas - 1 - low)
            x, y = beams[row, 0, low, beam], beams[row, 1, low, beam]
            u, v = beams[row, 0, high, beam], beams[row, 1, high, beam]
            weights[0, low], weights[1, low] = x + u, -y - v
            weights[2, low], weights[3, low] = v - y, u - x
        for part in range(4):
            for first in range(0, width, LANES):
                start = part // 2 * pairs * width + first
                weigh_rows(weights[part], planes, start, width, sums, part * width + first)
        for plane in range(2):
            for angle in range(half):
                even, odd = sums[plane, angle], sums[plane + 2, angle]
                result[plane, beam, angle] = even + odd
                result[plane, beam, np.uint64(2 * half - 1 - angle)] = even - odd
