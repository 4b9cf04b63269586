"""The union bound on the tracking error probability (equations 15 to 18).

For two angles write a and b for γ‖s‖², and D = ab − γ²|s_aᴴs_b|². Let a belong to the angle
that wins on a zero measurement, by the margin t = |δ|, and let p be the other one's prior. The
pair's two terms of equation 15 then add up, in all four of the paper's cases, to

    p (1 − exp(−t / λ) (1 + a) λ² / ((1 + λ) R)),
    R² = (a − b)² + D (D + 2a + 2b + 4),   λ = (R − a + b + D) / (2 (1 + a)).
"""

import math
from typing import Any

import numpy as np

from beam_env._kernels.jit import decay, inline, kernel, zeros
from beam_env.arrays.line import sensing_matrix
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL

_TIE = 1e-6  # wider than the rounding of float32 priors and phases
_CHUNK_ENTRIES = 2**20


@inline
def pair_shape(a: float, b: float, overlap: float) -> tuple[float, float, float]:
    """D, R and λ, kept off zero. overlap: γ²|s_aᴴs_b|²."""
    area = max(a * b * (1 - 1e-15) - overlap, 0.0)  # parallel columns give exactly zero
    root = math.sqrt((a - b) ** 2 + area * (area + 2 * (a + b) + 4) + 1e-60)
    return area, root, max((root - a + b + area) / (2 * (1 + a)), 1e-40)


@inline
def pair_success(a: float, root: float, eigenvalue: float, margin: float) -> float:
    """exp(−t / λ) (1 + a) λ² / ((1 + λ) R): the share of p that the pair does not lose."""
    return decay(margin / eigenvalue) * (1 + a) * eigenvalue**2 / ((1 + eigenvalue) * root)


@kernel
def union_bound(sensing: Array, prior: Array) -> Array:
    """The bound of many designs. The design axis comes last, so that the loops vectorise.

    sensing: (2, angles, num_beams, designs), the I/Q of √γ S. prior: (angles,), positive.
    `at_zero` is each angle's log posterior on a zero measurement: ln(prior / (1 + γ‖s‖²)).
    """
    _, num_angles, num_beams, num_designs = sensing.shape
    energy = zeros((num_angles, num_designs))
    at_zero = zeros((num_angles, num_designs))
    for k in range(num_angles):
        for beam in range(num_beams):
            for d in range(num_designs):
                energy[k, d] += sensing[REAL, k, beam, d] ** 2 + sensing[IMAG, k, beam, d] ** 2
        for d in range(num_designs):
            at_zero[k, d] = math.log(prior[k] / (1 + energy[k, d]))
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
            mass_k = prior[k]
            mass_n = prior[n]
            for d in range(num_designs):
                lead = at_zero[k, d] - at_zero[n, d]
                energy_k = energy[k, d]
                energy_n = energy[n, d]
                a = energy_k if lead > 0 else energy_n
                b = energy_n if lead > 0 else energy_k
                _, root, eigenvalue = pair_shape(a, b, real[d] ** 2 + imag[d] ** 2)
                miss = max(1 - pair_success(a, root, eigenvalue, abs(lead)), 0.0)
                error = miss * (mass_n if lead > 0 else mass_k)
                tie = (abs(lead) < _TIE) & (root < _TIE * (1 + a))
                total[d] += mass_k + mass_n if tie else error
                real[d] = 0.0
                imag[d] = 0.0
    return total


def _by_design(sensing: Array) -> Array:
    """Complex (designs, num_beams, angles) in the layout of `union_bound`."""
    return np.array([sensing.T.real, sensing.T.imag], order="C")


def checked_design(phases: Any, prior: Any, snr_db: float) -> tuple[Array, Array, float]:
    """Validated phases, prior and linear SNR."""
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
    """One bound per row. sensing: (batch, num_beams, num_angles), complex. snrs: (batch,)."""
    batch, num_beams, num_angles = sensing.shape
    result = np.empty(batch)
    for row in range(batch):
        count = 0
        for angle in range(num_angles):
            count += priors[row, angle] > 1e-200
        iq = np.empty((2, count, num_beams, 1))
        masses = np.empty(count)
        count = 0
        for angle in range(num_angles):
            if priors[row, angle] > 1e-200:
                for beam in range(num_beams):
                    value = math.sqrt(snrs[row]) * sensing[row, beam, angle]
                    iq[REAL, count, beam, 0] = value.real
                    iq[IMAG, count, beam, 0] = value.imag
                masses[count] = priors[row, angle]
                count += 1
        result[row] = union_bound(iq, masses)[0]
    return result


def tep_upper_bound(phases: Any, prior: Any, snr_db: float = 10.0) -> Any:
    """The paper's upper bound on the chance of a wrong MAP estimate. A tie counts as an error.

    phases: (..., num_antennas, num_beams), radians. prior: (..., num_angles).
    Leading axes broadcast. Returns a float, or an array over those axes. It can exceed 1.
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
    size = max(1, _CHUNK_ENTRIES // (num_angles * design[1]))
    for first in range(0, len(phases), size):
        chunk = slice(first, first + size)
        sensing = sensing_matrix(phases[chunk], num_angles)
        if prior.ndim > 1:
            result[chunk] = paired_bounds(sensing, prior[chunk], np.full(len(sensing), snr))
        else:
            live = prior > 1e-200
            iq = _by_design(math.sqrt(snr) * sensing[..., live])
            result[chunk] = union_bound(iq, prior[live])
    return result.reshape(batch) if batch else float(result[0])
