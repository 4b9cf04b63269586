"""The agent `quantile-beams`, whose beam patterns take the shape of the tracker's prior.

A direction is a phase step from one antenna to the next. A short stretch of the array therefore
radiates towards the direction of its own phase step. If the steps along the array run through the
quantiles of a distribution over directions, then each direction gets a number of antennas in
proportion to its probability, and so does its power, approximately. On a planar array the method is
applied to each axis, upwards and across, with the distribution's marginal along that axis.

A beamwidth is the distance from a narrow beam's peak to its first null.

From `SectorAgent` come `_layout` and `_sizes`, the numbers of codewords and of antennas along the
two axes, and `_bin_sizes`, the distance between codewords in beamwidths. Its `_side` is 0 and 1 in
turn, as `_ttis` counts the time slots.
"""

from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array

_LEAST_SMOOTHING = 1e-3  # beamwidths; the blur divides by its width, which therefore cannot be 0


@built_in(
    "quantile-beams", families=("pilots",), shown_by_default={"cell": Role.YARDSTICK}, plot_style=2
)
class QuantileBeams(SectorAgent):
    """Cuts the prior into parts of equal probability, and shapes one wide beam like each part.

    The phase step from each antenna to the next points at the next quantile of the beam's part. The
    parts lie side by side, from left to right. A single beam takes the two halves in turn.

    Args:
        cover: Only the likeliest directions are kept, as many as this number of narrow beams cover.
        flatness: From 0 to 1. The prior is raised to the power 1 − flatness, so a higher value
            gives unlikely directions more power.
        smoothing: The standard deviation of a horizontal Gaussian blur of the prior, in beamwidths.
        overlap: From 0, where the beams' parts only touch, to 1, where each takes the whole prior.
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
        self.cover = checks.number("cover", cover, 1, checks.MAX_ANTENNAS)
        self.flatness = checks.number("flatness", flatness, 0, 1)
        self.overlap = checks.number("overlap", overlap, 0, 1)
        smoothing = checks.number("smoothing", smoothing, 0, checks.MAX_ANTENNAS)
        # The inherited `_blur` gives the matrix of a Gaussian blur along one axis.
        self._across_blur = self._blur(ACROSS, max(smoothing, _LEAST_SMOOTHING))

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) of as many beams as the env's `num_beams`."""
        self._ttis += 1
        return self.beams(priors, self.settings.num_beams, self.cover, self._side)

    def beams(self, priors: Array, count: int, cover: float, side: int) -> Array:
        """Blur and flatten the prior, and give phases (antennas, count) that divide it evenly.

        `priors` is (paths, codewords), and is averaged over the paths. `cover` is as the option,
        and `side`, 0 or 1, is the half of the prior that a single beam takes.
        """
        num_covered = max(round(cover / self._bin_sizes.prod()), 1)  # in codewords
        blurred = priors.mean(0).reshape(self._layout) @ self._across_blur
        covered = np.argsort(-blurred.ravel(), kind="stable")[:num_covered]
        weights = np.zeros(self._layout)
        weights.flat[covered] = blurred.flat[covered] ** (1 - self.flatness)
        peak = np.unravel_index(covered[0], self._layout)
        return quantile_phases(weights, peak, self._sizes, count, side, self.overlap)


def quantile_phases(
    weights: Array, peak: Any, sizes: Any, count: int, side: int, overlap: float
) -> Array:
    """Make beams whose patterns together have about the shape of `weights`.

    Args:
        weights: Shape (upwards, across). The power wanted in each direction, in any unit, on an
            even grid of phase steps from 0 to 2π along each axis.
        peak: The row and column of the most important direction. No cut is made near it, where the
            circle of phase steps is opened into a line.
        sizes: The number of antennas upwards and across.
        count: The number of beams. Each takes an equal part of the weight, split horizontally.
        side: 0 or 1, the half that is taken if there is only one beam.
        overlap: From 0, where the parts only touch, to 1, where each takes all of the weight.

    Returns:
        The phases in radians, of shape (num_antennas, count).
    """
    num_parts = max(count, 2)
    parts = np.arange(count) if count > 1 else np.array([side])
    span = (1 + overlap * (num_parts - 1)) / num_parts  # the fraction of the weight in one part
    # Each antenna's place along its axis, from 0 to 1.
    rising, across = ((np.arange(size)[:, None] + 0.5) / size for size in sizes)
    # Neighbouring beams run through their quantiles in opposite senses, so that the phases of their
    # measurements tell directions apart.
    sweeps = np.where(parts % 2, across, 1 - across)
    # Each beam covers `span` of the quantiles, and their starts are spread evenly from 0 to 1 −
    # span. The shape is (antennas across, beams).
    quantiles = parts * (1 - span) / (num_parts - 1) + span * sweeps
    by_row = _phases(weights.sum(ACROSS), peak[UPWARDS], rising)
    by_column = _phases(weights.sum(UPWARDS), peak[ACROSS], quantiles)
    # An antenna's phase is the sum of the phases of its row and its column.
    return (by_row[:, None] + by_column).reshape(-1, count)


def _phases(masses: Array, peak: Any, quantiles: Array) -> Array:
    """The phases along one axis that point each antenna at a quantile of the weights `masses`.

    The quantiles and the result have the shape (antennas, beams).
    """
    size = len(masses)
    # Open the circle of directions opposite the peak, and add up the weight below each cell's edge.
    first = peak - size // 2
    edges = first + np.arange(size + 1)
    masses = masses.take(edges - 1, mode="wrap") + 1e-12
    masses[0] = 0
    below = masses.cumsum().astype(float)
    steps = np.interp(quantiles, below / below[-1], edges) * TWO_PI / size
    return np.cumsum(steps, 0) - steps / 2  # neighbouring antennas differ by their mean step
