"""The drive tracker's posterior, under the model that `Hypotheses` states.

The symbols are those of `common.likelihood`. Here k counts the live grid points, and `beams`
holds the I/Q (2, num_antennas, num_beams) of √num_antennas F.
"""

import math

import numpy as np

from beam_env.common.iq import IMAG, REAL
from beam_env.common.jit import Array, decay, inline, kernel
from beam_env.common.likelihood import bessel_argument, evidence, penalty, scaled_bessel, shrinkage
from beam_env.common.linalg import cholesky, solve_lower
from beam_env.theory.hypotheses import Hypotheses
from beam_env.trackers.drive.state import State
from beam_env.trackers.posterior import largest

# The rows of the projections.
_ENERGY = 0  # sᴴΣ⁻¹s
_MATCH_REAL = 1  # of sᴴΣ⁻¹y
_MATCH_IMAG = 2

_NEGLIGIBLE = 1e-7  # a lighter point has no say in the data beam


@inline
def _sense(beams: Array, responses: Array, points: Array) -> Array:
    """The I/Q (2, num_beams, live) of s = Fᴴa at each of the points."""
    _, num_antennas, num_beams = beams.shape
    sensing = np.empty((2, num_beams, len(points)))
    beam = np.empty((2, num_antennas))  # a contiguous copy, so that the sum vectorises
    for m in range(num_beams):
        for n in range(num_antennas):
            beam[REAL, n] = beams[REAL, n, m]
            beam[IMAG, n] = beams[IMAG, n, m]
        for k in range(len(points)):
            real = 0.0
            imag = 0.0
            point = points[k]
            for n in range(num_antennas):
                real += (
                    beam[REAL, n] * responses[point, REAL, n]
                    + beam[IMAG, n] * responses[point, IMAG, n]
                )
                imag += (
                    beam[REAL, n] * responses[point, IMAG, n]
                    - beam[IMAG, n] * responses[point, REAL, n]
                )
            sensing[REAL, m, k] = real
            sensing[IMAG, m, k] = imag
    return sensing


@inline
def _multipath_covariance(beams: Array, sensing: Array, recent: Array, model: Hypotheses) -> Array:
    """The lower triangle (num_beams, num_beams) of

    FᴴRF = diffuse_share × Fᴴ spatial_covariance F + recent_share × Σ_k recent[k] s_k s_kᴴ.
    """
    _, num_antennas, num_beams = beams.shape
    covariance = np.zeros((num_beams, num_beams), np.complex128)
    for i in range(num_beams):
        left = np.empty(num_antennas, np.complex128)  # row i of Fᴴ spatial_covariance
        for n in range(num_antennas):
            left[n] = complex(beams[REAL, n, i], -beams[IMAG, n, i])
        if model.spatial_covariance.size:
            product = left.astype(np.complex64) @ model.spatial_covariance
            for n in range(num_antennas):
                left[n] = product[n]
        for j in range(i + 1):
            diffuse = 0j
            for n in range(num_antennas):
                diffuse += left[n] * complex(beams[REAL, n, j], beams[IMAG, n, j])
            recent_real = 0.0
            recent_imag = 0.0
            for k in range(sensing.shape[2]):
                real = recent[k] * sensing[REAL, i, k]
                imag = recent[k] * sensing[IMAG, i, k]
                recent_real += real * sensing[REAL, j, k] + imag * sensing[IMAG, j, k]
                recent_imag += imag * sensing[REAL, j, k] - real * sensing[IMAG, j, k]
            lately = complex(recent_real, recent_imag)
            covariance[i, j] = (
                model.diffuse_share * diffuse / num_antennas + model.recent_share * lately
            )
    return covariance


@inline
def _project(
    factor: Array, sensing: Array, white_samples: Array, white: Array, projections: Array
) -> None:
    """Fill in the projections (3, live): ‖L⁻¹s‖² and (L⁻¹s)ᴴ L⁻¹y, where Σ = L Lᴴ.

    factor: L. white_samples: L⁻¹y, (num_beams, 1). white: like `sensing`, room for L⁻¹s.
    """
    num_live = sensing.shape[2]
    for k in range(num_live):
        projections[_ENERGY, k] = 0.0
        projections[_MATCH_REAL, k] = 0.0
        projections[_MATCH_IMAG, k] = 0.0
    for i in range(len(factor)):  # forward substitution, for all points at once
        for k in range(num_live):
            real = sensing[REAL, i, k]
            imag = sensing[IMAG, i, k]
            white[REAL, i, k] = real
            white[IMAG, i, k] = imag
        for j in range(i):
            entry = factor[i, j]
            for k in range(num_live):
                real = white[REAL, j, k]
                imag = white[IMAG, j, k]
                white[REAL, i, k] -= entry.real * real - entry.imag * imag
                white[IMAG, i, k] -= entry.real * imag + entry.imag * real
        scale = 1 / factor[i, i].real
        sample = white_samples[i, 0]
        for k in range(num_live):
            real = scale * white[REAL, i, k]
            imag = scale * white[IMAG, i, k]
            white[REAL, i, k] = real
            white[IMAG, i, k] = imag
            projections[_ENERGY, k] += real * real + imag * imag
            projections[_MATCH_REAL, k] += real * sample.real + imag * sample.imag
            projections[_MATCH_IMAG, k] += real * sample.imag - imag * sample.real


