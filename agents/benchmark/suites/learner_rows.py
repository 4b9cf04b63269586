"""The rows of reinforcement learning end to end, and the untrained twins of the other learners."""

import dataclasses

from agents.benchmark.suites.baseline import Baseline, floor, rival
from agents.networks.shipped import END_TO_END_SEEDS
from beam_env.wrappers import END_TO_END_IDS, end_to_end_task

_END_TO_END_TASKS = [end_to_end_task(name) for name in END_TO_END_IDS]
_UNTRAINED = {"trained": False}
# On these tasks `hybrid` is `recurrent`, and has no filter.
_WITHOUT_FILTER = ("drives", "selection", "handset")


def _leans_on_filter(row: Baseline, task: str) -> bool:
    if row.source == "hybrid":
        return task not in _WITHOUT_FILTER
    return row.source in ("ppo", "neural", "neural-loss")


def _untrained(row: Baseline) -> Baseline:
    return dataclasses.replace(
        row, label=f"untrained-{row.label}", options=row.options | _UNTRAINED, side="floor"
    )


def rows(task: str, others: tuple[Baseline, ...]) -> tuple[Baseline, ...]:
    """What a task with these rows gains."""
    twins = tuple(_untrained(row) for row in others if _leans_on_filter(row, task))
    if task not in _END_TO_END_TASKS:
        return twins
    trained = (
        rival(name, note="end to end, 1M steps", stored_seeds=count)
        for name, count in END_TO_END_SEEDS.items()
    )
    start = floor("end-to-end-ppo", note="end to end, 0 steps", is_extra=True)
    return (*twins, *trained, _untrained(start))
