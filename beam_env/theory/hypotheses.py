"""A tracker's model in the one form that designers of pilots read."""

import functools
import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.common.float32 import HALF, ONE, TWO, log32
from beam_env.common.jit import Array, inline

_MAX_TABLE_ENTRIES = 2**26


class Hypotheses(NamedTuple):
    """The strongest ray lies in one cell, at one level. In units of the noise, the pilots are

        y = α Fᴴa + other rays + CN(0, I),

    where α has the power `signal` and other rays have the covariance
    `clutter` × Fᴴ(`diffuse` `surroundings` + `echo` Σ recent × a aᴴ)F, with ‖a‖² = num_antennas.
    """

    responses: Array  # (cells, 2, num_antennas), the planes of a / √num_antennas
    owners: Array  # (cells,), the best codeword
    losses: Array  # (cells, num_codewords), float32: what a data beam costs, in dB
    signal: Array  # (levels,)
    clutter: Array  # (levels,)
    steadiness: float = 0.0  # the share of α's power that has a fixed amplitude
    diffuse: float = 0.0
    echo: float = 0.0
    hedge: float = 0.0  # weight of the recent angles in the choice of the data beam
    surroundings: Array = np.zeros((0, 0), np.complex64)  # see `AntennaArray.surroundings`

    def unpack(self, belief: Array) -> tuple[Array, Array]:
        """A belief as the prior (..., levels, cells) and the recent angles (..., cells)."""
        if belief.shape[-2] > 1:
            return belief[..., :-1, :], belief[..., -1, :]
        cells_per_bin = len(self.owners) // belief.shape[-1]
        joint = np.repeat(belief, cells_per_bin, -1) / cells_per_bin
        return joint, joint[..., 0, :]


@inline
def scaled_bessel(x: float) -> float:
    """exp(-x) I₀(x) within 2%, in a form that vectorises."""
    below = 1 + x * (0.28 + 0.35 * x)
    return math.sqrt(below / (below + x * (2 + x * (1.65 + 2.2 * x))))


@inline
def log_scaled_bessel(x: np.float32) -> np.float32:
    """The logarithm of `scaled_bessel`, in single precision."""
    below = ONE + x * (np.float32(0.28) + np.float32(0.35) * x)
    return -HALF * log32(ONE + x * (TWO + x * (np.float32(1.65) + np.float32(2.2) * x)) / below)


@functools.lru_cache(maxsize=4)
def loss_table(array: AntennaArray, bits: int | None, floor: float) -> Array:
    """(cells, num_codewords), in dB. floor: the gain in a null, relative to the best."""
    gains = array.gains(bits)
    relative = gains / np.maximum(gains.max(1, keepdims=True), 1e-30)
    return np.ascontiguousarray(10 * np.log10((1 + floor) / (relative + floor)), np.float32)


def table_conflict(array: AntennaArray) -> str | None:
    if math.prod(array.grid.shape) * array.num_codewords > _MAX_TABLE_ENTRIES:
        return f"needs a table of over {_MAX_TABLE_ENTRIES:,} losses. Use a smaller codebook"
    return None
