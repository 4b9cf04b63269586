"""Work out from the validation split how many episodes each task of the latest suite needs.

Usage: python scripts/measure_episodes.py

It plays nothing. It reads the shipped results of the quick validation run, and takes the paired gap
between each task's best two methods. A unit is an independent sample: a batch of simulated
episodes, or a site with one episode. The gap's variance over the units gives the width of its 95%
interval for any other number of episodes.

- A simulated task needs the fewest thousands of episodes at which half that width is at most a
  tenth of the best method's result.
- A task on drives needs enough episodes at each test site for half that width to be at most 0.025
  of the oracle's rate. More episodes do not average out the differences between sites, so this is
  the least that it needs. scripts/measure_plays.py tells the two parts apart.
"""

import argparse
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.benchmark import run_benchmark, suites
from agents.benchmark.results import overall
from agents.benchmark.suites.task import Task

PRECISION = 0.1  # of a simulated task's gap, as a fraction of the best result
RATE_PRECISION = 0.025  # of the gap in a task on drives, as a fraction of the oracle's rate
EPISODES_STEP = 1000
STUDENT = 2.0  # the 97.5% quantile for some tens of units


def spread_of_gap(results: Mapping[str, Any]) -> tuple[float, float, int]:
    """The best result, the standard deviation of one unit's gap to the next, and the units."""
    best, second = overall.contenders(results)[:2]
    metric = results["metric"]
    (own, weights), (other, _) = best.unit_totals(metric), second.unit_totals(metric)
    gap = (own - other).sum() / weights.sum()
    # The gap is a ratio of sums, so these are the terms whose mean is its error.
    errors = (own - other - gap * weights) / weights.mean()
    return own.sum() / weights.sum(), float(errors.std(ddof=1)), len(errors)


def finding(task: Task, results: Mapping[str, Any]) -> str:
    """What a task's validation results say about its size on the test split."""
    best, spread, units = spread_of_gap(results)
    if task.episodes:
        played, planned = task.episodes
        needed = played / units * (STUDENT * spread / (PRECISION * best)) ** 2
        episodes = EPISODES_STEP * max(math.ceil(needed / EPISODES_STEP), 1)
        return f"needs {episodes:,} episodes, and has {planned:,}"
    sites = len(np.unique(task.settings().recording.site))
    needed = math.ceil((STUDENT * spread / RATE_PRECISION) ** 2 / sites)
    planned = sum(map(len, task.passes(quick=False))) // sites
    return f"needs {needed} at each of {sites} sites, and has {planned}"


def main() -> None:
    argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    ).parse_args()
    tracking = {
        name: task
        for name, task in suites.SUITES[suites.LATEST].tasks("test").items()
        if task.track != "prediction"
    }
    validation = run_benchmark(
        suite=suites.LATEST, split="validation", quick=True, tasks=[*tracking]
    )
    for name, task in tracking.items():
        print(f"{name} {finding(task, validation.tasks[name])}")


if __name__ == "__main__":
    main()
