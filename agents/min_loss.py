"""Our designer for real channels: pilots for the expected loss of the data beam."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.design import loss_search, loss_starts
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.jit import TWO_PI, Array
from beam_env.toolkit import PAPER_KINDS, quantize

_ROUNDINGS = 9
_LIBRARIES: dict[Any, Array] = {}
_MAX_LIBRARIES = 64


def tracker_with_hypotheses(settings: Settings) -> dict[str, Any]:
    """The env arguments that give a designer of the loss a tracker whose model it can read."""
    tracker, options = settings.users()[0].tracker()
    if tracker.hypotheses(options) is not None:
        return {}
    online = {"motion_model": "paper"} if settings.motion_model == "online" else {}
    return {"estimator": "fine" if settings.kind in PAPER_KINDS else "drive", **online}


class MinLoss(Agent):
    """Races a library of solved designs against blends that cover the belief, then descends.

    The data beam's loss alone would not pay for a search, which bears fruit in later TTIs. So
    the objective adds `doubt` times the loss of a beam drawn from the posterior, and `entropy`
    dB per nat of it.
    """

    tracks_several_paths = False

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        steps: int = 45,
        num_hypotheses: int = 32,
        doubt: float | None = None,
        entropy: float | None = None,
    ) -> None:
        super().__init__(env, seed)
        self.steps = checks.whole("steps", steps, 0, 10**6)
        self.num_hypotheses = checks.whole("num_hypotheses", num_hypotheses, 4, 1024)
        self._model = self._hypotheses()
        self._costs = loss_search.costs_for(self._model, doubt, entropy)
        # Without other rays the best beams have fine detail, which large steps would blur.
        self._rate = 0.12 if self._model.clutter.any() else 0.03
        self._array = self.settings.antenna_array()
        self._library = self._shared_library()

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return tracker_with_hypotheses(settings)

    def _shared_library(self) -> Array:
        model, settings = self._model, self.settings
        key = (self._array, self._costs, settings.num_beams, settings.phase_bits, *model[5:])
        key += (model.signal.tobytes(), model.clutter.tobytes())
        if key not in _LIBRARIES:
            if len(_LIBRARIES) >= _MAX_LIBRARIES:
                _LIBRARIES.clear()
            _LIBRARIES[key] = loss_starts.library(
                self._array, model, self._costs, settings.num_beams
            )
        return _LIBRARIES[key]

    def design_for(self, belief: Array, priors: Array) -> Array:
        model, rng, responses = self._model, self.rng, self._array.grid.responses
        problem = loss_search.pose(model, self._costs, belief, self.num_hypotheses, rng)
        masses = model.unpack(belief)[0].sum(0)
        peak = np.flatnonzero(masses == masses.max())
        solved = self._library + np.angle(responses[peak[len(peak) // 2]])
        blends = loss_starts.covering_starts(problem, self.settings.num_beams, 2, rng)
        phases = loss_search.race(np.concatenate([solved, blends]), problem)
        loss_search.descend(phases, problem, self.steps, self._rate)
        if (bits := self.settings.phase_bits) is not None:
            # A beam's common phase is free, and each choice of it rounds differently.
            turns = rng.uniform(0, TWO_PI, (_ROUNDINGS, len(phases), 1))
            phases = loss_search.race(quantize(phases + turns, bits), problem)
        return phases.T
