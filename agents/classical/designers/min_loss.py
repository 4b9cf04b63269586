"""The agent `min-loss`, which designs training beams (pilots) for channels with several rays.

The *loss* is the number of dB by which the beam that carries the data falls short of the best beam
of the codebook. `beam_env.theory` estimates its expectation by Monte Carlo, on channels
(hypotheses) that are drawn from the tracker's belief. That needs the tracker's model of the
channel, which the trackers "fine" (one ray) and "drive" (one ray among weaker ones) provide.

A *plan* is an array of phases (branches, num_beams, num_antennas). Without feedback it has one
branch. With feedback after each pilot, all branches share their first beam, and the power that this
beam measures decides which branch supplies the others.

`num_beams` counts the pilots per time slot, and `num_angles` the codewords.
"""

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

_ROUNDINGS = 9  # the ways of rounding to quantised phases that are compared
_LIBRARY_SAMPLES = 4  # Monte Carlo samples in the first round of the race against the library

# The defaults of the options under the tracker "fine", and the default steps under "drive".
_FINE_COSTS = Costs(drawn_loss=0.5, entropy=1.0)
_FINE_STEPS = 20
_DRIVE_STEPS = 28

# The size of a descent's first steps in radians: from a random start, from a design that is already
# good, and when the branches of a plan part from each other.
_FIRST_RATE = 0.55
_POLISH_RATE = 0.03
_BRANCH_RATE = 0.4


def tracker_with_hypotheses(settings: Settings) -> dict[str, Any]:
    """Choose a tracker whose model of the channel allows the expected loss to be estimated.

    Args:
        settings: The env's settings.

    Returns:
        The env arguments that select such a tracker. There are none if the env has one already, or
        if it measures only powers.
    """
    tracker, options = settings.users()[0].tracker()
    if options.hears_powers or tracker.hypotheses(options) is not None:
        return {}
    changes = {"estimator": "fine" if settings.family.simulates_motion else "drive"}
    if settings.motion_model == "online":  # these trackers cannot learn the motion as they go
        changes["motion_model"] = "paper"
    return changes


