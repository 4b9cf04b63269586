"""The uniform linear array, its angle grid and its beams: what truth and belief share."""

import functools
import math

import numpy as np

from beam_env.common.jit import TWO_PI, Array, cos_sin, in_place


def angle_grid(num_angles: int) -> Array:
    """Centres of the bins of θ in [0, 2π) (equation 2)."""
    return (np.arange(num_angles) + 0.5) * TWO_PI / num_angles


def nearest_bin(angle: Array, num_angles: int) -> Array:
    """The bin of each θ, taken modulo 2π."""
    return np.floor(np.asarray(angle) / TWO_PI * num_angles).astype(np.int64) % num_angles


def wrap_phases(phases: Array) -> Array:
    return phases - TWO_PI * np.rint(phases / TWO_PI)


def wrap_bins(difference: Array, num_angles: int) -> Array:
    """The shortest signed way round the grid."""
    return (difference + num_angles // 2) % num_angles - num_angles // 2


def quantize(phases: Array, bits: int | None) -> Array:
    """Round to the nearest of 2^bits phases, multiples of 2π / 2^bits. None leaves them."""
    if bits is None:
        return phases
    step = TWO_PI / 2**bits
    return np.rint(phases / step) * step


def codebook(num_antennas: int, num_angles: int) -> Array:
    """Phases (num_antennas, num_angles) of the beams that point at each bin (equation 5)."""
    return wrap_phases(np.outer(np.arange(num_antennas), angle_grid(num_angles)))


def sector_beams(num_antennas: int, centers: Array, widths: Array | float) -> Array:
    """Unit-modulus beams (num_antennas, len(centers)) that each cover a sector of θ.

    A quadratic phase spreads the beam by what the sector exceeds the array's own beamwidth.
    """
    antenna = np.arange(num_antennas)[:, None]
    spread = np.sqrt(np.maximum(np.square(widths) - (TWO_PI / num_antennas) ** 2, 0))
    chirp = spread * (antenna - (num_antennas - 1) / 2) ** 2 / (2 * num_antennas)
    return wrap_phases(antenna * centers + chirp)


def sweep_beams(num_antennas: int, num_angles: int, num_beams: int) -> Array:
    """Evenly spaced beams over all angles, widened when there are fewer than antennas."""
    centers = math.pi / num_angles + TWO_PI * np.arange(num_beams) / num_beams
    return sector_beams(num_antennas, centers, TWO_PI / num_beams)


@functools.lru_cache(maxsize=8)
def steering(num_antennas: int, num_angles: int) -> Array:
    """Real and imaginary planes (2, num_antennas, num_angles) of A (equation 5). Do not alter."""
    phases = codebook(num_antennas, num_angles)
    return np.stack([np.cos(phases), np.sin(phases)]) / math.sqrt(num_antennas)


@in_place
def phasors(rows: Array, phases: Array, result: Array) -> bool:
    """Fill in cosines and sines, and return whether all phases are finite.

    phases: (batch, entries), of which `rows` take part. result: (batch, 2, entries).
    """
    all_finite = True
    for position in range(len(rows)):
        row, unusual = rows[position], 0
        for entry in range(phases.shape[1]):
            result[row, 0, entry], result[row, 1, entry] = cos_sin(phases[row, entry])
            unusual += not abs(phases[row, entry]) < 1e3
        for entry in range(phases.shape[1] if unusual else 0):
            all_finite &= math.isfinite(phases[row, entry])
            result[row, 0, entry] = math.cos(phases[row, entry])
            result[row, 1, entry] = math.sin(phases[row, entry])
    return all_finite


@in_place
def sense(rows: Array, beams: Array, planes: Array, result: Array) -> None:
    """Fill in the planes (batch, 2, num_beams, num_angles) of S.

    beams: (batch, 2, num_antennas, num_beams), cosines and sines. planes: from `steering`.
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
    """One TTI's pilots for a batch: the beams, S and y. Its arrays are reused from TTI to TTI."""

    def __init__(self, batch: int, num_antennas: int, num_beams: int, num_angles: int) -> None:
        self.beams = np.zeros((batch, 2, num_antennas, num_beams))
        self.planes = np.zeros((batch, 2, num_beams, num_angles))
        self.measurement = np.zeros((batch, num_beams), complex)
        self._steering = steering(num_antennas, num_angles)

    def steer(self, rows: Array, phases: Array) -> bool:
        """Set the beams of `rows` from float64 phases of the whole batch. False if not finite."""
        batch = len(self.beams)
        all_finite = phasors(rows, phases.reshape(batch, -1), self.beams.reshape(batch, 2, -1))
        sense(rows, self.beams, self._steering, self.planes)
        return all_finite

    def sensing(self, rows: Array) -> Array:
        """S of each row, (len(rows), num_beams, num_angles), complex."""
        return self.planes[rows, 0] + 1j * self.planes[rows, 1]


def sensing_matrix(phases: Array, num_angles: int) -> Array:
    """S = √num_antennas Fᴴ A (equation 8), where F = exp(j phases) / √num_antennas.

    phases: (..., num_antennas, num_beams). Returns (..., num_beams, num_angles), complex.
    """
    phases = np.array(phases, np.float64, order="C")
    *batch, num_antennas, num_beams = phases.shape
    rows = np.arange(math.prod(batch))
    sounding = Sounding(len(rows), num_antennas, num_beams, num_angles)
    sounding.steer(rows, phases)
    return sounding.sensing(rows).reshape(*batch, num_beams, num_angles)
