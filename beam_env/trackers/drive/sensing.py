"""Computes s = Fᴴa for the drive tracker: how the pilots F see a ray with the array response a.

It is needed in every time slot for each live point, which is a direction on the tracker's grid that
has any probability. To save work, the antennas are split into groups of equal size, such as the
rows of a planar array, and a response is written as a product:

    a[point, group, member] = outer[kinds[point], group] × inner[point, member].

Many points are of the same kind, such as those at one elevation, so the sum over the groups is done
only once for each kind.

Complex numbers are stored as I/Q, on an axis of length 2. A block is a vector of WIDTH numbers (see
`_kernels/blocks.py`), and a lane is one place in it.

`blocks(array)` views the last axis as blocks. `room(*shape)` allocates float32 zeros, with the last
axis padded to whole blocks. `padded` copies an array into that form.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, blocks, padded, room, totals, whole_blocks
from beam_env._kernels.jit import inline
from beam_env.arrays.base import AntennaArray
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL


class Aperture(NamedTuple):
    """The factors of an array's responses, laid out for `sense`, and its working space.

    Each group of antennas is padded to whole blocks. A slot is an index into that padded layout.
    """

    slots: Array  # (num_antennas,), the slot of each antenna
    outer: Array  # (kinds, groups, 2), the factor of each group
    inner: Array  # (points, 2, slots of a group), the factor of each member of a group
    kinds: Array  # (points,), the row of `outer` that each point uses
    # Working space.
    weights: Array  # (num_beams, 2, slots), √num_antennas F
    partial: Array  # (kinds, 2, slots of a group), one beam's sums over the groups
    products: Array  # (2, WIDTH, WIDTH), for each of WIDTH points, a block of terms to be summed

    @classmethod
    def of(cls, array: AntennaArray, num_beams: int) -> "Aperture":
        """Lay out the responses of an array's grid, with working space for `num_beams` pilots."""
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
    """Compute s = Fᴴa at the live points of one user.

    Args:
        beams: The I/Q of √num_antennas F, with the shape (2, num_antennas, num_beams).
        points: The indices of the live points, padded to whole blocks.
        aperture: The array's responses, and working space.
        sensing: Receives the I/Q of s, with the shape (num_beams, 2, len(points)).
    """
    slots, outer, inner, kinds, weights, partial, products = aperture
    weight_blocks = blocks(weights)
    inner_blocks = blocks(inner)
    sums = blocks(partial)
    terms = blocks(products)
    results = blocks(sensing)
    num_kinds, _, per_group = sums.shape
    for m in range(len(weights)):
        # 1. Copy pilot m into the padded layout.
        for n in range(len(slots)):
            slot = slots[n]
            weights[m, REAL, slot] = beams[REAL, n, m]
            weights[m, IMAG, slot] = beams[IMAG, n, m]
        # 2. For each kind and each member, sum conj(pilot) × outer over the groups.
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
        # 3. For each point, multiply its kind's sums by `inner`, and sum over the members. The last
        # sum, within a block, is done for WIDTH points at once by `totals`.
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
                    # The first block starts the sum, and each later one adds to it.
                    terms[REAL, lane, 0] = terms[REAL, lane, 0] + real if block else real
                    terms[IMAG, lane, 0] = terms[IMAG, lane, 0] + imag if block else imag
            for part in range(2):
                results[m, part, k] = totals(products, part * WIDTH * WIDTH)
