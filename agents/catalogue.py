"""The built-in agents. Each enters itself with `@built_in`, and every list of them is made here."""

import functools
import importlib
import inspect
import itertools
import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeVar

from agents.base import Agent, Plays
from beam_env import Settings
from beam_env.envs import muted

# The packages that hold built-in agents, in the order in which `beam-env list` shows them.
_GROUPS = (
    "classical.designers",
    "networks",
    "classical.baselines",
    "classical.selection",
    "classical.handset",
    "prediction",
    "classical.site",
)
_AgentClass = TypeVar("_AgentClass", bound=type[Agent])


class Role(IntEnum):
    """An agent's part in a scenario. Each role includes those below it."""

    COMPARED = 1  # it is in the default comparison
    YARDSTICK = 2  # learning curves are drawn against it
    LEADER = 3  # `demo` shows it


@dataclass
class Entry:
    """A name, with its agent. A family may have a version of its own, as the handset has."""

    versions: list[type[Agent]] = field(default_factory=list)
    roles: dict[str, Role] = field(default_factory=dict)  # by scenario
    look: int | None = None  # its colour and marker; agents that meet in a plot should differ

    @property
    def summary(self) -> str:
        """The first paragraph of its docstring."""
        return " ".join((self.versions[0].__doc__ or "").split("\n\n")[0].split())

    @property
    def options(self) -> list[str]:
        """Those of any version."""
        names = (list(inspect.signature(each).parameters)[2:] for each in self.versions)
        return list(dict.fromkeys(itertools.chain(*names)))

    def agent(self, settings: Settings) -> type[Agent]:
        return max(self.versions, key=lambda each: each._closeness(settings))

    def fits(self, settings: Settings) -> bool:
        """Whether it can play this env."""
        agent = self.agent(settings)
        if agent.unsuited(settings):
            return False
        try:
            with muted():
                user = settings.replace(**agent.env_changes(settings)).users()[0]
        except (TypeError, ValueError):  # the env lacks or refuses what its scheme sets
            return False
        return agent._misfit(user) is None


_ENTRIES: dict[str, Entry] = {}


def built_in(
    name: str, *, roles: Mapping[str, Role] | None = None, look: int | None = None, **plays: Any
) -> Callable[[_AgentClass], _AgentClass]:
    """A decorator for an agent's class. roles: by `scenario`. plays: the fields of `Plays`."""

    def enter(agent: _AgentClass) -> _AgentClass:
        agent._plays = Plays(**plays)
        entry = _ENTRIES.setdefault(name, Entry())
        entry.versions.append(agent)
        entry.roles.update(roles or {})
        entry.look = entry.look if look is None else look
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
