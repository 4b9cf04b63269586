"""A smooth estimate of the TEP with its analytic gradient.

With the angles in order of prior, the TEP is exactly the sum over n of the chance that n and
some likelier angle are confused. The union bound adds up n's pairwise chances, but confusions
come together, in deep fades, so it counts about double. Their Euclidean norm is far closer.
The norm e is then damped to e p / (p + SATURATION e), since an angle cannot lose more than its
prior p. Without that, many faint angles draw the beams away from the likely ones.
"""

import math

import numpy as np

from beam_env.common.jit import Array, cos_sin, inline, merged
from beam_env.common.linalg import add_outer, cholesky, solve_lower, solve_upper
from beam_env.theory import pair_shape, pair_success

SATURATION = 0.5


@inline
def _pair_slopes(a: float, b: float, overlap: float, margin: float) -> tuple[float, ...]:
    """A pair's error per unit of the loser's prior, and its derivatives by a, b and overlap."""
    area, root, value = pair_shape(a, b, overlap)
    success = pair_success(a, root, value, margin)
    # Derivatives of ln(success), through λ, R, D and the margin.
    per_a, per_value, per_root = 1 / (1 + a), 1 / value, 1 / root
    by_value = (margin * per_value + 1 + 1 / (1 + value)) * per_value * 0.5 * per_a
    by_root = (by_value - per_root) * per_root
    by_area = by_value + by_root * (area + a + b + 2)
    by_a = (per_value + 1) * per_a - by_value * (1 + 2 * value) + by_root * (area + a - b)
    by_b = by_value - per_value / (1 + b) + by_root * (area - a + b)
    scale = -success if success > 1e-14 else 0.0
    error = max(1 - success, 1e-16)
    return error, scale * (by_a + b * by_area), scale * (by_b + a * by_area), -scale * by_area


@merged
def _pair_errors(parts: Array, mass: Array) -> float:
    """The estimated TEP of one path, with its angles likeliest first.

    parts: (4, num_beams, angles + 3), the planes of the sensing, then zeros that receive ∂/∂Re and
    ∂/∂Im. Rows are padded to whole vectors, so that no loop over rivals has a scalar tail.
    """
    num_beams, count = parts.shape[1], len(mass)
    x, y, by_x, by_y = parts[0], parts[1], parts[2], parts[3]
    rows = np.zeros((1, 10, count + 3))[0]
    energy, level, weight, by_energy, real = rows[0], rows[1], rows[2], rows[3], rows[4]
    imag, error, by_own, by_rival, by_overlap = rows[5], rows[6], rows[7], rows[8], rows[9]
    for k in range(count):
        for m in range(num_beams):
            energy[k] += x[m, k] ** 2 + y[m, k] ** 2
        level[k] = math.log(mass[k] / (1 + energy[k]))
    total = 0.0
    for n in range(1, count):
        rivals, own_energy, own_level, own_mass = (n + 3) // 4 * 4, energy[n], level[n], mass[n]
        weight[n - 1] = mass[n - 1]
        for k in range(rivals):
            real[k], imag[k] = 0.0, 0.0
        for m in range(num_beams):
            u, v = x[m, n], y[m, n]
            for k in range(rivals):
                real[k] += x[m, k] * u + y[m, k] * v
                imag[k] += x[m, k] * v - y[m, k] * u
        for k in range(rivals):
            lead, other, other_mass = level[k] - own_level, energy[k], weight[k]
            a, b = other if lead > 0 else own_energy, own_energy if lead > 0 else other
            miss, by_a, by_b, by_c = _pair_slopes(a, b, real[k] ** 2 + imag[k] ** 2, abs(lead))
            stake = own_mass if (lead > 0) & (other_mass > 0) else other_mass
            error[k], share = stake * miss, stake * stake * miss
            by_rival[k] = share * (by_a if lead > 0 else by_b)
            by_own[k], by_overlap[k] = share * (by_b if lead > 0 else by_a), share * by_c
        squares, own_slope = 0.0, 0.0
        for k in range(rivals):
            squares, own_slope = squares + error[k] ** 2, own_slope + by_own[k]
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
            u, v, pull_x, pull_y = x[m, n], y[m, n], 0.0, 0.0
            for k in range(rivals):
                by_x[m, k] += real[k] * u + imag[k] * v
                by_y[m, k] += real[k] * v - imag[k] * u
            for k in range(rivals):
                pull_x += real[k] * x[m, k] - imag[k] * y[m, k]
                pull_y += real[k] * y[m, k] + imag[k] * x[m, k]
            by_x[m, n] += pull_x
            by_y[m, n] += pull_y
    for k in range(count):
        for m in range(num_beams):
            by_x[m, k] += 2 * by_energy[k] * x[m, k]
            by_y[m, k] += 2 * by_energy[k] * y[m, k]
    return total


