"""The baselines, from suite 3 on, that show how much reinforcement learning itself achieves.

Some learned agents choose only the pilots, while a Bayes filter does the tracking. Each of those
gets an untrained twin, whose result is what the filter achieves without any training. End-to-end
learners get no filter, and choose the data beam themselves. They are added to the tasks that have
an end-to-end env.

A row is one baseline. Its `source` is the agent's name, and its `side` is its kind: a "rival" is a
method from outside this project, and a "floor" shows the result of doing nothing clever.

`ppo`, `neural` and `neural-loss` are networks that choose the pilots from a filter's belief.
`hybrid` is a Bayes filter with learned corrections, and `recurrent` a network with a memory.
"""

import dataclasses

from agents.benchmark.suites.baseline import Baseline, floor, ours, rival
from agents.benchmark.suites.task import Task
from agents.networks.shipped import END_TO_END_SEEDS
from beam_env.wrappers import END_TO_END_IDS, end_to_end_task

_END_TO_END_TASKS = [end_to_end_task(name) for name in END_TO_END_IDS]
_UNTRAINED = {"trained": False}
# In these tasks `hybrid` is the same network as `recurrent`, which uses no filter.
_WITHOUT_FILTER = ("drives", "selection", "handset")


def _relies_on_filter(row: Baseline, task: str) -> bool:
    """Whether this baseline is a trained network that has a Bayes filter in the named task."""
    if row.source == "hybrid":
        return task not in _WITHOUT_FILTER
    return row.source in ("ppo", "neural", "neural-loss")


def _untrained(row: Baseline) -> Baseline:
    """The same baseline with an untrained network."""
    return dataclasses.replace(
        row, label=f"untrained-{row.label}", options=row.options | _UNTRAINED, side="floor"
    )


def rows(task: str, others: tuple[Baseline, ...]) -> tuple[Baseline, ...]:
    """The baselines to add to a task.

    Args:
        task: The task's name.
        others: The baselines that it already has.
    """
    twins = tuple(_untrained(row) for row in others if _relies_on_filter(row, task))
    if task not in _END_TO_END_TASKS:
        return twins
    trained = (
        rival(name, note="end to end, 1M steps", stored_seeds=count)
        for name, count in END_TO_END_SEEDS.items()
    )
    # Only the untrained twin of this row is listed. It shows where end-to-end training starts.
    start = floor("end-to-end-ppo", note="end to end, 0 steps", is_extra=True)
    return (*twins, *trained, _untrained(start))


def with_expert(name: str, task: Task) -> Task:
    """Add `expert` to a task that lists the end-to-end learners, and leave any other as it is.

    It has their observations and actions, so it shows how much of their loss is due to those.
    """
    if name not in _END_TO_END_TASKS:
        return task
    expert = ours("expert", note="held to the end-to-end actions")
    return dataclasses.replace(task, baselines=(*task.baselines, expert))