@inline
def _weigh(beams: Array, sensing: Array, received: Array, joint: Array, model: Hypotheses) -> None:
    """Multiply the prior in `joint` (powers + 1, max_live) by p(y), up to a constant.

    Each path power has its own Σ = I + c FᴴRF. The factors of p(y) that cannot overflow go
    straight into `joint`, which spares their logarithms.
    """
    _, num_beams, num_live = sensing.shape
    num_powers = len(model.path_powers)
    multipath = _multipath_covariance(beams, sensing, joint[num_powers], model)
    factor = np.empty_like(multipath)
    white_samples = np.empty((num_beams, 1), np.complex128)
    white = np.empty_like(sensing)
    projections = np.empty((3, num_live))
    exponents = np.empty((num_powers, num_live))
    for power in range(num_powers):
        for i in range(num_beams):
            white_samples[i, 0] = received[i]
            for j in range(i + 1):
                noise = 1.0 if i == j else 0.0
                factor[i, j] = model.multipath_powers[power] * multipath[i, j] + noise
        without_path = -cholesky(factor)  # ln CN(y; 0, Σ) = −ln |Σ| − ‖L⁻¹y‖² + a constant
        solve_lower(factor, white_samples)
        for i in range(num_beams):
            without_path -= white_samples[i, 0].real ** 2 + white_samples[i, 0].imag ** 2
        _project(factor, sensing, white_samples, white, projections)
        specular = model.specular_share * model.path_powers[power]
        fading = model.path_powers[power] - specular
        for k in range(num_live):
            energy = projections[_ENERGY, k]
            match = projections[_MATCH_REAL, k] ** 2 + projections[_MATCH_IMAG, k] ** 2
            shrink = shrinkage(energy, fading)
            argument = bessel_argument(match, shrink, specular, math.sqrt)
            gained = evidence(match, shrink, fading) - penalty(energy, shrink, specular)
            exponents[power, k] = without_path + gained + argument
            joint[power, k] *= shrink * scaled_bessel(argument)
    top = largest(exponents.ravel())
    for power in range(num_powers):
        for k in range(num_live):
            joint[power, k] *= decay(top - exponents[power, k])


@kernel
def update(rows: Array, state: State, model: Hypotheses, beams: Array, received: Array) -> None:
    """Fill in the posteriors, joint ∝ prior × p(y), and the data beam of least expected loss:

        argmin_beam Σ_points (posterior + recent_weight × recent)[point] losses[point, beam].

    beams: (rows, 2, num_antennas, num_beams). received: (rows, num_beams), y in units of the noise.
    """
    num_powers = len(model.path_powers)
    num_codewords = model.losses.shape[1]
    recent = num_powers
    for row in rows:
        num_live = state.num_live[row]
        points = state.live_points[row, :num_live]
        joint = state.joint[row]
        for power in range(num_powers + 1):
            for k in range(num_live):
                joint[power, k] = state.priors[row, power, points[k]]
        sensing = _sense(beams[row], model.responses, points)
        _weigh(beams[row], sensing, received[row], joint, model)

        masses = np.zeros(num_live)
        total = 0.0
        for power in range(num_powers):
            for k in range(num_live):
                masses[k] += joint[power, k]
                total += joint[power, k]
        for power in range(num_powers):
            for k in range(num_live):
                joint[power, k] *= 1 / total

        posterior = state.posterior[row, 0]
        expected_losses = np.zeros(num_codewords, np.float32)
        for beam in range(num_codewords):
            posterior[beam] = 0.0
        for k in range(num_live):
            point = points[k]
            posterior[model.best_beams[point]] += masses[k] / total
            weight = np.float32(masses[k] / total + model.recent_weight * joint[recent, k])
            for beam in range(num_codewords if weight > _NEGLIGIBLE else 0):
                expected_losses[beam] += weight * model.losses[point, beam]
        state.estimate[row, 0] = expected_losses.argmin()
