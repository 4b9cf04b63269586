"""One TTI's pilots: the beams, what came back, and how the beams see each direction."""

import math
from typing import Any

import numpy as np

from beam_env._kernels.blocks import aligned_zeros
from beam_env._kernels.jit import cos_sin, in_place
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL


@in_place
def phasors(rows: Array, phases: Array, result: Array) -> bool:
    """Fill in cosines and sines, and return whether all phases are finite.

    phases: (batch, entries), of which `rows` take part. result: (batch, 2, entries).
    """
    all_finite = True
    for position in range(len(rows)):
        row = rows[position]
        unusual = 0
        for entry in range(phases.shape[1]):
            result[row, REAL, entry], result[row, IMAG, entry] = cos_sin(
                np.float64(phases[row, entry])
            )
            unusual += not abs(phases[row, entry]) < 1e3
        for entry in range(phases.shape[1] if unusual else 0):  # too large for `cos_sin`
            all_finite &= math.isfinite(phases[row, entry])
            result[row, REAL, entry] = math.cos(np.float64(phases[row, entry]))
            result[row, IMAG, entry] = math.sin(np.float64(phases[row, entry]))
    return all_finite


@in_place
def sense(rows: Array, beams: Array, steering: Array, result: Array) -> None:
    """Fill in the I/Q (batch, 2, num_beams, num_angles) of S = √num_antennas FᴴA (equation 8).

    beams: (batch, 2, num_antennas, num_beams), cosines and sines.
    steering: (2, num_antennas, num_angles), the I/Q of A.
    """
    _, _, num_antennas, num_beams = beams.shape
    num_angles = steering.shape[2]
    for position in range(len(rows)):
        row = rows[position]
        for beam in range(num_beams):
            for angle in range(num_angles):
                result[row, REAL, beam, angle] = 0.0
                result[row, IMAG, beam, angle] = 0.0
            # Four antennas a pass, since storing the sums costs more than the arithmetic.
            for first in range(0, num_antennas - 3, 4):
                for angle in range(num_angles):
                    real = result[row, REAL, beam, angle]
                    imag = result[row, IMAG, beam, angle]
                    for step in range(4):
                        antenna = np.uint64(first + step)
                        cosine = beams[row, REAL, antenna, beam]
                        sine = beams[row, IMAG, antenna, beam]
                        a_real = steering[REAL, antenna, angle]
                        a_imag = steering[IMAG, antenna, angle]
                        real += cosine * a_real + sine * a_imag
                        imag += cosine * a_imag - sine * a_real
                    result[row, REAL, beam, angle] = real
                    result[row, IMAG, beam, angle] = imag
            for last in range(num_antennas - num_antennas % 4, num_antennas):
                cosine = beams[row, REAL, last, beam]
                sine = beams[row, IMAG, last, beam]
                for angle in range(num_angles):
                    a_real = steering[REAL, last, angle]
                    a_imag = steering[IMAG, last, angle]
                    result[row, REAL, beam, angle] += cosine * a_real + sine * a_imag
                    result[row, IMAG, beam, angle] += cosine * a_imag - sine * a_real


class Sounding:
    """The pilots of a batch. Its arrays are reused from TTI to TTI."""

    def __init__(self, batch: int, num_antennas: int, num_beams: int) -> None:
        self.beams = aligned_zeros(batch, 2, num_antennas, num_beams)  # cosines and sines
        self.measurement = np.zeros((batch, num_beams), complex)

    def steer(self, rows: Array, phases: Array) -> bool:
        """Set the beams of `rows` from the phases of the whole batch. False if not finite."""
        batch = len(self.beams)
        return phasors(rows, phases.reshape(batch, -1), self.beams.reshape(batch, 2, -1))

    def sent(self, row: int) -> Array:
        """F of one row: (num_antennas, num_beams), complex, with columns of unit norm."""
        return (self.beams[row, REAL] + 1j * self.beams[row, IMAG]) / math.sqrt(self.beams.shape[2])

    def codewords(self, rows: Array, beams: Array, array: Any) -> Array:
        """For one beam of each row, the codeword of the array that is most like it."""
        weights = self.beams[rows, REAL, :, beams] - 1j * self.beams[rows, IMAG, :, beams]
        return np.abs(weights @ (array.steering[REAL] + 1j * array.steering[IMAG])).argmax(1)
