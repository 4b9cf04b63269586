"""The built-in agents. Each enters itself with `@built_in`, and every list of them is made here."""

import functools
import importlib
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import IntEnum
from typing import TypeVar

from agents.base import Agent
from beam_env import Settings

_GROUPS = ("designers", "learned", "baselines", "selection")
_AgentClass = TypeVar("_AgentClass", bound=type[Agent])


class Role(IntEnum):
    """An agent's part in a scenario. Each role includes those below it."""

    COMPARED = 1  # it is in the default comparison
    YARDSTICK = 2  # learning curves are drawn against it
    LEADER = 3  # `demo` shows it


@dataclass(frozen=True)
class Entry:
    name: str
    agent: type[Agent]
    roles: Mapping[str, Role]  # by scenario
    look: int | None  # its colour and marker; agents that meet in a plot should differ

    @property
    def summary(self) -> str:
        """The first paragraph of its docstring."""
        return " ".join((self.agent.__doc__ or "").split("\n\n")[0].split())

    def fits(self, settings: Settings) -> bool:
        """Whether it can play this env."""
        if self.agent.unsuited(settings):
            return False
        try:
            user = settings.replace(**self.agent.env_changes(settings)).users()[0]
        except ValueError:
            return False
        return self.agent._misfit(user) is None


_ENTRIES: dict[str, Entry] = {}


def built_in(
    name: str,
    *,
    families: tuple[str, ...] = ("pilots", "powers"),
    tracker: str | None = None,
    roles: Mapping[str, Role] | None = None,
    look: int | None = None,
) -> Callable[[_AgentClass], _AgentClass]:
    """A decorator for an agent's class.

    families: those that it plays, by name, or all that measure "pilots" or "powers".
    tracker: the `estimator` that it brings; None takes the env's.
    roles: by `scenario`.
    """

    def enter(agent: _AgentClass) -> _AgentClass:
        agent._families = families
        agent._own_tracker = tracker
        _ENTRIES[name] = Entry(name, agent, roles or {}, look)
        return agent

    return enter


@functools.cache
def entries() -> dict[str, Entry]:
    """Every module of the groups is imported on first use, so a new file only has to register."""
    for group in _GROUPS:
        for module in pkgutil.iter_modules(importlib.import_module(f"agents.{group}").__path__):
            importlib.import_module(f"agents.{group}.{module.name}")
    return _ENTRIES


def scenario(settings: Settings) -> str:
    """The family's name, but 'on-grid' or 'off-grid' for all that simulate their user."""
    if not settings.family.simulates_motion:
        return settings.family.name
    return "off-grid" if settings.off_grid or settings.rays else "on-grid"


def cast(scenario: str, role: Role) -> list[str]:
    """The agents that have at least this role, the leader first."""
    ranks = {name: entry.roles.get(scenario, 0) for name, entry in entries().items()}
    return sorted((name for name in ranks if ranks[name] >= role), key=lambda n: (-ranks[n], n))
