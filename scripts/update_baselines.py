"""Play the baselines, and store their results with the package.

With no arguments it plays only the rows that are missing, or that their suite now lists with other
values. It cannot see that an agent's or a tracker's code has changed: name those rows with --tasks,
--rows or --trackers, or pass --all. After a kill, the same command resumes.
"""

import argparse
import json
import time
from typing import Any

from agents.benchmark import Benchmark, shipped, suite_run, suites
from agents.benchmark.contestant import split_list
from agents.benchmark.evaluation import Job
from agents.benchmark.suites.task import SEEDS
from agents.benchmark.task_run import TaskRun, compact
from beam_env.common import checks, files

# By suite, the runs that ship: their split, and whether they are quick. A quick run follows its
# full one, whose pieces it uses again.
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
    return task | {"results": [compact(row) | {"recipe": row["recipe"]} for row in rows]}


def update(suite: int, split: str, quick: bool, options: argparse.Namespace) -> None:
    tasks = suites.SUITES[suite].tasks(split)
    stored = dict(shipped.results(suite, split, quick))
    runner = TaskRun(seed=SEEDS[split], jobs=options.jobs, store=options.store)
    file = shipped.file_of(suite, split, quick)
    command = f"beam-env benchmark --suite {suite} --split {split} --rerun-baselines"
    about = suite_run.about_run(suite, split, quick, command + " --quick" * quick)
    for name, task in tasks.items():
        if options.tasks and name not in options.tasks:
            continue
        before = stored.get(name, {}).get("results", [])
        kept = {"results": [row for row in before if not plays_again(row, options)]}
        current = shipped.current_rows(kept, task, quick)
        if len(current) == len(task.baselines) == len(before):
            continue
        run = runner.of(task, quick)
        rows = []
        start = time.monotonic()
        for row in suite_run.baseline_rows(name, task, quick, run, Job(), kept):
            rows.append(row)
            if row["agent"] not in current:
                seconds = time.monotonic() - start
                print(f"{file.stem} {name} {row['agent']}: {seconds:.0f} s", flush=True)
            start = time.monotonic()
        stored[name] = small(suite_run.task_entry(task, run, rows))
        content = Benchmark(about, {each: stored[each] for each in tasks if each in stored})
        with files.atomic(file) as scratch:
            scratch.write_text(json.dumps(content.to_dict(), separators=(",", ":")) + "\n", "utf-8")


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    for suite, runs in RUNS.items():
        for split, quick in runs:
            if options.suite in (None, suite) and options.split in (None, split):
                with suite_run.any_training_range():
                    update(suite, split, quick, options)


if __name__ == "__main__":
    main()
