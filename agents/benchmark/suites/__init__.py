"""The suites of standard tasks, one to a file."""

from typing import Any

from agents.benchmark.suites import suite_1, suite_2, suite_3
from agents.benchmark.suites.task import Suite, Task
from beam_env.common import checks
from beam_env.envs import make_env, make_vector_env

SUITES = {suite.number: suite for suite in (suite_1.SUITE, suite_2.SUITE, suite_3.SUITE)}
LATEST = max(SUITES)
DEFAULT = LATEST


def suite_numbered(number: int) -> Suite:
    return SUITES[checks.whole("suite", number, 1, LATEST)]


def task_named(name: str, split: str, suite: int = LATEST) -> Task:
    tasks = suite_numbered(suite).tasks(split)
    return tasks[checks.choice("task", name, tasks)]


def make_task(
    name: str,
    split: str = "train",
    *,
    num_envs: int | None = None,
    suite: int = LATEST,
    render_mode: str | None = None,
    **changes: Any,
) -> Any:
    """The env of a benchmark task, or a vector env of `num_envs` of them.

    split: the drives of a city task: "train", "validation" or "test".
    changes: env arguments in place of the task's, such as your scheme's `estimator`.
    """
    settings = task_named(name, split, suite).settings().replace(**changes)
    extra = {"render_mode": render_mode} if render_mode else {}
    if num_envs is None:
        return make_env(settings, **extra)
    return make_vector_env(settings, num_envs, **extra)
