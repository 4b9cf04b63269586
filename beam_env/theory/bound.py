"""The union bound on the tracking error probability, from Zhang, Xiao and Skoglund.

See equations 15 to 18 of their paper, arXiv 2209.07886. One path with Rayleigh fading lies at one
of several angles. The pilots' responses to an angle form its column s of the sensing matrix S, and
γ is the linear SNR. The tracker picks the angle with the largest posterior (the MAP estimate). The
bound adds up, over all pairs of angles, the probabilities that either is mistaken for the other.

We compute a pair's part without the paper's eigendecompositions. Call the angle whose posterior
would be larger after a measurement of zero the *leader*, and define

    a, b    γ‖s‖² of the leader and of the other angle,
    D       ab − γ²|s_aᴴs_b|², which is zero if the two columns are parallel,
    t       the leader's margin in log posterior at zero, the paper's |δ|,
    p       the prior of the other angle.

In all four of the paper's cases, the pair's two terms of equation 15 then add up to

    p (1 − exp(−t / λ) (1 + a) λ² / ((1 + λ) R)),
    R² = (a − b)² + D (D + 2a + 2b + 4),   λ = (R − a + b + D) / (2 (1 + a)).

A *design* is one choice of the pilots' phases.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

import math
from typing import Any

import numpy as np

from beam_env._kernels.jit import decay, inline, kernel, zeros
from beam_env.arrays.line import sensing_matrix
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

_TIE = 1e-6  # Two angles tie within this margin, which exceeds the rounding of float32 inputs.
_LEAST_PRIOR = (
    1e-200  # Angles with no more prior than this are left out, to keep logarithms finite.
)
_CHUNK_ENTRIES = 2**20  # The limit for the entries of the sensing matrices that are held at once.


@inline
def pair_shape(a: float, b: float, overlap: float) -> tuple[float, float, float]:
    """Return D, R and λ of a pair of angles. R and λ are kept above zero, to serve as divisors.

    Args:
        a: γ‖s‖² of the leader.
        b: γ‖s‖² of the other angle.
        overlap: γ²|s_aᴴs_b|².
    """
    # The factor just under 1 absorbs rounding, so that parallel columns give exactly zero.
    determinant = max(a * b * (1 - 1e-15) - overlap, 0.0)
    root = math.sqrt((a - b) ** 2 + determinant * (determinant + 2 * (a + b) + 4) + 1e-60)
    return determinant, root, max((root - a + b + determinant) / (2 * (1 + a)), 1e-40)


@inline
def pair_success(a: float, root: float, eigenvalue: float, margin: float) -> float:
    """Return exp(−t / λ) (1 + a) λ² / ((1 + λ) R). The pair adds p × (1 − this) to the bound.

    Args:
        a: γ‖s‖² of the leader.
        root: R, from `pair_shape`.
        eigenvalue: λ, from `pair_shape`.
        margin: The leader's margin t, which is not negative.
    """
    return decay(margin / eigenvalue) * (1 + a) * eigenvalue**2 / ((1 + eigenvalue) * root)


@kernel
def union_bound(sensing: Array, prior: Array) -> Array:
    """Compute the bound for many designs under one prior.

    Args:
        sensing: Shape (2, angles, num_beams, designs). The real and imaginary parts of √γ S. The
            designs come last, so that the compiler can vectorise the loops over them.
        prior: Shape (angles,). Every entry must be positive.

    Returns:
        Shape (designs,). The bound of each design.
    """
    _, num_angles, num_beams, num_designs = sensing.shape
    # Find each angle's energy γ‖s‖², and its log posterior after a measurement of zero. The index
    # d counts the designs.
    energy = zeros((num_angles, num_designs))
    at_zero = zeros((num_angles, num_designs))
    for k in range(num_angles):
        for beam in range(num_beams):
            for d in range(num_designs):
                energy[k, d] += sensing[REAL, k, beam, d] ** 2 + sensing[IMAG, k, beam, d] ** 2
        for d in range(num_designs):
            at_zero[k, d] = math.log(prior[k] / (1 + energy[k, d]))

    # Sum over the pairs of angles k and n. `real` and `imag` hold the pair's γ s_kᴴs_n.
    real = zeros((num_designs,))
    imag = zeros((num_designs,))
    total = zeros((num_designs,))
    for k in range(num_angles):
        for n in range(k):
            for beam in range(num_beams):
                for d in range(num_designs):
                    s_real = sensing[REAL, k, beam, d]
                    s_imag = sensing[IMAG, k, beam, d]
                    real[d] += (
                        s_real * sensing[REAL, n, beam, d] + s_imag * sensing[IMAG, n, beam, d]
                    )
                    imag[d] += (
                        s_real * sensing[IMAG, n, beam, d] - s_imag * sensing[REAL, n, beam, d]
                    )
            prior_k = prior[k]
            prior_n = prior[n]
            for d in range(num_designs):
                lead = at_zero[k, d] - at_zero[n, d]
                energy_k = energy[k, d]
                energy_n = energy[n, d]
                a = energy_k if lead > 0 else energy_n
                b = energy_n if lead > 0 else energy_k
                _, root, eigenvalue = pair_shape(a, b, real[d] ** 2 + imag[d] ** 2)
                miss = max(1 - pair_success(a, root, eigenvalue, abs(lead)), 0.0)
                error = miss * (prior_n if lead > 0 else prior_k)
                # If no measurement can tell two equally likely angles apart, both count as errors.
                # The paper leaves this case out, and a search for beams would exploit that.
                tie = (abs(lead) < _TIE) & (root < _TIE * (1 + a))
                total[d] += prior_k + prior_n if tie else error
                real[d] = 0.0
                imag[d] = 0.0
    return total


def _by_design(sensing: Array) -> Array:
    """Rearrange complex matrices (designs, num_beams, angles) as `union_bound` takes them."""
    return np.array([sensing.T.real, sensing.T.imag], order="C")


def checked_design(phases: Any, prior: Any, snr_db: float) -> tuple[Array, Array, float]:
    """Check a user's arguments. Return the phases and the prior as arrays, and the linear SNR."""
    phases = checks.finite("phases", checks.real_array("phases", phases))
    prior = checks.distribution("prior", prior)
    if phases.ndim < 2 or phases.size == 0:
        raise ValueError(f"phases must have shape (num_antennas, num_beams), got {phases.shape}")
    checks.whole("The number of antennas", phases.shape[-2], 1, checks.MAX_ANTENNAS)
    checks.whole("The number of beams", phases.shape[-1], 1, checks.MAX_BEAMS)
    checks.whole("The number of angles", prior.shape[-1], 1, checks.MAX_ANGLES)
    return phases, prior, 10 ** (checks.number("snr_db", snr_db, *checks.SNR_RANGE_DB) / 10)


