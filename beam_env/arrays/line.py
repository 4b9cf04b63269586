"""The uniform linear array: its grid of angles, its beams and its channel vectors.

A direction is given by the spatial angle θ, the phase step from one antenna to the next, so that
the response of antenna n is exp(j n θ). The range [0, 2π) of θ is cut into `num_angles` equal
*bins*. Equation numbers are those of Zhang, Xiao and Skoglund, arXiv 2209.07886. An array "as I/Q"
holds complex numbers as their real and imaginary parts, along an axis of length 2.
"""

import math

import numpy as np

from beam_env._kernels.jit import cos_sin, in_place
from beam_env.arrays.phases import wrap_phases
from beam_env.arrays.sounding import Sounding, sense
from beam_env.common.frozen import shared_results
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics.iq import IMAG, REAL


def angle_grid(num_angles: int) -> Array:
    """Return the spatial angle θ at the centre of each bin (the paper's equation 2).

    θ is the phase step from one antenna to the next. With antennas half a wavelength apart, it is π
    cos φ modulo 2π, for a ray at the angle φ from the array's axis.

    Args:
        num_angles: The number of equal bins into which [0, 2π) is cut.

    Returns:
        Shape (num_angles,). Radians, in rising order.

    Example:
        >>> import numpy as np
        >>> import beam_env
        >>> np.degrees(beam_env.angle_grid(4)).round().tolist()
        [45.0, 135.0, 225.0, 315.0]
    """
    return (np.arange(num_angles) + 0.5) * TWO_PI / num_angles


def nearest_bin(angle: Array, num_angles: int) -> Array:
    """Return the index of the bin that holds each θ, which is in radians and taken modulo 2π."""
    return np.floor(np.asarray(angle) / TWO_PI * num_angles).astype(np.int64) % num_angles


def wrap_bins(difference: Array, num_angles: int) -> Array:
    """Turn a difference of bins into the shortest signed distance around the circular grid."""
    return (difference + num_angles // 2) % num_angles - num_angles // 2


def codebook(num_antennas: int, num_angles: int) -> Array:
    """Return the beams of a uniform linear array that point at each bin (the paper's equation 5).

    Args:
        num_antennas: The number of antennas.
        num_angles: The number of bins in the grid of angles, and so of beams.

    Returns:
        Shape (num_antennas, num_angles). Phases in radians, within [-π, π]. Column k points at
        `angle_grid(num_angles)[k]`. Any choice of columns is a valid action of `BeamTracking-v0`.

    Example:
        >>> import beam_env
        >>> beams = beam_env.codebook(32, 64)
        >>> beams[:, [10, 11]].shape  # Two pilots, aimed at bins 10 and 11.
        (32, 2)
    """
    return wrap_phases(np.outer(np.arange(num_antennas), angle_grid(num_angles)))


def sector_beams(num_antennas: int, centers: Array, widths: Array | float) -> Array:
    """Return beams that each cover a sector of θ, by setting phases alone.

    A quadratic phase (a chirp) widens a beam. The chirp's width and the array's own beamwidth, 2π /
    num_antennas, add roughly in squares, so a sector narrower than that gets no chirp.

    Args:
        num_antennas: The number of antennas.
        centers: Shape (beams,). The θ at the middle of each sector, in radians.
        widths: The full width of each sector in radians, or one width for all.

    Returns:
        Shape (num_antennas, beams). Phases in radians.
    """
    antenna = np.arange(num_antennas)[:, None]
    spread = np.sqrt(np.maximum(np.square(widths) - (TWO_PI / num_antennas) ** 2, 0))
    # Its slope is the local θ, which moves by about `spread` from end to end of the array.
    chirp = spread * (antenna - (num_antennas - 1) / 2) ** 2 / (2 * num_antennas)
    return wrap_phases(antenna * centers + chirp)


def sweep_beams(num_antennas: int, num_angles: int, num_beams: int) -> Array:
    """Return the phases (num_antennas, num_beams) of evenly spaced beams that cover all of θ.

    The first beam points at bin 0 of a grid of `num_angles`. If there are fewer beams than
    antennas, they are widened to leave no gaps.
    """
    centers = math.pi / num_angles + TWO_PI * np.arange(num_beams) / num_beams
    return sector_beams(num_antennas, centers, TWO_PI / num_beams)


# The 8 latest results are cached.
@shared_results(8)
def steering(num_antennas: int, num_angles: int) -> Array:
    """Return the matrix A of equation 5, whose columns are the bins' responses with unit norm.

    The result is read-only, and is given as I/Q with the shape (2, num_antennas, num_angles).
    """
    phases = codebook(num_antennas, num_angles)
    return np.stack([np.cos(phases), np.sin(phases)]) / math.sqrt(num_antennas)


@in_place
def superpose(rows: Array, theta: Array, gains: Array, vectors: Array) -> None:
    """Sum rays into channel vectors: h[n] = Σ_rays gain × exp(j n θ) (equation 1).

    Args:
        rows: The entries of the batch to work on.
        theta: Shape (batch, rays). Each ray's θ in radians.
        gains: Shape (batch, rays). Each ray's complex gain.
        vectors: Shape (batch, 2, num_antennas). It receives h / √num_antennas as I/Q.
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
                if ray > 0:  # The first ray overwrites the old vector, and the others add to it.
                    real = real + vectors[row, REAL, antenna]
                    imag = imag + vectors[row, IMAG, antenna]
                vectors[row, REAL, antenna] = real
                vectors[row, IMAG, antenna] = imag


def sensing_matrix(phases: Array, num_angles: int) -> Array:
    """Return the response of each pilot beam to a path in each bin (the paper's equation 8).

    This is S = √num_antennas FᴴA, where F = exp(j phases) / √num_antennas, and the columns of A are
    the bins' responses with unit norm. A path of gain α in bin k is received as α S[:, k], plus
    noise.

    Args:
        phases: Shape (..., num_antennas, num_beams). The pilots' phases in radians.
        num_angles: The number of bins in the grid of angles.

    Returns:
        Shape (..., num_beams, num_angles), complex.

    Example:
        >>> import beam_env
        >>> pilots = beam_env.codebook(32, 64)[:, [10]]
        >>> gains = abs(beam_env.sensing_matrix(pilots, 64)[0]) ** 2
        >>> int(gains.argmax()), round(gains.max())
        (10, 32)
    """
    phases = np.array(phases, np.float64, order="C")
    *batch, num_antennas, num_beams = phases.shape
    rows = np.arange(math.prod(batch))
    # A `Sounding` holds a batch's pilots, and `steer` stores their phases' cosines and sines.
    sounding = Sounding(len(rows), num_antennas, num_beams)
    sounding.steer(rows, phases)
    sensing = np.empty((len(rows), 2, num_beams, num_angles))
    sense(rows, sounding.beams, steering(num_antennas, num_angles), sensing)
    return (sensing[:, REAL] + 1j * sensing[:, IMAG]).reshape(*batch, num_beams, num_angles)
