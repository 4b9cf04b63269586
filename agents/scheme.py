"""What the learned agents that name their own data beam have in common."""

import warnings
from typing import Any

import numpy as np

from agents.base import Agent, Plays
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import belief_in

_TIMING = {"feedback": "tti", "sounding_period": 1, "delay": 0}


def untimely(scheme: str, settings: Settings) -> str | None:
    """A refusal, unless each TTI's measurements come whole and at once, as these schemes need."""
    changed = [name for name, plain in _TIMING.items() if getattr(settings, name) != plain]
    if not changed:
        return None
    named = " and ".join(f"{name} (--{name.replace('_', '-')})" for name in changed)
    return f"{scheme} reads the measurements of every TTI at once. Leave out {named}"


class WholeScheme(Agent):
    """Reads only an episode's first observation, and then its own measurements.

    Subclasses write `_begin`, `_send` and `_receive`.
    """

    _plays = Plays(tracker="none")

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self.reset()

    def reset(self) -> None:
        self._has_begun = False
        self._sent: Array | None = None  # this TTI's beams, until it is served

    def _begin(self, first_shares: Array) -> None:
        """first_shares: (1, codewords), of the first sweep's power, or 1 at the best beam."""
        raise NotImplementedError

    def _send(self, prior: Array) -> Array:
        """This TTI's design."""
        raise NotImplementedError

    def _receive(self, sent: Array, measurement: Array) -> int:
        """The data beam."""
        raise NotImplementedError

    def _first_shares(self, prior: Array) -> Array:
        """With pilots only the first best beam is known, whichever tracker shows it."""
        is_known = not self.settings.family.measures_powers and prior.max() > 1.5 * prior.mean()
        shares = np.arange(len(prior)) == prior.argmax() if is_known else prior
        return shares[None].astype(np.float32)

    def act(self, prior: Any) -> Array:
        """An evaluation turns the filter off, even if the agent was made for an env with one."""
        belief = belief_in(prior)
        if np.shape(belief) == (self.settings.num_angles,) != self._observation_shape:
            priors = checks.distribution("prior", np.asarray(belief, float)[None])
            return self._as_action(self.design(priors))
        return super().act(prior)

    def design(self, priors: Array) -> Array:
        if self._sent is not None:
            warnings.warn(
                'This agent learns of the user only through serve(info["measurement"]). Call it '
                "after each step",
                stacklevel=2,
            )
        if not self._has_begun:
            self._begin(self._first_shares(priors[0]))
            self._has_begun = True
        self._sent = self._send(priors[0])
        return self._sent

    def serve(self, measurement: Array) -> int:
        """The data beam, given the measurement of the last action."""
        if self._sent is None:
            raise ValueError("Call serve() once after each act() and step of the env")
        sent, self._sent = self._sent, None
        return self._receive(sent, np.asarray(measurement))
