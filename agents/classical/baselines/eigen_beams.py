"""The agent `eigen-beams`, which trains along the strongest eigenvectors of the channel.

The tracker's prior gives each direction k a probability p_k, and the array has the response a_k
there. The channel's covariance is then R = Σ_k p_k a_k a_kᴴ. The agent runs the power method on R
for all beams at once. After each step it keeps only the phases, because the array has nothing but
phase shifters.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from beam_env.common import checks
from beam_env.common.types import Array

_MAX_DIRECTIONS = 96  # only this many of the likeliest directions enter the covariance
# This is added to each direction's gain, where one antenna has a gain of 1. It limits the weight
# that `fairness` gives to a direction in a null.
_GAIN_FLOOR = 0.05


@built_in("eigen-beams", families=("pilots",), plot_style=1)
class EigenBeams(Agent):
    """Sends the phases of the strongest eigenvectors of the channel's covariance under the prior.

    It takes only a few steps of the power method from a random start, so the beams vary from one
    time slot to the next. It works with any array.

    Args:
        iterations: The number of steps of the power method.
        flatness: From 0 to 1. The prior is raised to the power 1 − flatness, so a higher value
            gives unlikely directions more weight.
        fairness: In each step, a direction's weight is divided by the beams' gain there to this
            power. A higher value widens the beams.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        iterations: int = 3,
        flatness: float = 0.1,
        fairness: float = 0.3,
    ) -> None:
        super().__init__(env, seed)
        self.iterations = checks.whole("iterations", iterations, 0, 1000)
        self.flatness = checks.number("flatness", flatness, 0, 1)
        self.fairness = checks.number("fairness", fairness, 0, 2)
        array = self.settings.antenna_array()
        # The tracker "drive" keeps its belief on a grid of directions finer than the codebook.
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        self._has_fine_grid = self._belief_shape[-1] != self.settings.num_angles
        responses = array.grid.responses if self._has_fine_grid else np.exp(1j * array.codebook.T)
        self._responses = _unit(responses).astype(np.complex64)  # (directions, num_antennas)

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Give the phases (num_antennas, num_beams).

        `belief` is (powers + 1, directions) on the fine grid. Otherwise only `priors` is used,
        which is (num_paths, num_angles).
        """
        # A belief on the fine grid has a row for each power of the path. Its last row describes
        # the recent angles, and is no part of the prior.
        prior = belief[:-1].sum(0) if self._has_fine_grid else priors.mean(0)
        count = min(_MAX_DIRECTIONS, len(prior))
        likely = np.argpartition(-prior, count - 1)[:count]
        responses = self._responses[likely]
        weights = prior[likely].astype(np.float32) ** (1 - self.flatness)
        # Each beam starts as a blend of the responses, with complex Gaussian coefficients.
        blends = self.rng.standard_normal((self.settings.num_beams, 2 * count), np.float32)
        beams = _phasors(blends.view(np.complex64) * np.sqrt(weights) @ responses)
        for _ in range(self.iterations):
            amplitudes = (beams.conj() @ responses.T).conj()  # (beams, directions)
            gains = np.mean(np.abs(amplitudes) ** 2, 0) + _GAIN_FLOOR
            # Multiply each beam w by R, as Σ_k p_k a_k (a_kᴴ w), with p_k reweighted by the
            # options.
            beams = _phasors(_orthogonal(amplitudes * (weights / gains**self.fairness) @ responses))
        return np.angle(beams).T


def _unit(rows: Array) -> Array:
    """Scale each row to a Euclidean norm of 1."""
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-30)


def _phasors(weights: Array) -> Array:
    """Scale each entry to a modulus of 1."""
    return weights / (np.abs(weights) + 1e-30)


def _orthogonal(rows: Array) -> Array:
    """Make each row orthogonal to those before it, in place, by the Gram-Schmidt process."""
    for number in range(1, len(rows)):
        last = _unit(rows[number - 1])
        rows[number:] -= (rows[number:] @ last.conj())[:, None] * last
    return rows
