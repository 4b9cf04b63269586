"""A smooth estimate of the TEP with its analytic gradient.

With the angles in order of prior, the TEP is exactly the sum over n of the chance that n and
some likelier angle are confused. The union bound adds up n's pairwise chances, but confusions
come together, in deep fades, so it counts about double. Their Euclidean norm is far closer.
The norm e is then damped to e p / (p + SATURATION e), since an angle cannot lose more than its
prior p. Without that, many faint angles draw the beams away from the likely ones.
"""

import math

import numpy as np

from beam_env._kernels.jit import cos_sin, inline, zeros
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.linalg import add_outer, cholesky, solve_lower, solve_upper
from beam_env.theory import pair_shape, pair_success

SATURATION = 0.5
# An array of `parts` holds REAL and IMAG, and then the estimate's derivatives by them.
_BY_REAL = 2
_BY_IMAG = 3


@inline
def _pair_slopes(a: float, b: float, overlap: float, margin: float) -> tuple[float, ...]:
    """A pair's error per unit of the loser's prior, and its derivatives by a, b and overlap."""
    area, root, value = pair_shape(a, b, overlap)
    success = pair_success(a, root, value, margin)
    # Derivatives of ln(success), through λ, R, D and the margin.
    per_a = 1 / (1 + a)
    per_value = 1 / value
    per_root = 1 / root
    by_value = (margin * per_value + 1 + 1 / (1 + value)) * per_value * 0.5 * per_a
    by_root = (by_value - per_root) * per_root
    by_area = by_value + by_root * (area + a + b + 2)
    by_a = (per_value + 1) * per_a - by_value * (1 + 2 * value) + by_root * (area + a - b)
    by_b = by_value - per_value / (1 + b) + by_root * (area - a + b)
    scale = -success if success > 1e-14 else 0.0
    error = max(1 - success, 1e-16)
    return error, scale * (by_a + b * by_area), scale * (by_b + a * by_area), -scale * by_area


@inline
def _pair_errors(parts: Array, mass: Array) -> float:
    """The estimated TEP of one path, with its angles likeliest first.

    parts: (4, num_beams, angles + 3), the I/Q of √γ S, then zeros that receive ∂/∂Re and
    ∂/∂Im. Rows are padded to whole vectors, so that no loop over rivals has a scalar tail.
    """
    num_beams = parts.shape[1]
    count = len(mass)
    s_real = parts[REAL]
    s_imag = parts[IMAG]
    by_real = parts[_BY_REAL]
    by_imag = parts[_BY_IMAG]
    rows = zeros((10, count + 3))
    energy = rows[0]  # γ‖s‖² of each angle
    at_zero = rows[1]  # its log posterior on a zero measurement
    weight = rows[2]  # its prior, once it is a rival; the padding stays zero
    by_energy = rows[3]
    # The rest describe the pair of angle n and each likelier rival.
    real = rows[4]  # of γ s_rivalᴴ s_n
    imag = rows[5]
    error = rows[6]
    by_own = rows[7]  # the derivatives of error² / 2, by the two energies and the overlap
    by_rival = rows[8]
    by_overlap = rows[9]
    for k in range(count):
        for m in range(num_beams):
            energy[k] += s_real[m, k] ** 2 + s_imag[m, k] ** 2
        at_zero[k] = math.log(mass[k] / (1 + energy[k]))
    total = 0.0
    for n in range(1, count):
        rivals = (n + 3) // 4 * 4
        own_energy = energy[n]
        own_at_zero = at_zero[n]
        own_mass = mass[n]
        weight[n - 1] = mass[n - 1]
        for k in range(rivals):
            real[k] = 0.0
            imag[k] = 0.0
        for m in range(num_beams):
            own_real = s_real[m, n]
            own_imag = s_imag[m, n]
            for k in range(rivals):
                real[k] += s_real[m, k] * own_real + s_imag[m, k] * own_imag
                imag[k] += s_real[m, k] * own_imag - s_imag[m, k] * own_real
        for k in range(rivals):
            lead = at_zero[k] - own_at_zero
            other = energy[k]
            other_mass = weight[k]
            a = other if lead > 0 else own_energy
            b = own_energy if lead > 0 else other
            miss, by_a, by_b, by_c = _pair_slopes(a, b, real[k] ** 2 + imag[k] ** 2, abs(lead))
            stake = own_mass if (lead > 0) & (other_mass > 0) else other_mass
            error[k] = stake * miss
            share = stake * stake * miss
            by_rival[k] = share * (by_a if lead > 0 else by_b)
            by_own[k] = share * (by_b if lead > 0 else by_a)
            by_overlap[k] = share * by_c
        squares = 0.0
        own_slope = 0.0
        for k in range(rivals):
            squares += error[k] ** 2
            own_slope += by_own[k]
        norm = math.sqrt(squares) + 1e-150
        damping = own_mass / (own_mass + SATURATION * norm)
        total += damping * norm
        by_norm = damping**2 / norm
        for k in range(rivals):
            by_energy[k] += by_rival[k] * by_norm
            real[k] *= 2 * by_overlap[k] * by_norm
            imag[k] *= 2 * by_overlap[k] * by_norm
        by_energy[n] += own_slope * by_norm
        for m in range(num_beams):
            own_real = s_real[m, n]
            own_imag = s_imag[m, n]
            pull_real = 0.0
            pull_imag = 0.0
            for k in range(rivals):
                by_real[m, k] += real[k] * own_real + imag[k] * own_imag
                by_imag[m, k] += real[k] * own_imag - imag[k] * own_real
            for k in range(rivals):
                pull_real += real[k] * s_real[m, k] - imag[k] * s_imag[m, k]
                pull_imag += real[k] * s_imag[m, k] + imag[k] * s_real[m, k]
            by_real[m, n] += pull_real
            by_imag[m, n] += pull_imag
    for k in range(count):
        for m in range(num_beams):
            by_real[m, k] += 2 * by_energy[k] * s_real[m, k]
            by_imag[m, k] += 2 * by_energy[k] * s_imag[m, k]
    return total


