"""A uniform line in terms of θ, the phase from one antenna to the next: its grid and beams."""

import math

import numpy as np

from beam_env._kernels.jit import cos_sin, in_place
from beam_env.arrays.phases import wrap_phases
from beam_env.arrays.sounding import Sounding, sense
from beam_env.common.frozen import shared_results
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics.iq import IMAG, REAL


def angle_grid(num_angles: int) -> Array:
    """Centres of the bins of θ in [0, 2π) (equation 2)."""
    return (np.arange(num_angles) + 0.5) * TWO_PI / num_angles


def nearest_bin(angle: Array, num_angles: int) -> Array:
    """The bin of each θ, taken modulo 2π."""
    return np.floor(np.asarray(angle) / TWO_PI * num_angles).astype(np.int64) % num_angles


def wrap_bins(difference: Array, num_angles: int) -> Array:
    """The shortest signed way round the grid."""
    return (difference + num_angles // 2) % num_angles - num_angles // 2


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


@shared_results(8)
def steering(num_antennas: int, num_angles: int) -> Array:
    """The I/Q (2, num_antennas, num_angles) of A (equation 5)."""
    phases = codebook(num_antennas, num_angles)
    return np.stack([np.cos(phases), np.sin(phases)]) / math.sqrt(num_antennas)


@in_place
def superpose(rows: Array, theta: Array, gains: Array, vectors: Array) -> None:
    """Fill in the I/Q (batch, 2, num_antennas) of h / √num_antennas (equation 1):

        h[n] = Σ_rays gain exp(j n θ).

    theta, gains: (batch, rays).
    """
    num_antennas = vectors.shape[2]
    scale = 1 / math.sqrt(num_antennas)
    for position in range(len(rows)):
        row = rows[position]
        for ray in range(theta.shape[1]):
            gain_real = scale * gains[row, ray].real
            gain_imag = scale * gains[row, ray].imag
            angle = theta[row, ray]
            for antenna in range(num_antennas):
                cosine, sine = cos_sin(np.int32(antenna) * angle)
                real = gain_real * cosine - gain_imag * sine
                imag = gain_real * sine + gain_imag * cosine
                if ray:
                    real = real + vectors[row, REAL, antenna]
                    imag = imag + vectors[row, IMAG, antenna]
                vectors[row, REAL, antenna] = real
                vectors[row, IMAG, antenna] = imag


def sensing_matrix(phases: Array, num_angles: int) -> Array:
    """S = √num_antennas Fᴴ A (equation 8), where F = exp(j phases) / √num_antennas.

    phases: (..., num_antennas, num_beams). Returns (..., num_beams, num_angles), complex.
    """
    phases = np.array(phases, np.float64, order="C")
    *batch, num_antennas, num_beams = phases.shape
    rows = np.arange(math.prod(batch))
    sounding = Sounding(len(rows), num_antennas, num_beams)
    sounding.steer(rows, phases)
    sensing = np.empty((len(rows), 2, num_beams, num_angles))
    sense(rows, sounding.beams, steering(num_antennas, num_angles), sensing)
    return (sensing[:, REAL] + 1j * sensing[:, IMAG]).reshape(*batch, num_beams, num_angles)
