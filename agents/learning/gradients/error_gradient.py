"""The tracking error of a batch of pilot designs, and its gradient by their phases.

The model is the paper's. The user receives y = α s + noise, where the gain α is Rayleigh, and s is
the column of the sensing matrix S = FᴴA for the user's angle. F holds the pilots and A the array's
responses. The tracker picks the angle of highest posterior. Its error is estimated from simulated
measurements, by `beam_env.theory`, which also gives the gradient by S. This module runs that over a
batch, and applies the chain rule from S to the phases. γ is the linear SNR.
"""

import math

import numpy as np

from beam_env import codebook, sensing_matrix
from beam_env._kernels.jit import decay, kernel
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.theory import error_of_pilots, misses, sampled_error


@kernel
def _errors(sensing: Array, priors: Array, samples: Array, costs: Array) -> tuple[Array, Array]:
    """Each design's error, and its gradient by √γ S, with all pilots simulated."""
    errors = np.empty(len(priors))
    gradient = np.zeros(sensing.shape, np.complex128)
    for design in range(len(priors)):
        draws = samples[design % len(samples)]
        errors[design] = sampled_error(
            sensing[design], priors[design], draws, gradient[design], costs
        ).mean()
    return errors, gradient


@kernel
def _errors_given(
    sensing: Array, priors: Array, samples: Array, costs: Array, earlier: Array
) -> tuple[Array, Array]:
    """The same as `_errors`, given the earlier pilots, so that only the last one is simulated.

    Let y be the earlier pilots and s their response to an angle, both times √γ. An angle is drawn
    from the posterior. The gain is then CN(shrink sᴴy, shrink), with shrink = 1 / (1 + ‖s‖²), and
    so the last pilot is CN(shrink sᴴy s_last, 1 + shrink |s_last|²).

    `sensing` is √γ S, (batch, num_beams, num_angles). `earlier` is √γ y, (batch, num_beams - 1).

    `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
    """
    batch, num_beams, num_angles = sensing.shape
    count = samples.shape[2]
    errors = np.empty(batch)
    gradient = np.zeros(sensing.shape, np.complex128)
    received = np.empty((2, num_beams, count))
    scores = np.empty(num_angles)
    shrinks = np.empty(num_angles)
    means = np.empty(num_angles, np.complex128)
    for design in range(batch):
        draws = samples[design % len(samples)]
        angle_quantiles = draws[0]  # as `draw_samples` lays them out
        noise = draws[2:]  # only the first two rows are used, as the last pilot's noise
        # 1. For each angle n, the gain's mean and variance given the earlier pilots, and the
        # exponent of their likelihood.
        for n in range(num_angles):
            energy = 1.0
            match = 0j
            for m in range(num_beams - 1):
                energy += sensing[design, m, n].real ** 2 + sensing[design, m, n].imag ** 2
                match += sensing[design, m, n].conjugate() * earlier[design, m]
            shrinks[n] = 1 / energy
            means[n] = match / energy
            scores[n] = (
                (match.real**2 + match.imag**2) / energy if priors[design, n] > 1e-9 else 0.0
            )
        # 2. The posterior's cumulative sum, which overwrites `scores`. `decay(x)` is exp(−x).
        top = scores.max()
        total = 0.0
        for n in range(num_angles):
            total += priors[design, n] * shrinks[n] * decay(top - scores[n])
            scores[n] = total
        # 3. For each sample j, an angle from the posterior, and then the last pilot.
        for j in range(count):
            n = min(np.searchsorted(scores, angle_quantiles[j] * total), num_angles - 1)
            last = sensing[design, num_beams - 1, n]
            spread = math.sqrt(1 + shrinks[n] * (last.real**2 + last.imag**2))
            for m in range(num_beams):
                pilot = (
                    earlier[design, m]
                    if m < num_beams - 1
                    else means[n] * last + spread * complex(noise[REAL, j], noise[IMAG, j])
                )
                received[REAL, m, j] = pilot.real
                received[IMAG, m, j] = pilot.imag
        # 4. The tracker's error on those measurements.
        errors[design] = error_of_pilots(
            sensing[design], priors[design], (received, np.ones(count)), gradient[design], costs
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
    """Estimate the tracking error of each design, with its gradient.

    Args:
        phases: Shape (batch, num_antennas, num_beams), the pilots in radians.
        priors: Shape (batch, num_angles). There may be several angles for each codeword's bin.
        snrs: Shape (batch,), the linear SNRs.
        samples: One or more results of `draw_samples`, stacked. The designs take them in turn.
        costs: Shape (bins,), the cost of an estimate that is so many bins off. By default every
            miss costs 1, which gives the tracking error probability.
        earlier: Shape (batch, num_beams - 1), the samples √γ y of all pilots but the last. If they
            are given, the error is conditional on them.

    Returns:
        The errors, (batch,), and their gradients, shaped like `phases`.
    """
    num_antennas = phases.shape[1]
    num_angles = priors.shape[1]
    amplitude = np.sqrt(snrs)[:, None, None]
    sensing = amplitude * sensing_matrix(phases, num_angles)
    arguments = sensing, priors, samples, misses(num_angles) if costs is None else costs
    errors, slope = _errors(*arguments) if earlier is None else _errors_given(*arguments, earlier)
    # The chain rule: back through S = FᴴA to the weights F, and then to their phases.
    columns = np.exp(1j * codebook(num_antennas, num_angles)) / np.sqrt(num_antennas)
    # `slope` is ∂/∂Re + j ∂/∂Im by each entry of √γ S. A phase φ enters S as exp(−jφ), whose
    # derivative brings a factor −j, and Re(−j z) is Im z.
    back = (amplitude * slope).conj().reshape(-1, num_angles) @ columns.T
    back = back.reshape(len(phases), -1, num_antennas).swapaxes(1, 2)
    return errors, (back * np.exp(-1j * phases)).imag
