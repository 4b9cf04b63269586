"""A policy together with its wrappers, as a function from the bare env's observation to its action.

The bare env is the one that the wrappers were put around in training.
"""

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.wrappers import TimeLimit

from agents.common.playing import as_numpy
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.wrapped import statistics
from agents.networks.wrapped.episode import Episode, Report, Request, StandIn
from beam_env import Settings
from beam_env.envs import muted


class Training(NamedTuple):
    """What is known of a policy and its training.

    Attributes:
        decide: The policy, as a function from observation to action. It may have a `reset`.
        wrap: The user's function that applies the wrappers.
        spaces: The policy's observation space and action space. Each is None if it is unknown.
        statistics: The running statistics of each `NormalizeObservation`, if they are known.
        time_limit: The bare env's `max_episode_steps`, if it is known to have had one.
    """

    decide: Callable[[Any], Any]
    wrap: Callable[[Any], Any]
    spaces: tuple[Any, Any]
    statistics: list[Any]
    time_limit: int | None


def _has_nan(observation: Any) -> bool:
    if isinstance(observation, Mapping):
        return any(map(_has_nan, observation.values()))
    if isinstance(observation, tuple):
        return any(map(_has_nan, observation))
    values = np.asarray(observation)
    return values.dtype.kind == "f" and bool(np.isnan(values).any())


class Player:
    """Plays a bare env with these spaces. The wrappers are made anew for each episode.

    Args:
        training: The policy and its wrappers.
        spaces: The bare env's observation space and action space.
        settings: The bare env's settings. If they are None, so is the action space.

    Attributes:
        last_output: The policy's latest action, before the wrappers changed it.
    """

    def __init__(
        self, training: Training, spaces: tuple[Any, Any], settings: Settings | None
    ) -> None:
        self.training = training
        self.spaces = spaces
        self.settings = settings
        self.last_output: Any = None
        self._info: Mapping[str, Any] = {}
        self._episode: Episode | None = None
        self._has_begun = False  # in a copy, this can be true without an episode
        self._normalizers: list[Any] = []  # those of the current episode
        self._num_episodes = 0

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_episode": None, "_normalizers": []}  # a thread cannot be copied

    def wrapped(self) -> Any:
        """A new stand-in for the bare env, inside the user's wrappers."""
        stand_in = StandIn(*self.spaces, self.settings)
        limit = self.training.time_limit
        with muted():  # our wrappers would warn that a policy is about to learn from test drives
            wrapped = self.training.wrap(TimeLimit(stand_in, limit) if limit else stand_in)
        if not isinstance(wrapped, gymnasium.Env) or wrapped.unwrapped is not stand_in:
            raise ValueError(
                f"`wrap` must return Gymnasium wrappers around the env that it is given, but it "
                f"returned {wrapped}. Make the wrappers anew in `wrap`, and copy any statistics "
                "into them, as in: env.obs_rms = training_env.get_wrapper_attr('obs_rms')"
            )
        statistics.fill_in(statistics.normalizers_in(wrapped), self.training.statistics)
        return wrapped

    def check_wrappers(self, starts: Sequence[Report]) -> None:
        """Refuse fresh statistics, and warn of wrappers that keep learning while they are scored.

        Args:
            starts: The starts of two different episodes.
        """
        wrapped = self.wrapped()
        normalizers = statistics.normalizers_in(wrapped)
        statistics.check_trained(normalizers)
        statistics.warn_if_left_out(self.training.spaces[0], wrapped)
        with statistics.frozen(normalizers):
            # A wrapper may keep and overwrite the array that it has returned.
            shown = [copy.deepcopy(Episode(wrapped, start, 0).start()) for start in [*starts] * 2]
        if not data_equivalence(shown[0].content, shown[len(starts)].content, exact=True):
            warnings.warn(
                "The wrappers show the policy two different observations for the same start of an "
                "episode. If one keeps running statistics, make `wrap` give it those of the "
                "training, and stop their updates. If one draws random numbers, take them from "
                "self.np_random",
                OutsideTrainingWarning,
                stacklevel=2,
            )

    def reset(self) -> None:
        """Forget the last episode. Call it before each new one."""
        self._episode = None
        self._has_begun = False
        if hasattr(self.training.decide, "reset"):
            self.training.decide.reset()

    def receive_report(self, report: Mapping[str, Any]) -> None:
        """Take the part of the latest `info` that a base station knows, for the wrappers."""
        self._info = report

    def act(self, observation: Any) -> Any:
        """The bare env's action for the episode's next observation."""
        report, self._info = (observation, self._info), {}
        if self._episode is None:
            if self._has_begun:
                raise ValueError(
                    "This agent was copied within an episode, and the state of its wrappers "
                    "cannot be copied. Call reset() on the copy"
                )
            wrapped = self.wrapped()
            self._normalizers = statistics.normalizers_in(wrapped)
            self._episode = Episode(wrapped, report, seed=self._num_episodes)
            self._num_episodes += 1
            self._has_begun = True
            with statistics.frozen(self._normalizers):
                return self._action(self._episode, self._episode.start())
        with statistics.frozen(self._normalizers):
            return self._action(self._episode, self._episode.answer(report))

    __call__ = act

    def _action(self, episode: Episode, request: Request) -> Any:
        """Let the policy answer, unless a wrapper acts by itself, as one that repeats actions."""
        while request.is_for_policy:
            if _has_nan(request.content):
                raise ValueError(
                    "The wrappers show the policy a NaN. They get NaN for the reward, which a base "
                    "station does not know, so train the policy without it in its observation"
                )
            self.last_output = as_numpy(self.training.decide(request.content))
            request = episode.answer(self.last_output)
        return request.content
