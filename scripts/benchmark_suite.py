"""Measure how long `beam-env benchmark` takes to score a user's own agent, track by track.

Usage: python scripts/benchmark_suite.py [--tracks paper,city] [--quick-only] [--jobs N]

A track is a group of the benchmark's tasks. The script times the whole command, with its worker
processes and its report, once with --quick and once in full. The agent costs almost nothing. The
last column shows the command's overhead: its CPU time divided by that of a plain loop that takes
the same number of steps in the same envs.

Run `beam-env compile` first, so that compiling the kernels is not timed.
"""

import argparse
import os
import runpy
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from agents.benchmark import Benchmark, make_task, suites
from agents.benchmark.running.contestant import split_list

# The source of the agent, which the command loads from a file as it would load a user's.
AGENT = """
import itertools


class Mine:
    def __init__(self, env, seed):
        env.action_space.seed(seed)
        self.actions = itertools.cycle([env.action_space.sample() for _ in range(16)])

    def act(self, observation):
        return next(self.actions)
"""
BARE_STEPS = 300  # the length of the plain loop that measures the cost of one step


def command_seconds(arguments: list[str], folder: Path) -> tuple[float, float]:
    """Run the benchmark in `folder`, and return its wall-clock time and its CPU time."""
    before, start = os.times(), time.monotonic()
    line = [sys.executable, "-m", "agents.cli", "benchmark", "--agents", "mine:Mine", *arguments]
    run = subprocess.run(line, cwd=folder, capture_output=True, text=True)
    if run.returncode:
        raise SystemExit(run.stderr)
    after = os.times()
    cpu = (
        after.children_user + after.children_system - before.children_user - before.children_system
    )
    return time.monotonic() - start, cpu


def bare_step_seconds(task: str, folder: Path) -> float:
    """Return the CPU time of one step of the task's env, in a plain loop with the same agent."""
    env = make_task(task, "validation")
    agent = runpy.run_path(str(folder / "mine.py"))["Mine"](env, 0)
    env.reset(seed=0)
    env.step(agent.act(None))  # the first step loads the kernels, so it is not timed
    start = time.process_time()
    for _ in range(BARE_STEPS):
        _, _, terminated, truncated, _ = env.step(agent.act(None))
        if terminated or truncated:
            env.reset()
    return (time.process_time() - start) / BARE_STEPS


def measure(track: str, quick: bool, jobs: int) -> str:
    """Time one run of a track, and return its line of the Markdown table."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mine.py").write_text(AGENT, "utf-8")
        arguments = ["--track", track, "--jobs", str(jobs), "--output", "out"]
        if quick:
            arguments.append("--quick")
        clock, cpu = command_seconds(arguments, folder)
        # The steps that the agent played in each task. The baselines' results are not replayed.
        # `by_unit` lists a result's totals for each independent unit, such as a base station.
        steps = {
            name: sum(row["by_unit"]["steps"])
            for name, task in Benchmark.load(folder / "out/benchmark.json").tasks.items()
            for row in task["results"]
            if not row["is_baseline"]
        }
        bare = sum(count * bare_step_seconds(task, folder) for task, count in steps.items())
    run = "quick" if quick else "full"
    cells = track, run, len(steps), f"{clock:.0f}", f"{cpu:.0f}", f"{cpu / bare:.1f}"
    return f"| {' | '.join(map(str, cells))} |"


def main() -> None:
    tracks = dict.fromkeys(task.track for task in suites.SUITES[suites.LATEST].tasks().values())
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--tracks", type=split_list, default=list(tracks))
    parser.add_argument("--quick-only", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    options = parser.parse_args()
    print("| Track | Run | Tasks played | Seconds | CPU seconds | Over a bare loop |")
    print("|---" * 6 + "|")
    forms = [True] if options.quick_only else [True, False]
    for quick in forms:
        for track in options.tracks:
            print(measure(track, quick, options.jobs), flush=True)


if __name__ == "__main__":
    main()
