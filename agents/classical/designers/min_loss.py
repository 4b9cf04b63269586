"""Our designer for real channels: pilots for the expected loss of the data beam."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.search import loss_search, loss_starts
from beam_env import Settings
from beam_env.arrays import quantize
from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.envs import Feedback
from beam_env.theory import DRIVE_COSTS, NUM_BRANCHES, Costs, Hypotheses, branch_of, pose

_ROUNDINGS = 9
_FINE_COSTS = Costs(drawn_loss=0.5, entropy=1.0)
_DRIVE_STEPS, _DRIVE_RATE = 28, 0.55
_POLISH_STEPS, _POLISH_RATE = 20, 0.03
_BRANCH_RATE = 0.4


def tracker_with_hypotheses(settings: Settings) -> dict[str, Any]:
    """The env arguments that give a designer of the loss a tracker whose model it can read."""
    tracker, options = settings.users()[0].tracker()
    if options.hears_powers or tracker.hypotheses(options) is not None:
        return {}
    online = {"motion_model": "paper"} if settings.motion_model == "online" else {}
    return {"estimator": "fine" if settings.family.simulates_motion else "drive", **online}


@built_in(
    "min-loss",
    families=("pilots",),
    one_path=True,
    roles={"off-grid": Role.LEADER, "scene": Role.LEADER},
    look=0,
)
class MinLoss(Agent):
    """A stochastic descent on the expected loss, from a random blend that covers the belief.

    The data beam's loss alone would not pay for a search, which bears fruit in later TTIs. So
    the objective adds `doubt` times the loss of a beam drawn from the posterior, and `entropy`
    dB per nat of it.

    Without other rays the best beams have fine detail that a short descent cannot find. So under
    the fine tracker it races the result against a library of solved designs, and polishes the best.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        steps: int | None = None,
        num_hypotheses: int = 64,
        doubt: float | None = None,
        entropy: float | None = None,
    ) -> None:
        super().__init__(env, seed)
        self.num_hypotheses = checks.whole("num_hypotheses", num_hypotheses, 4, 1024)
        self._model = self._hypotheses()
        has_other_rays = self._model.multipath_powers.any()
        self._costs = loss_search.costs_for(
            DRIVE_COSTS if has_other_rays else _FINE_COSTS, doubt, entropy
        )
        self._library = None if has_other_rays else loss_starts.library(self.settings, self._costs)
        usual = _DRIVE_STEPS if self._library is None else _POLISH_STEPS
        self.steps = checks.whole("steps", usual if steps is None else steps, 0, 10**6)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return tracker_with_hypotheses(settings)

    def _hypotheses(self) -> Hypotheses:
        """The tracker's model, or that of the tracker which this scheme asks for."""
        tracker, options = self._tracker
        if (model := tracker.hypotheses(options)) is None:
            wanted = self.settings.replace(**self.env_changes(self.settings))
            tracker, options = wanted.tracker()
            if wanted.belief_shape != self._belief_shape or not (
                model := tracker.hypotheses(options)
            ):
                raise ValueError(
                    f"It needs another tracker. Make the env with estimator={wanted.estimator!r}"
                )
        return model

    def design_for(self, belief: Array, priors: Array) -> Array:
        return self._search(belief, priors[0].argmax(), 1)[0].T

    def next_pilot(self, seen: Feedback) -> Array:
        """It plans the later beams for each strength of the first pilot."""
        if seen.pilots_sent == 0 or not np.array_equal(seen.prior, self._plan[0]):
            peak = checks.distribution("prior", self.settings.angle_prior(seen.prior)).argmax()
            self._plan = seen.prior, self._search(np.atleast_2d(seen.prior), peak, NUM_BRANCHES)
        power = self.settings.snrs[0] * np.sum(np.abs(seen.measurement[:1]) ** 2)
        return self._plan[1][branch_of(power, NUM_BRANCHES), seen.pilots_sent, :, None]

    def _search(self, belief: Array, peak: np.intp, num_branches: int) -> Array:
        """A plan (branches, num_beams, num_antennas)."""
        settings, rng = self.settings, self.rng
        problem = pose(self._model, self._costs, belief, self.num_hypotheses, rng)
        plan = loss_starts.covering_starts(problem, settings.num_beams, 1, rng)[0]
        loss_search.descend(plan, problem, self.steps, _DRIVE_RATE)
        rate = _BRANCH_RATE
        if self._library is not None:
            ramp = TWO_PI / settings.num_angles * peak * np.arange(settings.num_antennas)
            plan = loss_search.race(np.vstack([self._library + ramp, plan[None]]), problem, 4)
            loss_search.descend(plan, problem, self.steps, rate := _POLISH_RATE)
        if num_branches > 1:  # each branch sees only its share of the samples
            plan = plan.repeat(num_branches, 0)
            loss_search.descend(plan, problem, 3 * self.steps, rate)
        if (bits := settings.phase_bits) is not None:
            # A beam's common phase is free, and each choice of it rounds differently.
            turns = rng.uniform(0, TWO_PI, (_ROUNDINGS, 1, settings.num_beams, 1))
            plan = loss_search.race(quantize(plan + turns, bits), problem)
        return plan
