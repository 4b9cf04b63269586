"""The register of the built-in agents, from which every list of them is made.

An agent's class enters itself under a name with the decorator `built_in`. The register answers
which class plays a given env, which options it takes, and which agents a command shows by default.
An agent's description, and the meanings of its options, are read from its class's docstring.
"""

import functools
import importlib
import inspect
import pkgutil
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, NamedTuple, TypeVar

from agents.base import Agent, Plays
from agents.side_by_side import (
    changes_of_cell,
    goes_side_by_side,
    lacks_equal_parts,
    part_of_one_user,
)
from beam_env import Settings
from beam_env.envs import muted

# The packages that hold built-in agents, in the order in which `beam-env list` shows them.
_PACKAGES = (
    "classical.designers",
    "networks",
    "classical.baselines",
    "classical.selection",
    "classical.handset",
    "prediction",
    "classical.budgeted",
    "classical.shared_beams",
    "classical.site",
    "expert",
)
# In a docstring of Google's style: a heading such as "Args:", the indented lines under that one,
# and one "name: meaning" among those, with its further lines.
_HEADING = re.compile(r"^[A-Z][a-z]+:$", re.MULTILINE)
_ARGS_SECTION = re.compile(r"^Args:\n((?: .*\n?|\n)+)", re.MULTILINE)
_ARGUMENT = re.compile(r"^ {4}(\w+):(.*(?:\n {5,}.*)*)", re.MULTILINE)

_AgentClass = TypeVar("_AgentClass", bound=type[Agent])


class Role(IntEnum):
    """Where the commands show an agent by default. Each role includes those with lower numbers."""

    COMPARED = 1  # the agent is in the default comparison
    YARDSTICK = 2  # learning curves are drawn against it
    LEADER = 3  # `beam-env demo` shows it


class AgentOption(NamedTuple):
    """A keyword argument of an agent's class.

    Attributes:
        default: The value that it has when it is left out.
        meaning: Its text under `Args:` in the class's docstring. It is empty if there is none.
    """

    default: Any
    meaning: str


def _docstring(agent: type[Agent]) -> str:
    """The class's own docstring. That of a base class would describe another method."""
    return inspect.cleandoc(agent.__doc__ or "")


def description_of(agent: type[Agent]) -> list[str]:
    """The paragraphs of an agent's docstring that come before any heading, such as `Args:`."""
    return _HEADING.split(_docstring(agent))[0].strip().split("\n\n")


def options_of(agent: type[Agent]) -> dict[str, AgentOption]:
    """An agent's options by name: its parameters after the env and the seed, which all share."""
    section = "".join(_ARGS_SECTION.findall(_docstring(agent)))
    meanings = {name: " ".join(text.split()) for name, text in _ARGUMENT.findall(section)}
    parameters = list(inspect.signature(agent).parameters.values())[2:]
    return {
        each.name: AgentOption(each.default, meanings.get(each.name, "")) for each in parameters
    }


@dataclass
class Entry:
    """All that is registered under one agent's name.

    Attributes:
        versions: The classes with this name. There are several where an env needs a class of its
            own, as the handset env does for `adaptive`.
        roles: The agent's role in each `scenario` in which it has one.
        plot_style: The index of its colour and marker in plots.
    """

    versions: list[type[Agent]] = field(default_factory=list)
    roles: dict[str, Role] = field(default_factory=dict)
    plot_style: int | None = None

    @property
    def summary(self) -> str:
        """The first paragraph of the first version's docstring, as one line."""
        return " ".join(description_of(self.versions[0])[0].split())

    @property
    def options(self) -> list[str]:
        """The names of the options that any of the versions takes."""
        return list(dict.fromkeys(name for each in self.versions for name in options_of(each)))

    def agent(self, settings: Settings) -> type[Agent]:
        """The version for an env. One that names the env wins over one that names only its kind.

        In a cell, it is a version that serves all users, or else the one for a single user.
        """
        if all(goes_side_by_side(each, settings) for each in self.versions):
            settings = part_of_one_user(settings)
        return max(self.versions, key=lambda each: each._closeness(settings))

    def fits(self, settings: Settings) -> bool:
        """Whether the agent can play an env, once the agent's `env_changes` are applied to it."""
        agent = self.agent(settings)
        is_one_of_many = goes_side_by_side(agent, settings)
        own = part_of_one_user(settings) if is_one_of_many else settings
        if agent.unsuited(own):
            return False
        try:
            # `muted` silences the warning about using test data, since this env is only a trial.
            with muted():
                changes = agent.env_changes(own)
                if is_one_of_many:
                    cell = settings.replace(**changes_of_cell(changes, settings))
                    if lacks_equal_parts(agent, cell):
                        return False
                first_user = own.replace(**changes).users()[0]
        except (TypeError, ValueError):  # the env lacks or refuses an argument that the agent sets
            return False
        # `_misfit` gives the reason why an agent's trained weights do not fit, if there is one.
        return agent._misfit(first_user) is None


_ENTRIES: dict[str, Entry] = {}


def built_in(
    name: str,
    *,
    shown_by_default: Mapping[str, Role] | None = None,
    plot_style: int | None = None,
    **plays: Any,
) -> Callable[[_AgentClass], _AgentClass]:
    """Make a decorator that registers an agent's class.

    Args:
        name: The agent's name in `agents.make` and on the command line. Classes for different envs
            may share a name.
        shown_by_default: For each kind of env, as `scenario` names it, which commands show the
            agent when the user names none.
        plot_style: The index of its colour and marker. Agents that meet in a plot should differ
            in it.
        **plays: The fields of `agents.base.Plays`, which say what the agent needs of an env.

    Returns:
        A decorator that returns the class itself.
    """

    def register(agent: _AgentClass) -> _AgentClass:
        agent._plays = Plays(**plays)
        entry = _ENTRIES.setdefault(name, Entry())
        entry.versions.append(agent)
        entry.roles.update(shown_by_default or {})
        if plot_style is not None:
            entry.plot_style = plot_style
        return agent

    return register


@functools.cache
def entries() -> dict[str, Entry]:
    """All built-in agents by name.

    The first call imports every module of the agents' packages, so a new file there needs nothing
    but the decorator.
    """
    for package in _PACKAGES:
        for module in pkgutil.iter_modules(importlib.import_module(f"agents.{package}").__path__):
            importlib.import_module(f"agents.{package}.{module.name}")
    return _ENTRIES


def scenario(settings: Settings) -> str:
    """The key under which agents have their roles in this env.

    It is the env's name, except in the envs whose user follows a motion model. There it is
    "on-grid" if the user's angle always lies on the tracker's grid, and otherwise "off-grid".
    """
    if not settings.family.simulates_motion:
        return settings.family.name
    return "off-grid" if settings.off_grid or settings.rays else "on-grid"


def names_with_role(scenario: str, role: Role) -> list[str]:
    """The agents with at least this role in a scenario: the highest role first, then by name."""
    roles = {name: entry.roles.get(scenario, 0) for name, entry in entries().items()}
    names = [name for name in roles if roles[name] >= role]
    return sorted(names, key=lambda name: (-roles[name], name))
