"""Suite 3 of the benchmark, which groups its tasks into four tracks.

The tracks `paper` and `city` have the simulated and the ray-traced tasks of suite 2, with more
episodes, so that the leading agents can be told apart. The tracks `site` and `prediction` are new.
In `site`, the base station also has earlier users' measurements, or estimates of the user's
position. In `prediction`, an agent names the best beam from measurements that it does not choose.
A drive is one recorded passage of a user past a base station.
"""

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

QUICK_EPISODES = 200
_BATCHES = 100  # simulated episodes are grouped into this many batches for their intervals
# The episodes of a full run in each simulated task.
_EPISODES = {"paper": 1000, "fast": 1000, "off-grid": 16_000, "two-paths": 4000}
# How often a full run plays each drive. Noise matters most with narrow beams and few pilots.
_PLAYS = {"drives": 2, "narrow": 4, "one-pilot": 3, "panel": 3, "selection": 2, "handset": 2}
# The cities of each set of test drives, in the order of its base stations. The keys are values of
# the env argument `rays`.
_CITIES = dict.fromkeys(("test", "sites-test"), ("Paris", "San Francisco"))


def _from_suite_2(name: str, split: str, **changes: Any) -> Task:
    """A task of suite 2, with the baselines of suite 3 and with changes to other fields."""
    task = suite_2.SUITE.tasks(split)[name]
    rows = suite_3_baselines.rows(name, task.baselines)
    return dataclasses.replace(task, baselines=rows, **changes)


def _paper_tasks(split: str) -> dict[str, Task]:
    """The tasks on simulated users, in the model of the paper (see docs/models/paper.md)."""
    return {
        name: _from_suite_2(name, split, episodes=(QUICK_EPISODES, count), batches=_BATCHES)
        for name, count in _EPISODES.items()
    }


def _city_tasks(split: str) -> dict[str, Task]:
    """The tasks on ray-traced drives through cities."""
    return {name: _from_suite_2(name, split, plays=plays) for name, plays in _PLAYS.items()}


_TRACKS = {
    "paper": _paper_tasks,
    "city": _city_tasks,
    "site": site_tasks.tasks,
    "prediction": prediction_tasks.tasks,
}


def _in_track(name: str, task: Task, track: str) -> Task:
    """Complete a task with its track, its cities, and the baselines of learner_rows.py."""
    cities = _CITIES.get(str(task.arguments.get("rays")), ())
    rows = (*task.baselines, *learner_rows.rows(name, task.baselines))
    return dataclasses.replace(task, track=track, cities=cities, baselines=rows)


@functools.cache
def _standard_tasks(split: str) -> dict[str, Task]:
    """The tasks of all four tracks by name, on the data of one split."""
    return {
        name: _in_track(name, task, track)
        for track, tasks in _TRACKS.items()
        for name, task in tasks(split).items()
    }


def _deepsense_tasks(folder: files.PathLike, split: str = "test") -> dict[str, Task]:
    """The selection and prediction tasks on the DeepSense 6G data in a folder."""
    selection = {
        name: dataclasses.replace(
            task, track="deepsense", baselines=suite_3_baselines.rows("deepsense", task.baselines)
        )
        for name, task in suite_2.deepsense_tasks(folder, split).items()
    }
    return selection | prediction_tasks.deepsense_tasks(folder, split)


# The keys of `SEEDS` are the names of the splits: test, validation and train.
SUITE = Suite(3, tuple(SEEDS), _standard_tasks, _deepsense_tasks, builds_on=2)
