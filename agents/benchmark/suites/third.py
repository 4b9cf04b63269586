"""Suite 3: the tasks of suite 2, and those of a site's memory."""

import functools

from agents.benchmark.suites import second, site_tasks
from agents.benchmark.suites.task import SEEDS, Suite, Task


@functools.cache
def _standard_tasks(split: str) -> dict[str, Task]:
    return second.SUITE.tasks(split) | site_tasks.tasks(split)


SUITE = Suite(3, tuple(SEEDS), _standard_tasks, second.deepsense_tasks)
