"""Hierarchical posterior matching, after Chiu, Ronquillo and Javidi (arXiv 1812.07722)."""

import functools
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.arrays import quantize, sector_beams
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.envs import Feedback

# `overlap` and `narrowness`, tuned for priors over bins and for the drive tracker.
_ON_BINS, _ON_DRIVES = (1.5, 0.02), (1.0, 0.02)


@built_in(
    "posterior-matching",
    families=("pilots",),
    line_only=True,
    roles={"off-grid": Role.COMPARED, "scene": Role.COMPARED},
    look=6,
)
class PosteriorMatching(Agent):
    """Picks sectors of a binary hierarchy by their prior mass.

    The original sends one beam at a time, with a known gain, at the sector that holds about half
    the mass. Here a TTI's beams go out together and must be each other's reference for the gain.
    So they are disjoint sectors that each hold about an equal share of the mass. With
    `feedback="pilot"` it takes the original's form, on the posterior so far.

    overlap: beams are this much wider than their sectors, so that neighbours share angles.
    narrowness: the mass that a sector may be off its share for each beamwidth that it saves.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        overlap: float | None = None,
        narrowness: float | None = None,
    ) -> None:
        super().__init__(env, seed)
        usual = _ON_BINS if self.settings.prior_is_over_bins else _ON_DRIVES
        self.overlap = checks.number("overlap", usual[0] if overlap is None else overlap, 0, 100)
        self.narrowness = checks.number(
            "narrowness", usual[1] if narrowness is None else narrowness, -1, 1
        )
        num_angles = self.settings.num_angles
        sectors = [(0, num_angles)]
        for first, end in sectors:
            if end - first > 1:
                sectors += [(first, (first + end) // 2), ((first + end) // 2, end)]
        self._first, self._end = np.array(sectors).T

    @functools.cached_property
    def _weights(self) -> Array:
        return np.exp(1j * quantize(self._beams(slice(None)), self.settings.phase_bits))

    def design(self, priors: Array) -> Array:
        num_beams, first, end = self.settings.num_beams, self._first, self._end
        mass, free, left = self._masses(priors.mean(0)), np.ones(len(first), bool), 1.0
        chosen: list[Any] = []
        for remaining in range(num_beams, 0, -1):
            share = left / max(remaining, 1 + (num_beams == 1))
            sector = self._nearest(mass, share, free) if free.any() else chosen[0]
            chosen.append(sector)
            left -= mass[sector]
            free &= (end <= first[sector]) | (first >= end[sector])
        return self._beams(chosen)

    def next_pilot(self, seen: Feedback) -> Array:
        """The sector that holds half of the posterior. With an unknown gain the same beam again
        would say nothing about the angle, so it takes the best of the others."""
        beams = self._weights
        sent = np.exp(-1j * seen.phases[:, : seen.pilots_sent].T)
        free = (np.abs(sent @ beams) < 0.999 * len(beams)).all(0)
        return self._beams([self._nearest(self._masses(seen.posterior), 0.5, free)])

    def _masses(self, belief: Array) -> Array:
        cumulative = np.append(0, np.cumsum(belief))
        return cumulative[self._end] - cumulative[self._first]

    def _nearest(self, mass: Array, share: float, free: Array) -> Any:
        """Among sectors of nearly equal mass the narrowest has the most gain."""
        beamwidths = (
            (self._end - self._first) * self.settings.num_antennas / self.settings.num_angles
        )
        return np.where(free, np.abs(mass - share) + self.narrowness * beamwidths, np.inf).argmin()

    def _beams(self, sectors: Any) -> Array:
        first, end, scale = (
            self._first[sectors],
            self._end[sectors],
            TWO_PI / self.settings.num_angles,
        )
        centers, widths = (first + end) * scale / 2, (end - first) * scale
        return sector_beams(self.settings.num_antennas, centers, widths * self.overlap)
