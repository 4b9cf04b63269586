"""A tracker's model in the one form that designers of pilots read."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.tables import BeamTable
from beam_env.common.frozen import shared_results
from beam_env.common.types import Array
from beam_env.numerics.matrices import Diagonals

_MAX_TABLE_ENTRIES = 2**26


class Hypotheses(NamedTuple):
    """A hypothesis puts the strongest path at one grid point, with one of a few path powers.

    In units of the noise, the samples received through the beams F are

        y = α Fᴴa + residual multipath + CN(0, I),

    where a is the point's response, with ‖a‖² = num_antennas, and F has columns of unit norm.
    The gain α is Rician, with E|α|² from `path_powers`. The residual multipath is Gaussian, with
    the covariance c FᴴRF, where c is from `multipath_powers` and

        R = `diffuse_share` × `spatial_covariance` + `recent_share` × Σ_points recent × a aᴴ.

    `recent` is the belief's last row: a distribution over the angles that were lately strong.
    """

    responses: Array  # (points, 2, num_antennas), the I/Q of a / √num_antennas
    best_beams: Array  # (points,), the best codeword of each
    losses: Array  # (points, num_codewords), float32: what a data beam costs, in dB
    path_powers: Array  # (powers,), linear
    multipath_powers: Array  # (powers,), the factor c that goes with each path power
    diagonals: Diagonals  # of `spatial_covariance`
    specular_share: float = 0.0  # K / (K + 1), for the Rician factor K
    diffuse_share: float = 0.0
    recent_share: float = 0.0
    recent_weight: float = 0.0  # of the recent angles in the choice of the data beam
    # (num_antennas, num_antennas), of paths from any side. Empty stands for the identity.
    spatial_covariance: Array = np.zeros((0, 0), np.complex64)

    def unpack(self, belief: Array) -> tuple[Array, Array]:
        """A belief as the prior (..., powers, points) and the recent angles (..., points)."""
        if belief.shape[-2] > 1:
            return belief[..., :-1, :], belief[..., -1, :]
        points_per_bin = len(self.best_beams) // belief.shape[-1]
        joint = np.repeat(belief, points_per_bin, -1) / points_per_bin
        return joint, joint[..., 0, :]


@shared_results(4)
def loss_table(array: AntennaArray, bits: int | None, floor: float) -> Array:
    """(points, num_codewords): 10 log₁₀((1 + floor) / (gain / best gain + floor)), in dB.

    floor: the gain in a null, relative to the best.
    """
    return _losses(array.gains(bits), floor)


@shared_results(4)
def short_loss_table(array: AntennaArray, bits: int | None, floor: float) -> BeamTable:
    """`loss_table`, with no more entries than the array's symmetries leave."""
    table = array.gain_table(bits)
    losses = _losses(table.sheets.reshape(len(table.sheets), -1), floor)
    return table._replace(sheets=losses.reshape(table.sheets.shape))


def _losses(gains: Array, floor: float) -> Array:
    relative = gains / np.maximum(gains.max(1, keepdims=True), 1e-30)
    return np.ascontiguousarray(10 * np.log10((1 + floor) / (relative + floor)), np.float32)


def table_conflict(array: AntennaArray) -> str | None:
    if math.prod(array.grid.shape) * array.num_codewords > _MAX_TABLE_ENTRIES:
        return f"needs a table of over {_MAX_TABLE_ENTRIES:,} losses. Use a smaller codebook"
    return None
