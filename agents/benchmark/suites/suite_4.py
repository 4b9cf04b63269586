"""Suite 4 of the benchmark, which adds the track `overhead` to those of suite 3.

In that track an agent chooses how many pilots to send, and pays for each. The other tracks are
suite 3's, and use its stored results. The tasks with end-to-end learners gain the row `expert`.
"""

import dataclasses
import functools

from agents.benchmark.suites import cell_task, learner_rows, overhead_tasks, suite_3
from agents.benchmark.suites.task import Suite, Task


def _from_suite_3(track: str, split: str) -> dict[str, Task]:
    """The tasks of one of suite 3's tracks."""
    return {name: task for name, task in suite_3.SUITE.tasks(split).items() if task.track == track}


# Functions from a split to some tasks, each of which states its track.
_TRACKS = (
    functools.partial(_from_suite_3, "paper"),
    functools.partial(_from_suite_3, "city"),
    functools.partial(_from_suite_3, "site"),
    overhead_tasks.tasks,
    cell_task.tasks,
    functools.partial(_from_suite_3, "prediction"),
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
