"""The loop in which an agent plays one episode of an env.

An agent must have `act(observation)`, which chooses the pilot beams of a time slot (TTI). The loop
also calls these methods if the agent has them:

- `learn_site(survey)`, on coming to another base station, with earlier measurements made there.
- `reset()`, at the start of the episode.
- `receive_report(report)`, before each `act`, with the latest measurement and the data beam. In a
  cell, it also says which users are new.
- `serve(measurement)`, after the pilots, to choose the data beam in place of the env's tracker.
- `rank_beams()`, after `serve`, to score every beam of the codebook for the top-K accuracy.
"""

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
from beam_env.envs import belief_in, sent_beams

# The only entries of `info` that a real base station would know.
_REPORTED = ("measurement", "estimated_index", "new_user")


class Step(NamedTuple):
    """What happened in one whole TTI.

    With `feedback="pilot"`, the env takes one step for each pilot. The observation and the action
    are then those of the last pilot, and `info["whole_action"]` holds the beams of all pilots.

    Attributes:
        observation: The tracker's belief before the action. If the env does not show the belief, it
            is the env's observation.
        action: The beams that the agent sent, as a bare array.
        info: The env's `info`. If the agent has `serve`, it describes the agent's own data beam.
        seconds: The time that the agent spent in `act` and `serve`.
    """

    observation: Array
    action: Array
    info: dict[str, Any]
    seconds: float


def without_gradients() -> Any:
    """A context in which PyTorch records no gradients, if PyTorch has been imported at all.

    A user's model would otherwise keep the computation graph of a whole episode in memory.
    """
    torch = sys.modules.get("torch")
    return getattr(torch, "no_grad", contextlib.nullcontext)()


def as_numpy(value: Any) -> Any:
    """Convert PyTorch tensors to NumPy arrays, also in a dictionary, and leave all else."""
    if isinstance(value, Mapping):
        return {key: as_numpy(each) for key, each in value.items()}
    return value.detach().cpu().numpy() if hasattr(value, "detach") else value


def known_part(info: Mapping[str, Any]) -> dict[str, Array]:
    """A copy of those entries of an env's `info` that a real base station would know."""
    return {key: np.array(info[key]) for key in _REPORTED if key in info}


def report_to(agent: Any, info: Mapping[str, Any]) -> None:
    """Give an agent the latest measurement and data beam, if it has `receive_report`.

    Args:
        agent: Any agent.
        info: The `info` of the last reset or step. The agent gets none of the true state in it.
    """
    if hasattr(agent, "receive_report"):
        agent.receive_report(known_part(info))


@contextlib.contextmanager
def blaming(label: str) -> Iterator[None]:
    """A context that puts an agent's label in front of the message of any `ValueError`."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"Agent {label!r}: {error}") from None


# For each env, the agent that was last given a survey, and the site (base station) of that survey.
_LAST_SURVEY: "weakref.WeakKeyDictionary[Any, tuple[Any, int]]" = weakref.WeakKeyDictionary()


def _give_survey(env: Any, agent: Any, info: Mapping[str, Any]) -> None:
    """Call an agent's `learn_site`, unless it already has the survey of this episode's site."""
    if not hasattr(agent, "learn_site") or not env.unwrapped.settings.survey_drives:
        return
    last_agent, last_site = _LAST_SURVEY.get(env, (None, None))
    if last_agent is not agent or last_site != info["site"]:
        agent.learn_site(env.unwrapped.survey(info["site"]))
        _LAST_SURVEY[env] = agent, info["site"]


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
        observation: The observation that the reset returned.
        info: The `info` that the reset returned.
        sees_only: The one entry of a dictionary observation that the agent is shown. By default
            it is shown the whole observation.

    Yields:
        Each TTI, once its last pilot has been sent.
    """
    _give_survey(env, agent, info)
    if hasattr(agent, "reset"):
        agent.reset()
    truncated = False
    seconds = 0.0
    actions = []  # the actions so far in the current TTI
    while not truncated:
        report_to(agent, info)
        seen = observation[sees_only] if sees_only else observation
        shown = copy.deepcopy(seen) if isinstance(seen, dict) else seen.copy()
        with without_gradients():
            start = time.perf_counter()
            action = agent.act(shown)
            seconds += time.perf_counter() - start
        action = as_numpy(action)
        with blaming(label):
            next_observation, _, _, truncated, info = env.step(action)
        action = sent_beams(action)
        actions.append(action.copy())
        ends_tti = bool(info)  # `info` is empty until the TTI's last pilot has been sent
        if ends_tti and hasattr(agent, "serve"):
            with without_gradients():
                start = time.perf_counter()
                beam = agent.serve(info["measurement"].copy())
                seconds += time.perf_counter() - start
            with blaming(label):
                # The env scores the agent's data beam, and those results replace the tracker's.
                info |= env.unwrapped.serve(as_numpy(beam))[1]
            info.pop("posterior", None)  # the agent did not choose its beam from this
            if hasattr(agent, "rank_beams"):
                with without_gradients():
                    scores = as_numpy(agent.rank_beams())
                with blaming(label):
                    # `num_angles` is the number of codewords.
                    shape = (env.unwrapped.settings.num_angles,)
                    info["beam_scores"] = checks.shaped("The result of rank_beams", scores, shape)
        if ends_tti:
            if len(actions) > 1:
                info["whole_action"] = np.column_stack(actions)
            yield Step(belief_in(observation), action, info, seconds)
            seconds = 0.0
            actions = []
        observation = next_observation
