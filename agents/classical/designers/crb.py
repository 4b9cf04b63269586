"""The agent `crb`, whose training beams minimise the Cramér-Rao bound (CRB) on the user's angle.

The beams measure y = α s(θ) + noise, where s(θ) holds each beam's response at the angle θ, and the
path's gain α is unknown. With ṡ = ds/dθ and the SNR γ, the Fisher information about θ is 2γ|α|² J:

    J = ‖ṡ‖² − |sᴴṡ|² / ‖s‖².

The agent minimises Σ_n p_n / J_n, which is proportional to the CRB averaged over the tracker's
prior p on the grid of angles n.
"""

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
    """Compute ln Σ_n p_n / J_n and its gradient.

    `num_beams` is the number of pilots per time slot.

    Args:
        phases: Shape (num_beams × num_antennas,), in radians, one beam after another.
        columns: Shape (num_antennas, angles). The array's response at each angle.
        prior: Shape (angles,). The probability of each angle.

    Returns:
        The value, and its derivative by each phase.
    """
    ramp = 1j * np.arange(len(columns))  # d/dθ multiplies antenna i's response by j i
    weights = np.exp(-1j * phases.reshape(-1, len(columns)))
    sensing = weights @ columns  # s, of shape (num_beams, angles)
    slope = (weights * ramp) @ columns  # ṡ
    # J is the squared norm of the part of ṡ that is orthogonal to s.
    ratio = (sensing.conj() * slope).sum(0) / ((np.abs(sensing) ** 2).sum(0) + 1e-30)
    residual = slope - ratio * sensing
    information = (np.abs(residual) ** 2).sum(0) + 1e-9
    value = prior @ (1 / information)
    # The chain rule, back through the residual and the weights to the phases. `ratio` counts as a
    # constant, because it minimises the residual's norm.
    by_residual = (-2 * prior / information**2 / value * residual).conj()
    by_weight = ramp * (by_residual @ columns.T) - (by_residual * ratio) @ columns.T
    return math.log(value), (by_weight * weights).imag.ravel()


@built_in("crb", families=("pilots",), one_path=True, needs_linear_array=True, plot_style=4)
class Crb(Agent):
    """Designs beams that minimise the Cramér-Rao bound on the angle, averaged over the prior.

    It runs L-BFGS on the phases from several random starts, and keeps the best result. It needs at
    least two beams, because the channel's gain is unknown.

    The paper gives no formula for this baseline. We minimise Σ p_n / J_n over the bins n, with the
    prior p and beams of unit modulus. For the pilots' response s at the bin's angle θ, and ṡ =
    ds/dθ, J = ‖ṡ‖² − |sᴴṡ|² / ‖s‖². That is proportional to the Fisher information about θ when the
    gain is unknown.

    Args:
        num_starts: The number of descents in each time slot.
    """

    def __init__(self, env: Any, seed: int | None = None, *, num_starts: int = 3) -> None:
        super().__init__(env, seed)
        self.num_starts = checks.whole("num_starts", num_starts, 1, 1000)
        if self.settings.num_beams < 2:
            raise ValueError("With one beam and an unknown gain the CRB is infinite. Use 2 beams")

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) with the lowest mean Cramér-Rao bound of all starts.

        `priors` (1, codewords) weighs the angles in that mean.
        """
        from scipy.optimize import minimize

        num_beams = self.settings.num_beams
        objective = Objective(self.settings, priors)  # used only for its list of likely angles
        # These are the array's responses at the likely angles, each (angles, num_antennas), and
        # `objective.masses[0]` is the prior of those angles.
        real, imag = objective.problem()[0]
        columns = (real + 1j * imag).T.copy()
        arguments = columns, objective.masses[0]
        options = {"maxiter": 100, "ftol": 1e-5}
        # `covering_starts` draws random beams that reach every peak of the prior.
        results = [
            minimize(log_crb, start, arguments, "L-BFGS-B", jac=True, options=options)
            for start in covering_starts(objective, num_beams, self.num_starts, self.rng)
        ]
        return min(results, key=lambda result: result.fun).x.reshape(num_beams, -1).T
