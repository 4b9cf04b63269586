"""A smooth estimate of the TEP with its analytic gradient.

With the angles in order of prior, the TEP is exactly the sum over n of the chance that n and
some likelier angle are confused. The union bound adds up n's pairwise chances, but confusions
come together, in deep fades, so it counts about double. Their Euclidean norm is far closer.
"""

import math

import numpy as np

from beam_env._jit import Array, cos_sin, kernel
from beam_env._linalg import add_outer, cholesky, solve_lower, solve_upper
from beam_env.tracking.bound import pair_shape, pair_success


@kernel
def _pair_errors(sensing: Array, mass: Array, slope: Array) -> float:
    """Σ_n ‖pair errors of n with earlier angles‖.

    sensing: (num_beams, angles), complex. slope: like it, receives ∂/∂Re + j ∂/∂Im.
    """
    num_beams, count = sensing.shape
    node = np.empty((3, count))  # energy, log weight, derivative by energy
    for k in range(count):
        energy = 0.0
        for m in range(num_beams):
            energy += sensing[m, k].real ** 2 + sensing[m, k].imag ** 2
            slope[m, k] = 0.0
        node[0, k], node[1, k], node[2, k] = energy, math.log(mass[k] / (1 + energy)), 0.0
    # Pairs are laid out flat, so that the costly middle loop vectorises.
    size = count * (count - 1) // 2
    pair, inner, j = np.empty((5, size)), np.empty(size, np.complex128), 0
    for n in range(count):
        for k in range(n):
            product = 0j
            for m in range(num_beams):
                product += sensing[m, k].conjugate() * sensing[m, n]
            lead = node[1, k] - node[1, n]
            winner, loser = (k, n) if lead > 0 else (n, k)
            pair[0, j], pair[1, j], pair[2, j] = node[0, winner], node[0, loser], abs(lead)
            pair[3, j], pair[4, j] = product.real**2 + product.imag**2, mass[loser]
            inner[j] = product
            j += 1
    for j in range(size):
        a, b, margin, weight = pair[0, j], pair[1, j], pair[2, j], pair[4, j]
        area, root, value = pair_shape(a, b, pair[3, j])
        success = pair_success(a, root, value, margin)
        # Derivatives of ln(success), through λ, R, D and the margin.
        per_a, per_value, per_root = 1 / (1 + a), 1 / value, 1 / root
        by_value = (margin * per_value + 1 + 1 / (1 + value)) * per_value * 0.5 * per_a
        by_root = (by_value - per_root) * per_root
        by_area = by_value + by_root * (area + a + b + 2)
        by_a = (per_value + 1) * per_a - by_value * (1 + 2 * value) + by_root * (area + a - b)
        by_b = by_value - per_value / (1 + b) + by_root * (area - a + b)
        scale = -weight * success if success > 1e-14 else 0.0
        pair[0, j], pair[1, j] = scale * (by_a + b * by_area), scale * (by_b + a * by_area)
        pair[2, j], pair[3, j] = weight * max(1 - success, 1e-16), -scale * by_area
    total, first = 0.0, 0
    for n in range(1, count):
        norm = 0.0
        for j in range(first, first + n):
            norm += pair[2, j] ** 2
        norm = math.sqrt(norm) + 1e-150
        total += norm
        for k in range(n):
            j = first + k
            share = pair[2, j] / norm
            winner, loser = (k, n) if node[1, k] > node[1, n] else (n, k)
            node[2, winner] += share * pair[0, j]
            node[2, loser] += share * pair[1, j]
            pull = 2 * share * pair[3, j] * inner[j]
            for m in range(num_beams):
                slope[m, n] += pull * sensing[m, k]
                slope[m, k] += pull.conjugate() * sensing[m, n]
        first += n
    for k in range(count):
        for m in range(num_beams):
            slope[m, k] += 2 * node[2, k] * sensing[m, k]
    return total


@kernel
def _path_errors(sensing: Array, masses: Array, powers: Array, ranks: Array, slope: Array) -> float:
    """`_pair_errors` summed over paths, each whitened by the others' mean interference."""
    num_beams, count = sensing.shape
    total = 0.0
    for m in range(num_beams):
        for k in range(count):
            slope[m, k] = 0.0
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
        total += _pair_errors(white, mass, pull)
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
    return total


@kernel
def log_error(
    phases: Array,
    gradient: Array,
    planes: Array,
    masses: Array,
    powers: Array,
    ranks: Array,
) -> float:
    """ln of the estimated TEP, and its gradient. phases: (num_beams × num_antennas,), by beam.

    planes, masses, powers: an `Objective`'s. ranks: each path's angles, likeliest first.
    """
    _, count, num_antennas = planes.shape
    num_beams = len(phases) // num_antennas
    beam = np.empty((4, num_beams, num_antennas))  # cosine, sine, and the planes of the slope
    sensing = np.empty((num_beams, count), np.complex128)
    slope = np.empty((num_beams, count), np.complex128)
    for m in range(num_beams):
        for i in range(num_antennas):
            beam[0, m, i], beam[1, m, i] = cos_sin(phases[np.uint64(m * num_antennas + i)])
            beam[2, m, i], beam[3, m, i] = 0.0, 0.0
        for k in range(count):
            real, imag = 0.0, 0.0
            for i in range(num_antennas):
                real += beam[0, m, i] * planes[0, k, i] + beam[1, m, i] * planes[1, k, i]
                imag += beam[0, m, i] * planes[1, k, i] - beam[1, m, i] * planes[0, k, i]
            sensing[m, k] = complex(real, imag)
    if len(masses) == 1 and powers[0] == 1:
        error = _pair_errors(sensing, masses[0], slope) + 1e-30
    else:
        error = _path_errors(sensing, masses, powers, ranks, slope) + 1e-30
    for m in range(num_beams):
        for k in range(count):
            x, y = slope[m, k].real / error, slope[m, k].imag / error
            for i in range(num_antennas):
                beam[2, m, i] += x * planes[0, k, i] + y * planes[1, k, i]
                beam[3, m, i] += x * planes[1, k, i] - y * planes[0, k, i]
        for i in range(num_antennas):
            turn = beam[0, m, i] * beam[3, m, i] - beam[1, m, i] * beam[2, m, i]
            gradient[np.uint64(m * num_antennas + i)] = turn
    return math.log(error)