@kernel
def paired_bounds(sensing: Array, priors: Array, snrs: Array) -> Array:
    """Compute the bound for many designs, each with a prior and an SNR of its own.

    Args:
        sensing: Shape (batch, num_beams, num_angles), complex. The matrices S, without √γ.
        priors: Shape (batch, num_angles). Entries may be zero.
        snrs: Shape (batch,). The linear SNRs.

    Returns:
        Shape (batch,). The bound of each design.
    """
    batch, num_beams, num_angles = sensing.shape
    result = np.empty(batch)
    for row in range(batch):
        # Gather the angles that the prior allows, in the layout of `union_bound`.
        count = 0
        for angle in range(num_angles):
            count += priors[row, angle] > _LEAST_PRIOR
        # The last axis has the length 1, since this prior has only one design.
        columns = np.empty((2, count, num_beams, 1))
        kept_priors = np.empty(count)
        count = 0
        for angle in range(num_angles):
            if priors[row, angle] > _LEAST_PRIOR:
                for beam in range(num_beams):
                    value = math.sqrt(snrs[row]) * sensing[row, beam, angle]
                    columns[REAL, count, beam, 0] = value.real
                    columns[IMAG, count, beam, 0] = value.imag
                kept_priors[count] = priors[row, angle]
                count += 1
        result[row] = union_bound(columns, kept_priors)[0]
    return result


def tep_upper_bound(phases: Any, prior: Any, snr_db: float = 10.0) -> Any:
    """Return the paper's upper bound on the tracking error probability (TEP) of some pilot beams.

    The TEP is the probability that the likeliest angle bin, after the pilots of one time slot, is
    not the user's. The bound is equations 15 to 18 of Zhang, Xiao and Skoglund (arXiv 2209.07886),
    for one path with Rayleigh fading. A tie between two bins counts as an error. `simulate_tep`
    estimates the TEP itself.

    Args:
        phases: Shape (..., num_antennas, num_beams). The pilots' phases in radians.
        prior: Shape (..., num_angles). The probability of each bin before the pilots. Its leading
            axes broadcast against those of `phases`.
        snr_db: The SNR at one antenna, before beamforming.

    Returns:
        A float, or an array over the leading axes if there are any. The bound can exceed 1.

    Raises:
        ValueError: If the shapes do not fit, a phase is not finite, or the prior is no
            distribution.

    Example:
        >>> import beam_env
        >>> prior = beam_env.PaperMotion().transition_matrix()[30]  # The user was in bin 30.
        >>> beams = beam_env.codebook(32, 64)
        >>> near = beam_env.tep_upper_bound(beams[:, [29, 31]], prior, snr_db=10.0)
        >>> far = beam_env.tep_upper_bound(beams[:, [0, 1]], prior, snr_db=10.0)
        >>> near < far
        True
    """
    phases, prior, snr = checked_design(phases, prior, snr_db)
    num_angles = prior.shape[-1]
    design = phases.shape[-2:]
    try:
        batch = np.broadcast_shapes(phases.shape[:-2], prior.shape[:-1])
    except ValueError:
        raise ValueError(
            f"The leading axes of phases {phases.shape} and prior {prior.shape} must broadcast"
        ) from None
    phases = np.broadcast_to(phases, batch + design).reshape(-1, *design)
    if prior.ndim > 1:
        prior = np.broadcast_to(prior, (*batch, num_angles)).reshape(-1, num_angles).copy()
    result = np.empty(len(phases))
    chunk_size = max(1, _CHUNK_ENTRIES // (num_angles * design[1]))
    for first in range(0, len(phases), chunk_size):
        chunk = slice(first, first + chunk_size)
        sensing = sensing_matrix(phases[chunk], num_angles)
        if prior.ndim > 1:  # Each design has its own prior.
            result[chunk] = paired_bounds(sensing, prior[chunk], np.full(len(sensing), snr))
        else:
            is_possible = prior > _LEAST_PRIOR
            columns = _by_design(math.sqrt(snr) * sensing[..., is_possible])
            result[chunk] = union_bound(columns, prior[is_possible])
    return result.reshape(batch) if batch else float(result[0])
