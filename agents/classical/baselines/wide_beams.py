"""The agents `wide-beams` and `spread-beams`, which put widened beams around the prior's peak.

A beam that a quadratic phase has widened is called a chirp. Widths are in beamwidths, from a narrow
beam's peak to its first null, along the two axes (upwards, across) of the array. The prior comes
from the env's tracker, and has one bin for each beam of the codebook.

From `SectorAgent` come `_layout` and `_sizes`, the numbers of codewords and of antennas along the
two axes, and `_bin_sizes`, the width of a bin in beamwidths. `_ttis` counts the time slots.
Its `_direction` gives a codeword's direction, `_offsets` the places of evenly spaced beams around
their centre, and `_chirps` the phases of beams with given centres and widths.
"""

from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from beam_env.common import checks
from beam_env.common.types import Array


@built_in(
    "wide-beams", families=("pilots",), shown_by_default={"off-grid": Role.COMPARED}, plot_style=4
)
class WideBeams(SectorAgent):
    """Sends widened beams of a fixed width, side by side around the prior's peak.

    A single beam changes sides each time that it is sent. With several paths, the beams are divided
    among the paths.

    Args:
        width: The horizontal width of each beam, in beamwidths (from a narrow beam's peak to its
            first null).
        spacing: The distance between the centres of neighbouring beams, as a multiple of the width.
        smoothing: The standard deviation of a Gaussian blur that is applied to the prior before its
            peak is found, in beamwidths. At 0 there is none.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        width: float = 4.6,
        spacing: float = 0.5,
        smoothing: float = 0.0,
    ) -> None:
        super().__init__(env, seed)
        self.width = checks.number("width", width, 1, checks.MAX_ANTENNAS)
        self.spacing = checks.number("spacing", spacing, 0, 100)
        smoothing = checks.number("smoothing", smoothing, 0, checks.MAX_ANTENNAS)
        self._blurs: list[Array] = []  # a matrix for each axis, or none
        if smoothing:
            self._blurs = [self._blur(axis, smoothing) for axis in (UPWARDS, ACROSS)]

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) of beams side by side around each path's peak.

        `priors` (paths, codewords) is the probability of each path's direction.
        """
        self._ttis += 1
        # `num_beams` is the number of pilots per time slot.
        beams_by_path = np.array_split(np.arange(self.settings.num_beams), len(priors))
        phases = [
            self._around_peak(prior.reshape(self._layout), len(beams))
            for prior, beams in zip(priors, beams_by_path, strict=True)
            if len(beams)
        ]
        return np.hstack(phases)

    def _around_peak(self, prior: Array, count: int) -> Array:
        """The phases (num_antennas, count) for one path, whose prior is (upwards, across)."""
        blurred = self._blurs[UPWARDS] @ prior @ self._blurs[ACROSS] if self._blurs else prior
        peak = blurred.argmax()
        widths = np.minimum(self._widths(prior, peak), self._sizes)
        centres = np.tile(self._direction(peak), (count, 1))
        centres[:, ACROSS] += self._offsets(count) * self.spacing * widths[ACROSS]
        return self._chirps(centres, widths)

    def _widths(self, prior: Array, peak: np.intp) -> Array:
        """The beams' widths upwards and across. `peak` is a flat index into the prior."""
        return np.array([1.0, self.width])


@built_in(
    "spread-beams", families=("pilots",), shown_by_default={"scene": Role.COMPARED}, plot_style=7
)
class SpreadBeams(WideBeams):
    """Sends beams side by side around the prior's peak, and widens them as the prior spreads.

    Their horizontal width is `width` + `growth` × r, where r is the distance from the peak that
    holds `mass` of the prior. On a planar array, their height grows likewise from one beamwidth.

    Args:
        width: The least horizontal width of each beam, in beamwidths (from a narrow beam's peak to
            its first null).
        spacing: The distance between the centres of neighbouring beams, as a multiple of the width.
        smoothing: The standard deviation of a Gaussian blur that is applied to the prior before its
            peak is found, in beamwidths. At 0 there is none.
        growth: The width that is added for each beamwidth of the distance r.
        mass: The probability, from 0 to 1, that defines the distance r.
        upward_share: The growth of the beams' height, as a multiple of `growth`.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        width: float = 1.5,
        spacing: float = 2 / 3,
        smoothing: float = 0.0,
        growth: float = 1.5,
        mass: float = 0.7,
        upward_share: float = 0.3,
    ) -> None:
        super().__init__(env, seed, width=width, spacing=spacing, smoothing=smoothing)
        upward_share = checks.number("upward_share", upward_share, 0, 100)
        self._growths = checks.number("growth", growth, 0, 100) * np.array([upward_share, 1])
        self.mass = checks.number("mass", mass, 0, 1)

    def _widths(self, prior: Array, peak: np.intp) -> Array:
        """The beams' widths upwards and across, grown with the prior's spread around its `peak`.

        `prior` is laid out as the codebook's grid, and `peak` is a flat index into it.
        """
        radii = np.zeros(2)  # the distance r along each axis, in bins
        for axis, place in enumerate(np.unravel_index(peak, prior.shape)):
            # Add up the probability by its distance from the peak, and find where it reaches
            # `mass`.
            marginal = prior.sum(1 - axis)
            by_distance = np.bincount(self._bins_from(place, axis), marginal)
            radii[axis] = np.searchsorted(by_distance.cumsum(), self.mass)
        return super()._widths(prior, peak) + self._growths * radii * self._bin_sizes
