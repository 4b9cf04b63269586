"""The command `beam-env list`, which names all that the other commands take, or explains one name.

The names are those of agents, envs, trackers, shipped sets of drives (ray-traced trajectories of
users) and benchmark tasks. A suite is a numbered edition of the benchmark, and its tasks are
grouped by subject into tracks.

An end-to-end env is the form of a task in which no tracker runs, so that a learner chooses both the
pilots and the data beam.
"""

import difflib
import inspect
import textwrap
from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

import typer

import beam_env
from agents import catalogue, making
from agents.base import Agent
from agents.benchmark import suites
from agents.benchmark.suites.task import Task
from agents.catalogue import Role
from agents.common.tables import WIDTH
from beam_env import Settings
from beam_env.envs import FAMILIES
from beam_env.recordings import SHIPPED, SHIPPED_POWERS
from beam_env.trackers import TRACKERS
from beam_env.wrappers import END_TO_END_IDS, end_to_end_task

_TEXT_COLUMN = 24  # where the text beside a name starts
_AGENTS_TO_START_WITH = 3


def _print_wrapped(text: str, first_indent: str, indent: str) -> None:
    """Print a paragraph, without breaking a name such as "psa-tep" at its hyphen."""
    wrapper = textwrap.TextWrapper(WIDTH, first_indent, indent, break_on_hyphens=False)
    print(wrapper.fill(text))


def _print_section(title: str, entries: Mapping[str, str]) -> None:
    """Print a title, and under it each name with its text in a second column."""
    print(title)
    for name, text in entries.items():
        _print_wrapped(text, f"  {name} ".ljust(_TEXT_COLUMN), " " * _TEXT_COLUMN)
    print()


def _default_envs() -> dict[str, Settings]:
    """The default settings of each env by name, starting with the envs most like the paper's."""
    # A family is the record of one kind of env. Its `defaults` are those unlike the paper's.
    families = sorted(FAMILIES.values(), key=lambda family: len(family.defaults))
    return {family.name: Settings.parse(family.name, {}) for family in families}


def _latest_tasks() -> dict[str, Task]:
    return suites.SUITES[suites.LATEST].tasks()


def _where_it_plays(agent: str, envs: Mapping[str, Settings]) -> str:
    """The envs that an agent can play, or if it needs more than their defaults, its tasks."""
    if playable := [name for name, settings in envs.items() if making.fits(agent, settings)]:
        return ", ".join(playable)
    return ", ".join(
        f"--task {name}"
        for name, task in _latest_tasks().items()
        if any(baseline.source == agent for baseline in task.baselines)
    )


def _agents_to_start_with(settings: Settings) -> str:
    """The agent that `demo` shows in this env, and the baselines of its learning curves."""
    return ", ".join(making.usual_agents([settings], Role.YARDSTICK)[:_AGENTS_TO_START_WITH])


def _env_line(name: str) -> str:
    return f"{FAMILIES[name].env_id}. {FAMILIES[name].summary}"


def _end_to_end_line(env_id: str) -> str:
    return _latest_tasks()[str(end_to_end_task(env_id))].title


def _tracker_line(name: str) -> str:
    first_paragraph = (inspect.getdoc(TRACKERS.parts[name]) or "").split("\n\n")[0]
    return " ".join(first_paragraph.replace("`", "").split())


def _drives_line(name: str) -> str:
    drives = beam_env.load_drives(name)
    # `gain` has a row for each position, and `SHIPPED` maps a set's name to its split.
    return f"{len(drives)} drives, {len(drives.gain):,} positions, in the {SHIPPED[name]} split"


def _powers_line(name: str) -> str:
    powers = beam_env.load_powers(name)
    count = f"{len(powers.power):,}"  # `power` has a row for each drop or position
    users = (
        f"{count} drops"
        if name.startswith("case1")
        else f"{len(powers):,} tracks, {count} positions"
    )
    return f"{users}, in the {SHIPPED_POWERS[name]} split"


def _list_everything() -> None:
    envs = _default_envs()
    _print_section(
        "Agents to start with in each env: one of ours, then a classic to beat",
        {name: _agents_to_start_with(settings) for name, settings in envs.items()},
    )
    _print_section("Envs (--env)", {name: _env_line(name) for name in envs})
    _print_section(
        "Envs in which a learner makes every decision (--env)",
        {env_id: _end_to_end_line(env_id) for env_id in END_TO_END_IDS},
    )
    _print_section(
        "All agents (--agents). `beam-env list NAME` explains one, with its options",
        {
            name: f"{entry.summary} [{_where_it_plays(name, envs)}]"
            for name, entry in making.BUILT_IN.items()
        },
    )
    _print_section(
        "Trackers (--estimator)", {name: _tracker_line(name) for name in sorted(TRACKERS.parts)}
    )
    _print_section(
        "Shipped drives (--rays), made with Sionna. Cities: © OpenStreetMap contributors",
        {name: _drives_line(name) for name in SHIPPED},
    )
    _print_section(
        "Shipped beam powers (--powers), made with Sionna under the assumptions of TR 38.843",
        {name: _powers_line(name) for name in SHIPPED_POWERS},
    )
    tasks = _latest_tasks()
    for track in dict.fromkeys(task.track for task in tasks.values()):
        _print_section(
            f"Tasks of --track {track} (--tasks in benchmark and report, else --task)",
            {name: task.title for name, task in tasks.items() if task.track == track},
        )
    _print_section(
        "Earlier suites (--suite)",
        {str(x): ", ".join(suites.SUITES[x].tasks()) for x in range(1, suites.LATEST)},
    )


