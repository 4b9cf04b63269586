"""Hierarchical posterior matching, after Chiu, Ronquillo and Javidi (arXiv 1812.07722)."""

from typing import Any

import numpy as np

from agents.base import Agent
from beam_env.common.jit import TWO_PI, Array
from beam_env.toolkit import sector_beams

_COST_PER_BEAMWIDTH = 0.02
_OVERLAP = 1.5  # beams are this much wider than their sectors, so that neighbours share angles


class PosteriorMatching(Agent):
    """Picks sectors of a binary hierarchy by their prior mass.

    The original sends one beam at a time, with a known gain, at the sector that holds about half
    the mass. Here a TTI's beams go out together and must be each other's reference for the gain.
    So they are disjoint sectors that each hold about an equal share of the mass.
    """

    needs_line = True

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        num_angles = self.settings.num_angles
        sectors = [(0, num_angles)]
        for first, end in sectors:
            if end - first > 1:
                sectors += [(first, (first + end) // 2), ((first + end) // 2, end)]
        self._first, self._end = np.array(sectors).T

    def design(self, priors: Array) -> Array:
        settings, first, end = self.settings, self._first, self._end
        cumulative = np.append(0, np.cumsum(priors.mean(0)))
        mass = cumulative[end] - cumulative[first]
        beamwidths = (end - first) * settings.num_antennas / settings.num_angles
        free, left = np.ones(len(mass), bool), 1.0
        chosen: list[Any] = []
        for remaining in range(settings.num_beams, 0, -1):
            share = left / max(remaining, 1 + (settings.num_beams == 1))
            # Among sectors of nearly equal mass the narrowest has the most gain.
            misfit = np.abs(mass - share) + _COST_PER_BEAMWIDTH * beamwidths
            sector = np.where(free, misfit, np.inf).argmin() if free.any() else chosen[0]
            chosen.append(sector)
            left -= mass[sector]
            free &= (end <= first[sector]) | (first >= end[sector])
        scale = TWO_PI / settings.num_angles
        centers, widths = (first + end)[chosen] * scale / 2, (end - first)[chosen] * scale
        return sector_beams(settings.num_antennas, centers, widths * _OVERLAP)
