"""The agent `gradient-tep`, which designs training beams by quasi-Newton descent.

It minimises a smooth estimate of the tracking error probability (TEP): the probability that the
env's tracker picks a wrong angle of its grid. `search/surrogate.py` defines the estimate,
`search/descent.py` has the descent, and `search/starts.py` has its starting points. Among those is
a library of designs that were optimised in advance for typical priors.

In this file a design is a flat array of num_beams × num_antennas phases, one beam after another,
and `problem` holds the estimate's other arguments, which are fixed within a time slot.

`num_beams` is the number of pilots per time slot.
"""

import math
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.search.descent import descend, descend_levels, score
from agents.classical.search.objective import Objective
from agents.classical.search.starts import covering_starts, library_starts
from beam_env.arrays import quantize
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array

_TOLERANCE = 1e-4  # a descent stops when its steps lower ln TEP by less than this

# With quantised phases: how many roundings are scored, how many of the best are then improved, and
# the most passes over the phases that each of those gets.
_ROUNDINGS = 48
_ROUNDINGS_SEARCHED = 4
_LEVEL_PASSES = 8

# A prior counts as flat if its perplexity exceeds both this fraction of the grid and this number.
_FLAT_FRACTION = 0.6
_FLAT_ANGLES = 24
_AFFORDABLE_ANGLES = 55  # above this perplexity, the search is cut so that its cost stays level


def _effort(priors: Array) -> float:
    """The fraction of the usual search that a prior gets. It is below 1 only for flat priors.

    The cost of an evaluation grows with the square of the number of likely angles, which the
    perplexity measures. A flat prior has many, but also little shape for a search to exploit.
    """
    # The perplexity is the exponential of the entropy: the effective number of angles.
    perplexity = math.exp(-float(priors[0] @ np.log(priors[0] + 1e-300)))
    is_flat = len(priors) == 1 and perplexity > max(_FLAT_FRACTION * priors.shape[1], _FLAT_ANGLES)
    # The cap keeps the effort below 1, which is how `design` recognises a flat prior.
    return min((_AFFORDABLE_ANGLES / perplexity) ** 2, 0.99) if is_flat else 1.0


@built_in(
    "gradient-tep",
    families=("pilots",),
    needs_linear_array=True,
    shown_by_default={"on-grid": Role.COMPARED, "off-grid": Role.COMPARED},
    plot_style=1,
)
class GradientTep(Agent):
    """Designs beams by quasi-Newton descent on a smooth estimate of the tracking error.

    In each time slot it runs a short descent (L-BFGS) from several starting points, and then
    continues the best one. For a nearly flat prior, it descends only from one solved design.

    It is our designer for the paper's grid of angles, and its estimate is closer to the error than
    the paper's bound is (see docs/models/paper.md). Its library of solved designs depends only on
    the sizes and the SNR, and is solved at a process's first decision. No decision is cached. If
    the env has `phase_bits`, it tries 48 roundings of its design, and then moves single phases.

    Args:
        warm_starts: The number of starting points that come from a library of solved designs,
            shifted to the prior's peak. The best ones for the prior are taken.
        random_starts: The number of random starting points, which serve for priors that are unlike
            any in the library.
        race_evaluations: The most evaluations of the estimate in each short descent.
        max_evaluations: The most evaluations in the final descent.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        warm_starts: int = 2,
        random_starts: int = 1,
        race_evaluations: int = 25,
        max_evaluations: int = 120,
    ) -> None:
        super().__init__(env, seed)
        self.warm_starts = checks.whole("warm_starts", warm_starts, 0, 48)
        fewest = 0 if warm_starts else 1  # there must be a start of some kind
        self.random_starts = checks.whole("random_starts", random_starts, fewest, 1000)
        self.race_evaluations = checks.whole("race_evaluations", race_evaluations, 1, 10**6)
        self.max_evaluations = checks.whole("max_evaluations", max_evaluations, 1, 10**6)

    def design(self, priors: Array) -> Array:
        """Descend to phases (antennas, pilots), and quantise them if the env has `phase_bits`.

        `priors` (paths, codewords) is the probability of each path's direction.
        """
        # `Objective` picks the likely angles, and holds their priors and the array's responses.
        objective = Objective(self.settings, priors)
        problem = objective.problem()
        effort = _effort(priors)
        if self.warm_starts and effort < 1:
            phases = self._design_for_flat_prior(priors, problem, effort)
        else:
            phases = self._race_starts(priors, objective, problem)
        if self.settings.phase_bits is not None:
            phases = self._quantised(phases, problem, self.settings.phase_bits)
        return phases.reshape(self.settings.num_beams, -1).T

    def _design_for_flat_prior(
        self, priors: Array, problem: tuple[Array, ...], effort: float
    ) -> Array:
        """Descend from the best of the designs that were solved for broad priors."""
        designs = library_starts(self.settings, priors, broad=True)
        phases = designs[score(designs, problem).argmin()]
        descend(phases, problem, math.ceil(effort * self.max_evaluations), _TOLERANCE)
        return phases

    def _race_starts(
        self, priors: Array, objective: Objective, problem: tuple[Array, ...]
    ) -> Array:
        """Descend briefly from every start, and then further from the best."""
        starts = list(
            covering_starts(objective, self.settings.num_beams, self.random_starts, self.rng)
        )
        if self.warm_starts:
            designs = library_starts(self.settings, priors)
            starts += list(designs[np.argsort(score(designs, problem))[: self.warm_starts]])
        # `descend` improves each start in place, and returns its ln TEP.
        values = [descend(start, problem, self.race_evaluations, _TOLERANCE) for start in starts]
        phases = starts[np.argmin(values)]
        descend(phases, problem, self.max_evaluations, _TOLERANCE)
        return phases

    def _quantised(self, phases: Array, problem: tuple[Array, ...], bits: int) -> Array:
        """Find a good design near `phases` that uses only the 2 ** bits allowed phases.

        Adding one phase to all antennas of a beam leaves its pattern unchanged, but changes how it
        rounds. So many such offsets are tried, and the best results are improved phase by phase.
        """
        num_beams = self.settings.num_beams
        step = TWO_PI / 2**bits
        offsets = self.rng.uniform(0, step, (_ROUNDINGS, num_beams, 1))
        turned = phases.reshape(num_beams, -1) + offsets
        rounded = quantize(turned, bits).reshape(_ROUNDINGS, -1)
        best = rounded[np.argsort(score(rounded, problem))[:_ROUNDINGS_SEARCHED]]
        values = [descend_levels(design, problem, step, _LEVEL_PASSES) for design in best]
        return best[np.argmin(values)]
