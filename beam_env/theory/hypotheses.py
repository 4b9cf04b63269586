"""A tracker's model of the channel, in the form that agents need in order to design pilots.

Trackers differ in how they work, but each can describe its model as `Hypotheses`. A *hypothesis*
puts the strongest path at one *point* of the array's grid of directions, with one of a few powers.
The tracker's *belief* gives each hypothesis a probability. This file also tabulates how many dB
each *codeword* (a beam of the codebook) loses, if it carries the data when the path is at a given
point.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.tables import BeamTable
from beam_env.common.frozen import shared_results
from beam_env.common.types import Array
from beam_env.numerics.matrices import Diagonals

_MAX_TABLE_ENTRIES = 2**26  # A table of losses this large takes 256 MB.


class Hypotheses(NamedTuple):
    """What the pilots would receive, and what each codeword would lose, under every hypothesis.

    In units of the noise, the samples received through the beams F are

        y = α Fᴴa + residual multipath + CN(0, I),

    where a is the point's response, with ‖a‖² = num_antennas, and F has columns of unit norm. The
    gain α is Rician. The residual multipath stands for all weaker rays. It is Gaussian, with the
    covariance c FᴴRF, where

        R = diffuse_share × spatial_covariance + recent_share × Σ_points recent × a aᴴ.

    `recent` is part of the belief: a distribution over the points at which rays were lately strong.

    Attributes:
        responses: Shape (points, 2, num_antennas). The real and imaginary parts of a /
            √num_antennas.
        best_beams: Shape (points,). The best codeword for a path at each point.
        losses: Shape (points, num_codewords), float32. The cost of each codeword as the data beam,
            which for the tracker of ray-traced channels is its loss in dB.
        path_powers: Shape (powers,). The values that E|α|² can take, linear.
        multipath_powers: Shape (powers,). The factor c that goes with each of those.
        diagonals: `spatial_covariance`, stored as its nonzero diagonals for the kernels.
        specular_share: K / (K + 1), for the Rician factor K.
        diffuse_share: The weight in R of multipath from all directions.
        recent_share: The weight in R of multipath from the recent directions.
        recent_weight: The weight that the tracker gives to the recent directions when it picks the
            data beam.
        spatial_covariance: Shape (num_antennas, num_antennas). The covariance of multipath from all
            directions. An empty array stands for the identity.
    """

    responses: Array
    best_beams: Array
    losses: Array
    path_powers: Array
    multipath_powers: Array
    diagonals: Diagonals
    specular_share: float = 0.0
    diffuse_share: float = 0.0
    recent_share: float = 0.0
    recent_weight: float = 0.0
    spatial_covariance: Array = np.zeros((0, 0), np.complex64)

    def unpack(self, belief: Array) -> tuple[Array, Array]:
        """Split a tracker's belief into the hypotheses' probabilities and the recent directions.

        Args:
            belief: Shape (..., powers + 1, points), with the recent directions in the last row. A
                tracker with one power and no such memory gives (..., 1, bins) instead, where a bin
                is a run of consecutive points. Each bin's probability is then spread over its
                points, and also serves as the recent directions.

        Returns:
            The probabilities, of shape (..., powers, points), and `recent`, of shape (..., points).
        """
        if belief.shape[-2] > 1:
            return belief[..., :-1, :], belief[..., -1, :]
        points_per_bin = len(self.best_beams) // belief.shape[-1]
        joint = np.repeat(belief, points_per_bin, -1) / points_per_bin
        return joint, joint[..., 0, :]


@shared_results(4)  # caches the last 4 results, as read-only arrays
def loss_table(array: AntennaArray, bits: int | None, floor: float) -> Array:
    """Tabulate each codeword's loss: 10 log₁₀((1 + floor) / (gain / best gain + floor)).

    Args:
        array: The array, with its codebook and its grid of points.
        bits: The resolution of the phase shifters, or None for exact phases.
        floor: The power that other rays still deliver in a null, relative to the best codeword's.
            It keeps the losses finite.

    Returns:
        Shape (points, num_codewords), in dB. The array is read-only and float32.
    """
    return _losses(array.gains(bits), floor)


@shared_results(4)
def short_loss_table(array: AntennaArray, bits: int | None, floor: float) -> BeamTable:
    """Return the values of `loss_table` in a table that a symmetric array can make smaller."""
    table = array.gain_table(bits)
    # Points whose gains over the codebook are shifts of each other share one array, a sheet. It
    # holds all gains of those points, so its maximum is their best gain.
    losses = _losses(table.sheets.reshape(len(table.sheets), -1), floor)
    return table._replace(sheets=losses.reshape(table.sheets.shape))


def _losses(gains: Array, floor: float) -> Array:
    """Turn each row of gains into losses against the row's best, as `loss_table` says."""
    relative = gains / np.maximum(gains.max(1, keepdims=True), 1e-30)
    return np.ascontiguousarray(10 * np.log10((1 + floor) / (relative + floor)), np.float32)


def table_conflict(array: AntennaArray) -> str | None:
    """Return why the array's table of losses would be too large, or None if it fits.

    The text continues an error message that starts with the tracker's name.
    """
    if math.prod(array.grid.shape) * array.num_codewords > _MAX_TABLE_ENTRIES:
        return f"needs a table of over {_MAX_TABLE_ENTRIES:,} losses. Use a smaller codebook"
    return None
