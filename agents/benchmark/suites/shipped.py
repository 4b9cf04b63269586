"""Reads the baselines' results that come with the package, so that users need not play them.

scripts/update_baselines.py writes them to the folder `baselines`. Each stored result, or row, has a
recipe that says how it was played. It is used only while its task still asks for that recipe.
"""

import functools
import json
from pathlib import Path
from typing import Any

from agents import making
from agents.benchmark import suites
from agents.benchmark.results.suite_results import Benchmark
from agents.benchmark.running.contestant import Contestant
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import Task

FOLDER = Path(__file__).parent / "baselines"
_LAST_IN_ONE_FILE = 2  # later suites have a file for each task


def file_of(suite: int, split: str, quick: bool, task: str = "*") -> Path:
    """The path of the file with a task's stored results. The default task makes it a pattern."""
    run = f"{split}-{'quick' if quick else 'full'}"
    if suite <= _LAST_IN_ONE_FILE:
        return FOLDER / f"suite{suite}-{run}.json"
    return FOLDER / f"suite{suite}" / f"{task}-{run}.json"


@functools.lru_cache(maxsize=64)
def _load(file: Path, stamp: tuple[int, int]) -> Benchmark:
    """Read a file once. `stamp` is only part of the cache's key, so a changed file is reread."""
    return Benchmark.load(file)


def tasks_in(file: Path) -> dict[str, dict[str, Any]]:
    """The tasks in a file of stored results, by name. A missing file has none."""
    if not file.exists():
        return {}
    status = file.stat()  # an atomic write makes a new inode, even within one tick of the clock
    return _load(file, (status.st_ino, status.st_mtime_ns)).tasks


def rows(suite: int, split: str, quick: bool, task: str) -> list[dict[str, Any]]:
    """A task's stored results in a suite, followed by those in the suite that it builds on."""
    own = tasks_in(file_of(suite, split, quick, task)).get(task, {}).get("results", [])
    earlier = suites.SUITES[suite].builds_on
    return [*own, *(rows(earlier, split, quick, task) if earlier else ())]


def _name(agent: Contestant) -> str:
    """An agent's name, or its file's name without the folder, which differs by installation."""
    return Path(agent.source).name if making.is_file(agent.source) else agent.source


def recipe(task: Task, baseline: Baseline, quick: bool) -> dict[str, Any]:
    """All that decides a baseline's result in a task, as JSON values.

    Args:
        task: The task, which gives the env's arguments and the episodes.
        baseline: The baseline, which gives the agent, its options and its own env arguments.
        quick: Whether the result is that of a quick run.

    Returns:
        A dictionary in which fitted models appear as their digests.
    """
    described = {
        "agent": _name(baseline),
        "options": baseline.options,
        "scheme": baseline.scheme,
        "env": task.arguments,
        "episodes": sum(map(len, task.passes(quick, baseline.is_extra))),
    }
    # This is a number of training seeds if only the first one's weights ship, and otherwise a list
    # of the seeds, which is empty for an agent that has none.
    seeds = baseline.stored_seeds or [[_name(each), each.options] for each in baseline.seeds]
    if task.batches:
        described["batches"] = task.batches
    if task.seed is not None:
        described["seed"] = task.seed
    if seeds:
        described["seeds"] = seeds
    return json.loads(json.dumps(described, default=lambda model: model.digest()))


def current_results(stored: list[dict[str, Any]], task: Task, quick: bool) -> dict[str, Any]:
    """Pick the stored results whose recipe is the one that the task now asks for, by label."""
    current: dict[str, Any] = {}
    for baseline in task.baselines:
        wanted = recipe(task, baseline, quick)
        for row in stored:
            # Results in format version 1 have no recipe. They are suite 1's, whose lists are final.
            if row["agent"] == baseline.label and row.get("recipe", wanted) == wanted:
                current.setdefault(baseline.label, row)
    return current
