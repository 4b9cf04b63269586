"""The simulated tracking error of a batch of designs, and its gradient by their phases."""

import math

import numpy as np

from beam_env import codebook, sensing_matrix
from beam_env._kernels.jit import decay, kernel
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.theory import error_of_pilots, misses, sampled_error


@kernel
def _errors(sensing: Array, priors: Array, samples: Array, costs: Array) -> tuple[Array, Array]:
    errors = np.empty(len(priors))
    gradient = np.zeros(sensing.shape, np.complex128)
    for row in range(len(priors)):
        draws = samples[row % len(samples)]
        errors[row] = sampled_error(sensing[row], priors[row], draws, gradient[row], costs).mean()
    return errors, gradient


@kernel
def _errors_given(
    sensing: Array, priors: Array, samples: Array, costs: Array, earlier: Array
) -> tuple[Array, Array]:
    """Only the last pilot is drawn, from its distribution given the earlier ones.

    Given those, an angle is drawn from the posterior, and the gain is CN(shrink sᴴy, shrink) with
    shrink = 1 / (1 + ‖s‖²). So the last pilot is CN(shrink sᴴy s_last, 1 + shrink |s_last|²).
    sensing: (batch, num_beams, num_angles), √γ S. earlier: (batch, num_beams - 1), √γ y.
    """
    batch, num_beams, num_angles = sensing.shape
    count = samples.shape[2]
    errors = np.empty(batch)
    gradient = np.zeros(sensing.shape, np.complex128)
    received = np.empty((2, num_beams, count))
    scores = np.empty(num_angles)
    shrinks = np.empty(num_angles)
    means = np.empty(num_angles, np.complex128)
    for row in range(batch):
        draws = samples[row % len(samples)]
        angle_quantiles = draws[0]  # as `draw_samples` lays them out
        noise = draws[2:]
        for n in range(num_angles):
            energy = 1.0
            match = 0j
            for m in range(num_beams - 1):
                energy += sensing[row, m, n].real ** 2 + sensing[row, m, n].imag ** 2
                match += sensing[row, m, n].conjugate() * earlier[row, m]
            shrinks[n] = 1 / energy
            means[n] = match / energy
            scores[n] = (match.real**2 + match.imag**2) / energy if priors[row, n] > 1e-9 else 0.0
        top = scores.max()
        total = 0.0
        for n in range(num_angles):
            total += priors[row, n] * shrinks[n] * decay(top - scores[n])
            scores[n] = total
        for j in range(count):
            n = min(np.searchsorted(scores, angle_quantiles[j] * total), num_angles - 1)
            last = sensing[row, num_beams - 1, n]
            spread = math.sqrt(1 + shrinks[n] * (last.real**2 + last.imag**2))
            for m in range(num_beams):
                pilot = (
                    earlier[row, m]
                    if m < num_beams - 1
                    else means[n] * last + spread * complex(noise[REAL, j], noise[IMAG, j])
                )
                received[REAL, m, j] = pilot.real
                received[IMAG, m, j] = pilot.imag
        errors[row] = error_of_pilots(
            sensing[row], priors[row], (received, np.ones(count)), gradient[row], costs
        ).mean()
    return errors, gradient


def error_gradient(
    phases: Array,
    priors: Array,
    snrs: Array,
    samples: Array,
    costs: Array | None = None,
    earlier: Array | None = None,
) -> tuple[Array, Array]:
    """The error (batch,) of phases (batch, num_antennas, num_beams), and its gradient.

    costs: as in `error_of_pilots`; the TEP by default.
    earlier: (batch, num_beams - 1), √γ y of the earlier pilots, for the error given them.
    """
    num_antennas = phases.shape[1]
    num_angles = priors.shape[1]
    amplitude = np.sqrt(snrs)[:, None, None]
    sensing = amplitude * sensing_matrix(phases, num_angles)
    arguments = sensing, priors, samples, misses(num_angles) if costs is None else costs
    errors, slope = _errors(*arguments) if earlier is None else _errors_given(*arguments, earlier)
    columns = np.exp(1j * codebook(num_antennas, num_angles)) / np.sqrt(num_antennas)
    back = (amplitude * slope).conj().reshape(-1, num_angles) @ columns.T
    back = back.reshape(len(phases), -1, num_antennas).swapaxes(1, 2)
    return errors, (back * np.exp(-1j * phases)).imag
