"""Chirps whose patterns follow the prior, each over an equal part of its mass."""

from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array


@built_in("quantile-beams", families=("pilots",), look=2)
class QuantileBeams(SectorAgent):
    """Each antenna points at one quantile of the prior, so that a beam takes the prior's shape.

    The beams share the mass from left to right. A lone beam takes the two halves in turn.

    cover: only the likeliest directions count, as many as fill this many beams.
    flatness: the prior counts to the power 1 − flatness.
    smoothing: it is first blurred across, by a Gaussian of this many beamwidths.
    overlap: from 0, where the beams' parts only touch, to 1, where each takes the whole.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        cover: float = 10.0,
        flatness: float = 0.3,
        smoothing: float = 0.5,
        overlap: float = 0.0,
    ) -> None:
        super().__init__(env, seed)
        bins = checks.number("cover", cover, 1, checks.MAX_ANTENNAS) / self._bin_sizes.prod()
        self._num_covered = int(np.clip(round(bins), 1, self.settings.num_angles))
        self.flatness = checks.number("flatness", flatness, 0, 1)
        self.overlap = checks.number("overlap", overlap, 0, 1)
        smoothing = checks.number("smoothing", smoothing, 0, checks.MAX_ANTENNAS)
        self._across_blur = self._blur(ACROSS, max(smoothing, 1e-3))

    def design(self, priors: Array) -> Array:
        self._ttis += 1
        blurred = priors.mean(0).reshape(self._layout) @ self._across_blur
        covered = np.argsort(-blurred.ravel(), kind="stable")[: self._num_covered]
        weights = np.zeros(self._layout)
        weights.flat[covered] = blurred.flat[covered] ** (1 - self.flatness)
        peak, count = np.unravel_index(covered[0], self._layout), self.settings.num_beams
        return quantile_phases(weights, peak, self._sizes, count, self._side, self.overlap)


def quantile_phases(
    weights: Array, peak: Any, sizes: Any, count: int, side: int, overlap: float
) -> Array:
    """Phases (num_antennas, count) for weights on an even grid of directions, upwards by across.

    peak: its likeliest cell. sizes: the antennas along those axes.
    side: 0 or 1, the half that a lone beam takes.
    """
    num_parts = max(count, 2)
    parts = np.arange(count) if count > 1 else np.array([side])
    span = (1 + overlap * (num_parts - 1)) / num_parts
    rising, across = ((np.arange(size)[:, None] + 0.5) / size for size in sizes)
    # Neighbours sweep in opposite senses, so that their phases tell directions apart.
    sweeps = np.where(parts % 2, across, 1 - across)
    quantiles = parts * (1 - span) / (num_parts - 1) + span * sweeps
    by_row = _phases(weights.sum(ACROSS), peak[UPWARDS], rising)
    by_column = _phases(weights.sum(UPWARDS), peak[ACROSS], quantiles)
    return (by_row[:, None] + by_column).reshape(-1, count)


def _phases(masses: Array, peak: Any, quantiles: Array) -> Array:
    """Along one axis, whose circle is cut opposite the peak. quantiles: (antennas, beams)."""
    size = len(masses)
    first = peak - size // 2
    edges = first + np.arange(size + 1)
    masses = masses.take(edges - 1, mode="wrap") + 1e-12
    masses[0] = 0
    below = masses.cumsum().astype(float)
    angles = np.interp(quantiles, below / below[-1], edges) * TWO_PI / size
    return np.cumsum(angles, 0) - angles / 2