@inline
def _complex_errors(sensing: Array, mass: Array, slope: Array) -> float:
    num_beams, count = sensing.shape
    parts = np.zeros((4, num_beams, count + 3))
    for m in range(num_beams):
        for k in range(count):
            parts[0, m, k], parts[1, m, k] = sensing[m, k].real, sensing[m, k].imag
    error = _pair_errors(parts, mass)
    for m in range(num_beams):
        for k in range(count):
            slope[m, k] = complex(parts[2, m, k], parts[3, m, k])
    return error


@inline
def _path_errors(parts: Array, masses: Array, powers: Array, ranks: Array) -> float:
    """`_pair_errors` summed over paths, each whitened by the others' mean interference."""
    num_beams, count, total = parts.shape[1], masses.shape[1], 0.0
    sensing, slope = (
        np.empty((num_beams, count), np.complex128),
        np.zeros((num_beams, count), np.complex128),
    )
    for m in range(num_beams):
        for k in range(count):
            sensing[m, k] = complex(parts[0, m, k], parts[1, m, k])
    for path in range(len(masses)):
        factor = np.zeros((num_beams, num_beams), np.complex128)
        others, own = np.zeros(count), 0
        for m in range(num_beams):
            factor[m, m] = 1.0
        for k in range(count):
            own += masses[path, k] > 1e-9
            for other in range(len(masses)):
                others[k] += powers[other] * masses[other, k] if other != path else 0.0
            add_outer(factor, sensing, k, others[k])
        cholesky(factor)
        white, mass = np.empty((num_beams, own), np.complex128), np.empty(own)
        pull, amplitude = np.empty((num_beams, own), np.complex128), math.sqrt(powers[path])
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
            parts[2, m, k], parts[3, m, k] = slope[m, k].real, slope[m, k].imag
    return total


@merged
def log_error(
    phases: Array,
    gradient: Array,
    planes: Array,
    masses: Array,
    powers: Array,
    ranks: Array | None,
) -> float:
    """ln of the estimated TEP, and its gradient. phases: (num_beams × num_antennas,), by beam.

    planes, masses, powers: an `Objective`'s. ranks: each path's angles, likeliest first; None for
    one path of power 1, which spares compiling the rest.
    """
    _, count, num_antennas = planes.shape
    num_beams = len(phases) // num_antennas
    beam = np.zeros((4, num_beams, num_antennas))  # cosine, sine, and the planes of the slope
    parts = np.zeros((4, num_beams, count + 3))
    for m in range(num_beams):
        for i in range(num_antennas):
            beam[0, m, i], beam[1, m, i] = cos_sin(phases[np.uint64(m * num_antennas + i)])
        for k in range(count):
            real, imag = 0.0, 0.0
            for i in range(num_antennas):
                real += beam[0, m, i] * planes[0, k, i] + beam[1, m, i] * planes[1, k, i]
                imag += beam[0, m, i] * planes[1, k, i] - beam[1, m, i] * planes[0, k, i]
            parts[0, m, k], parts[1, m, k] = real, imag
    if ranks is None:
        error = _pair_errors(parts, masses[0]) + 1e-30
    else:
        error = _path_errors(parts, masses, powers, ranks) + 1e-30
    for m in range(num_beams):
        for k in range(count):
            x, y = parts[2, m, k] / error, parts[3, m, k] / error
            for i in range(num_antennas):
                beam[2, m, i] += x * planes[0, k, i] + y * planes[1, k, i]
                beam[3, m, i] += x * planes[1, k, i] - y * planes[0, k, i]
        for i in range(num_antennas):
            turn = beam[0, m, i] * beam[3, m, i] - beam[1, m, i] * beam[2, m, i]
            gradient[np.uint64(m * num_antennas + i)] = turn
    return math.log(error)
