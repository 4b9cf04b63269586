"""The paper's bound on the tracking error probability (TEP), for many candidate designs at once.

A *design* holds the phases of one time slot's training beams. The tracker's grid has one *bin* for
each angle, and the array's responses at those angles are the columns of A. With the beams F, the
sensing matrix is S = √num_antennas FᴴA (equation 8 of the paper in docs/models/paper.md). Its
column s_k is what the beams measure from a user in bin k. The union bound (equations 15 to 18)
depends only on the prior and on √γ S, where γ is the SNR.

Complex arrays are stored as their real and imaginary parts along a first axis of length 2. The axis
of the designs comes last, so that the compiled loops vectorise over it.
"""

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

_NEGLIGIBLE_MASS = 1e-3  # divided by the SNR, this is the probability that a design may ignore


def likely_bins(priors: Array, snr: float) -> Array:
    """Choose the bins that are worth designing for, since the bound's cost grows as their square.

    The bins left out hold a probability of at most 0.001 / snr together. The TEP of good beams is
    about 0.2 / snr or more, so even an error in every one of them would add under 0.5% to it.

    `num_beams` counts the pilots per time slot, and `num_angles` the codewords.

    Args:
        priors: Shape (num_paths, num_angles). The probability of each bin.
        snr: The linear SNR.

    Returns:
        The indices of the bins, the likeliest first.
    """
    mass = priors.sum(0)
    order = np.argsort(mass, kind="stable")
    dropped = np.searchsorted(np.cumsum(mass[order]), _NEGLIGIBLE_MASS / max(snr, 1.0), "right")
    return order[dropped:][::-1].copy()


@kernel
def _sense_designs(phases: Array, responses: Array) -> Array:
    """Compute √γ S of shape (2, bins, num_beams, designs), as Σ_antennas exp(−j phase) response.

    `phases` is (num_antennas, num_beams, designs), and `responses` is `Objective.responses`.
    """
    num_antennas, num_beams, num_designs = phases.shape
    # The sum takes four antennas at a time, and so writes to `result` a quarter as often. Unsigned
    # indices spare Numba its check for negative ones.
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
    """Whiten one path's sensing matrix against the noise and the other paths, for each design.

    Their covariance is L Lᴴ = I + Σ_k interference[k] s_k s_kᴴ, where s_k is a column of `sensing`.

    Args:
        sensing: Shape (2, bins, num_beams, designs). The matrix √γ S.
        interference: Shape (bins,). The mean power of the other paths in each bin.
        own: The indices of the bins in which this path may lie.
        amplitude: The square root of this path's mean power.

    Returns:
        Shape (2, len(own), num_beams, designs). The columns amplitude × L⁻¹ s_k.
    """
    _, num_angles, num_beams, num_designs = sensing.shape
    result = np.empty((2, len(own), num_beams, num_designs))
    columns = np.empty((num_beams, num_angles), np.complex128)
    factor = np.empty((num_beams, num_beams), np.complex128)
    for d in range(num_designs):
        # Build the covariance in `factor`, which `cholesky` then replaces by L.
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
    """The bound for one time slot's priors, as a function of the designs.

    With several paths it is the sum of each path's bound, with the other paths as Gaussian
    interference. That is a criterion for design, and no longer a strict bound.

    Args:
        settings: The env's settings.
        priors: Shape (num_paths, num_angles). The probability of each bin.
        bins: The indices of the bins that count. By default they are the `likely_bins`.

    Attributes:
        snr: The linear SNR γ.
        powers: Shape (num_paths,). The linear mean power of each path.
        bins: The indices of the bins that count.
        masses: Shape (num_paths, bins). The priors of those bins.
        responses: Shape (2, bins, antennas). The matrix √γ Aᵀ, with its antennas padded by zeros to
            a multiple of four.
    """

    def __init__(self, settings: Settings, priors: Array, bins: Array | None = None) -> None:
        self.snr = 10 ** (settings.snr_db / 10)
        self.powers = settings.path_powers
        self.bins = likely_bins(priors, self.snr) if bins is None else bins
        self.masses = priors[:, self.bins].copy()
        self._num_antennas = settings.num_antennas
        padded = 4 * math.ceil(self._num_antennas / 4)
        self.responses = np.zeros((2, len(self.bins), padded))
        columns = steering(self._num_antennas, settings.num_angles)[:, :, self.bins]
        self.responses[..., : self._num_antennas] = math.sqrt(self.snr) * columns.swapaxes(1, 2)

    def problem(self) -> tuple[Any, ...]:
        """The arguments (responses, masses, powers, ranks) of `surrogate.log_error`."""
        responses = self.responses[..., : self._num_antennas].copy()
        # `ranks` lists each path's bins, the likeliest first. A single path of power 1 needs none.
        ranks = None if self.powers.tolist() == [1] else np.argsort(-self.masses, kind="stable")
        return responses, self.masses, self.powers, ranks

    def sense(self, phases: Array) -> Array:
        """√γ S of shape (2, bins, num_beams, designs), for phases (antennas, beams, designs)."""
        return _sense_designs(np.ascontiguousarray(phases), self.responses)

    def of_sensing(self, sensing: Array) -> Array:
        """The bound of each design, from what `sense` returns."""
        sensing = np.ascontiguousarray(sensing)
        if len(self.masses) == 1 and self.powers[0] == 1:
            return union_bound(sensing, self.masses[0])
        total = np.zeros(sensing.shape[-1])
        received = self.masses * self.powers[:, None]  # each path's mean power in each bin
        for path, mass in enumerate(self.masses):
            own = np.flatnonzero(mass > 1e-9)
            others = np.delete(received, path, 0).sum(0)
            white = _whiten_designs(sensing, others, own, math.sqrt(self.powers[path]))
            total += union_bound(white, mass[own])
        return total

    def __call__(self, phases: Array) -> Array:
        """The bound of each design, for phases of shape (num_antennas, num_beams, designs)."""
        return self.of_sensing(self.sense(phases))
