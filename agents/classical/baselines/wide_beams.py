"""Chirps side by side round the prior's peak, of a fixed width or of one that follows the prior."""

from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from beam_env.common import checks
from beam_env.common.types import Array


@built_in("wide-beams", families=("pilots",), roles={"off-grid": Role.COMPARED}, look=4)
class WideBeams(SectorAgent):
    """Chirps of a fixed width, side by side round the prior's peak.

    A lone beam changes sides each time that it is sent. Several paths share the beams.

    width: across, in beamwidths. spacing: between the centres, as a share of the width.
    smoothing: the peak is that of the prior under a Gaussian blur of this many beamwidths.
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
        self._blurs = [self._blur(axis, smoothing) for axis in (UPWARDS, ACROSS) if smoothing]

    def design(self, priors: Array) -> Array:
        self._ttis += 1
        groups = np.array_split(np.arange(self.settings.num_beams), len(priors))
        return np.hstack(
            [
                self._comb(prior.reshape(self._layout), len(group))
                for prior, group in zip(priors, groups, strict=True)
                if len(group)
            ]
        )

    def _comb(self, prior: Array, count: int) -> Array:
        blurred = self._blurs[UPWARDS] @ prior @ self._blurs[ACROSS] if self._blurs else prior
        peak = blurred.argmax()
        widths = np.minimum(self._widths(prior, peak), self._sizes)
        places = np.arange(count) - (count - 1) / 2 if count > 1 else self._side - 0.5
        centres = np.tile(self._direction(peak), (count, 1))
        centres[:, ACROSS] += places * self.spacing * widths[ACROSS]
        return self._chirps(centres, widths)

    def _widths(self, prior: Array, peak: np.intp) -> Array:
        return np.array([1.0, self.width])


@built_in("spread-beams", families=("pilots",), roles={"scene": Role.COMPARED}, look=7)
class SpreadBeams(WideBeams):
    """Chirps side by side round the prior's peak, which widen as the prior spreads.

    Along each axis, they widen by `growth` times the distance from the peak that holds `mass` of
    the prior. On a panel they grow upwards from one beamwidth, at `upward_share` of that rate.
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
        shares = np.array([checks.number("upward_share", upward_share, 0, 100), 1])
        self._growths = checks.number("growth", growth, 0, 100) * shares
        self.mass = checks.number("mass", mass, 0, 1)

    def _widths(self, prior: Array, peak: np.intp) -> Array:
        radii = np.zeros(2)
        for axis, place in enumerate(np.unravel_index(peak, prior.shape)):
            by_distance = np.bincount(self._bins_from(place, axis), prior.sum(1 - axis))
            radii[axis] = np.searchsorted(by_distance.cumsum(), self.mass)
        return super()._widths(prior, peak) + self._growths * radii * self._bin_sizes
