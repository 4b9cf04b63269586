"""The base class of the agents that send widened beams from a linear or planar array.

A *chirp* is a beam that a quadratic phase across the antennas has widened to cover a sector.

Directions and widths are measured in beamwidths, from a narrow beam's peak to its first null. Along
an axis with N antennas, a direction of x beamwidths is a phase step of 2πx / N from one antenna to
the next, so directions repeat after N beamwidths. The last axis of a direction or width is
(upwards, across), and a linear array counts as a panel of one row. A *bin* is the range of
directions that belongs to one beam of the codebook.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.base import Agent
from beam_env import Settings
from beam_env.arrays import Panel, sector_beams, wrap_bins
from beam_env.common.types import TWO_PI, Array

UPWARDS, ACROSS = 0, 1


class SectorAgent(Agent):
    """An agent that sends chirps, which needs an ideal array with its DFT codebook.

    A subclass that uses `_side` adds 1 to `_ttis` at the start of each `design`.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        panel: Any = self.settings.antenna_array()
        self._layout = panel.layout  # the number of codewords along each axis
        self._sizes = np.array([panel.rows, panel.columns])  # the antennas along each axis
        self._bin_sizes = self._sizes / self._layout  # in beamwidths
        self._ttis = 0  # the time slots so far in this episode

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None. The array must be an ideal line or panel."""
        if reason := super().unsuited(settings):
            return reason
        if not isinstance(settings.antenna_array(), Panel):
            return "needs an ideal line or panel with its own codebook. Use eigen-beams or min-loss"
        return None

    def reset(self) -> None:
        """Restart the count of time slots, from which `_side` alternates."""
        self._ttis = 0

    def _act_on(self, batch: Any) -> Any:
        """Act for a batch of envs, and count one time slot for all of them together."""
        ttis = self._ttis

        def each_in_the_same_slot() -> Iterator[Array]:
            for prior in batch:
                self._ttis = ttis
                yield prior

        return super()._act_on(each_in_the_same_slot())

    def _bins_from(self, peak: Any, axis: int) -> Array:
        """The distance of each bin from the bin `peak` along one axis, the short way around."""
        size = self._layout[axis]
        return np.abs(wrap_bins(np.arange(size) - peak, size))

    def _blur(self, axis: int, spread: float) -> Array:
        """The matrix (bins, bins) of a Gaussian blur along one axis, of `spread` beamwidths.

        Distances are capped at 8 standard deviations, so that no entry underflows.
        """
        bins = self._bins_from(np.arange(self._layout[axis])[:, None], axis)
        return np.exp(-0.5 * np.minimum(bins * self._bin_sizes[axis] / spread, 8) ** 2)

    @property
    def _side(self) -> int:
        """The side that a single beam takes: 0 and 1 in turn, in the time slots with pilots."""
        # Pilots are sent once in every `sounding_period` time slots.
        return (self._ttis - 1) // self.settings.sounding_period % 2

    def _offsets(self, num_beams: int) -> Any:
        """The places of evenly spaced beams around their common centre, in units of the spacing."""
        if num_beams == 1:
            # A single beam lies half a spacing to either side in turn.
            return self._side - 0.5
        return np.arange(num_beams) - (num_beams - 1) / 2

    def _direction(self, codeword: Any) -> Array:
        """The direction (2,) at which the codeword with this index points."""
        return (np.array(divmod(codeword, self._layout[ACROSS])) + 0.5) * self._bin_sizes

    def _chirps(self, centres: Array, widths: Array) -> Array:
        """Phases (num_antennas, beams) of chirps with these centres (beams, 2) and widths (2,)."""
        scales = TWO_PI / self._sizes  # radians per beamwidth
        by_row, by_column = (
            sector_beams(size, centres[:, axis] * scales[axis], widths[axis] * scales[axis])
            for axis, size in enumerate(self._sizes)
        )
        # An antenna's phase is the sum of the phases of its row and its column.
        return (by_row[:, None] + by_column).reshape(-1, len(centres))