@inline
def _complex_errors(sensing: Array, mass: Array, slope: Array) -> float:
    """`_pair_errors` for complex (num_beams, angles). `slope` receives ∂/∂Re + j ∂/∂Im."""
    num_beams, count = sensing.shape
    parts = zeros((4, num_beams, count + 3))
    for m in range(num_beams):
        for k in range(count):
            parts[REAL, m, k] = sensing[m, k].real
            parts[IMAG, m, k] = sensing[m, k].imag
    error = _pair_errors(parts, mass)
    for m in range(num_beams):
        for k in range(count):
            slope[m, k] = complex(parts[_BY_REAL, m, k], parts[_BY_IMAG, m, k])
    return error


@inline
def _path_errors(parts: Array, masses: Array, powers: Array, ranks: Array) -> float:
    """`_pair_errors` summed over paths, each whitened by the others' mean interference."""
    num_beams = parts.shape[1]
    count = masses.shape[1]
    total = 0.0
    sensing = np.empty((num_beams, count), np.complex128)
    slope = np.zeros((num_beams, count), np.complex128)
    for m in range(num_beams):
        for k in range(count):
            sensing[m, k] = complex(parts[REAL, m, k], parts[IMAG, m, k])
    for path in range(len(masses)):
        factor = np.zeros((num_beams, num_beams), np.complex128)
        others = np.zeros(count)
        own = 0
        for m in range(num_beams):
            factor[m, m] = 1.0
        for k in range(count):
            own += masses[path, k] > 1e-9
            for other in range(len(masses)):
                others[k] += powers[other] * masses[other, k] if other != path else 0.0
            add_outer(factor, sensing, k, others[k])
        cholesky(factor)
        white = np.empty((num_beams, own), np.complex128)
        mass = np.empty(own)
        pull = np.empty((num_beams, own), np.complex128)
        amplitude = math.sqrt(powers[path])
        for k in range(own):
            mass[k] = masses[path, ranks[path, k]]
            for m in range(num_beams):
                white[m, k] = amplitude * sensing[m, ranks[path, k]]
        solve_lower(factor, white)
        total += _complex_errors(white, mass, pull)
        solve_upper(factor, pull)
        solve_upper(factor, white)
        for m in range(num_beams):
            for k in range(own):
                slope[m, ranks[path, k]] += amplitude * pull[m, k]
            for j in range(num_beams):
                by_covariance = 0j
                for k in range(own):
                    by_covariance += pull[m, k] * white[j, k].conjugate()
                for k in range(count):
                    slope[m, k] -= others[k] * by_covariance * sensing[j, k]
    for m in range(num_beams):
        for k in range(count):
            parts[_BY_REAL, m, k] = slope[m, k].real
            parts[_BY_IMAG, m, k] = slope[m, k].imag
    return total


@inline
def log_error(
    phases: Array,
    gradient: Array,
    responses: Array,
    masses: Array,
    powers: Array,
    ranks: Array | None,
) -> float:
    """ln of the estimated TEP, and its gradient. phases: (num_beams × num_antennas,), by beam.

    responses, masses, powers: an `Objective`'s. ranks: each path's angles, likeliest first; None
    for one path of power 1, which spares compiling the rest.
    """
    _, count, num_antennas = responses.shape
    num_beams = len(phases) // num_antennas
    beam = zeros((4, num_beams, num_antennas))  # the parts of exp(j phases)
    parts = zeros((4, num_beams, count + 3))
    for m in range(num_beams):
        for i in range(num_antennas):
            beam[REAL, m, i], beam[IMAG, m, i] = cos_sin(phases[np.uint64(m * num_antennas + i)])
        for k in range(count):
            real = 0.0
            imag = 0.0
            for i in range(num_antennas):
                real += (
                    beam[REAL, m, i] * responses[REAL, k, i]
                    + beam[IMAG, m, i] * responses[IMAG, k, i]
                )
                imag += (
                    beam[REAL, m, i] * responses[IMAG, k, i]
                    - beam[IMAG, m, i] * responses[REAL, k, i]
                )
            parts[REAL, m, k] = real
            parts[IMAG, m, k] = imag
    if ranks is None:
        error = _pair_errors(parts, masses[0]) + 1e-30
    else:
        error = _path_errors(parts, masses, powers, ranks) + 1e-30
    for m in range(num_beams):
        for k in range(count):
            by_real = parts[_BY_REAL, m, k] / error
            by_imag = parts[_BY_IMAG, m, k] / error
            for i in range(num_antennas):
                beam[_BY_REAL, m, i] += (
                    by_real * responses[REAL, k, i] + by_imag * responses[IMAG, k, i]
                )
                beam[_BY_IMAG, m, i] += (
                    by_real * responses[IMAG, k, i] - by_imag * responses[REAL, k, i]
                )
        for i in range(num_antennas):
            turn = beam[REAL, m, i] * beam[_BY_IMAG, m, i] - beam[IMAG, m, i] * beam[_BY_REAL, m, i]
            gradient[np.uint64(m * num_antennas + i)] = turn
    return math.log(error)
