"""Play the baselines, and store their results with the package.

With no arguments it plays only the rows that are missing, or that their suite now lists with other
values. It cannot see that an agent's or a tracker's code has changed: name those rows with --tasks,
--rows or --trackers, or pass --all. After a kill, the same command resumes.
"""

import argparse
import itertools
import json
import time
from typing import Any

from agents.benchmark import Benchmark, shipped, suite_run, suites
from agents.benchmark.contestant import split_list
from agents.benchmark.evaluation import Job
from agents.benchmark.suite_run import TaskRun
from agents.benchmark.suites.task import SEEDS, Task
from beam_env.common import checks, files

# By suite, the runs that ship: their split, and whether they are quick. A quick run follows its
# full one, whose pieces it uses again, and so costs nothing.
RUNS = {
    2: [("test", False), ("test", True), ("validation", True)],
    1: [("test", False), ("test", True)],
}


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    add = parser.add_argument
    add("--suite", type=int, choices=list(RUNS), help="default: every suite")
    add("--split", choices=["test", "validation"], help="default: both")
    add("--tasks", type=split_list, default=[], help="play these again, and touch no other")
    add("--rows", type=split_list, default=[], help="play these labels or agents again")
    add("--trackers", type=split_list, default=[], help="play the rows with these trackers again")
    add("--all", action="store_true", help="play every row again")
    add("--missing", action="store_true", help="within --tasks, play only what is missing")
    add("--dry-run", action="store_true", help="only list the rows that would be played")
    add("--jobs", type=int, default=-1, help="worker processes")
    add("--store", default="results/baselines", help="folder of the finished pieces")
    options = parser.parse_args(arguments)
    numbers = [options.suite] if options.suite else RUNS
    tasks = [each for number in numbers for each in suites.SUITES[number].tasks().items()]
    rows = [row for _, task in tasks for row in task.baselines]
    try:
        for name in options.tasks:
            checks.choice("task", name, dict(tasks))
        for name in options.rows:
            checks.choice("row", name, {each for row in rows for each in (row.label, row.source)})
        for name in options.trackers:
            checks.choice(
                "tracker",
                name,
                {row.settings(t.settings()).estimator for _, t in tasks for row in t.baselines},
            )
    except ValueError as error:
        parser.error(str(error))
    return options


def plays_again(row: dict[str, Any], options: argparse.Namespace) -> bool:
    if options.rows or options.trackers:
        names = {row["agent"], row.get("recipe", {}).get("agent")}
        return not names.isdisjoint(options.rows) or row["estimator"] in options.trackers
    return (options.all or bool(options.tasks)) and not options.missing


def small(task: dict[str, Any]) -> dict[str, Any]:
    """Without the gaps, which every run works out again."""
    rows = [{k: v for k, v in row.items() if "_minus_best" not in k} for row in task["results"]]
    return task | {"results": rows}


def play(name: str, task: Task, quick: bool, run: TaskRun, kept: list[Any]) -> dict[str, Any]:
    """The task's entry, with the rows that `kept` lacks played."""
    current = shipped.current_results({"results": kept}, task, quick)
    rows = []
    start = time.monotonic()
    for row in suite_run.baseline_results(name, task, quick, run, Job(), {"results": kept}):
        rows.append(row)
        if row["agent"] not in current:
            print(f"  {row['agent']}: {time.monotonic() - start:.0f} s", flush=True)
        start = time.monotonic()
    return small(suite_run.task_entry(task, run, rows))


def update(suite: int, split: str, quick: bool, name: str, options: argparse.Namespace) -> None:
    """Merge one task into one shipped file."""
    tasks = suites.SUITES[suite].tasks(split)
    task = tasks[name]
    stored = dict(shipped.results(suite, split, quick))
    before = stored.get(name, {}).get("results", [])
    kept = [row for row in before if not plays_again(row, options)]
    current = shipped.current_results({"results": kept}, task, quick)
    if len(current) == len(task.baselines) == len(before):
        return
    file = shipped.file_of(suite, split, quick)
    lacking = [row.label for row in task.baselines if row.label not in current]
    print(f"{file.stem}, {name}: {', '.join(lacking) or 'nothing'} to play", flush=True)
    if options.dry_run:
        return
    run = TaskRun(seed=SEEDS[split], jobs=options.jobs, store=options.store).of(task, quick)
    stored[name] = play(name, task, quick, run, kept)
    command = f"beam-env benchmark --suite {suite} --split {split} --rerun-baselines"
    about = suite_run.about_run(suite, split, quick, command + " --quick" * quick)
    content = Benchmark(about, {each: stored[each] for each in tasks if each in stored}).to_dict()
    del content["overall"]
    with files.atomic(file) as scratch:
        scratch.write_text(json.dumps(content, separators=(",", ":")) + "\n", "utf-8")


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    for suite in [options.suite] if options.suite else RUNS:
        names = [x for x in suites.SUITES[suite].tasks() if x in options.tasks or not options.tasks]
        runs = [run for run in RUNS[suite] if options.split in (None, run[0])]
        for name, (split, quick) in itertools.product(names, runs):
            with suite_run.any_training_range():
                update(suite, split, quick, name, options)


if __name__ == "__main__":
    main()
