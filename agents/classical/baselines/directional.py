"""The paper's directional benchmarks: the codewords that minimise the bound."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.search import loss_search
from agents.classical.search.codeword_search import best_codewords
from agents.classical.search.objective import Objective
from beam_env.arrays import quantize
from beam_env.common.types import Array
from beam_env.theory import Costs, pose

_BATCH = 512
_MAX_SWEEPS = 10
_COSTS = Costs(
    drawn_loss=1.5, entropy=0.3
)  # the best on the shipped Munich drives; tied off the grid


@built_in(
    "directional",
    families=("pilots",),
    roles={"on-grid": Role.YARDSTICK, "scene": Role.YARDSTICK},
    look=2,
)
class Directional(Agent):
    """The best codewords for the TTI.

    Exhaustive for one or two beams; a codeword may be used twice. For more beams it adds the best
    codeword one at a time, then replaces each in turn by the best
    alternative until nothing improves. That is a local minimum.

    The bound holds on the grid. Under the fine and drive trackers it minimises what `min-loss`
    does, with its own `doubt` and `entropy`, over the codewords that matter.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        doubt: float | None = None,
        entropy: float | None = None,
    ) -> None:
        super().__init__(env, seed)
        self._array, (tracker, options) = self.settings.antenna_array(), self._tracker
        self._codebook = quantize(self._array.codebook, self.settings.phase_bits)
        self._model = tracker.hypotheses(options)
        if self._model is not None:
            self._costs = loss_search.costs_for(_COSTS, doubt, entropy)
        elif not self._array.is_line or (doubt, entropy) != (None, None):
            raise ValueError(
                "For this array, or these options, directional needs estimator='drive'"
            )

    def design_for(self, belief: Array, priors: Array) -> Array:
        if self._model is None:
            return self.design(priors)
        problem = pose(self._model, self._costs, belief, 64, self.rng)
        return best_codewords(
            self._array, self._codebook, problem, priors[0], self.settings.num_beams
        ).T

    def design(self, priors: Array) -> Array:
        num_beams, num_angles = self.settings.num_beams, self.settings.num_angles
        objective = Objective(self.settings, priors)
        if num_beams > 2:
            return self._codebook[:, self._local_search(objective)]
        pairs = np.array(np.triu_indices(num_angles))
        choices = pairs if num_beams == 2 else np.arange(num_angles)[None]
        values = self._values(objective, self._table(objective), choices)
        # Unlikely angles only add terms, so only choices below the leader's full bound can win.
        full = Objective(self.settings, priors, np.flatnonzero(priors.sum(0) > 1e-14))
        table, leader = self._table(full), values.argmin()
        contenders = values <= self._values(full, table, choices[:, [leader]])
        contenders[leader] = True
        choices = choices[:, contenders]
        return self._codebook[:, choices[:, self._values(full, table, choices).argmin()]]

    def _table(self, objective: Objective) -> Array:
        """Every codeword's row of S, (2, angles, num_angles)."""
        return objective.sense(self._codebook[:, None])[:, :, 0]

    @staticmethod
    def _values(objective: Objective, table: Array, choices: Array) -> Array:
        """The bound of each column of codeword indices."""
        batches = (choices[:, i : i + _BATCH] for i in range(0, choices.shape[1], _BATCH))
        return np.concatenate([objective.of_sensing(table.take(batch, 2)) for batch in batches])

    def _local_search(self, objective: Objective) -> list[int]:
        table, words = self._table(objective), np.arange(self.settings.num_angles)

        def best_beside(others: list[int]) -> int:
            choices = np.array(np.broadcast_arrays(*others, words))
            return int(self._values(objective, table, choices).argmin())

        chosen: list[int] = []
        for _ in range(self.settings.num_beams):
            chosen.append(best_beside(chosen))
        for _ in range(_MAX_SWEEPS):
            before = sorted(chosen)
            for _ in before:
                chosen = [*chosen[1:], best_beside(chosen[1:])]
            if sorted(chosen) == before:
                break
        return chosen


@built_in(
    "directional-pf",
    families=("pilots",),
    tracker="particle",
    one_path=True,
    line_only=True,
    look=3,
)
class DirectionalParticleFilter(Directional):
    """The same codewords, tracked by a particle filter of the env's `num_particles`."""
