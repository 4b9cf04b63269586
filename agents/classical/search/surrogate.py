"""A smooth estimate of the tracking error probability (TEP), with its analytic gradient.

The TEP is the probability that the tracker picks a wrong angle of its grid. With the angles in
order of their priors p_n, it is exactly the sum over n of the probability that n is confused with
some likelier angle, a *rival*. The paper's union bound (equations 15 to 18; see
docs/models/paper.md) adds up those probabilities pair by pair. But confusions come together, in
deep fades, so the bound is about twice the TEP. The Euclidean norm e_n of angle n's pairwise terms
is far closer. The estimate is

    Σ_n e_n p_n / (p_n + SATURATION e_n).

The fraction damps e_n, since an angle cannot lose more than its prior. Without it, many faint
angles would draw the beams away from the likely ones.

The column s_n of the sensing matrix S holds what the beams measure from a user at angle n, and γ is
the SNR. The gradient is found by the chain rule, from the estimate back to the phases. A name
`by_x` is a derivative with respect to x. The index m counts beams, i antennas, and n and k angles.
"""

import math

import numpy as np

from beam_env._kernels.jit import cos_sin, inline, zeros
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.linalg import add_outer, cholesky, solve_lower, solve_upper
from beam_env.theory import pair_shape, pair_success

SATURATION = 0.5
# An array called `parts` has four planes along its first axis. REAL and IMAG hold a complex matrix,
# and these two hold the derivatives with respect to its real and imaginary parts.
_BY_REAL = 2
_BY_IMAG = 3


@inline
def _pair_slopes(a: float, b: float, overlap: float, margin: float) -> tuple[float, ...]:
    """The term of the bound for one pair of angles, and its derivatives.

    The *winner* is the angle with the higher posterior on a measurement of zero. The term is the
    loser's prior times 1 − success, where, as `beam_env.theory.bound` explains,

        success = exp(−margin / λ) (1 + a) λ² / ((1 + λ) R),
        D = ab − overlap,  R² = (a − b)² + D (D + 2a + 2b + 4),  λ = (R − a + b + D) / (2 (1 + a)).

    In the code, D is `area`, R is `root` and λ is `value`.

    Args:
        a: The winner's energy γ‖s‖².
        b: The loser's energy.
        overlap: γ² |s_aᴴ s_b|².
        margin: The winner's lead in log posterior on a measurement of zero.

    Returns:
        The term divided by the loser's prior, and then its derivatives by a, b and overlap.
    """
    area, root, value = pair_shape(a, b, overlap)
    success = pair_success(a, root, value, margin)
    # The derivatives of ln(success), through λ, R, D and the margin. `per_x` is a reciprocal.
    per_a = 1 / (1 + a)
    per_value = 1 / value
    per_root = 1 / root
    by_value = (margin * per_value + 1 + 1 / (1 + value)) * per_value * 0.5 * per_a
    by_root = (by_value - per_root) * per_root
    by_area = by_value + by_root * (area + a + b + 2)
    by_a = (per_value + 1) * per_a - by_value * (1 + 2 * value) + by_root * (area + a - b)
    by_b = by_value - per_value / (1 + b) + by_root * (area - a + b)
    # The error is 1 − success, and D = ab − overlap.
    scale = -success if success > 1e-14 else 0.0
    error = max(1 - success, 1e-16)
    return error, scale * (by_a + b * by_area), scale * (by_b + a * by_area), -scale * by_area


