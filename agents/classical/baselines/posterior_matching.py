"""The agent `posterior-matching`, after Chiu, Ronquillo and Javidi (arXiv 1812.07722).

The tracker's grid of angles (bins) is halved again and again into a binary tree of sectors. Each
training beam is widened to cover one sector, which is chosen by its *mass*: the probability that
the tracker's belief gives to it.
"""

import functools
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.arrays import quantize, sector_beams
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.envs import Feedback

# The defaults were tuned for two kinds of tracker: those whose belief is a plain prior over the
# bins, and the tracker "drive" for ray-traced channels, whose belief is on a finer grid.
_OVERLAP_ON_BINS = 1.5
_OVERLAP_ON_DRIVES = 1.0
_NARROWNESS = 0.02
_SAME_BEAM = 0.999  # two beams whose correlation is this high count as the same


@built_in(
    "posterior-matching",
    families=("pilots",),
    needs_linear_array=True,
    shown_by_default={"off-grid": Role.COMPARED, "scene": Role.COMPARED},
    plot_style=6,
)
class PosteriorMatching(Agent):
    """Sends wide beams at sectors of a binary hierarchy, which it picks by their probability.

    The published method knows the channel's gain, and sends one beam at a time at the sector that
    holds about half of the probability. Here the gain is unknown, and a time slot's beams go out
    together, so they must serve as each other's reference. The agent therefore picks disjoint
    sectors of about equal probability. With `feedback="pilot"` it takes the published form, and
    works on the posterior so far.

    The source is Chiu, Ronquillo and Javidi (arXiv 1812.07722). We took the idea from its abstract,
    so this is not their exact algorithm.

    Args:
        overlap: The width of a beam, as a multiple of its sector's width. None means 1.5 if the
            tracker's belief is a plain prior over the angles, and otherwise 1.
        narrowness: How much it prefers narrow sectors: the probability by which a sector may miss
            its target for each beamwidth that it is narrower. None means 0.02.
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
        if overlap is None:
            overlap = _OVERLAP_ON_BINS if self.settings.prior_is_over_bins else _OVERLAP_ON_DRIVES
        if narrowness is None:
            narrowness = _NARROWNESS
        self.overlap = checks.number("overlap", overlap, 0, 100)
        self.narrowness = checks.number("narrowness", narrowness, -1, 1)
        # A sector holds the bins from `first` up to, but not including, `end`. The loop also visits
        # the halves that it appends, and so builds the whole tree.
        # `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        sectors = [(0, self.settings.num_angles)]
        for first, end in sectors:
            if end - first > 1:
                sectors += [(first, (first + end) // 2), ((first + end) // 2, end)]
        self._first, self._end = np.array(sectors).T

    @functools.cached_property
    def _weights(self) -> Array:
        """The complex antenna weights (num_antennas, sectors) of every sector's beam."""
        return np.exp(1j * quantize(self._beams(slice(None)), self.settings.phase_bits))

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) of disjoint sectors of about equal probability.

        `priors` is (paths, codewords), and is averaged over the paths.
        """
        num_beams, first, end = self.settings.num_beams, self._first, self._end
        masses = self._masses(priors.mean(0))
        is_free = np.ones(len(first), bool)  # whether a sector overlaps none of those chosen
        uncovered = 1.0
        chosen: list[Any] = []
        for remaining in range(num_beams, 0, -1):
            # Aim at an equal part of the probability that the earlier sectors have left uncovered.
            target = 0.5 if num_beams == 1 else uncovered / remaining
            sector = self._nearest(masses, target, is_free) if is_free.any() else chosen[0]
            chosen.append(sector)
            uncovered -= masses[sector]
            is_free &= (end <= first[sector]) | (first >= end[sector])
        return self._beams(chosen)

    def next_pilot(self, seen: Feedback) -> Array:
        """Send the sector whose posterior probability is nearest to one half.

        Sectors that were sent in this time slot are left out. With an unknown gain, a repeated beam
        would say nothing about the angle.
        """
        beams = self._weights
        sent = np.exp(-1j * seen.phases[:, : seen.pilots_sent].T)
        # `sent` is (pilots so far, antennas). Equal beams have an inner product of num_antennas.
        is_new = (np.abs(sent @ beams) < _SAME_BEAM * len(beams)).all(0)
        return self._beams([self._nearest(self._masses(seen.posterior), 0.5, is_new)])

    def _masses(self, belief: Array) -> Array:
        """The probability of each sector, from that of each bin."""
        cumulative = np.append(0, np.cumsum(belief))
        return cumulative[self._end] - cumulative[self._first]

    def _nearest(self, masses: Array, target: float, is_allowed: Array) -> Any:
        """The allowed sector whose mass is nearest the target, with a penalty on its width.

        The penalty favours narrow beams, which have more gain.
        """
        bins = self._end - self._first
        beamwidths = bins * self.settings.num_antennas / self.settings.num_angles
        costs = np.abs(masses - target) + self.narrowness * beamwidths
        return np.where(is_allowed, costs, np.inf).argmin()

    def _beams(self, sectors: Any) -> Array:
        """The phases (num_antennas, sectors) of the beams for the sectors with these indices."""
        first, end = self._first[sectors], self._end[sectors]
        radians_per_bin = TWO_PI / self.settings.num_angles
        centres = (first + end) * radians_per_bin / 2
        widths = (end - first) * radians_per_bin
        return sector_beams(self.settings.num_antennas, centres, widths * self.overlap)
