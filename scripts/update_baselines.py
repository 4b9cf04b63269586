"""Play the benchmark's baselines, and store their results in the package.

A row is one baseline of one task: an agent with its tracker and options. A suite is a numbered
version of the benchmark. With no arguments, the script plays only the rows that have no stored
result, or whose settings have changed since. It cannot see that the code of an agent or a tracker
has changed: name those rows with --tasks, --rows or --trackers, or pass --all.

Some learned rows are scored over several training seeds, of which only the first ships. Such a row
is played only if --seeds gives all of its policies, for example:

    python scripts/update_baselines.py --tasks narrow --rows LABEL --seeds runs/narrow

An interrupted run resumes with the same command, and several copies may run at once. Afterwards,
run scripts/write_results.py.
"""

import argparse
import dataclasses
import fcntl
import itertools
import json
import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from agents.benchmark import suites
from agents.benchmark.results.suite_results import FORMAT, VERSION
from agents.benchmark.running.contestant import contestants, split_list
from agents.benchmark.running.evaluation import Job
from agents.benchmark.suites import shipped, suite_run
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.suite_run import TaskRun
from agents.benchmark.suites.task import SEEDS, Task
from beam_env.common import checks, files

# The runs that ship for each suite, as their split and whether they are quick. A quick run comes
# after the full run of its split, because it can then reuse that run's stored episodes.
RUNS = {
    4: [("test", False), ("test", True), ("validation", True)],
    3: [("test", False), ("test", True), ("validation", True)],
    2: [("test", False), ("test", True), ("validation", True)],
    1: [("test", False), ("test", True)],
}


def own_tasks(number: int) -> dict[str, Task]:
    """Return a suite's tasks, without those that it shares with the suite that it builds on.

    A shared task's results are stored only once, with the earlier suite.
    """
    suite = suites.SUITES[number]
    earlier = suites.SUITES[suite.builds_on].tasks() if suite.builds_on else {}
    return {name: task for name, task in suite.tasks().items() if task is not earlier.get(name)}


def parse(arguments: list[str] | None) -> argparse.Namespace:
    """Parse the flags, and refuse unknown tasks, rows and trackers before anything is played."""
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("--suite", type=int, choices=list(RUNS), help="default: every suite")
    add("--split", choices=["test", "validation"], help="default: both")
    add("--tasks", type=split_list, default=[], help="play these again, and touch no other")
    add("--rows", type=split_list, default=[], help="play these labels or agents again")
    add("--trackers", type=split_list, default=[], help="play the rows with these trackers again")
    add("--all", action="store_true", help="play every row again")
    add("--missing", action="store_true", help="of --tasks and --rows, play only what is missing")
    add("--seeds", help="the policies of all training seeds of one row, such as their folder")
    add("--dry-run", action="store_true", help="only list the rows that would be played")
    add("--jobs", type=int, default=-1, help="worker processes")
    add("--store", default="results/baselines", help="the folder that keeps finished episodes")
    options = parser.parse_args(arguments)
    if options.seeds and (len(options.tasks) != 1 or len(options.rows) != 1):
        parser.error("--seeds are those of one row in one task. Name them with --rows and --tasks")
    numbers = [options.suite] if options.suite else RUNS
    tasks = [each for number in numbers for each in own_tasks(number).items()]
    rows = [row for _, task in tasks for row in task.baselines]
    try:
        for name in options.tasks:
            checks.choice("task", name, dict(tasks))
        for name in options.rows:
            checks.choice("row", name, {each for row in rows for each in (row.label, row.source)})
        for name in options.trackers:
            # The env argument `estimator` names the tracker.
            trackers = {
                row.settings(task.settings()).estimator
                for _, task in tasks
                for row in task.baselines
            }
            checks.choice("tracker", name, trackers)
    except ValueError as error:
        parser.error(str(error))
    return options


def is_chosen(row: Baseline, task: Task, options: argparse.Namespace) -> bool:
    """Return whether --rows or --trackers selects this row. Without either, all are selected."""
    if not (options.rows or options.trackers):
        return True
    if options.seeds:
        # Match the label alone. Another row may use the same agent without these trained seeds.
        return row.label in options.rows
    # A row's `label` is its name in the results, and its `source` is the name of its agent.
    if not {row.label, row.source}.isdisjoint(options.rows):
        return True
    return bool(options.trackers) and row.settings(task.settings()).estimator in options.trackers


