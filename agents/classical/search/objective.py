"""The paper's bound as an objective over many candidate designs at once."""

import math
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env._kernels.jit import cos_sin, kernel, zeros
from beam_env.arrays import steering
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.linalg import add_outer, cholesky, solve_lower
from beam_env.theory import union_bound


def likely_bins(priors: Array, snr: float) -> Array:
    """The angles worth designing for, likeliest first.

    Those left out hold under 0.1% of 1 / snr in all. The TEP of good beams is about 0.2 / snr or
    more, so losing every one of them would add under 0.5% to it.
    """
    mass = priors.sum(0)
    order = np.argsort(mass, kind="stable")
    dropped = np.searchsorted(np.cumsum(mass[order]), 1e-3 / max(snr, 1.0), "right")
    return order[dropped:][::-1].copy()


@kernel
def _sense_designs(phases: Array, responses: Array) -> Array:
    """The I/Q (2, bins, num_beams, designs) of √γ S, for phases (antennas, num_beams, designs).

    responses: (2, bins, padded antennas), the I/Q of √γ Aᵀ.
    """
    num_antennas, num_beams, num_designs = phases.shape
    # Padding to whole groups of four antennas saves three stores in four.
    beam = zeros((2, responses.shape[2], num_designs))
    result = zeros((2, responses.shape[1], num_beams, num_designs))
    for m in range(num_beams):
        for i in range(num_antennas):
            for d in range(num_designs):
                beam[REAL, i, d], beam[IMAG, i, d] = cos_sin(phases[i, m, d])
        for k in range(responses.shape[1]):
            for first in range(0, num_antennas, 4):
                for d in range(num_designs):
                    real = result[REAL, k, m, d]
                    imag = result[IMAG, k, m, d]
                    for step in range(4):
                        j = np.uint64(first + step)
                        real += (
                            beam[REAL, j, d] * responses[REAL, k, j]
                            + beam[IMAG, j, d] * responses[IMAG, k, j]
                        )
                        imag += (
                            beam[REAL, j, d] * responses[IMAG, k, j]
                            - beam[IMAG, j, d] * responses[REAL, k, j]
                        )
                    result[REAL, k, m, d] = real
                    result[IMAG, k, m, d] = imag
    return result


@kernel
def _whiten_designs(sensing: Array, interference: Array, own: Array, amplitude: float) -> Array:
    """amplitude × L⁻¹s for the columns `own` of each design, in the layout of `sensing`.

    L Lᴴ = I + Σ_k interference[k] s_k s_kᴴ is the covariance of noise plus interference.
    """
    _, num_angles, num_beams, num_designs = sensing.shape
    result = np.empty((2, len(own), num_beams, num_designs))
    columns = np.empty((num_beams, num_angles), np.complex128)
    factor = np.empty((num_beams, num_beams), np.complex128)
    for d in range(num_designs):
        for m in range(num_beams):
            for j in range(num_beams):
                factor[m, j] = 1.0 if j == m else 0.0
            for k in range(num_angles):
                columns[m, k] = complex(sensing[REAL, k, m, d], sensing[IMAG, k, m, d])
        for k in range(num_angles):
            if interference[k] > 0:
                add_outer(factor, columns, k, interference[k])
        cholesky(factor)
        solve_lower(factor, columns)
        for k in range(len(own)):
            for m in range(num_beams):
                value = amplitude * columns[m, own[k]]
                result[REAL, k, m, d] = value.real
                result[IMAG, k, m, d] = value.imag
    return result


class Objective:
    """The bound for one TTI's priors, on the angles `bins` (by default the likely ones).

    With several paths it is the sum of each path's bound, with the other paths as Gaussian
    interference. That is a design criterion, no longer a strict bound.
    """

    def __init__(self, settings: Settings, priors: Array, bins: Array | None = None) -> None:
        self.snr = 10 ** (settings.snr_db / 10)
        self.powers = settings.path_powers
        self.bins = likely_bins(priors, self.snr) if bins is None else bins
        self.masses = priors[:, self.bins].copy()  # (num_paths, len(bins))
        count = self._num_antennas = settings.num_antennas
        self.responses = np.zeros((2, len(self.bins), count + -count % 4))  # √γ Aᵀ, as I/Q
        columns = steering(count, settings.num_angles)[:, :, self.bins]
        self.responses[..., :count] = math.sqrt(self.snr) * columns.swapaxes(1, 2)

    def problem(self) -> tuple[Any, ...]:
        """The fixed arguments of `surrogate.log_error`."""
        responses = self.responses[..., : self._num_antennas].copy()
        ranks = None if self.powers.tolist() == [1] else np.argsort(-self.masses, kind="stable")
        return responses, self.masses, self.powers, ranks

    def sense(self, phases: Array) -> Array:
        """The I/Q (2, bins, num_beams, designs) of phases (num_antennas, num_beams, designs)."""
        return _sense_designs(np.ascontiguousarray(phases), self.responses)

    def of_sensing(self, sensing: Array) -> Array:
        sensing = np.ascontiguousarray(sensing)
        if len(self.masses) == 1 and self.powers[0] == 1:
            return union_bound(sensing, self.masses[0])
        total = np.zeros(sensing.shape[-1])
        received = self.masses * self.powers[:, None]
        for path, mass in enumerate(self.masses):
            own = np.flatnonzero(mass > 1e-9)
            others = np.delete(received, path, 0).sum(0)
            white = _whiten_designs(sensing, others, own, math.sqrt(self.powers[path]))
            total += union_bound(white, mass[own])
        return total

    def __call__(self, phases: Array) -> Array:
        return self.of_sensing(self.sense(phases))