def _print_description(agent: type[Agent]) -> None:
    for paragraph in catalogue.description_of(agent):
        if paragraph.startswith((" ", "- ")):  # an equation or a list keeps its lines
            print(textwrap.indent(paragraph, "  "))
        else:
            _print_wrapped(paragraph, "  ", "  ")
        print()


def _with_value(option: str, value: Any) -> str:
    return f"{option}={value:g}" if isinstance(value, float) else f"{option}={value}"


def _explain_agent(name: str) -> None:
    """Print each class with this name, since the classes for two envs have different options."""
    entry = making.BUILT_IN[name]
    envs = _default_envs()
    for version in entry.versions:
        own_envs = {env: each for env, each in envs.items() if entry.agent(each) is version}
        title = f"Agent {name} (--agents), which plays: {_where_it_plays(name, own_envs)}"
        _print_wrapped(title, "", "  ")
        print()
        _print_description(version)
        options = catalogue.options_of(version)
        if not options:
            print("It has no options.\n")
            continue
        _print_section(
            f"Options with their defaults, set as {name}[option=value,...] in a comparison, and "
            "as keywords in agents.make",
            {_with_value(option, each.default): each.meaning for option, each in options.items()},
        )


def _explain_env(name: str) -> None:
    settings = Settings.parse(name, {})
    players = [agent for agent in making.BUILT_IN if making.fits(agent, settings)]
    lines = {
        name: _env_line(name),
        "Start with": _agents_to_start_with(settings),
        "All its agents": ", ".join(players),
    }
    _print_section("Env (--env)", lines)


def _explain_end_to_end_env(env_id: str) -> None:
    lines = {env_id: _end_to_end_line(env_id), "Task": str(end_to_end_task(env_id))}
    _print_section("Env in which a learner makes every decision (--env)", lines)


def _explain_tracker(name: str) -> None:
    _print_section("Tracker (--estimator)", {name: _tracker_line(name)})


def _explain_powers(name: str) -> None:
    _print_section("Shipped beam powers (--powers)", {name: _powers_line(name)})


def _explain_drives(name: str) -> None:
    _print_section("Shipped drives (--rays)", {name: _drives_line(name)})


def _last_suites() -> dict[str, int]:
    """For each task's name, the number of the last suite that has the task."""
    return {name: x for x in sorted(suites.SUITES) for name in suites.SUITES[x].tasks()}


def _explain_task(name: str) -> None:
    suite = _last_suites()[name]
    task = suites.SUITES[suite].tasks()[name]
    lines = {
        name: task.title,
        "Suite": f"{suite}, in the track {task.track}" if task.track else str(suite),
        "Env": task.kind,
        "Ranked by": task.metric,
        "Baselines": ", ".join(baseline.label for baseline in task.baselines),
    }
    _print_section("Task (--tasks in benchmark and report, else --task)", lines)


def _explain(name: str) -> None:
    """Print all that has this name. For example, "handset" is both an env and a task."""
    kinds: list[tuple[Collection[str], Callable[[str], None]]] = [
        (making.BUILT_IN, _explain_agent),
        (FAMILIES, _explain_env),
        (END_TO_END_IDS, _explain_end_to_end_env),
        (_last_suites(), _explain_task),
        (TRACKERS.parts, _explain_tracker),
        (SHIPPED, _explain_drives),
        (SHIPPED_POWERS, _explain_powers),
    ]
    known = [each for names, _ in kinds for each in names]
    if name not in known:
        close = difflib.get_close_matches(name, known, n=1)
        hint = f"Did you mean {close[0]!r}? " if close else ""
        raise ValueError(
            f"No agent, env, task, tracker or set of drives is called {name!r}. {hint}"
            "`beam-env list` names them all"
        )
    for names, explain in kinds:
        if name in names:
            explain(name)


def list_parts(
    name: Annotated[
        str | None,
        typer.Argument(help="An agent, env, task, tracker or set of drives to explain"),
    ] = None,
) -> None:
    """Name the envs, agents, trackers, shipped drives and benchmark tasks, or explain one."""
    if name is None:
        _list_everything()
    else:
        _explain(name)
