"""The record of one time slot's pilots, and the sensing matrix that follows from their beams.

A *pilot* is a training beam with any phases, for which the user reports one complex sample. A
`Sounding` holds the pilots of a batch, in which each *row* is one user of one env. The link fills
it in, and the tracker reads it.

The symbols are those of Zhang, Xiao and Skoglund, arXiv 2209.07886. The columns of F are the beams,
and those of A are the array's responses at the grid's angles, all with unit norm. An array "as I/Q"
holds real and imaginary parts along an axis of length 2.
"""

import math
from typing import Any

import numpy as np

from beam_env._kernels.blocks import aligned_zeros
from beam_env._kernels.jit import cos_sin, in_place
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

_MAX_FAST_PHASE = 1e3  # Radians. Beyond this, the fast `cos_sin` would lose accuracy.


@in_place
def phasors(rows: Array, phases: Array, result: Array) -> bool:
    """Compute the cosine and sine of each phase.

    Args:
        rows: The rows of the batch to work on.
        phases: Shape (batch, entries). Radians.
        result: Shape (batch, 2, entries). It receives the cosines, and then the sines.

    Returns:
        Whether all phases in those rows are finite.
    """
    all_finite = True
    for position in range(len(rows)):
        row = rows[position]
        unusual = 0
        for entry in range(phases.shape[1]):
            result[row, REAL, entry], result[row, IMAG, entry] = cos_sin(
                np.float64(phases[row, entry])
            )
            unusual += not abs(phases[row, entry]) < _MAX_FAST_PHASE  # NaN counts too.
        if unusual:  # Do the row again, with the slower functions that take any phase.
            for entry in range(phases.shape[1]):
                all_finite &= math.isfinite(phases[row, entry])
                result[row, REAL, entry] = math.cos(np.float64(phases[row, entry]))
                result[row, IMAG, entry] = math.sin(np.float64(phases[row, entry]))
    return all_finite


@in_place
def sense(rows: Array, beams: Array, steering: Array, result: Array) -> None:
    """Compute the sensing matrix S = √num_antennas FᴴA: each beam's response at each angle.

    Args:
        rows: The rows of the batch to work on.
        beams: Shape (batch, 2, num_antennas, num_beams). The cosines and sines of the phases.
        steering: Shape (2, num_antennas, num_angles). The matrix A as I/Q.
        result: Shape (batch, 2, num_beams, num_angles). It receives S (equation 8) as I/Q.
    """
    _, _, num_antennas, num_beams = beams.shape
    num_angles = steering.shape[2]
    for position in range(len(rows)):
        row = rows[position]
        for beam in range(num_beams):
            for angle in range(num_angles):
                result[row, REAL, beam, angle] = 0.0
                result[row, IMAG, beam, angle] = 0.0
            # Add four antennas in each pass, since storing the sums costs more than the arithmetic.
            for first in range(0, num_antennas - 3, 4):
                for angle in range(num_angles):
                    real = result[row, REAL, beam, angle]
                    imag = result[row, IMAG, beam, angle]
                    for step in range(4):
                        # An unsigned index spares Numba's check for negative ones.
                        antenna = np.uint64(first + step)
                        cosine = beams[row, REAL, antenna, beam]
                        sine = beams[row, IMAG, antenna, beam]
                        a_real = steering[REAL, antenna, angle]
                        a_imag = steering[IMAG, antenna, angle]
                        real += cosine * a_real + sine * a_imag
                        imag += cosine * a_imag - sine * a_real
                    result[row, REAL, beam, angle] = real
                    result[row, IMAG, beam, angle] = imag
            # Add the remaining antennas, of which there are at most three.
            for last in range(num_antennas - num_antennas % 4, num_antennas):
                cosine = beams[row, REAL, last, beam]
                sine = beams[row, IMAG, last, beam]
                for angle in range(num_angles):
                    a_real = steering[REAL, last, angle]
                    a_imag = steering[IMAG, last, angle]
                    result[row, REAL, beam, angle] += cosine * a_real + sine * a_imag
                    result[row, IMAG, beam, angle] += cosine * a_imag - sine * a_real


class Sounding:
    """The pilots of a batch and their samples. The arrays are overwritten in each time slot.

    Args:
        batch: The number of rows.
        num_antennas: The number of the base station's antennas.
        num_beams: The number of pilots that each row gets in a time slot.

    Attributes:
        beams: Shape (batch, 2, num_antennas, num_beams). The cosines and sines of the phases.
        measurement: Shape (batch, num_beams), complex. The received samples y.
    """

    def __init__(self, batch: int, num_antennas: int, num_beams: int) -> None:
        self.beams = aligned_zeros(batch, 2, num_antennas, num_beams)
        self.measurement = np.zeros((batch, num_beams), complex)

    def steer(self, rows: Array, phases: Array) -> bool:
        """Set the beams of some rows.

        Args:
            rows: The rows to set.
            phases: Shape (batch, num_antennas, num_beams), for the whole batch. Radians.

        Returns:
            Whether the phases of those rows are all finite.
        """
        batch = len(self.beams)
        return phasors(rows, phases.reshape(batch, -1), self.beams.reshape(batch, 2, -1))

    def sent(self, row: int) -> Array:
        """Return one row's beams F: (num_antennas, num_beams), complex, with unit-norm columns."""
        return (self.beams[row, REAL] + 1j * self.beams[row, IMAG]) / math.sqrt(self.beams.shape[2])

    def codewords(self, rows: Array, beams: Array, array: Any) -> Array:
        """Return the codeword that is most like one pilot, in each of some rows.

        Args:
            rows: Shape (count,). Indices into the batch.
            beams: Shape (count,). Which of its pilots to take in each of those rows.
            array: The `AntennaArray` whose codebook is searched.

        Returns:
            Shape (count,). The codeword in whose direction each pilot has the most gain.
        """
        weights = self.beams[rows, REAL, :, beams] - 1j * self.beams[rows, IMAG, :, beams]
        # `steering` is the matrix A as I/Q, with a column for each codeword.
        return np.abs(weights @ (array.steering[REAL] + 1j * array.steering[IMAG])).argmax(1)