@inline
def _pair_errors(parts: Array, mass: Array) -> float:
    """Return the estimated TEP of one path, and write its derivatives by √γ S into `parts`.

    `num_beams` is the number of pilots per time slot.

    Args:
        parts: Shape (4, num_beams, angles + 3). It holds √γ S, and zeros in the two planes of the
            derivatives. The padding lets each loop over rivals run to a multiple of four, which the
            compiler turns into whole vector instructions.
        mass: Shape (angles,). The priors, the likeliest first.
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
    weight = rows[2]  # its prior, once it is a rival; 0 until then, and in the padding
    by_energy = rows[3]  # the estimate's derivative by its energy
    # The rest describe the pair of angle n and each likelier rival.
    real = rows[4]  # the real part of γ s_rivalᴴ s_n
    imag = rows[5]  # its imaginary part
    error = rows[6]  # the pair's term of the union bound
    by_own = rows[7]  # the derivative of error² / 2 by n's energy
    by_rival = rows[8]  # the same by the rival's energy
    by_overlap = rows[9]  # the same by the overlap, real² + imag²
    for k in range(count):
        for m in range(num_beams):
            energy[k] += s_real[m, k] ** 2 + s_imag[m, k] ** 2
        at_zero[k] = math.log(mass[k] / (1 + energy[k]))
    total = 0.0
    for n in range(1, count):
        # The n likelier angles, rounded up to a multiple of four. The surplus has a `weight` of 0.
        rivals = (n + 3) // 4 * 4
        own_energy = energy[n]
        own_at_zero = at_zero[n]
        own_mass = mass[n]
        weight[n - 1] = mass[n - 1]
        # 1. The inner product of s_n with each rival's column.
        for k in range(rivals):
            real[k] = 0.0
            imag[k] = 0.0
        for m in range(num_beams):
            own_real = s_real[m, n]
            own_imag = s_imag[m, n]
            for k in range(rivals):
                real[k] += s_real[m, k] * own_real + s_imag[m, k] * own_imag
                imag[k] += s_real[m, k] * own_imag - s_imag[m, k] * own_real
        # 2. Each pair's term of the bound. The rival wins on a zero measurement if `lead` > 0.
        for k in range(rivals):
            lead = at_zero[k] - own_at_zero
            other = energy[k]
            other_mass = weight[k]
            a = other if lead > 0 else own_energy
            b = own_energy if lead > 0 else other
            miss, by_a, by_b, by_c = _pair_slopes(a, b, real[k] ** 2 + imag[k] ** 2, abs(lead))
            # The loser's prior, or 0 for an entry that only pads the loop.
            stake = own_mass if (lead > 0) & (other_mass > 0) else other_mass
            error[k] = stake * miss
            by_miss = stake * stake * miss
            by_rival[k] = by_miss * (by_a if lead > 0 else by_b)
            by_own[k] = by_miss * (by_b if lead > 0 else by_a)
            by_overlap[k] = by_miss * by_c
        # 3. The norm e_n, and its damped contribution to the estimate.
        squares = 0.0
        own_slope = 0.0
        for k in range(rivals):
            squares += error[k] ** 2
            own_slope += by_own[k]
        norm = math.sqrt(squares) + 1e-150
        damping = own_mass / (own_mass + SATURATION * norm)
        total += damping * norm
        # 4. Carry the derivative back to the energies and the inner products. From here on, `real`
        # and `imag` hold the derivatives by themselves.
        by_half_squares = damping**2 / norm
        for k in range(rivals):
            by_energy[k] += by_rival[k] * by_half_squares
            real[k] *= 2 * by_overlap[k] * by_half_squares
            imag[k] *= 2 * by_overlap[k] * by_half_squares
        by_energy[n] += own_slope * by_half_squares
        # 5. Carry it from the inner products back to the rivals' columns and to s_n.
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
    # 6. Carry it from the energies back to the columns.
    for k in range(count):
        for m in range(num_beams):
            by_real[m, k] += 2 * by_energy[k] * s_real[m, k]
            by_imag[m, k] += 2 * by_energy[k] * s_imag[m, k]
    return total


@inline
def _complex_errors(sensing: Array, mass: Array, slope: Array) -> float:
    """Call `_pair_errors` on a complex matrix (num_beams, angles).

    `slope` has the same shape, and receives the derivatives as ∂/∂Re + j ∂/∂Im.
    """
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
    """Sum `_pair_errors` over several paths, treating each one's others as Gaussian interference.

    `parts` is as for `_pair_errors`, and the other arguments are as for `log_error`.
    """
    num_beams = parts.shape[1]
    count = masses.shape[1]
    total = 0.0
    sensing = np.empty((num_beams, count), np.complex128)
    slope = np.zeros((num_beams, count), np.complex128)
    for m in range(num_beams):
        for k in range(count):
            sensing[m, k] = complex(parts[REAL, m, k], parts[IMAG, m, k])
    for path in range(len(masses)):
        # 1. The Cholesky factor L of C = I + γ Σ_k others[k] s_k s_kᴴ, the covariance of the noise
        # and the other paths. `others` is their mean power at each angle.
        factor = np.zeros((num_beams, num_beams), np.complex128)
        others = np.zeros(count)
        own = 0  # the number of angles at which this path may lie
        for m in range(num_beams):
            factor[m, m] = 1.0
        for k in range(count):
            own += masses[path, k] > 1e-9
            for other in range(len(masses)):
                others[k] += powers[other] * masses[other, k] if other != path else 0.0
            add_outer(factor, sensing, k, others[k])
        cholesky(factor)
        # 2. The path's whitened columns, amplitude × L⁻¹ √γ s, and their estimated TEP.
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
        # 3. Carry the derivative back to S, both directly and through the covariance C.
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
    """Compute the logarithm of the estimated TEP, and its gradient.

    `Objective.problem` supplies the last four arguments.

    Args:
        phases: Shape (num_beams × num_antennas,), in radians, one beam after another.
        gradient: The same shape. It receives the derivative by each phase.
        responses: Shape (2, angles, num_antennas). The real and imaginary parts of the array's unit
            response at each angle, times √γ.
        masses: Shape (num_paths, angles). The priors. With one path, the likeliest comes first.
        powers: Shape (num_paths,). The linear mean power of each path.
        ranks: Shape (num_paths, angles). Each path's angles, the likeliest first. It is None for a
            single path of power 1, and Numba then need not compile the code for several.

    Returns:
        The natural logarithm of the estimate.
    """
    _, count, num_antennas = responses.shape
    num_beams = len(phases) // num_antennas
    beam = zeros((4, num_beams, num_antennas))  # the parts of exp(j phases)
    parts = zeros((4, num_beams, count + 3))
    # 1. The sensing matrix, √γ S = Σ_antennas exp(−j phase) response (equation 8). Unsigned indices
    # spare Numba its check for negative ones.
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
    # 2. The estimate, and its derivatives by √γ S.
    if ranks is None:
        error = _pair_errors(parts, masses[0]) + 1e-30
    else:
        error = _path_errors(parts, masses, powers, ranks) + 1e-30
    # 3. Carry the derivative of its logarithm back to exp(j phases), and then to the phases.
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
