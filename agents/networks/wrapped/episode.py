"""Runs a user's wrappers for one episode, around an env that only passes messages on.

A wrapper expects to call the env's `step`, and to get the next observation back. An agent has to
return its action first, and gets that observation in a later call. So the wrappers run in a thread,
which waits inside `step` in the meantime. The thread and its caller take turns, and never run at
the same time. Each wrapper therefore runs its own code, in the same order as in training.
"""

import math
import threading
import weakref
from collections.abc import Callable, Mapping
from queue import SimpleQueue
from typing import Any, NamedTuple, NoReturn

import gymnasium

from beam_env import Settings

# An observation of the bare env, and the entries of its `info` that a base station knows.
Report = tuple[Any, Mapping[str, Any]]


class Request(NamedTuple):
    """What the wrappers wait for.

    Attributes:
        is_for_policy: Whether `content` is an observation that the policy has to answer. Otherwise
            it is an action for the bare env, whose `Report` is the answer.
        content: The observation or the action.
    """

    is_for_policy: bool
    content: Any


class _EpisodeOver(BaseException):
    """Unwinds the wrappers' thread. A wrapper's `except Exception` does not catch it."""


class _KnownInfo(dict[str, Any]):
    """An `info` that explains why an entry is missing."""

    def __missing__(self, key: str) -> NoReturn:
        raise ValueError(
            f"A wrapper reads info[{key!r}], but is told only what a base station knows, which is "
            f"now {list(self)}. Leave wrappers that shape or log rewards out of `wrap`. In a loop "
            "of your own, call agent.receive_report(info) after each reset and step"
        )


class StandIn(gymnasium.Env[Any, Any]):
    """The env that `wrap` gets. It has the real env's spaces and settings, and simulates nothing.

    Its reward is NaN, so that a wrapper which shows the reward to the policy is noticed.

    Args:
        observation_space: That of the real env.
        action_space: That of the real env, or None if it is unknown.
        settings: Those of the real env, or None if they are unknown.
    """

    def __init__(
        self, observation_space: Any, action_space: Any, settings: Settings | None
    ) -> None:
        self.observation_space = observation_space
        if settings is not None:
            self.action_space, self.settings = action_space, settings
        self._latest: Report | None = None
        self._ask: Callable[[Request], Any] | None = None

    def __getattr__(self, name: str) -> NoReturn:
        if name in ("action_space", "settings"):
            raise ValueError(
                f"A wrapper needs the env's {name}. In a loop of your own, name the env: "
                "agents.with_wrappers(policy, wrap, env)"
            )
        raise AttributeError(f"The env that `wrap` gets has no {name!r}, since it is a stand-in")

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_ask": None}  # a copy has no thread

    def connect(self, first: Report, ask: Callable[[Request], Any]) -> None:
        """Start an episode, in which `ask` waits for the answer to a request."""
        self._latest, self._ask = first, ask

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Show the real env's latest observation. Only the real env's owner can reset that."""
        if self._latest is None:
            _refuse_to_play()
        super().reset(seed=seed)
        observation, info = self._latest
        return observation, _KnownInfo(info)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Hand the action over, and wait until the real env has taken it."""
        if self._ask is None:
            _refuse_to_play()
        observation, info = self._latest = self._ask(Request(False, action))
        return observation, math.nan, False, False, _KnownInfo(info)


def _refuse_to_play() -> NoReturn:
    raise ValueError("`wrap` must only wrap its env. Leave out the calls of reset and step")


def _run(wrapped: Any, ask: Callable[[Request], Any], requests: SimpleQueue, seed: int) -> None:
    """The usual loop over a wrapped env. It ends only by an exception."""
    try:
        observation, _ = wrapped.reset(seed=seed)
        while True:
            observation, *_ = wrapped.step(ask(Request(True, observation)))
    except _EpisodeOver:
        pass
    except BaseException as error:  # the caller raises it, and would otherwise wait for ever
        requests.put(error)


class Episode:
    """One episode of a wrapped stand-in. Its thread ends when this object is dropped.

    Args:
        wrapped: A `StandIn` with its wrappers.
        first: What the real env's reset has shown.
        seed: The seed of `np_random`, for wrappers that draw random numbers.
    """

    def __init__(self, wrapped: Any, first: Report, seed: int) -> None:
        # The thread must hold no reference to this object, which would then never be dropped.
        requests: SimpleQueue = SimpleQueue()
        answers: SimpleQueue = SimpleQueue()

        def ask(request: Request) -> Any:
            requests.put(request)
            answer = answers.get()
            if answer is _EpisodeOver:
                raise _EpisodeOver
            return answer

        wrapped.unwrapped.connect(first, ask)
        self._requests, self._answers = requests, answers
        arguments = wrapped, ask, requests, seed
        self._thread = threading.Thread(target=_run, args=arguments, daemon=True)
        weakref.finalize(self, answers.put, _EpisodeOver)

    def start(self) -> Request:
        """Reset the wrappers, and return their first request."""
        self._thread.start()
        return self._next_request()

    def answer(self, content: Any) -> Request:
        """Answer the wrappers' last request, and return their next one."""
        self._answers.put(content)
        return self._next_request()

    def _next_request(self) -> Request:
        request = self._requests.get()
        if isinstance(request, BaseException):
            self._requests.put(request)  # the thread has ended, so any later call fails alike
            raise request
        return request
