"""Suite 4 of the benchmark, which adds the track `overhead`, and renews the track `prediction`.

In `overhead` an agent chooses how many pilots to send, and pays for each. `prediction` now follows
3GPP TR 38.843. The other tracks are suite 3's, and use its stored results. The tasks with
end-to-end learners gain the row `expert`.
"""

import dataclasses
import functools

from agents.benchmark.suites import cell_task, learner_rows, overhead_tasks, suite_3, tr38843_tasks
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
