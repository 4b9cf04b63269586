"""Plot agents' rates against their CPU time per time slot (TTI), on one benchmark task.

The rate is relative to that of an oracle that knows the best beam. An agent that is one of the
task's baselines keeps its tracker and its tuned options. One that cannot play the task is left out.

A drive is one user's trajectory past a base station (a site), and makes one episode.

An interrupted run resumes with the same command. docs/performance.md shows the figure.
"""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from agents.benchmark import suites
from agents.benchmark.reports import wording
from agents.benchmark.running.contestant import Contestant, contestants, split_list
from agents.benchmark.running.evaluation import Job
from agents.benchmark.suites import shipped, suite_run
from agents.benchmark.suites.suite_run import TaskRun
from agents.benchmark.suites.task import SEEDS, Task
from agents.common import plotting, tables
from agents.common.episodes import episode_options, episode_seed
from agents.common.playing import play
from beam_env import Settings
from beam_env.envs import make_env

Point = dict[str, Any]  # the fields `KEPT` of an agent's result, and its CPU time
TIMED_DRIVES = 4
MARKERS = "osv^D*P"  # by the point's number, since one agent may appear with several trackers
# `estimator` names the tracker, `_ci95` is the 95% interval, and `num_units` counts the sites.
KEPT = ("agent", "estimator", "pilots_per_tti", "rate_share", "rate_share_ci95", "num_units")


def parse(arguments: list[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add(
        "agents", type=split_list, help="comma-separated: the task's baselines, or any other agents"
    )
    add("--task", default="narrow")
    add("--suite", type=int, default=suites.LATEST)
    add("--split", default="test")
    add("--quick", action="store_true", help="one drive at each site")
    add("--drives", type=int, help="play only this many drives, for a trial")
    add("--jobs", type=int, default=-1, help="worker processes")
    add("--store", default="results/tradeoffs", help="the folder that keeps finished episodes")
    add("--output", type=Path, default="results/tradeoffs.png", help="a CSV file goes beside it")
    return parser.parse_args(arguments)


def seconds_per_tti(entry: Contestant, shared: Settings, seed: int) -> float:
    """Return the CPU time that an agent and its tracker take in one time slot.

    The tracker is included because some agents contain their own. The time of simulating the
    channel is taken off, by stepping through the same drives in an env that has no tracker.

    Args:
        entry: The agent.
        shared: The task's settings, before the agent's own changes to them.
        seed: The seed of the agent and of the episodes.
    """
    settings = entry.settings(shared)
    agent = entry.agent(settings, seed)
    env = make_env(settings)
    bare = make_env(shared.replace(estimator="none"))
    any_action = bare.action_space.sample()
    seconds = 0.0
    ttis = 0
    for episode in range(1 + TIMED_DRIVES):
        start: dict[str, Any] = {
            "seed": episode_seed(seed, episode),
            # Most tasks have two drives at each site, so every second drive is at a new site.
            "options": episode_options(settings, seed, 2 * episode),
        }
        observation, info = env.reset(**start)
        bare.reset(**start)
        began = time.process_time()
        count = sum(1 for _ in play(env, agent, entry.label, observation, info))
        played = time.process_time()
        for _ in range(count):
            bare.step(any_action)
        if episode:  # the first episode loads the kernels, so it is not counted
            seconds += (played - began) - (time.process_time() - played)
            ttis += count
    return seconds / ttis


def measure(entry: Contestant, task: Task, options: argparse.Namespace, job: Job) -> Point | None:
    """Return an agent's point, or None if it cannot play the task.

    A baseline's shipped result is used where there is one.
    """
    shared = task.settings()
    try:
        entry.checked_settings(shared)
    except ValueError as error:
        print(f"Left out {entry.label}: {error}")
        return None
    run = TaskRun(seed=SEEDS[options.split], jobs=options.jobs, store=options.store)
    # An extra baseline is one that is shown only on request, and it plays fewer episodes.
    run = run.of(task, options.quick, getattr(entry, "is_extra", False))
    result = None
    if options.drives:
        # A pass lists episodes, one at each site. Keep only the start of the first pass.
        run = dataclasses.replace(run, passes=(run.passes[0][: options.drives],))
    elif entry in task.baselines:
        stored = shipped.rows(options.suite, options.split, options.quick, options.task)
        result = shipped.current_results(stored, task, options.quick).get(entry.label)
    result = result or run.score(options.task, entry, shared, job)
    print(f"{entry.label}: {wording.with_interval(result, 'rate_share')}", flush=True)
    # Timing needs no test drives, so it takes the validation drives if the suite has them.
    splits = suites.suite_numbered(options.suite).splits
    split = "validation" if "validation" in splits else options.split
    timed = suites.task_named(options.task, split, options.suite).settings()
    seconds = seconds_per_tti(entry, timed, SEEDS[split])
    return {key: result[key] for key in KEPT} | {"seconds_per_tti": seconds}


def draw(points: list[Point], title: str) -> Figure:
    """Draw each agent's point, with a vertical bar for its 95% interval."""
    figure, axes = plotting.canvas(
        "CPU ms per time slot, with the tracker", "Relative rate", title, log=False
    )
    for position, point in enumerate(points):
        look = {"color": f"C{position % 10}", "marker": MARKERS[position % len(MARKERS)]}
        milliseconds = 1e3 * point["seconds_per_tti"]
        axes.plot(milliseconds, point["rate_share"], label=point["agent"], markersize=4, **look)
        if limits := point["rate_share_ci95"]:
            axes.vlines(milliseconds, *limits, color=look["color"], linewidth=0.7, alpha=0.6)
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_formatter(NullFormatter())
    axes.margins(x=0.1)
    bars = f"Bars are 95% intervals over {points[0]['num_units']} sites."
    return plotting.finish(figure, bands=bars)


def main(arguments: list[str] | None = None) -> None:
    options = parse(arguments)
    task = suites.task_named(options.task, options.split, options.suite)
    if not task.arguments.get("rays"):
        raise ValueError(f"The task {options.task} is not ranked by share. Choose one on drives")
    rows = {row.label: row for row in task.baselines}
    entries = contestants([rows.get(name, name) for name in options.agents])
    for entry in entries:
        entry.check_source()
    job = Job()  # the state that all evaluations of this run share
    # Do not warn when a network plays outside the settings that it was trained on.
    with suite_run.any_training_range():
        measured = [measure(entry, task, options, job) for entry in entries]
    job.finish()
    points = [point for point in measured if point]
    if not points:
        raise ValueError(f"None of these agents can play {options.task}. Choose others")
    tables.write_csv(options.output.with_suffix(".csv"), points)
    plotting.save(draw(points, f"Task {options.task}, {options.split} drives"), options.output)
    print(f"Wrote {options.output} and its numbers")


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from None
