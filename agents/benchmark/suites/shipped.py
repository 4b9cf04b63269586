"""The baselines' results that come with the package."""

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
    run = f"{split}-{'quick' if quick else 'full'}"
    if suite <= _LAST_IN_ONE_FILE:
        return FOLDER / f"suite{suite}-{run}.json"
    return FOLDER / f"suite{suite}" / f"{task}-{run}.json"


@functools.lru_cache(maxsize=64)
def _load(file: Path, stamp: tuple[int, int]) -> Benchmark:
    return Benchmark.load(file)


def tasks_in(file: Path) -> dict[str, dict[str, Any]]:
    """None if it is not shipped."""
    if not file.exists():
        return {}
    status = file.stat()  # an atomic write makes a new inode, even within one tick of the clock
    return _load(file, (status.st_ino, status.st_mtime_ns)).tasks


def rows(suite: int, split: str, quick: bool, task: str) -> list[dict[str, Any]]:
    """The stored results of a task, and then those of the suite that this one builds on."""
    own = tasks_in(file_of(suite, split, quick, task)).get(task, {}).get("results", [])
    earlier = suites.SUITES[suite].builds_on
    return [*own, *(rows(earlier, split, quick, task) if earlier else ())]


def _name(agent: Contestant) -> str:
    """A file's folder differs from one installation to the next."""
    return Path(agent.source).name if making.is_file(agent.source) else agent.source


def recipe(task: Task, baseline: Baseline, quick: bool) -> dict[str, Any]:
    """All that a suite says about a result, as JSON values. Models appear as their digests."""
    described = {
        "agent": _name(baseline),
        "options": baseline.options,
        "scheme": baseline.scheme,
        "env": task.arguments,
        "episodes": sum(map(len, task.passes(quick, baseline.is_extra))),
    }
    seeds = baseline.stored_seeds or [[_name(each), each.options] for each in baseline.seeds]
    described |= {key: x for key, x in (("batches", task.batches), ("seeds", seeds)) if x}
    return json.loads(json.dumps(described, default=lambda model: model.digest()))


def current_results(stored: list[dict[str, Any]], task: Task, quick: bool) -> dict[str, Any]:
    """By label, the stored results that were played as the task now lists them."""
    current: dict[str, Any] = {}
    for baseline in task.baselines:
        wanted = recipe(task, baseline, quick)
        for row in stored:
            # Results in format version 1 have no recipe. They are suite 1's, whose lists are final.
            if row["agent"] == baseline.label and row.get("recipe", wanted) == wanted:
                current.setdefault(baseline.label, row)
    return current
