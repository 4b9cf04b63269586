"""Our designer for real channels: pilots for the expected loss of the data beam."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.design import loss_search, loss_starts
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.jit import TWO_PI, Array
from beam_env.toolkit import PAPER_KINDS, pose, quantize

_ROUNDINGS = 9
_DRIVE_STEPS, _DRIVE_RATE = 80, 0.35
_POLISH_STEPS, _POLISH_RATE = 20, 0.03


def tracker_with_hypotheses(settings: Settings) -> dict[str, Any]:
    """The env arguments that give a designer of the loss a tracker whose model it can read."""
    tracker, options = settings.users()[0].tracker()
    if options.hears_powers or tracker.hypotheses(options) is not None:
        return {}
    online = {"motion_model": "paper"} if settings.motion_model == "online" else {}
    return {"estimator": "fine" if settings.kind in PAPER_KINDS else "drive", **online}


class MinLoss(Agent):
    """A stochastic descent on the expected loss, from a random blend that covers the belief.

    The data beam's loss alone would not pay for a search, which bears fruit in later TTIs. So
    the objective adds `doubt` times the loss of a beam drawn from the posterior, and `entropy`
    dB per nat of it.

    Without other rays the best beams have fine detail that a short descent cannot find. So under
    the fine tracker it races the result against a library of solved designs, and polishes the best.
    """

    tracks_several_paths, plays_selection = False, False

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        steps: int | None = None,
        num_hypotheses: int = 32,
        doubt: float | None = None,
        entropy: float | None = None,
    ) -> None:
        super().__init__(env, seed)
        self.num_hypotheses = checks.whole("num_hypotheses", num_hypotheses, 4, 1024)
        self._model = self._hypotheses()
        self._costs = loss_search.costs_for(self._model, doubt, entropy)
        self._library = (
            None if self._model.clutter.any() else loss_starts.library(self.settings, self._costs)
        )
        usual = _DRIVE_STEPS if self._library is None else _POLISH_STEPS
        self.steps = checks.whole("steps", usual if steps is None else steps, 0, 10**6)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return tracker_with_hypotheses(settings)

    def design_for(self, belief: Array, priors: Array) -> Array:
        settings, rng = self.settings, self.rng
        problem = pose(self._model, self._costs, belief, self.num_hypotheses, rng)
        phases = loss_starts.covering_starts(problem, settings.num_beams, 1, rng)[0]
        loss_search.descend(phases, problem, self.steps, _DRIVE_RATE)
        if self._library is not None:
            ramp = TWO_PI / settings.num_angles * priors[0].argmax() * np.arange(phases.shape[2])
            phases = loss_search.race(np.vstack([self._library + ramp, phases[None]]), problem, 4)
            loss_search.descend(phases, problem, self.steps, _POLISH_RATE)
        if (bits := self.settings.phase_bits) is not None:
            # A beam's common phase is free, and each choice of it rounds differently.
            turns = rng.uniform(0, TWO_PI, (_ROUNDINGS, 1, settings.num_beams, 1))
            phases = loss_search.race(quantize(phases + turns, bits), problem)
        return phases[0].T
