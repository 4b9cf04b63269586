"""The baselines' results that come with the package."""

import functools
import json
from pathlib import Path
from typing import Any

from agents.benchmark.suite_results import Benchmark
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import Task

FOLDER = Path(__file__).parent / "baselines"


def file_of(suite: int, split: str, quick: bool) -> Path:
    return FOLDER / f"suite{suite}-{split}-{'quick' if quick else 'full'}.json"


@functools.lru_cache(maxsize=4)
def _load(file: Path, stamp: tuple[int, int]) -> Benchmark:
    return Benchmark.load(file)


def results(suite: int, split: str, quick: bool) -> dict[str, dict[str, Any]]:
    """The tasks of a shipped run; none if it is not shipped."""
    file = file_of(suite, split, quick)
    if not file.exists():
        return {}
    status = file.stat()  # an atomic write makes a new inode, even within one tick of the clock
    return _load(file, (status.st_ino, status.st_mtime_ns)).tasks


def recipe(task: Task, baseline: Baseline, quick: bool) -> dict[str, Any]:
    """All that a suite says about a result, as JSON values. Models appear as their digests."""
    described = {
        "agent": baseline.source,
        "options": baseline.options,
        "scheme": baseline.scheme,
        "env": task.arguments,
        "episodes": sum(map(len, task.passes(quick))),
    }
    return json.loads(json.dumps(described, default=lambda model: model.digest()))


def current_results(stored: dict[str, Any] | None, task: Task, quick: bool) -> dict[str, Any]:
    """By label, the stored results that were played as the task now lists them."""
    found = {result["agent"]: result for result in stored["results"]} if stored else {}
    current = {}
    for baseline in task.baselines:
        wanted = recipe(task, baseline, quick)
        # Results in format version 1 have no recipe. They are suite 1's, whose lists are final.
        if baseline.label in found and found[baseline.label].get("recipe", wanted) == wanted:
            current[baseline.label] = found[baseline.label]
    return current
