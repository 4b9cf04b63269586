"""The base class of the agents that track the user by themselves.

Most agents choose only the training beams. The env's tracker then reads the measurements and picks
the data beam, which is the codeword that serves the user. A *whole scheme* does both jobs. In each
time slot (TTI) the caller gets its training beams from `act`, steps the env, and passes the
measurement to `serve`, which returns the data beam.
"""

import warnings
from typing import Any

import numpy as np

from agents.base import Agent, Plays
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import belief_in

# The env arguments under which every time slot delivers all its measurements without delay.
# With the feedback "tti", one step sends all pilots of a time slot.
_PROMPT_TIMING = {"feedback": "tti", "sounding_period": 1, "delay": 0}
_PEAK_OVER_MEAN = 1.5  # a distribution has a peak if its maximum exceeds its mean by this factor


def untimely(scheme: str, settings: Settings) -> str | None:
    """Refuse an env that sends pilots one by one, skips time slots, or delays its measurements.

    Args:
        scheme: The start of the message, which "reads the measurements ..." continues.
        settings: The env's settings.

    Returns:
        A message that names the env arguments to leave out, or None if the timing suits.
    """
    changed = [name for name, usual in _PROMPT_TIMING.items() if getattr(settings, name) != usual]
    if not changed:
        return None
    named = " and ".join(f"{name} (--{name.replace('_', '-')})" for name in changed)
    return f"{scheme} reads the measurements of every TTI at once. Leave out {named}"


def has_peak(shares: Array) -> bool:
    """Whether a distribution over the codewords favours one, as opposed to being nearly flat."""
    return bool(shares.max() > _PEAK_OVER_MEAN * shares.mean())


def _best_beam_only(prior: Array) -> Array:
    """Keep only which beam is the best, so that it does not matter which tracker made the prior."""
    return np.arange(len(prior)) == prior.argmax() if has_peak(prior) else prior


def _whole_sweep(prior: Array) -> Array:
    """Keep everything, since an episode of measured powers starts with a sweep of all beams."""
    return prior


# What a scheme may know of an episode's first observation, keyed by `family.measures`.
_FIRST_KNOWLEDGE = {"pilots": _best_beam_only, "powers": _whole_sweep}


class WholeScheme(Agent):
    """An agent that reads an episode's first belief, and after that only its own measurements.

    A subclass writes `_begin`, `_send` and `_receive`. Call `reset` before each episode.

    Args:
        env: The env to play, its id, or its `Settings`.
        seed: The seed of the agent's random choices.
    """

    # An evaluation turns the env's tracker off, since a scheme does not read its later beliefs.
    _plays = Plays(tracker="none")

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._first_knowledge = _FIRST_KNOWLEDGE[self.settings.family.measures]
        self.reset()

    def reset(self) -> None:
        """Forget the last episode, so that the next observation starts a new one."""
        self._has_begun = False
        self._sent: Array | None = None  # the beams whose measurement `serve` has yet to receive

    def _begin(self, first_shares: Array) -> None:
        """Set up the scheme's state at the start of an episode.

        Args:
            first_shares: Shape (1, codewords). Where the env measures powers, each codeword's
                fraction of the power of the first sweep. Where it sends pilots, 1 at the best
                codeword and 0 elsewhere, or a flat distribution if the best is unknown.
        """
        raise NotImplementedError

    def _send(self, prior: Array) -> Array:
        """Choose this time slot's training beams, in the form that `Agent.design` returns."""
        raise NotImplementedError

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Learn from what the beams `sent` have measured, and return the data beam's index."""
        raise NotImplementedError

    def act(self, prior: Any) -> Any:
        """Give the action for one observation.

        `num_beams` counts the pilots or probes per time slot, and `num_angles` the codewords.

        Args:
            prior: The env's observation. A plain prior of shape (num_angles,) is accepted too,
                because an evaluation turns off the tracker of the env that the agent was made for.

        Returns:
            An element of the env's action space.
        """
        # If the observation is a dictionary, this takes the tracker's belief out of it.
        belief = belief_in(prior)
        is_plain_prior = np.shape(belief) == (self.settings.num_angles,)
        if is_plain_prior and np.shape(belief) != self._observation_shape:
            priors = checks.distribution("prior", np.asarray(belief, float)[None])
            return self._as_action(self.design(priors))
        return super().act(prior)

    def design(self, priors: Array) -> Array:
        """Choose the training beams of one time slot, and remember them for `serve`.

        Args:
            priors: Shape (1, num_angles). The first of an episode says where the user starts.

        Returns:
            Phases in radians of shape (num_antennas, num_beams), or the indices of codewords.
        """
        if self._sent is not None:
            warnings.warn(
                'This agent learns of the user only through serve(info["measurement"]). Call it '
                "after each step",
                stacklevel=2,
            )
        if not self._has_begun:
            self._begin(self._first_knowledge(priors[0])[None].astype(np.float32))
            self._has_begun = True
        self._sent = self._send(priors[0])
        return self._sent

    def serve(self, measurement: Array) -> int:
        """Choose the data beam from the measurement of the last action.

        Args:
            measurement: Shape (num_beams,). The `info["measurement"]` of the env's last step.

        Returns:
            The index of the codeword that is to carry the data.

        Raises:
            ValueError: If `act` has not been called since the last `serve` or `reset`.
        """
        if self._sent is None:
            raise ValueError("Call serve() once after each act() and step of the env")
        sent = self._sent
        self._sent = None
        # With `variable_pilots`, the env pads the measurement to its largest number of beams.
        return self._receive(sent, np.asarray(measurement)[: sent.shape[-1]])
