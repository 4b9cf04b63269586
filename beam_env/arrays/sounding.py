"""One TTI's pilots: the beams, what came back, and how the beams see each direction."""

import math
from typing import Any

import numpy as np

from beam_env.common.jit import Array, cos_sin, in_place
from beam_env.common.lanes import aligned_zeros


@in_place
def phasors(rows: Array, phases: Array, result: Array) -> bool:
    """Fill in cosines and sines, and return whether all phases are finite.

    phases: (batch, entries), of which `rows` take part. result: (batch, 2, entries).
    """
    all_finite = True
    for position in range(len(rows)):
        row, unusual = rows[position], 0
        for entry in range(phases.shape[1]):
            result[row, 0, entry], result[row, 1, entry] = cos_sin(np.float64(phases[row, entry]))
            unusual += not abs(phases[row, entry]) < 1e3
        for entry in range(phases.shape[1] if unusual else 0):
            all_finite &= math.isfinite(phases[row, entry])
            result[row, 0, entry] = math.cos(np.float64(phases[row, entry]))
            result[row, 1, entry] = math.sin(np.float64(phases[row, entry]))
    return all_finite


@in_place
def sense(rows: Array, beams: Array, planes: Array, result: Array) -> None:
    """Fill in the planes (batch, 2, num_beams, num_angles) of S.

    beams: (batch, 2, num_antennas, num_beams), cosines and sines. planes: an array's `steering`.
    """
    _, _, num_antennas, num_beams = beams.shape
    num_angles = planes.shape[2]
    for position in range(len(rows)):
        row = rows[position]
        for beam in range(num_beams):
            for angle in range(num_angles):
                result[row, 0, beam, angle], result[row, 1, beam, angle] = 0.0, 0.0
            # Four antennas a pass, since storing the sums costs more than the arithmetic.
            for first in range(0, num_antennas - 3, 4):
                for angle in range(num_angles):
                    real, imag = result[row, 0, beam, angle], result[row, 1, beam, angle]
                    for step in range(4):
                        antenna = np.uint64(first + step)
                        cosine, sine = beams[row, 0, antenna, beam], beams[row, 1, antenna, beam]
                        x, y = planes[0, antenna, angle], planes[1, antenna, angle]
                        real += cosine * x + sine * y
                        imag += cosine * y - sine * x
                    result[row, 0, beam, angle], result[row, 1, beam, angle] = real, imag
            for last in range(num_antennas - num_antennas % 4, num_antennas):
                cosine, sine = beams[row, 0, last, beam], beams[row, 1, last, beam]
                for angle in range(num_angles):
                    x, y = planes[0, last, angle], planes[1, last, angle]
                    result[row, 0, beam, angle] += cosine * x + sine * y
                    result[row, 1, beam, angle] += cosine * y - sine * x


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
        return (self.beams[row, 0] + 1j * self.beams[row, 1]) / math.sqrt(self.beams.shape[2])

    def codewords(self, rows: Array, beams: Array, array: Any) -> Array:
        """For one beam of each row, the codeword of the array that is most like it."""
        weights = self.beams[rows, 0, :, beams] - 1j * self.beams[rows, 1, :, beams]
        return np.abs(weights @ (array.steering[0] + 1j * array.steering[1])).argmax(1)
