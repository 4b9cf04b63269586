"""How beams see a line's angles, by way of its symmetries."""

import functools
import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.line import angle_grid
from beam_env.common.jit import Array, inline, merged


@functools.lru_cache(maxsize=8)
def folded_steering(num_antennas: int, num_angles: int) -> Array:
    """`steering` from the array's middle, for half of the antennas and half of the angles."""
    distances = (num_antennas - 1) / 2 - np.arange(num_antennas // 2)
    phases = np.outer(distances, angle_grid(num_angles)[: num_angles // 2])
    return np.stack([np.cos(phases), np.sin(phases)]) / math.sqrt(num_antennas)


class Folding(NamedTuple):
    steering: Array  # from `folded_steering`
    weights: Array  # (2, 2, num_antennas / 2): scratch, by wave and then by plane
    sums: Array  # (2, 2, num_angles / 2), the same

    @classmethod
    def of(cls, steering: Array) -> "Folding":
        return cls(steering, *(np.zeros((2, 2, size)) for size in steering.shape[1:]))


@merged
def sense_folded(beams: Array, folding: Folding, result: Array) -> None:
    """One row of `sense` with a quarter of the work, up to a phase per angle that beams share.

    Antennas that mirror each other share a cosine and a sine, and so do θ and −θ.
    The number of antennas must divide by 16, and that of angles by 2.
    """
    (planes, weights, sums), (_, num_antennas, num_beams) = folding, beams.shape
    _, pairs, half = planes.shape
    for beam in range(num_beams):
        for low in range(pairs):
            high = np.uint64(num_antennas - 1 - low)
            x, y, u, v = (
                beams[0, low, beam],
                beams[1, low, beam],
                beams[0, high, beam],
                beams[1, high, beam],
            )
            weights[0, 0, low], weights[0, 1, low] = x + u, -y - v
            weights[1, 0, low], weights[1, 1, low] = v - y, u - x
        for wave in range(2):
            for plane in range(2):
                for first in range(0, pairs, 8):
                    at = np.uint64(first)
                    own, kept = _eight(weights[wave, plane], at), 1.0 if first else 0.0
                    for angle in range(half):
                        total = kept * sums[wave, plane, angle]
                        for step in range(8):
                            total += own[step] * planes[wave, at + np.uint64(step), angle]
                        sums[wave, plane, angle] = total
        for plane in range(2):
            for angle in range(half):
                result[plane, beam, angle] = sums[0, plane, angle] + sums[1, plane, angle]
            for angle in range(half):
                mirror = np.uint64(half - 1 - angle)
                result[plane, beam, np.uint64(half + angle)] = (
                    sums[0, plane, mirror] - sums[1, plane, mirror]
                )


@inline
def _eight(values: Array, first: np.uint64) -> tuple[float, ...]:
    """As a tuple they stay in registers."""
    own = values[first:]
    return own[0], own[1], own[2], own[3], own[4], own[5], own[6], own[7]
