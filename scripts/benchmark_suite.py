"""How long `beam-env benchmark` takes for each track, with a ten-line agent of one's own.

Usage: python scripts/benchmark_suite.py [--tracks paper,city] [--quick-only] [--jobs N]
It times the whole command, workers and report included, in its quick and its full form. The last
column is its CPU time over that of a bare loop through as many steps of the same envs.
Run `beam-env compile` first.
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

AGENT = """
import itertools


class Mine:
    def __init__(self, env, seed):
        env.action_space.seed(seed)
        self.actions = itertools.cycle([env.action_space.sample() for _ in range(16)])

    def act(self, observation):
        return next(self.actions)
"""
BARE_STEPS = 300


def command_seconds(arguments: list[str], folder: Path) -> tuple[float, float]:
    """On the clock, and of the CPU."""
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
    env = make_task(task, "validation")
    agent = runpy.run_path(str(folder / "mine.py"))["Mine"](env, 0)
    env.reset(seed=0)
    env.step(agent.act(None))  # loads its kernels
    start = time.process_time()
    for _ in range(BARE_STEPS):
        if any(env.step(agent.act(None))[2:4]):
            env.reset()
    return (time.process_time() - start) / BARE_STEPS


def measure(track: str, quick: bool, jobs: int) -> str:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "mine.py").write_text(AGENT, "utf-8")
        arguments = ["--track", track, "--jobs", str(jobs), "--output", "out", *["--quick"] * quick]
        clock, cpu = command_seconds(arguments, folder)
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tracks", type=split_list, default=list(tracks))
    parser.add_argument("--quick-only", action="store_true")
    parser.add_argument("--jobs", type=int, default=-1, help="worker processes")
    options = parser.parse_args()
    print("| Track | Run | Tasks played | Seconds | CPU seconds | Over a bare loop |")
    print("|---" * 6 + "|")
    for quick in (True, False)[: 2 - options.quick_only]:
        for track in options.tracks:
            print(measure(track, quick, options.jobs), flush=True)


if __name__ == "__main__":
    main()
