"""The benchmark's suites of standard tasks.

A task is an env with fixed arguments, episodes and baselines. A suite is a numbered set of tasks
that never changes, so that published results stay comparable. `suite_1.py`, `suite_2.py` and
`suite_3.py` define them, each on top of the one before, and `suite_run.py` runs them. A split is
the part of the data for training, for validation or for testing.
"""

from typing import Any

from agents.benchmark.suites import suite_1, suite_2, suite_3
from agents.benchmark.suites.task import Suite, Task
from beam_env.common import checks
from beam_env.envs import make_env, make_vector_env

SUITES = {suite.number: suite for suite in (suite_1.SUITE, suite_2.SUITE, suite_3.SUITE)}
LATEST = max(SUITES)
DEFAULT = LATEST


def suite_numbered(number: int) -> Suite:
    """The suite with this number. An unknown number raises a `ValueError`."""
    return SUITES[checks.whole("suite", number, 1, LATEST)]


def task_named(name: str, split: str, suite: int = LATEST) -> Task:
    """One task of a suite, on the data of a split. An unknown name raises a `ValueError`."""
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
    """Make the env of a benchmark task, to train or tune an agent on.

    Args:
        name: The task's name, such as "narrow". `beam-env list` names them all.
        split: Which recorded trajectories the env replays: "train", "validation" or "test". A task
            with simulated users has the same env in every split.
        num_envs: If given, a vector env of this many copies is made.
        suite: The number of the suite that defines the task. The default is the latest.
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
