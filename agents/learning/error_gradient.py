"""The simulated tracking error of a batch of designs, and its gradient by their phases."""

import math

import numpy as np

from beam_env import codebook, sensing_matrix
from beam_env.common.jit import Array, decay, kernel
from beam_env.theory import error_of_pilots, misses, sampled_error


@kernel
def _errors(sensing: Array, priors: Array, samples: Array, costs: Array) -> tuple[Array, Array]:
    errors, gradient = np.empty(len(priors)), np.zeros(sensing.shape, np.complex128)
    for row in range(len(priors)):
        draws = samples[row % len(samples)]
        errors[row] = sampled_error(sensing[row], priors[row], draws, gradient[row], costs).mean()
    return errors, gradient


@kernel
def _errors_given(
    sensing: Array, priors: Array, samples: Array, costs: Array, heard: Array
) -> tuple[Array, Array]:
    """Only the last pilot is drawn, from its law given the others."""
    (batch, num_beams, num_angles), count = sensing.shape, samples.shape[2]
    errors, gradient = np.empty(batch), np.zeros(sensing.shape, np.complex128)
    pilots, scores = np.empty((2, num_beams, count)), np.empty(num_angles)
    shrinks, means = np.empty(num_angles), np.empty(num_angles, np.complex128)
    for row in range(batch):
        draws = samples[row % len(samples)]
        for n in range(num_angles):
            energy, match = 1.0, 0j
            for m in range(num_beams - 1):
                energy += sensing[row, m, n].real ** 2 + sensing[row, m, n].imag ** 2
                match += sensing[row, m, n].conjugate() * heard[row, m]
            shrinks[n], means[n] = 1 / energy, match / energy
            scores[n] = (match.real**2 + match.imag**2) / energy if priors[row, n] > 1e-9 else 0.0
        top, total = scores.max(), 0.0
        for n in range(num_angles):
            total += priors[row, n] * shrinks[n] * decay(top - scores[n])
            scores[n] = total
        for j in range(count):
            n = min(np.searchsorted(scores, draws[0, j] * total), num_angles - 1)
            last = sensing[row, num_beams - 1, n]
            spread = math.sqrt(1 + shrinks[n] * (last.real**2 + last.imag**2))
            for m in range(num_beams):
                pilot = (
                    heard[row, m]
                    if m < num_beams - 1
                    else means[n] * last + spread * complex(draws[2, j], draws[3, j])
                )
                pilots[0, m, j], pilots[1, m, j] = pilot.real, pilot.imag
        errors[row] = error_of_pilots(
            sensing[row], priors[row], (pilots, np.ones(count)), gradient[row], costs
        ).mean()
    return errors, gradient


def error_gradient(
    phases: Array,
    priors: Array,
    snrs: Array,
    samples: Array,
    costs: Array | None = None,
    heard: Array | None = None,
) -> tuple[Array, Array]:
    """The error (batch,) of phases (batch, num_antennas, num_beams), and its gradient.

    costs: as in `error_of_pilots`; the TEP by default.
    heard: (batch, num_beams - 1), √γ y of the earlier pilots, for the error given them.
    """
    num_antennas, num_angles = phases.shape[1], priors.shape[1]
    amplitude = np.sqrt(snrs)[:, None, None]
    sensing = amplitude * sensing_matrix(phases, num_angles)
    arguments = sensing, priors, samples, misses(num_angles) if costs is None else costs
    errors, slope = _errors(*arguments) if heard is None else _errors_given(*arguments, heard)
    columns = np.exp(1j * codebook(num_antennas, num_angles)) / np.sqrt(num_antennas)
    back = (amplitude * slope).conj().reshape(-1, num_angles) @ columns.T
    back = back.reshape(len(phases), -1, num_antennas).swapaxes(1, 2)
    return errors, (back * np.exp(-1j * phases)).imag
