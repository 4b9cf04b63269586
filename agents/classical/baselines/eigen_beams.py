"""Beams along the strongest eigenvectors of the covariance that the prior implies."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from beam_env.common import checks
from beam_env.common.types import Array

_MAX_DIRECTIONS = 96
_FAINT_GAIN = 0.05  # of an antenna's; a direction with less gets no more help


@built_in("eigen-beams", families=("pilots",), look=1)
class EigenBeams(Agent):
    """The phases of the strongest eigenvectors of the channel's covariance under the prior.

    The covariance is Σ p a aᴴ over the likeliest directions, with their priors p and responses a.
    It takes a few `iterations` of the power method from a random start, so beams also vary.

    flatness: the prior counts to the power 1 − flatness.
    fairness: a direction counts by its gain so far to the power −fairness, which widens the beams.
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
        self._on_points = self._belief_shape[-1] != self.settings.num_angles
        responses = array.grid.responses if self._on_points else np.exp(1j * array.codebook.T)
        self._responses = _unit(responses).astype(np.complex64)

    def design_for(self, belief: Array, priors: Array) -> Array:
        """A drive tracker's belief is finer than the codebook. Its last row is no prior."""
        prior = belief[:-1].sum(0) if self._on_points else priors.mean(0)
        count = min(_MAX_DIRECTIONS, len(prior))
        likely = np.argpartition(-prior, count - 1)[:count]
        responses = self._responses[likely]
        weights = prior[likely].astype(np.float32) ** (1 - self.flatness)
        blends = self.rng.standard_normal((self.settings.num_beams, 2 * count), np.float32)
        beams = _phasors(blends.view(np.complex64) * np.sqrt(weights) @ responses)
        for _ in range(self.iterations):
            amplitudes = (beams.conj() @ responses.T).conj()
            gains = np.mean(np.abs(amplitudes) ** 2, 0) + _FAINT_GAIN
            beams = _phasors(_orthogonal(amplitudes * (weights / gains**self.fairness) @ responses))
        return np.angle(beams).T


def _unit(rows: Array) -> Array:
    return rows / (np.linalg.norm(rows, axis=-1, keepdims=True) + 1e-30)


def _phasors(weights: Array) -> Array:
    return weights / (np.abs(weights) + 1e-30)


def _orthogonal(rows: Array) -> Array:
    """Gram-Schmidt, in place."""
    for number in range(1, len(rows)):
        last = _unit(rows[number - 1])
        rows[number:] -= (rows[number:] @ last.conj())[:, None] * last
    return rows