def with_seeds(row: Baseline, seeds: str) -> Baseline:
    """Return the row with the policies that --seeds names, which must be as many as it lists."""
    (entry,) = contestants({row.label: seeds})
    if len(entry.seeds) != row.stored_seeds:
        found = len(entry.seeds) or 1
        raise SystemExit(f"{row.label} lists {row.stored_seeds} stored seeds, and got {found}")
    return dataclasses.replace(row, source=entry.source, seeds=entry.seeds)


def merge(
    suite: int, split: str, quick: bool, name: str, change: Callable[[list[Any]], list[Any]]
) -> None:
    """Change the stored results of one task, under a lock that keeps other processes out.

    Args:
        suite: The suite's number.
        split: The split that was played.
        quick: Whether the results are those of the quick run.
        name: The task's name.
        change: Takes the task's stored results, and returns those to store in their place.
    """
    tasks = suites.SUITES[suite].tasks(split)
    file = shipped.file_of(suite, split, quick, name)
    file.parent.mkdir(parents=True, exist_ok=True)
    folder = os.open(file.parent, os.O_RDONLY)
    try:
        fcntl.flock(folder, fcntl.LOCK_EX)
        stored = dict(shipped.tasks_in(file))
        before = stored.get(name, {}).get("results", [])
        rows = change(before)
        if rows == before:
            return
        run = TaskRun(seed=SEEDS[split]).of(tasks[name], quick)
        entry = suite_run.task_entry(tasks[name], run, rows)
        # The gaps to the best agent are not stored, because each run computes them again.
        rows = [
            {key: value for key, value in result.items() if "_minus_best" not in key}
            for result in entry["results"]
        ]
        stored[name] = entry | {"results": rows}
        command = f"beam-env benchmark --suite {suite} --split {split} --rerun-baselines"
        if quick:
            command += " --quick"
        about = suite_run.about_run(suite, split, quick, command)
        in_order = {each: stored[each] for each in tasks if each in stored}
        content = {"format": FORMAT, "version": VERSION, **about, "tasks": in_order}
        with files.atomic(file) as scratch:
            scratch.write_text(json.dumps(content, separators=(",", ":")) + "\n", "utf-8")
    finally:
        os.close(folder)


def update(suite: int, split: str, quick: bool, name: str, options: argparse.Namespace) -> None:
    """Play the chosen rows of one task in one run, and store each result as soon as it is ready."""
    task = suites.SUITES[suite].tasks(split)[name]
    current = shipped.current_results(shipped.rows(suite, split, quick, name), task, quick)
    is_narrowed = bool(options.tasks or options.rows or options.trackers)
    plays_again = (options.all or is_narrowed) and not options.missing
    place = f"{name} of suite {suite}, {split}"
    if quick:
        place += ", quick"
    for row in task.baselines:
        if not is_chosen(row, task, options) or (row.label in current and not plays_again):
            continue
        # `stored_seeds` counts the training seeds of a row that ships only its first, and is else
        # 0.
        if row.stored_seeds and not options.seeds:
            print(f"{place}: {row.label} needs --seeds, so it is left as it is", flush=True)
            continue
        start = time.monotonic()
        if options.dry_run:
            print(f"{place}: {row.label} would be played")
        else:
            run = TaskRun(seed=SEEDS[split], jobs=options.jobs, store=options.store)
            player = with_seeds(row, options.seeds) if options.seeds else row
            # An extra row is one that is shown only on request, and it plays fewer episodes.
            result = run.of(task, quick, row.is_extra).score(name, player, task.settings(), Job())
            # Mark the result as a baseline's, with its kind of method and how it was played.
            result = suite_run.labelled(result, task, row, quick)
            merge(suite, split, quick, name, partial(replacing, result))
            print(f"{place}: {row.label}, {time.monotonic() - start:.0f} s", flush=True)
    if not (is_narrowed or options.dry_run):
        # Drop the results of rows that the task no longer lists.
        listed = {row.label for row in task.baselines}
        merge(suite, split, quick, name, lambda rows: [x for x in rows if x["agent"] in listed])


def replacing(new: dict[str, Any], rows: list[Any]) -> list[Any]:
    """Return the results with `new` in place of any earlier result of the same agent."""
    return [*(row for row in rows if row["agent"] != new["agent"]), new]


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    for suite in [options.suite] if options.suite else RUNS:
        names = list(own_tasks(suite))
        if options.tasks:
            names = [name for name in names if name in options.tasks]
        runs = [run for run in RUNS[suite] if options.split in (None, run[0])]
        for name, (split, quick) in itertools.product(names, runs):
            # Do not warn when a network plays outside the settings that it was trained on.
            with suite_run.any_training_range():
                update(suite, split, quick, name, options)


if __name__ == "__main__":
    main()
