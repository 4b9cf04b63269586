"""Suite 3: four tracks, with enough play to tell their leaders."""

import dataclasses
import functools
from typing import Any

from agents.benchmark.suites import (
    learner_rows,
    prediction_tasks,
    site_tasks,
    suite_2,
    suite_3_baselines,
)
from agents.benchmark.suites.task import SEEDS, Suite, Task
from beam_env.common import files

_QUICK_EPISODES, _BATCHES = 200, 100
_EPISODES = {"paper": 1000, "fast": 1000, "off-grid": 16_000, "two-paths": 4000}
# Of each drive. Noise decides most where beams are narrow and pilots are few.
_PLAYS = {"drives": 2, "narrow": 4, "one-pilot": 3, "panel": 3, "selection": 2, "handset": 2}
_CITIES = dict.fromkeys(("test", "sites-test"), ("Paris", "San Francisco"))


def _from_second(name: str, split: str, **changes: Any) -> Task:
    task = suite_2.SUITE.tasks(split)[name]
    rows = suite_3_baselines.rows(name, task.baselines)
    return dataclasses.replace(task, baselines=rows, **changes)


def _paper_tasks(split: str) -> dict[str, Task]:
    return {
        name: _from_second(name, split, episodes=(_QUICK_EPISODES, count), batches=_BATCHES)
        for name, count in _EPISODES.items()
    }


def _city_tasks(split: str) -> dict[str, Task]:
    return {name: _from_second(name, split, plays=plays) for name, plays in _PLAYS.items()}


_TRACKS = {
    "paper": _paper_tasks,
    "city": _city_tasks,
    "site": site_tasks.tasks,
    "prediction": prediction_tasks.tasks,
}


def _in_track(name: str, task: Task, track: str) -> Task:
    cities = _CITIES.get(str(task.arguments.get("rays")), ())
    rows = (*task.baselines, *learner_rows.rows(name, task.baselines))
    return dataclasses.replace(task, track=track, cities=cities, baselines=rows)


@functools.cache
def _standard_tasks(split: str) -> dict[str, Task]:
    return {
        name: _in_track(name, task, track)
        for track, tasks in _TRACKS.items()
        for name, task in tasks(split).items()
    }


def _deepsense_tasks(folder: files.PathLike, split: str = "test") -> dict[str, Task]:
    selection = {
        name: dataclasses.replace(
            task, track="deepsense", baselines=suite_3_baselines.rows("deepsense", task.baselines)
        )
        for name, task in suite_2.deepsense_tasks(folder, split).items()
    }
    return selection | prediction_tasks.deepsense_tasks(folder, split)


SUITE = Suite(3, tuple(SEEDS), _standard_tasks, _deepsense_tasks, builds_on=2)
