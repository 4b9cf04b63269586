"""What the agents that widen their beams share.

Directions and widths are in beamwidths, from a beam's peak to its first null. Their last axis is
(upwards, across), and a line is a panel of one row.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from beam_env import Settings
from beam_env.arrays import Panel, sector_beams, wrap_bins
from beam_env.common.types import TWO_PI, Array

UPWARDS, ACROSS = 0, 1


class SectorAgent(Agent):
    """Sends chirps, which are beams widened by a quadratic phase."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        panel: Any = self.settings.antenna_array()
        self._layout = panel.layout
        self._sizes = np.array([panel.rows, panel.columns])  # also the beamwidths in a full turn
        self._bin_sizes = self._sizes / self._layout
        self._ttis = 0  # an agent that alternates counts them

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        if reason := super().unsuited(settings):
            return reason
        if not isinstance(settings.antenna_array(), Panel):
            return "needs an ideal line or panel with its own codebook. Use eigen-beams or min-loss"
        return None

    def reset(self) -> None:
        self._ttis = 0

    def _act_on(self, batch: Any) -> Array:
        """The side changes once per step, however many envs there are."""
        ttis = self._ttis
        actions = []
        for prior in batch:
            self._ttis = ttis
            actions.append(self.act(prior))
        return np.stack(actions)

    def _bins_from(self, peak: Any, axis: int) -> Array:
        size = self._layout[axis]
        return np.abs(wrap_bins(np.arange(size) - peak, size))

    def _blur(self, axis: int, spread: float) -> Array:
        bins = self._bins_from(np.arange(self._layout[axis])[:, None], axis)
        return np.exp(-0.5 * np.minimum(bins * self._bin_sizes[axis] / spread, 8) ** 2)

    @property
    def _side(self) -> int:
        """0 and 1 in turn, from one sounding to the next."""
        return (self._ttis - 1) // self.settings.sounding_period % 2

    def _direction(self, codeword: Any) -> Array:
        return (np.array(divmod(codeword, self._layout[ACROSS])) + 0.5) * self._bin_sizes

    def _chirps(self, centres: Array, widths: Array) -> Array:
        """Phases (num_antennas, beams) for centres (beams, 2) that share the widths (2,)."""
        scales = TWO_PI / self._sizes
        by_row, by_column = (
            sector_beams(size, centres[:, axis] * scales[axis], widths[axis] * scales[axis])
            for axis, size in enumerate(self._sizes)
        )
        return (by_row[:, None] + by_column).reshape(-1, len(centres))
