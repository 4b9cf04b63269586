"""How a TTI's beams see the drive tracker's live points, and the residual multipath.

The symbols are those of `Hypotheses`. The indices m and i count beams, and k the live points.
"""

from typing import NamedTuple

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.common.blocks import blocks, padded, room, total, whole_blocks
from beam_env.common.iq import IMAG, REAL
from beam_env.common.jit import Array, inline


class Aperture(NamedTuple):
    """An array's `Factors` as I/Q. Each group of antennas is padded to whole blocks of slots."""

    slots: Array  # (num_antennas,), where each antenna lies
    outer: Array  # (kinds, groups, 2)
    inner: Array  # (points, 2, slots of a group)
    kinds: Array  # (points,)
    spatial_covariance: Array  # (2, slots, slots). Empty stands for the identity
    # Scratch.
    weights: Array  # (num_beams, 2, slots), √num_antennas F
    partial: Array  # (kinds, 2, slots of a group), one beam's sums over the groups
    row: Array  # (2, slots), of √num_antennas Fᴴ spatial_covariance

    @classmethod
    def of(cls, array: AntennaArray, num_beams: int) -> "Aperture":
        outer, inner, kinds, num_antennas = array.grid.factors
        size = inner.shape[1]
        groups, members = np.divmod(np.arange(num_antennas), size)
        slots = groups * whole_blocks(size) + members
        num_slots = outer.shape[1] * whole_blocks(size)
        covariance = room(2, 0, 0)
        if (given := array.spatial_covariance).size:
            covariance = room(2, num_slots, num_slots)
            covariance[:, slots[:, None], slots] = given.real, given.imag
        return cls(
            slots=slots.astype(np.uint32),
            outer=np.stack([outer.real, outer.imag], 2).astype(np.float32),
            inner=padded(np.stack([inner.real, inner.imag], 1)),
            kinds=kinds.astype(np.uint32),
            spatial_covariance=covariance,
            weights=room(num_beams, 2, num_slots),
            partial=room(len(outer), 2, size),
            row=room(2, num_slots),
        )


@inline
def sense(beams: Array, points: Array, aperture: Aperture, sensing: Array) -> None:
    """Fill in the I/Q (2, num_beams, live) of s = Fᴴa, first over the groups and then within one.

    beams: the I/Q (2, num_antennas, num_beams) of √num_antennas F.
    """
    slots, outer, inner, kinds, _, weights, partial, _ = aperture
    weight_blocks = blocks(weights)
    inner_blocks = blocks(inner)
    sums = blocks(partial)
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
        for k in range(len(points)):
            point = points[k]
            own_kind = kinds[point]
            real = 0.0
            imag = 0.0
            for block in range(per_group):
                sum_real = sums[own_kind, REAL, block]
                sum_imag = sums[own_kind, IMAG, block]
                inner_real = inner_blocks[point, REAL, block]
                inner_imag = inner_blocks[point, IMAG, block]
                real += sum_real * inner_real - sum_imag * inner_imag
                imag += sum_real * inner_imag + sum_imag * inner_real
            sensing[REAL, m, k] = total(real)
            sensing[IMAG, m, k] = total(imag)


@inline
def diffuse_covariance(aperture: Aperture, share: float, result: Array) -> None:
    """Fill in share × Fᴴ spatial_covariance F, for the beams that `sense` last met."""
    weights = aperture.weights
    weight_blocks = blocks(weights)
    covariance = blocks(aperture.spatial_covariance)
    left = blocks(aperture.row)
    num_beams, _, num_blocks = weight_blocks.shape
    scale = share / len(aperture.slots)
    for m in range(num_beams):
        for block in range(num_blocks):
            real = 0.0
            imag = 0.0
            if covariance.shape[1] == 0:
                real += weight_blocks[m, REAL, block]
                imag -= weight_blocks[m, IMAG, block]
            for slot in range(covariance.shape[1]):
                f_real = weights[m, REAL, slot]
                f_imag = weights[m, IMAG, slot]
                c_real = covariance[REAL, slot, block]
                c_imag = covariance[IMAG, slot, block]
                real += f_real * c_real + f_imag * c_imag
                imag += f_real * c_imag - f_imag * c_real
            left[REAL, block] = real
            left[IMAG, block] = imag
        for i in range(num_beams):
            real = 0.0
            imag = 0.0
            for block in range(num_blocks):
                left_real = left[REAL, block]
                left_imag = left[IMAG, block]
                right_real = weight_blocks[i, REAL, block]
                right_imag = weight_blocks[i, IMAG, block]
                real += left_real * right_real - left_imag * right_imag
                imag += left_real * right_imag + left_imag * right_real
            result[m, i] = complex(scale * total(real), scale * total(imag))
