"""The list command."""

import inspect
import textwrap
from collections.abc import Mapping
from typing import Any

import beam_env
from agents import making
from agents.benchmark import suites
from agents.catalogue import Role
from agents.common.tables import WIDTH
from beam_env import Settings
from beam_env.envs import FAMILIES
from beam_env.recordings import SHIPPED
from beam_env.trackers import TRACKERS
from beam_env.wrappers import END_TO_END_IDS, end_to_end_task

_INDENT = 24


def _section(title: str, entries: Mapping[str, str]) -> None:
    print(title)
    for name, text in entries.items():
        start = f"  {name} ".ljust(_INDENT)
        print(textwrap.fill(text, WIDTH, initial_indent=start, subsequent_indent=" " * _INDENT))
    print()


def _summary(thing: Any) -> str:
    return " ".join((inspect.getdoc(thing) or "").split("\n\n")[0].replace("`", "").split())


def list_parts() -> None:
    """Name the envs, agents, trackers, shipped drives and benchmark tasks."""
    families = sorted(FAMILIES.values(), key=lambda family: len(family.defaults))  # plainest first
    defaults = [Settings.parse(family.name, {}) for family in families]
    first = {each.kind: making.usual_agents([each], Role.YARDSTICK)[:3] for each in defaults}
    _section(
        "Agents to start with in each env: one of ours, then a classic to beat",
        {kind: ", ".join(names) for kind, names in first.items()},
    )
    envs = {family.name: f"{family.env_id}. {family.summary}" for family in families}
    _section("Envs (--env)", envs)
    tasks = suites.SUITES[suites.LATEST].tasks()
    _section(
        "Envs in which a learner makes every decision (--env)",
        {name: tasks[str(end_to_end_task(name))].title for name in END_TO_END_IDS},
    )
    played = {
        name: [settings.kind for settings in defaults if making.fits(name, settings)]
        or [f"--task {x}" for x in tasks if any(row.source == name for row in tasks[x].baselines)]
        for name in making.BUILT_IN
    }
    _section(
        "All agents (--agents)",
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
        "Shipped drives (--rays), made with Sionna. Cities: © OpenStreetMap contributors",
        {
            name: f"{len(d)} drives, {len(d.gain):,} positions, in the {SHIPPED[name]} split"
            for name, d in drives.items()
        },
    )
    for track in dict.fromkeys(task.track for task in tasks.values()):
        titles = {name: task.title for name, task in tasks.items() if task.track == track}
        _section(f"Tasks of --track {track} (--tasks in benchmark and report, else --task)", titles)
    earlier = {str(x): ", ".join(suites.SUITES[x].tasks()) for x in range(1, suites.LATEST)}
    _section("Earlier suites (--suite)", earlier)
