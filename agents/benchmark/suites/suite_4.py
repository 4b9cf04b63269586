"""Suite 4 of the benchmark, which adds the track `overhead`, and renews the track `prediction`.

In `overhead` an agent chooses how many pilots to send, and pays for each. `prediction` now follows
3GPP TR 38.843. The other tracks are suite 3's. `city` and `site` use its stored results, and
`paper` has new test episodes. The tasks with end-to-end learners gain the row `expert`.
"""

import dataclasses
import functools

from agents.benchmark.suites import cell_task, learner_rows, overhead_tasks, suite_3, tr38843_tasks
from agents.benchmark.suites.task import Suite, Task

# The episodes of a full run in each simulated task, as scripts/measure_episodes.py finds them.
_EPISODES = {"paper": 1000, "fast": 1000, "off-grid": 2000, "two-paths": 4000}
_TEST_SEED = 8001  # of the simulated tasks


def _from_suite_3(track: str, split: str) -> dict[str, Task]:
    """The tasks of one of suite 3's tracks."""
    return {name: task for name, task in suite_3.SUITE.tasks(split).items() if task.track == track}


def _paper_tasks(split: str) -> dict[str, Task]:
    """Suite 3's tasks on simulated users, with test episodes that no earlier suite has played."""
    return {
        name: dataclasses.replace(
            task,
            episodes=(suite_3.QUICK_EPISODES, _EPISODES[name]),
            seed=_TEST_SEED if split == "test" else None,
        )
        for name, task in _from_suite_3("paper", split).items()
    }


# Functions from a split to some tasks, each of which states its track.
_TRACKS = (
    _paper_tasks,
    functools.partial(_from_suite_3, "city"),
    functools.partial(_from_suite_3, "site"),
    overhead_tasks.tasks,
    cell_task.tasks,
    tr38843_tasks.tasks,
)


@functools.cache
def _standard_tasks(split: str) -> dict[str, Task]:
    """The tasks of all tracks by name, on the data of one split."""
    return {
        name: learner_rows.with_expert(name, task)
        for tasks in _TRACKS
        for name, task in tasks(split).items()
    }


SUITE: Suite = dataclasses.replace(
    suite_3.SUITE, number=4, standard_tasks=_standard_tasks, builds_on=3
)
