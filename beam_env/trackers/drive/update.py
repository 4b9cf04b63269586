"""The drive tracker's posterior, under the model that `Hypotheses` states."""

import math

import numpy as np

from beam_env.common.jit import Array, decay, inline, kernel
from beam_env.common.likelihood import scaled_bessel
from beam_env.common.linalg import cholesky, solve_lower
from beam_env.theory.hypotheses import Hypotheses
from beam_env.trackers.drive.state import State
from beam_env.trackers.posterior import largest


@inline
def _sense(beams: Array, responses: Array, cells: Array) -> Array:
    """Planes (2, num_beams, live) of Fᴴa."""
    _, num_antennas, num_beams = beams.shape
    result, beam = np.empty((2, num_beams, len(cells))), np.empty((2, num_antennas))
    for m in range(num_beams):
        for n in range(num_antennas):
            beam[0, n], beam[1, n] = beams[0, n, m], beams[1, n, m]
        for k in range(len(cells)):
            real, imag, cell = 0.0, 0.0, cells[k]
            for n in range(num_antennas):
                real += beam[0, n] * responses[cell, 0, n] + beam[1, n] * responses[cell, 1, n]
                imag += beam[0, n] * responses[cell, 1, n] - beam[1, n] * responses[cell, 0, n]
            result[0, m, k], result[1, m, k] = real, imag
    return result


@inline
def _other_rays(beams: Array, sensing: Array, recent: Array, model: Hypotheses) -> Array:
    """The lower triangle of their covariance at a clutter of 1."""
    _, num_antennas, num_beams = beams.shape
    result = np.zeros((num_beams, num_beams), np.complex128)
    for i in range(num_beams):
        scattered = np.empty(num_antennas, np.complex128)
        for n in range(num_antennas):
            scattered[n] = complex(beams[0, n, i], -beams[1, n, i])
        if model.spatial_covariance.size:
            product = scattered.astype(np.complex64) @ model.spatial_covariance
            for n in range(num_antennas):
                scattered[n] = product[n]
        for j in range(i + 1):
            gram, real, imag = 0j, 0.0, 0.0
            for n in range(num_antennas):
                gram += scattered[n] * complex(beams[0, n, j], beams[1, n, j])
            for k in range(sensing.shape[2]):
                x, y = recent[k] * sensing[0, i, k], recent[k] * sensing[1, i, k]
                real += x * sensing[0, j, k] + y * sensing[1, j, k]
                imag += y * sensing[0, j, k] - x * sensing[1, j, k]
            result[i, j] = model.diffuse_share * gram / num_antennas + model.recent_share * complex(
                real, imag
            )
    return result


@inline
def _project(factor: Array, sensing: Array, pilots: Array, white: Array, sums: Array) -> None:
    """Fill in sᴴΣ⁻¹s and the planes of sᴴΣ⁻¹y, given Σ's factor and the whitened pilots."""
    live = sensing.shape[2]
    for k in range(live):
        sums[0, k], sums[1, k], sums[2, k] = 0.0, 0.0, 0.0
    for i in range(len(factor)):
        for k in range(live):
            white[0, i, k], white[1, i, k] = sensing[0, i, k], sensing[1, i, k]
        for j in range(i):
            entry = factor[i, j]
            for k in range(live):
                x, y = white[0, j, k], white[1, j, k]
                white[0, i, k] -= entry.real * x - entry.imag * y
                white[1, i, k] -= entry.real * y + entry.imag * x
        scale, pilot = 1 / factor[i, i].real, pilots[i, 0]
        for k in range(live):
            x, y = scale * white[0, i, k], scale * white[1, i, k]
            white[0, i, k], white[1, i, k] = x, y
            sums[0, k] += x * x + y * y
            sums[1, k] += x * pilot.real + y * pilot.imag
            sums[2, k] += x * pilot.imag - y * pilot.real


@inline
def _weigh(beams: Array, sensing: Array, heard: Array, joint: Array, model: Hypotheses) -> None:
    """Multiply the prior in `joint` by the likelihood, up to a constant."""
    (_, num_beams, live), num_levels = sensing.shape, len(model.path_powers)
    others = _other_rays(beams, sensing, joint[num_levels], model)
    factor, pilots = np.empty_like(others), np.empty((num_beams, 1), np.complex128)
    white, sums, scores = np.empty_like(sensing), np.empty((3, live)), np.empty((num_levels, live))
    for level in range(num_levels):
        for i in range(num_beams):
            pilots[i, 0] = heard[i]
            for j in range(i + 1):
                factor[i, j] = model.multipath_powers[level] * others[i, j] + (
                    1.0 if i == j else 0.0
                )
        base = -cholesky(factor)
        solve_lower(factor, pilots)
        for i in range(num_beams):
            base -= pilots[i, 0].real ** 2 + pilots[i, 0].imag ** 2
        _project(factor, sensing, pilots, white, sums)
        steady = model.specular_share * model.path_powers[level]
        fading = model.path_powers[level] - steady
        for k in range(live):
            energy, match = sums[0, k], sums[1, k] ** 2 + sums[2, k] ** 2
            shrink = 1 / (1 + fading * energy)
            argument = 2 * shrink * math.sqrt(steady * match)
            scores[level, k] = base + shrink * (fading * match - steady * energy) + argument
            joint[level, k] *= shrink * scaled_bessel(argument)
    top = largest(scores.ravel())
    for level in range(num_levels):
        for k in range(live):
            joint[level, k] *= decay(top - scores[level, k])


@kernel
def update(rows: Array, state: State, model: Hypotheses, beams: Array, heard: Array) -> None:
    """Fill in the posteriors, and the codeword of least expected loss.

    heard: (rows, num_beams), the pilots in units of the noise.
    """
    num_levels, num_words = len(model.path_powers), model.losses.shape[1]
    for row in rows:
        live = state.counts[row]
        cells, joint, posterior = state.cells[row, :live], state.joint[row], state.posterior[row, 0]
        for level in range(num_levels + 1):
            for k in range(live):
                joint[level, k] = state.priors[row, level, cells[k]]
        _weigh(beams[row], _sense(beams[row], model.responses, cells), heard[row], joint, model)
        masses, total = np.zeros(live), 0.0
        for level in range(num_levels):
            for k in range(live):
                masses[k] += joint[level, k]
                total += joint[level, k]
        for level in range(num_levels):
            for k in range(live):
                joint[level, k] *= 1 / total
        expected = np.zeros(num_words, np.float32)
        for word in range(num_words):
            posterior[word] = 0.0
        for k in range(live):
            cell = cells[k]
            posterior[model.best_beams[cell]] += masses[k] / total
            weight = np.float32(masses[k] / total + model.recent_weight * joint[num_levels, k])
            for word in range(num_words if weight > 1e-7 else 0):
                expected[word] += weight * model.losses[cell, word]
        state.estimate[row, 0] = expected.argmin()
