"""Lets an agent that was written for one user play a cell, whose users share their pilots.

Each user gets an agent of its own, which aims an equal part of the cell's pilots from that user's
belief. The parts are sent side by side. Every user hears all of them, so the env's trackers choose
the data beams, even for an agent that would choose its own.

In the settings, `num_beams` is the number of pilots in a time slot, or with `variable_pilots` the
most.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.base import Agent
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import checked_action, explained, sent_beams


def goes_side_by_side(agent: Any, settings: Settings) -> bool:
    """Whether this env is a cell, and this agent or its class is for only one user."""
    return settings.family.shares_pilots and not getattr(agent, "serves_all_users", True)


def part_of_one_user(cell: Settings) -> Settings:
    """The env for which each user's agent is made: that of a lone user with its part of the pilots.

    A pilot takes time from all the users, so it has a higher price there than in the cell.
    """
    return dataclasses.replace(
        cell.users()[0],
        num_beams=math.ceil(cell.num_beams / cell.num_users),
        channel_uses=max(cell.channel_uses // cell.num_users, 1),
    )


def changes_of_cell(changes: Mapping[str, Any] | None, cell: Settings) -> dict[str, Any]:
    """The arguments that a cell needs, given the `env_changes` of each user's agent."""
    # The cell lacks some arguments of a lone user's env, but behaves as with their defaults.
    result = {
        name: value
        for name, value in (changes or {}).items()
        if name in cell.family.arguments or value != getattr(cell, name, None)
    }
    if result.get("estimator") == "none":
        del result["estimator"]  # the env's trackers are the ones that hear the other users' pilots
    if "num_beams" in result:
        result["num_beams"] *= cell.num_users
    return result


def lacks_equal_parts(agent: Any, cell: Settings) -> bool:
    """Whether a user's agent, or its class, needs a steady number of pilots that the cell lacks."""
    return hasattr(agent, "serve") and cell.num_beams % cell.num_users != 0


class SideBySide(Agent):
    """Sends the pilots of one agent for each user of a cell.

    If the agents ask for more pilots than the cell may send, the users take turns to lose their
    last one. Pass each `info` to `receive_report`, so that agents with a memory learn what their
    pilots measured, and start afresh for a new user.

    Args:
        env: The cell, its id, or its `Settings`.
        agents: For each seat of the cell, an agent that was made for `part_of_one_user`.

    Raises:
        ValueError: If the agents need all their pilots to be sent, and the cell has too few.
    """

    serves_all_users = True
    # The users' own agents decide whether they need the belief.
    _plays = Agent._plays._replace(needs_belief=False)

    def __init__(self, env: Any, agents: Sequence[Any]) -> None:
        super().__init__(env)
        self.agents = list(agents)
        settings = self.settings
        self._part = part_of_one_user(settings).num_beams
        if lacks_equal_parts(self.agents[0], settings):
            raise ValueError(
                "This agent follows its user by its own pilots, so all need the same number. Set "
                f"num_beams to a multiple of num_users, such as {self._part * len(self.agents)}"
            )
        self.reset()

    def reset(self) -> None:
        """Start an episode."""
        self._turn = 0  # the next seat to lose a pilot, if not all fit
        self._columns = [slice(0)] * len(self.agents)  # where each seat's last pilots stood
        self._awaits_report = False
        self._restart(self.agents)

    @staticmethod
    def _restart(agents: Sequence[Any]) -> None:
        for agent in agents:
            if hasattr(agent, "reset"):
                agent.reset()

    def receive_report(self, report: Mapping[str, Any]) -> None:
        """Tell each agent what its own pilots measured, and restart those with a new user."""
        if not self._awaits_report or "measurement" not in report:
            return
        self._awaits_report = False
        for seat, agent in enumerate(self.agents):
            if report["new_user"][seat]:
                self._restart([agent])
                continue
            padded = self._own_measurement(seat, report["measurement"])
            if hasattr(agent, "serve"):
                agent.serve(padded)
            if hasattr(agent, "receive_report"):
                data_beam = report["estimated_index"][seat]
                agent.receive_report({"measurement": padded, "estimated_index": data_beam})

    def _own_measurement(self, seat: int, measurement: Array) -> Array:
        """What one seat's last pilots measured at its user, with 0 for those that were not sent."""
        measured = measurement[seat, self._columns[seat]]
        padded = np.zeros_like(measured, shape=(self._part, *measured.shape[1:]))
        padded[: len(measured)] = measured
        return padded

    def act(self, prior: Any) -> Any:
        """Join the users' pilots into one action. The observation has a leading axis of users."""
        if self._awaits_report and hasattr(self.agents[0], "serve"):
            raise ValueError(
                "This agent follows its user by the measurements. Call receive_report(info) after "
                "each step, and reset() before each episode"
            )
        pilots = [
            self._pilots_of(agent, seen)
            for agent, seen in zip(self.agents, self._by_user(prior), strict=True)
        ]
        counts = self._granted([each.shape[-1] for each in pilots])
        ends = np.cumsum(counts).tolist()
        self._columns = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
        self._awaits_report = True
        sent = [each[:, :count] for each, count in zip(pilots, counts, strict=True) if count]
        return self._as_action(np.hstack([np.zeros((self.settings.num_antennas, 0)), *sent]))

    def _pilots_of(self, agent: Any, observation: Any) -> Array:
        """The phases (antennas, pilots) that one user's agent wants to send, checked."""
        settings = self.settings
        shape, pilots = (settings.num_antennas, self._part), None
        try:
            pilots = sent_beams(agent.act(observation))
            if settings.variable_pilots:
                return checked_action(pilots, shape, batch=()).beams
            return checks.shaped("The action", pilots, shape)
        except ValueError as error:
            raise ValueError(
                f"{explained(error, pilots, shape, settings)}. In this cell, each user's agent has "
                f"{self._part} of the {settings.num_beams} pilots"
            ) from error

    def _by_user(self, observation: Any) -> list[Any]:
        """Each user's observation, as the env of that user alone would show it."""
        if isinstance(observation, Mapping):
            split = [self._split(name, values) for name, values in observation.items()]
            return [dict(zip(observation, own, strict=True)) for own in zip(*split, strict=True)]
        values = checks.shaped("prior", observation, self._observation_shape).astype(np.float32)
        return self._split(self.settings.observations[0], values)

    def _split(self, name: str, values: Array) -> list[Array]:
        """Each user's part of the observation of this name."""
        if name == "measurement":
            return [self._own_measurement(seat, values) for seat in range(len(values))]
        return list(values)

    def _granted(self, wanted: list[int]) -> list[int]:
        """How many pilots each seat may send, if the seats ask for these numbers."""
        counts = list(wanted)
        surplus = sum(counts) - self.settings.num_beams
        while surplus > 0:
            if counts[self._turn] == self._part:
                counts[self._turn] -= 1
                surplus -= 1
            self._turn = (self._turn + 1) % len(counts)
        return counts
