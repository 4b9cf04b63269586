"""Lets an agent with a fixed number of pilots play an env with `variable_pilots`.

In such an env `num_beams` is only the most that may be sent, and always sending k pilots is the
same as playing an env whose `num_beams` is k. That env is the *fixed form*. An evaluation plays the
agent in it. In a loop of the user's own, `FixedPilotsAgent` translates between the two.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.common.playing import report_to
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.envs import counted_action, shown_spaces


def fixed_pilots(settings: Settings, count: int) -> dict[str, Any]:
    """The `env_changes` of an agent that sends this many pilots in every time slot."""
    changes = {"variable_pilots": False} if settings.variable_pilots else {}
    return {"num_beams": count, **changes}


def fixed_form(settings: Settings, count: int) -> Settings:
    """The settings of the env that always sends `count` pilots, or the most that this one may."""
    return dataclasses.replace(settings, **fixed_pilots(settings, min(count, settings.num_beams)))


class FixedPilotsAgent:
    """Plays an env with `variable_pilots` through an agent that was made for a fixed form of it.

    It has all the methods of that agent, such as `reset` and `serve`.

    Args:
        settings: The settings of the env with `variable_pilots`.
        form: The settings of the fixed form.
        agent: The agent that was made for `form`.
    """

    def __init__(self, settings: Settings, form: Settings, agent: Any) -> None:
        self.settings = settings
        self._agent = agent
        self._count = form.num_beams
        padded = shown_spaces(settings)
        self._shown = list(padded)
        # For each observation that the env pads, the index of the part that the fixed form shows.
        self._unpadded: dict[str, Any] = {
            name: (..., *map(slice, space.shape))
            for name, space in shown_spaces(form).items()
            if space != padded[name]
        }

    def __getattr__(self, name: str) -> Any:
        # A copy or a pickle asks for private names before `_agent` exists.
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self._agent, name)
        if name == "serve":
            return lambda measurement: found(np.asarray(measurement)[: self._count])
        return found

    def env_changes(self, settings: Settings) -> dict[str, Any]:
        """The agent's own changes, except for its number of pilots, which each action states."""
        changes = self._agent.env_changes(settings) if hasattr(self._agent, "env_changes") else {}
        stated = fixed_pilots(settings, self._count)
        return {name: value for name, value in changes.items() if name not in stated}

    def receive_report(self, report: Mapping[str, Any]) -> None:
        """Pass on the `info` of the last reset or step, without the measurement's padding."""
        if "measurement" in report:
            report = {**report, "measurement": report["measurement"][: self._count]}
        report_to(self._agent, report)

    def act(self, observation: Any) -> dict[str, Any]:
        """The element of the env's action space that sends the agent's pilots."""
        beams = self._agent.act(self._as_in_form(observation))
        return counted_action(np.asarray(beams), self.settings.num_beams)

    def predict(self, observation: Any, *args: Any, **kwargs: Any) -> tuple[dict[str, Any], Any]:
        """Stable-Baselines3's interface: the actions for one observation or for a batch."""
        beams, state = self._agent.predict(self._as_in_form(observation), *args, **kwargs)
        action = counted_action(beams, self.settings.num_beams)
        batch_shape = beams.shape[: -len(self.settings.action_shape)]
        return action | {"count": np.full(batch_shape, self._count)[()]}, state

    def _as_in_form(self, observation: Any) -> Any:
        """The observation, or a batch of them, as the fixed form would show it."""
        if not isinstance(observation, Mapping):
            return self._without_padding(self._shown[0], observation)
        return {name: self._without_padding(name, each) for name, each in observation.items()}

    def _without_padding(self, name: str, values: Array) -> Array:
        return values[self._unpadded[name]] if name in self._unpadded else values