@built_in(
    "min-loss",
    families=("pilots",),
    # This refuses only envs that track several paths, each with a belief of its own. A channel with
    # many rays has one belief, about its strongest ray, and so counts as one path.
    one_path=True,
    shown_by_default={"off-grid": Role.LEADER, "scene": Role.LEADER},
    plot_style=0,
)
class MinLoss(Agent):
    """Designs beams by stochastic descent on the data beam's expected loss of gain.

    The loss is the number of dB by which the data beam falls short of the best codeword. The
    descent starts from random beams that cover the belief. A search for a lost user pays off only
    in later time slots, so two further terms reward a sharp posterior.

    The tracker "fine" models a single ray. The best beams then have detail that a short descent
    cannot find, so the result competes with a library of solved designs, and the winner is refined.

    It is our designer for realistic channels. It draws angles and powers from the tracker's belief,
    and simulates the pilots for them. Under the tracker "fine", a wrong bin costs 5 dB more. With
    `feedback="pilot"`, it plans the later beams for each of five strengths of the first pilot.

    Args:
        steps: The number of steps of each descent. None means 28, or 20 under the tracker "fine".
        num_hypotheses: The number of channels that are drawn from the belief for each step.
        doubt: The weight of the loss of a beam drawn from the posterior, beside the data beam's
            loss. None means 0.4, or 0.5 under the tracker "fine".
        entropy: The cost of the posterior's entropy, in dB per nat. None means 1.6, or 1 under the
            tracker "fine".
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
        # `multipath_powers` holds the power of the weaker rays, which is zero under "fine".
        has_other_rays = self._model.multipath_powers.any()
        default_costs = DRIVE_COSTS if has_other_rays else _FINE_COSTS
        self._costs = loss_search.costs_for(default_costs, doubt, entropy)
        self._library = None if has_other_rays else loss_starts.library(self.settings, self._costs)
        if steps is None:
            steps = _DRIVE_STEPS if has_other_rays else _FINE_STEPS
        self.steps = checks.whole("steps", steps, 0, 10**6)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Select a tracker whose model gives an expected loss, if the env needs one."""
        return tracker_with_hypotheses(settings)

    def _hypotheses(self) -> Hypotheses:
        """The tracker's model of the channel.

        If the env's tracker has none, the model of the tracker from `env_changes` serves instead,
        provided that the two trackers' beliefs have the same shape.
        """
        tracker, options = self._tracker
        model = tracker.hypotheses(options)
        if model is not None:
            return model
        wanted = self.settings.replace(**self.env_changes(self.settings))
        tracker, options = wanted.tracker()
        model = tracker.hypotheses(options)
        if model is None or wanted.belief_shape != self._belief_shape:
            raise ValueError(
                f"min-loss needs another tracker. Make the env with estimator={wanted.estimator!r}"
            )
        return model

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Give the phases (num_antennas, num_beams) of a plan with a single branch.

        Under the tracker "drive", `belief` is (powers + 1, directions): the probability of each
        power and direction of the strongest ray, and then a row for the recent directions. Under
        "fine" it is (1, num_angles). `priors` (1, num_angles) is the probability of each codeword
        to be the best.
        """
        return self._search(belief, priors[0].argmax(), num_branches=1)[0].T

    def next_pilot(self, seen: Feedback) -> Array:
        """Plan all branches when a time slot starts, and follow the one its first pilot picks.

        `seen` holds the time slot's prior, and the complex `measurement` of each of the
        `pilots_sent` pilots so far. The result is the next beam's phases, of shape (num_antennas,
        1).
        """
        # The inherited `_plan` holds a prior and its plan. A new time slot or prior needs a new
        # one.
        if self._needs_new_plan(seen):
            peak = checks.distribution("prior", self.settings.angle_prior(seen.prior)).argmax()
            self._plan = seen.prior, self._search(np.atleast_2d(seen.prior), peak, NUM_BRANCHES)
        _, plan = self._plan
        # The first pilot's power over that of the noise. It is 0 until that pilot has been sent.
        power = self.settings.snrs[0] * np.sum(np.abs(seen.measurement[:1]) ** 2)
        return plan[branch_of(power, NUM_BRANCHES), seen.pilots_sent, :, None]

    def _search(self, belief: Array, peak: np.intp, num_branches: int) -> Array:
        """Optimise a plan for a belief, whose likeliest codeword has the index `peak`."""
        settings, rng = self.settings, self.rng
        # `pose` prepares the belief for drawing hypotheses from it.
        problem = pose(self._model, self._costs, belief, self.num_hypotheses, rng)
        # Take a single random start, which is a plan with one branch.
        plan = loss_starts.covering_starts(problem, settings.num_beams, 1, rng)[0]
        loss_search.descend(plan, problem, self.steps, _FIRST_RATE)
        rate = _BRANCH_RATE
        if self._library is not None:
            # A linear phase across the antennas steers the library's designs to the peak.
            ramp = TWO_PI / settings.num_angles * peak * np.arange(settings.num_antennas)
            candidates = np.vstack([self._library + ramp, plan[None]])
            # A race keeps the best plan, by rounds of Monte Carlo that each drop the worst.
            plan = loss_search.race(candidates, problem, _LIBRARY_SAMPLES)
            rate = _POLISH_RATE
            loss_search.descend(plan, problem, self.steps, rate)
        if num_branches > 1:
            plan = plan.repeat(num_branches, 0)
            # This takes more steps, as each branch learns only from the hypotheses that pick it.
            loss_search.descend(plan, problem, 3 * self.steps, rate)
        if settings.phase_bits is not None:
            # One phase added to all antennas of a beam keeps its pattern, but rounds differently.
            offsets = rng.uniform(0, TWO_PI, (_ROUNDINGS, 1, settings.num_beams, 1))
            plan = loss_search.race(quantize(plan + offsets, settings.phase_bits), problem)
        return plan
