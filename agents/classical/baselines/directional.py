"""The agents `directional` and `directional-pf`, which train with narrow beams of the codebook.

They are the directional benchmarks of the paper by Zhang, Xiao and Skoglund that the envs follow
(docs/models/paper.md). In each time slot they send the codewords that minimise the paper's union
bound on the probability that the tracker picks a wrong angle, given the tracker's prior over the
angles.

The bound assumes that the user's angle lies on the codebook's grid. The trackers "fine" and "drive"
have a finer model of the channel, and under them the expected loss of beamforming gain takes the
bound's place.

The agent `min-loss` minimises the same expected loss, but over beams with any phases.
"""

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

_BATCH = 512  # sets of codewords whose bounds are computed in one call
_MAX_PASSES = 10  # of the local search, each of which tries to replace every beam
_NUM_HYPOTHESES = 64  # channels drawn from the belief for each estimate of the expected loss
_LEAST_PRIOR = 1e-14  # angles with less are left out even of the full bound
# These weights did best on the shipped Munich trajectories, and no worse than others for a
# simulated user between the grid's angles.
_COSTS = Costs(drawn_loss=1.5, entropy=0.3)


@built_in(
    "directional",
    families=("pilots",),
    shown_by_default={"on-grid": Role.YARDSTICK, "scene": Role.YARDSTICK},
    plot_style=2,
)
class Directional(Agent):
    """Sends the narrow beams of the codebook that are best for the current prior.

    It minimises the paper's bound on the tracking error probability, and may use a codeword twice.
    For one or two beams the search is exhaustive. For more, it adds the best codeword one at a
    time, and then replaces each in turn until nothing improves, which finds a local minimum.

    Under the trackers "fine" and "drive" it minimises the objective of `min-loss` instead, over the
    codewords that are likely or lie near the prior's peak. Only then does it take options.

    It is one of the paper's baselines.

    Args:
        doubt: The weight of the loss of a beam drawn from the posterior, beside the data beam's
            loss. More favours a sharp posterior. None means 1.5.
        entropy: The cost of the posterior's entropy, in dB per nat. None means 0.3.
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
        tracker, options = self._tracker
        self._array = self.settings.antenna_array()
        self._codebook = quantize(self._array.codebook, self.settings.phase_bits)
        self._model = tracker.hypotheses(options)  # None if the tracker has no finer model
        if self._model is not None:
            self._costs = loss_search.costs_for(_COSTS, doubt, entropy)
        elif not self._array.is_line or (doubt, entropy) != (None, None):
            raise ValueError(
                "For this array, or these options, directional needs estimator='drive'"
            )

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Give the phases (num_antennas, num_beams), by the loss if the tracker has a finer model.

        `belief` is the tracker's own matrix, which `pose` prepares for Monte Carlo sampling.
        `priors` (num_paths, num_angles) is the probability of each codeword to be the best.

        `num_beams` counts the pilots per time slot, and `num_angles` the codewords.
        """
        if self._model is None:
            return self.design(priors)
        problem = pose(self._model, self._costs, belief, _NUM_HYPOTHESES, self.rng)
        num_beams = self.settings.num_beams
        return best_codewords(self._array, self._codebook, problem, priors[0], num_beams).T

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) of the codewords with the lowest error bound found.

        `priors` (paths, codewords) is the probability of each path's direction.
        """
        if self.settings.num_beams > 2:
            return self._codebook[:, self._local_search(priors)]
        return self._codebook[:, self._exhaustive_search(priors)]

    def _exhaustive_search(self, priors: Array) -> Array:
        """The indices of the single codeword, or the pair, with the lowest bound."""
        if self.settings.num_beams == 2:
            # Each column is one choice. A pair's order does not matter, and it may repeat a
            # codeword.
            choices = np.array(np.triu_indices(self.settings.num_angles))
        else:
            choices = np.arange(self.settings.num_angles)[None]
        # A quick pass bounds the error over the likely angles alone.
        quick = Objective(self.settings, priors)
        quick_bounds = self._bounds(quick, self._responses(quick), choices)
        leader = quick_bounds.argmin()
        # The other angles only add terms. So a choice can win only if its quick bound is no higher
        # than the leader's full bound.
        full = Objective(self.settings, priors, np.flatnonzero(priors.sum(0) > _LEAST_PRIOR))
        responses = self._responses(full)
        can_win = quick_bounds <= self._bounds(full, responses, choices[:, [leader]])
        can_win[leader] = True
        choices = choices[:, can_win]
        return choices[:, self._bounds(full, responses, choices).argmin()]

    def _responses(self, objective: Objective) -> Array:
        """The real and imaginary parts (2, angles, codewords) of each codeword's response."""
        # The codewords go in as designs of one beam each, and that axis of beams is dropped again.
        return objective.sense(self._codebook[:, None])[:, :, 0]

    @staticmethod
    def _bounds(objective: Objective, responses: Array, choices: Array) -> Array:
        """The bound of each column of `choices`, which holds codeword indices (beams, choices)."""
        batches = (choices[:, i : i + _BATCH] for i in range(0, choices.shape[1], _BATCH))
        return np.concatenate([objective.of_sensing(responses.take(batch, 2)) for batch in batches])

    def _local_search(self, priors: Array) -> list[int]:
        """The indices of codewords whose bound no replacement of a single one lowers."""
        objective = Objective(self.settings, priors)
        responses = self._responses(objective)
        codewords = np.arange(self.settings.num_angles)

        def best_beside(others: list[int]) -> int:
            # Each column holds `others` and one further codeword.
            choices = np.array(np.broadcast_arrays(*others, codewords))
            return int(self._bounds(objective, responses, choices).argmin())

        chosen: list[int] = []
        for _ in range(self.settings.num_beams):
            chosen.append(best_beside(chosen))
        for _ in range(_MAX_PASSES):
            before = sorted(chosen)
            for _ in before:  # drop the oldest codeword, and add the best one in its place
                chosen = [*chosen[1:], best_beside(chosen[1:])]
            if sorted(chosen) == before:
                break
        return chosen


@built_in(
    "directional-pf",
    families=("pilots",),
    tracker="particle",
    one_path=True,
    needs_linear_array=True,
    plot_style=3,
)
class DirectionalParticleFilter(Directional):
    """Sends the codewords of `directional`, and tracks the user with a particle filter.

    It is one of the paper's baselines. The filter is a bootstrap filter with systematic resampling,
    and the env's argument `num_particles` sets its size.

    Args:
        doubt: An option of `directional` that needs the tracker "fine" or "drive". With the
            particle filter it must stay None.
        entropy: Like `doubt`, it must stay None with the particle filter.
    """
