"""The track `prediction` of suite 4: four tasks after 3GPP TR 38.843, and two in cities.

A predictor sees the measured powers of some beams (`set_b`), and names the best of all beams. In
the report's BM-Case 1 it does so for the present, and in BM-Case 2 for later instants. The shipped
powers follow the report's baseline assumptions, as docs/models/tr38843.md explains.

The baselines are those of prediction_tasks.py, with four changes. `ray-model` joins them,
`nearest` learns from the networks' varied data, `hold` uses a table for wide beams, and `mlp` and
`lstm` train for as long as `predictor`.
"""

import dataclasses
from typing import Any

from agents.benchmark.suites import prediction_tasks, suite_3
from agents.benchmark.suites.baseline import Baseline, rival
from agents.benchmark.suites.prediction_tasks import AHEAD, tuned_options
from agents.benchmark.suites.task import Task

# The title, the shipped powers and the further env arguments of each task.
_TASKS: dict[str, tuple[str, str, dict[str, Any]]] = {
    "case1-quarter": ("find the best of 32 beams by measuring 8", "case1", {"set_b": "1/4"}),
    "case1-eighth": ("find the best of 32 beams by measuring 4", "case1", {"set_b": "1/8"}),
    "case1-wide": ("find the best of 32 beams from 8 wide ones", "case1", {"set_b": "4x2"}),
    "case2": (
        "predict the best beam at each of the next 4 instants from all 32 beams",
        "case2",
        {"set_b": "all", **AHEAD},
    ),
}
_IN_CITIES = ("city-space", "city-time")
# The rivals that trained again for the city tasks, with the steps that take the CPU time of
# `predictor`'s 4000. In city-time that is only 3400 steps of `lstm`, so it keeps its 4000.
EQUAL_TIME_STEPS = {
    "city-space": {"mlp": 10900, "lstm": 8450},
    "city-time": {"mlp": 8400},
}
_BATCHES = 128  # tracks are independent, and grouping them keeps the stored results small
# `nearest` keeps 200,000 windows at most, so that more copies would add no variety.
_COPIES = 8
# Where its tuning starts on the report's powers, whose level says little about the direction.
_NEAREST = {"level": 0.2, "depth_db": 25.0}


def rivals(task: str) -> dict[str, tuple[str, dict[str, Any]]]:
    """A task's baselines that are no networks, each as its agent and its untuned options.

    The keys are the names under which their tuned options are stored. `nearest` has another than
    in suite 3, where it was tuned without copies.
    """
    nearest = {"copies": _COPIES} | (_NEAREST if task in _TASKS else {})
    return {
        "ray-model": ("ray-model", {}),
        "nearest+copies": ("nearest", nearest),
        "hold": ("hold", {"lookup": True} if task == "case1-wide" else {}),
    }


def _rows(task: str) -> tuple[Baseline, ...]:
    """The baselines of a task. baseline.py explains their kinds, such as `rival`."""
    networks = (
        row.tuned({"options": {"equal_time": True}})
        if row.label in EQUAL_TIME_STEPS.get(task, {})
        else row
        for row in prediction_tasks.networks()
    )
    others = (
        rival(agent, options=options | tuned_options(task, key))
        for key, (agent, options) in rivals(task).items()
    )
    return (*networks, *others, *prediction_tasks.FLOOR_AND_GENIE)


def tasks(split: str) -> dict[str, Task]:
    """The track's tasks by name, on the data of one split."""
    found = {
        name: Task(
            title=f"3GPP TR 38.843: {title}",
            kind="prediction",
            arguments={"powers": f"{powers}-{split}", **arguments},
            metric="gain_loss_db",
            episodes=None,
            baselines=_rows(name),
            drives_per_site=1,
            batches=_BATCHES,
            track="prediction",
        )
        for name, (title, powers, arguments) in _TASKS.items()
    }
    earlier = suite_3.SUITE.tasks(split)
    return found | {
        name: dataclasses.replace(earlier[name], baselines=_rows(name)) for name in _IN_CITIES
    }
