"""The loop in which any agent plays an episode."""

import contextlib
import copy
import sys
import time
import weakref
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import belief_in

_REPORTED = ("measurement", "estimated_index")  # all of `info` that a base station knows by itself


class Step(NamedTuple):
    """A whole TTI. With feedback, the observation and the action are its last pilot's."""

    observation: Array  # the belief if the env shows it, and otherwise whatever it shows
    action: Array
    info: dict[str, Any]  # for the agent's own data beam, if it names one
    seconds: float  # that the agent took


def without_gradients() -> Any:
    """A user's PyTorch model would otherwise keep the graph of a whole episode."""
    return getattr(sys.modules.get("torch"), "no_grad", contextlib.nullcontext)()


def _plain(value: Any) -> Any:
    """A tensor as an array."""
    return value.detach().cpu().numpy() if hasattr(value, "detach") else value


def report_to(agent: Any, info: Mapping[str, Any]) -> None:
    """Pass on what the last reset or step measured, if the agent wants it, and never the truth."""
    if hasattr(agent, "receive_report"):
        agent.receive_report({key: np.array(info[key]) for key in _REPORTED if key in info})


@contextlib.contextmanager
def blaming(label: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Agent {label!r}: {error}") from None


# By env: the agent that played it last, and the site that it has learned there.
_BRIEFED: "weakref.WeakKeyDictionary[Any, tuple[Any, int]]" = weakref.WeakKeyDictionary()


def _brief(env: Any, agent: Any, info: Mapping[str, Any]) -> None:
    """Hand over the survey when an agent that wants it comes to another site."""
    if "site" not in info or not hasattr(agent, "learn_site"):
        return
    last_agent, last_site = _BRIEFED.get(env, (None, None))
    if last_agent is not agent or last_site != info["site"]:
        agent.learn_site(env.unwrapped.survey(info["site"]))
        _BRIEFED[env] = agent, info["site"]


def play(
    env: Any,
    agent: Any,
    label: str,
    observation: Any,
    info: dict[str, Any],
    sees_only: str | None = None,
) -> Iterator[Step]:
    """Play the episode that `env.reset` has just begun.

    Args:
        env: A single env.
        agent: Anything with `act`.
        label: The agent's name in error messages.
        observation: What the reset returned.
        info: What the reset returned beside it.
        sees_only: The one entry of a dictionary observation that the agent is shown. By default
            it is shown the whole observation.

    Yields:
        Each TTI, once its last pilot has been sent.
    """
    _brief(env, agent, info)
    if hasattr(agent, "reset"):
        agent.reset()
    truncated = False
    seconds = 0.0
    actions = []  # of the open TTI
    while not truncated:
        report_to(agent, info)
        seen = observation[sees_only] if sees_only else observation
        shown = copy.deepcopy(seen) if isinstance(seen, dict) else seen.copy()
        with without_gradients():
            start = time.perf_counter()
            action = agent.act(shown)
            seconds += time.perf_counter() - start
        action = _plain(action)
        with blaming(label):
            next_observation, _, _, truncated, info = env.step(action)
        actions.append(np.array(action))
        if info and hasattr(agent, "serve"):
            with without_gradients():
                start = time.perf_counter()
                beam = agent.serve(info["measurement"].copy())
                seconds += time.perf_counter() - start
            with blaming(label):
                info |= env.unwrapped.serve(_plain(beam))[1]
            info.pop("posterior", None)  # the tracker's, and not the agent's
            if hasattr(agent, "rank_beams"):
                with without_gradients():
                    scores = _plain(agent.rank_beams())
                with blaming(label):
                    shape = (env.unwrapped.settings.num_angles,)
                    info["beam_scores"] = checks.shaped("The result of rank_beams", scores, shape)
        if info:
            if len(actions) > 1:
                info["whole_action"] = np.column_stack(actions)
            yield Step(belief_in(observation), action, info, seconds)
            seconds = 0.0
            actions = []
        observation = next_observation
