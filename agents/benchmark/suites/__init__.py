"""The benchmark's suites of standard tasks.

A task is an env with fixed arguments, episodes and baselines. A suite is a numbered set of tasks
that never changes, so that published results stay comparable. `suite_1.py` to `suite_4.py` define
them, each on top of the one before, and `suite_run.py` runs them. A split is the part of the data
for training, for validation or for testing.
"""

from collections.abc import Collection
from typing import Any

from agents.benchmark.suites import suite_1, suite_2, suite_3, suite_4
from agents.benchmark.suites.task import Suite, Task
from beam_env.common import checks
from beam_env.envs import make_env, make_vector_env

SUITES = {each.SUITE.number: each.SUITE for each in (suite_1, suite_2, suite_3, suite_4)}
LATEST = max(SUITES)


def suite_numbered(number: int) -> Suite:
    """The suite with this number. An unknown number raises a `ValueError`."""
    return SUITES[checks.whole("suite", number, 1, LATEST)]


def _names_in(suite: Suite) -> set[str]:
    """The names of a suite's tasks and tracks, which are the same in every split."""
    tasks = suite.tasks(suite.splits[0])
    return {*tasks, *(task.track for task in tasks.values())}


def suite_for(names: Collection[str], number: int = LATEST) -> Suite:
    """The suite in which to look up some tasks or tracks.

    Args:
        names: The names of the tasks and tracks. Those that no suite has are the caller's to
            refuse.
        number: The suite that was asked for. The default suite gives way if it lacks one of the
            names, so that a task of any suite can be found by its name alone.

    Returns:
        That suite, or else the latest one that has all the names.
    """
    asked = suite_numbered(number)
    if number != LATEST or _names_in(asked).issuperset(names):
        return asked
    known = {name for suite in SUITES.values() for name in _names_in(suite)}.intersection(names)
    candidates = [asked, *reversed(SUITES.values())]
    return next((suite for suite in candidates if known <= _names_in(suite)), asked)


def task_named(name: str, split: str, suite: int = LATEST) -> Task:
    """One task on the data of a split, from the suite that `suite_for` picks for its name."""
    tasks = suite_for([name], suite).tasks(split)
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
    """Make the env of a benchmark task, to train or tune an agent on.

    Args:
        name: The task's name, such as "narrow". `beam-env list` names them all.
        split: Which recorded trajectories the env replays: "train", "validation" or "test". A task
            with simulated users has the same env in every split.
        num_envs: If given, a vector env of this many copies is made.
        suite: The number of the suite that defines the task. A task that the default suite
            lacks is taken from the latest suite that has it.
        render_mode: Gymnasium's render mode, such as "rgb_array".
        **changes: Env arguments that replace the task's, such as `estimator`.

    Returns:
        A Gymnasium env, or a vector env if `num_envs` is given.

    Example:
        >>> from agents.benchmark import make_task
        >>> env = make_task("fast", snr_db=20.0)
        >>> env.unwrapped.settings.beta
        0.6
    """
    settings = task_named(name, split, suite).settings().replace(**changes)
    extra = {"render_mode": render_mode} if render_mode else {}
    if num_envs is None:
        return make_env(settings, **extra)
    return make_vector_env(settings, num_envs, **extra)
