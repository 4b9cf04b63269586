"""Gives a built-in agent the tuned options that it has as a baseline of a benchmark task.

`compare --task` and `sweep --task` use this, so that their results agree with the benchmark's. A
row is one of the baselines that a task lists. Its `options` are the agent's keyword arguments, and
its `scheme` holds the env arguments that it runs with.
"""

import dataclasses
from collections.abc import Collection

from agents.benchmark.running.contestant import Contestant
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import Task


def as_listed(entry: Contestant, task: Task, own_arguments: Collection[str] = ()) -> Contestant:
    """An agent with the options, tracker and training seeds of the task's row of its name.

    Args:
        entry: An agent as the user named it. Its label stays, and its options win over the row's.
        task: The task whose rows are looked up.
        own_arguments: The env arguments that the user set, which the row then leaves alone.

    Returns:
        The row, or `entry` itself if the task lists no agent of that name.
    """
    if entry.seeds or not isinstance(entry.source, str):
        return entry
    row = next((each for each in task.baselines if each.label == entry.source), None)
    if row is None:
        return entry
    # An option such as `training_seed=1` picks one seed, in place of all those of the row.
    names_a_seed = any(entry.options.keys() & seed.options.keys() for seed in row.seeds)
    return dataclasses.replace(
        row,
        label=entry.label,
        options=row.options | entry.options,
        scheme={name: value for name, value in row.scheme.items() if name not in own_arguments},
        seeds=() if names_a_seed else row.seeds,
    )


def taken_from_row(entry: Contestant, listed: Contestant) -> str:
    """In words, what `as_listed` added to an agent. It is empty if the agent plays as named."""
    if not isinstance(listed, Baseline):
        return ""
    options = {name: value for name, value in listed.options.items() if name not in entry.options}
    parts = [
        f"{name}={value}" if isinstance(value, str | int | float) else f"its {name}"
        for name, value in (options | listed.scheme).items()
    ]
    if listed.seeds:
        parts.append(f"{len(listed.seeds)} training seeds")
    # The row's stored result has this many seeds, but only the first one's weights ship.
    if listed.stored_seeds:
        parts.append(f"only the first of the {listed.stored_seeds} training seeds in that row")
    return ", ".join(parts)
