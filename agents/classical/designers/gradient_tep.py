"""Our designer: quasi-Newton descent on a smooth estimate of the TEP."""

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

_TOLERANCE = 1e-4  # of ln TEP per step
_ROUNDINGS, _ROUNDINGS_SEARCHED, _LEVEL_SWEEPS = 48, 4, 8
_FLAT_SHARE = 0.6  # of the grid


def _effort(priors: Array) -> float:
    """The share of the usual search that a prior gets.

    An evaluation costs the square of the live angles. A nearly flat prior has them all, but also
    little shape for a search to find beyond what the library holds.
    """
    spread = math.exp(-float(priors[0] @ np.log(priors[0] + 1e-300)))
    is_flat = len(priors) == 1 and spread > max(_FLAT_SHARE * priors.shape[1], 24)
    return min((55 / spread) ** 2, 0.99) if is_flat else 1.0


@built_in(
    "gradient-tep",
    families=("pilots",),
    line_only=True,
    roles={"on-grid": Role.COMPARED, "off-grid": Role.COMPARED},
    look=1,
)
class GradientTep(Agent):
    """Quasi-Newton descent on a smooth estimate of the tracking error.

    Races a few starts for `race_evaluations` each, then finishes the best one.

    `warm_starts` are the best of a library of solved designs, shifted to the prior's peak.
    `random_starts` cover priors that are unlike any in the library.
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
        self.random_starts = checks.whole(
            "random_starts", random_starts, int(not warm_starts), 1000
        )
        self.race_evaluations = checks.whole("race_evaluations", race_evaluations, 1, 10**6)
        self.max_evaluations = checks.whole("max_evaluations", max_evaluations, 1, 10**6)

    def design(self, priors: Array) -> Array:
        objective = Objective(self.settings, priors)
        problem, num_beams = objective.problem(), self.settings.num_beams
        if self.warm_starts and (effort := _effort(priors)) < 1:
            phases = self._on_flat(priors, problem, effort)
        else:
            phases = self._raced(priors, objective, problem)
        if self.settings.phase_bits is not None:
            phases = self._on_levels(phases, problem, self.settings.phase_bits)
        return phases.reshape(num_beams, -1).T

    def _on_flat(self, priors: Array, problem: tuple[Array, ...], effort: float) -> Array:
        designs = library_starts(self.settings, priors, broad=True)
        phases = designs[score(designs, problem).argmin()]
        descend(phases, problem, math.ceil(effort * self.max_evaluations), _TOLERANCE)
        return phases

    def _raced(self, priors: Array, objective: Objective, problem: tuple[Array, ...]) -> Array:
        starts = list(
            covering_starts(objective, self.settings.num_beams, self.random_starts, self.rng)
        )
        if self.warm_starts:
            designs = library_starts(self.settings, priors)
            starts += list(designs[np.argsort(score(designs, problem))[: self.warm_starts]])
        values = [descend(start, problem, self.race_evaluations, _TOLERANCE) for start in starts]
        phases = starts[np.argmin(values)]
        descend(phases, problem, self.max_evaluations, _TOLERANCE)
        return phases

    def _on_levels(self, phases: Array, problem: tuple[Array, ...], bits: int) -> Array:
        """A beam's common phase is free, and each choice of it rounds differently."""
        step, num_beams = TWO_PI / 2**bits, self.settings.num_beams
        turned = phases.reshape(num_beams, -1) + self.rng.uniform(
            0, step, (_ROUNDINGS, num_beams, 1)
        )
        rounded = quantize(turned, bits).reshape(_ROUNDINGS, -1)
        best = rounded[np.argsort(score(rounded, problem))[:_ROUNDINGS_SEARCHED]]
        return best[np.argmin([descend_levels(row, problem, step, _LEVEL_SWEEPS) for row in best])]
