"""The list command."""

import inspect
import textwrap
from collections.abc import Mapping
from typing import Any

import beam_env
from agents import making
from agents.benchmark import suites
from beam_env import Settings
from beam_env.envs import FAMILIES
from beam_env.recordings import SHIPPED
from beam_env.trackers import TRACKERS

_WIDTH, _INDENT = 80, 22


def _section(title: str, entries: Mapping[str, str]) -> None:
    print(title)
    for name, text in entries.items():
        print(
            textwrap.fill(
                text,
                _WIDTH,
                initial_indent=f"  {name} ".ljust(_INDENT),
                subsequent_indent=" " * _INDENT,
            )
        )
    print()


def _summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].replace("`", "").split())


def list_parts() -> None:
    """Name the envs, agents, trackers, shipped drives and benchmark tasks."""
    envs = {name: f"{family.env_id}. {family.summary}" for name, family in FAMILIES.items()}
    _section("Envs (--env)", envs)
    defaults = [Settings.parse(name, {}) for name in FAMILIES]
    played = {
        name: [settings.kind for settings in defaults if making.fits(name, settings)]
        for name in making.BUILT_IN
    }
    _section(
        "Agents (--agents)",
        {
            name: f"{making.BUILT_IN[name].summary} [{', '.join(kinds)}]"
            for name, kinds in played.items()
        },
    )
    _section(
        "Trackers (--estimator)",
        {name: _summary(part) for name, part in sorted(TRACKERS.parts.items())},
    )
    drives = {name: beam_env.load_drives(name) for name in SHIPPED}
    _section(
        "Shipped drives (--rays), from Sionna RT and © OpenStreetMap contributors",
        {
            name: f"{len(d)} drives, {len(d.gain):,} positions, in the {SHIPPED[name]} split"
            for name, d in drives.items()
        },
    )
    for number, suite in reversed(suites.SUITES.items()):
        titles = {name: task.title for name, task in suite.tasks().items()}
        _section(f"Benchmark tasks (--tasks) of --suite {number}", titles)
