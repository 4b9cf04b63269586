"""How a TTI's beams see the drive tracker's live points."""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, blocks, padded, room, totals, whole_blocks
from beam_env._kernels.jit import inline
from beam_env.arrays.base import AntennaArray
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL


class Aperture(NamedTuple):
    """An array's `Factors` as I/Q. Each group of antennas is padded to whole blocks of slots."""

    slots: Array  # (num_antennas,), where each antenna lies
    outer: Array  # (kinds, groups, 2)
    inner: Array  # (points, 2, slots of a group)
    kinds: Array  # (points,)
    # Scratch.
    weights: Array  # (num_beams, 2, slots), √num_antennas F
    partial: Array  # (kinds, 2, slots of a group), one beam's sums over the groups
    products: Array  # (2, WIDTH, WIDTH), the terms of a block of points

    @classmethod
    def of(cls, array: AntennaArray, num_beams: int) -> "Aperture":
        outer, inner, kinds, num_antennas = array.grid.factors
        size = inner.shape[1]
        groups, members = np.divmod(np.arange(num_antennas), size)
        slots = groups * whole_blocks(size) + members
        num_slots = outer.shape[1] * whole_blocks(size)
        return cls(
            slots=slots.astype(np.uint32),
            outer=np.stack([outer.real, outer.imag], 2).astype(np.float32),
            inner=padded(np.stack([inner.real, inner.imag], 1)),
            kinds=kinds.astype(np.uint32),
            weights=room(num_beams, 2, num_slots),
            partial=room(len(outer), 2, size),
            products=room(2, WIDTH, WIDTH),
        )


@inline
def sense(beams: Array, points: Array, aperture: Aperture, sensing: Array) -> None:
    """Fill in the matrix (num_beams, live) of s = Fᴴa, first over the groups and then within one.

    beams: the I/Q (2, num_antennas, num_beams) of √num_antennas F.
    """
    slots, outer, inner, kinds, weights, partial, products = aperture
    weight_blocks = blocks(weights)
    inner_blocks = blocks(inner)
    sums = blocks(partial)
    terms = blocks(products)
    results = blocks(sensing)
    num_kinds, _, per_group = sums.shape
    for m in range(len(weights)):
        for n in range(len(slots)):
            slot = slots[n]
            weights[m, REAL, slot] = beams[REAL, n, m]
            weights[m, IMAG, slot] = beams[IMAG, n, m]
        for kind in range(num_kinds):
            for block in range(per_group):
                real = 0.0
                imag = 0.0
                for group in range(outer.shape[1]):
                    place = np.uint64(group * per_group + block)
                    f_real = weight_blocks[m, REAL, place]
                    f_imag = weight_blocks[m, IMAG, place]
                    a_real = outer[kind, group, REAL]
                    a_imag = outer[kind, group, IMAG]
                    real += f_real * a_real + f_imag * a_imag
                    imag += f_real * a_imag - f_imag * a_real
                sums[kind, REAL, block] = real
                sums[kind, IMAG, block] = imag
        for k in range(results.shape[2]):
            for block in range(per_group):
                for lane in range(WIDTH):
                    point = points[np.uint64(k * WIDTH + lane)]
                    own_kind = kinds[point]
                    sum_real = sums[own_kind, REAL, block]
                    sum_imag = sums[own_kind, IMAG, block]
                    inner_real = inner_blocks[point, REAL, block]
                    inner_imag = inner_blocks[point, IMAG, block]
                    real = sum_real * inner_real - sum_imag * inner_imag
                    imag = sum_real * inner_imag + sum_imag * inner_real
                    terms[REAL, lane, 0] = terms[REAL, lane, 0] + real if block else real
                    terms[IMAG, lane, 0] = terms[IMAG, lane, 0] + imag if block else imag
            for part in range(2):
                results[m, part, k] = totals(products, part * WIDTH * WIDTH)
