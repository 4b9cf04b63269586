"""Plot agents' rates against their number of pilots and their CPU time, on one benchmark task.

The rate is given as a share of the rate of an oracle that knows the best beam. Pilots and time are
counted per time slot (TTI). An agent that is one of the task's baselines keeps its tracker and its
tuned options. If an agent cannot play some number of pilots, that point is left out.

A drive is one user's trajectory past a base station (a site), and makes one episode.

An interrupted run resumes with the same command. docs/performance.md shows the figure.
"""

import argparse
import dataclasses
import time
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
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

Point = dict[str, Any]  # one point of a curve: the fields `KEPT` of a result, and its CPU time
TIMED_DRIVES = 4
MARKERS = "osv^D*P"  # by the curve's number, since one agent may appear with several trackers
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
    add("--suite", type=int, default=suites.DEFAULT)
    add("--pilots", type=lambda text: sorted(map(int, split_list(text))), default=[1, 2, 4, 8])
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


def measure(entry: Contestant, task: Task, options: argparse.Namespace, job: Job) -> list[Point]:
    """Return an agent's points, in order of the number of pilots.

    Only the point at the task's own number of pilots is timed. For that point, a baseline's
    shipped result is used where there is one.
    """
    shared = task.settings()
    run = TaskRun(seed=SEEDS[options.split], jobs=options.jobs, store=options.store)
    is_baseline = entry in task.baselines
    # An extra baseline is one that is shown only on request, and it plays fewer episodes.
    run = run.of(task, options.quick, getattr(entry, "is_extra", False))
    stored = shipped.rows(options.suite, options.split, options.quick, options.task)
    if options.drives:
        # A pass lists episodes, one at each site. Keep only the start of the first pass.
        run = dataclasses.replace(run, passes=(run.passes[0][: options.drives],))
        stored = []
    shipped_result = None
    if is_baseline:
        shipped_result = shipped.current_results(stored, task, options.quick).get(entry.label)
    results: dict[int, Point] = {}
    # The task's own number comes first. An agent that sets its own number of pilots ignores the
    # one that is asked for, so it gets a single point, and that point must be the timed one.
    for pilots in dict.fromkeys([shared.num_beams, *options.pilots]):
        try:
            settings = shared.replace(num_beams=pilots)
            own = entry.checked_settings(settings)
        except ValueError as error:
            print(f"Left out {entry.label} at num_beams={pilots}: {error}")
            continue
        if own.num_beams in results:
            continue
        is_task_default = pilots == shared.num_beams
        if shipped_result and is_task_default:
            result = shipped_result
        else:
            result = run.score(options.task, entry, settings, job)
        cost = seconds_per_tti(entry, shared, run.seed) if is_task_default else None
        results[own.num_beams] = {key: result[key] for key in KEPT} | {"seconds_per_tti": cost}
        share = wording.with_interval(result, "rate_share")
        print(f"{entry.label} at num_beams={own.num_beams}: {share}", flush=True)
    return sorted(results.values(), key=lambda result: result["pilots_per_tti"])


def _plot(axes: Axes, x: list[float], results: list[Point], **look: Any) -> None:
    """Draw one curve, with a vertical bar for each point's 95% interval."""
    axes.plot(x, [each["rate_share"] for each in results], markersize=4, linewidth=1, **look)
    for place, result in zip(x, results, strict=True):
        if limits := result["rate_share_ci95"]:
            axes.vlines(place, *limits, color=look["color"], linewidth=0.7, alpha=0.6)


def draw(curves: dict[str, list[Point]], title: str) -> Figure:
    """Draw the two panels from each agent's points: against pilots, and against CPU time."""
    figure = Figure(figsize=(2 * plotting.COLUMN_INCHES, 3.0), layout="constrained")
    by_pilots, by_cost = figure.subplots(1, 2, sharey=True)
    for position, (label, results) in enumerate(curves.items()):
        look = {"color": f"C{position % 10}", "marker": MARKERS[position % len(MARKERS)]}
        _plot(by_pilots, [each["pilots_per_tti"] for each in results], results, label=label, **look)
        timed = [each for each in results if each["seconds_per_tti"]]
        _plot(by_cost, [1e3 * each["seconds_per_tti"] for each in timed], timed, **look)
    by_pilots.set_xscale("log", base=2)
    by_cost.set_xscale("log")
    by_cost.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    labels = "Pilots per time slot", "CPU ms per decision, with the tracker"
    for axes, label in zip((by_pilots, by_cost), labels, strict=True):
        axes.set_xlabel(label, fontsize=plotting.FONT_POINTS)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        axes.tick_params(labelsize=plotting.FONT_POINTS)
        axes.margins(x=0.1)
        axes.grid(alpha=0.25)
    by_pilots.set_ylabel("Relative rate", fontsize=plotting.FONT_POINTS)
    figure.legend(loc="outside right center", fontsize=plotting.FONT_POINTS, frameon=False)
    figure.suptitle(title, fontsize=plotting.FONT_POINTS)
    return figure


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
        measured = {entry.label: measure(entry, task, options, job) for entry in entries}
    job.finish()
    curves = {label: results for label, results in measured.items() if results}
    if not curves:
        raise ValueError(f"None of these agents can play {options.task}. Choose others")
    points = [result for results in curves.values() for result in results]
    title = (
        f"Task {options.task}, {options.split} drives; on the right with the task's own pilots. "
        f"Bars: 95% intervals over {points[0]['num_units']} sites"
    )
    tables.write_csv(options.output.with_suffix(".csv"), points)
    plotting.save(draw(curves, title), options.output)
    print(f"Wrote {options.output} and its numbers")


if __name__ == "__main__":
    try:
        main()
    except (OSError, ValueError) as error:
        raise SystemExit(f"Error: {error}") from None
