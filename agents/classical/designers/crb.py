"""Beams that minimise the prior-averaged Cramér-Rao bound of the angle."""

import math
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from agents.classical.search.objective import Objective
from agents.classical.search.starts import covering_starts
from beam_env.common import checks
from beam_env.common.types import Array


def log_crb(phases: Array, columns: Array, prior: Array) -> tuple[float, Array]:
    """ln Σ p_n / J_n and its gradient, with J = ‖ṡ‖² − |sᴴṡ|² / ‖s‖² and ṡ = ds/dθ.

    2γ|α|² J is the Fisher information about θ that is left when the gain α is unknown.
    phases: (num_beams × num_antennas,), by beam. columns: (num_antennas, angles) of A.
    """
    ramp = 1j * np.arange(len(columns))
    weights = np.exp(-1j * phases.reshape(-1, len(columns)))
    sensing, slope = weights @ columns, (weights * ramp) @ columns
    ratio = (sensing.conj() * slope).sum(0) / ((np.abs(sensing) ** 2).sum(0) + 1e-30)
    residual = slope - ratio * sensing
    information = (np.abs(residual) ** 2).sum(0) + 1e-9
    value = prior @ (1 / information)
    pull = (-2 * prior / information**2 / value * residual).conj()
    by_weight = ramp * (pull @ columns.T) - (pull * ratio) @ columns.T
    return math.log(value), (by_weight * weights).imag.ravel()


@built_in("crb", families=("pilots",), one_path=True, line_only=True, look=4)
class Crb(Agent):
    """Minimises the Cramér-Rao bound: the best of `num_starts` L-BFGS descents."""

    def __init__(self, env: Any, seed: int | None = None, *, num_starts: int = 3) -> None:
        super().__init__(env, seed)
        self.num_starts = checks.whole("num_starts", num_starts, 1, 1000)
        if self.settings.num_beams < 2:
            raise ValueError("With one beam and an unknown gain the CRB is infinite. Use 2 beams")

    def design(self, priors: Array) -> Array:
        from scipy.optimize import minimize

        objective, num_beams = Objective(self.settings, priors), self.settings.num_beams
        planes = objective.problem()[0]
        fixed = (planes[0] + 1j * planes[1]).T.copy(), objective.masses[0]
        options = {"maxiter": 100, "ftol": 1e-5}
        results = [
            minimize(log_crb, start, fixed, "L-BFGS-B", jac=True, options=options)
            for start in covering_starts(objective, num_beams, self.num_starts, self.rng)
        ]
        return min(results, key=lambda result: result.fun).x.reshape(num_beams, -1).T
