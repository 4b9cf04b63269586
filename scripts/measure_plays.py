"""Measure how much further plays of each drive would narrow the interval of a lead.

Usage: python scripts/measure_plays.py [--task NAME]

In each task of the track `overhead`, a rule for the number of pilots and the best fixed number play
every validation drive twice, with other noise. The lead's variance between the two plays of a site
is noise, which more plays average away. The rest lies between the sites, and stays.
"""

import argparse
import dataclasses

import numpy as np

from agents.benchmark import suites
from agents.benchmark.running.evaluation import Job
from agents.benchmark.suites.suite_run import TaskRun
from agents.benchmark.suites.task import SEEDS, Task
from beam_env.common.types import Array

TEST_SITES = {"priced": 64, "crowded": 64, "cell": 32}  # by task
RULE, FIXED = "perplexity-rule", "quantile-beams"
PLAYS = (1, 2, 3, 4, 8)
STUDENT = 2.0  # the 97.5% quantile for about so many sites


def totals(name: str, task: Task, label: str) -> Array:
    """A baseline's and the oracle's summed rates in two plays, of shape (2, plays, sites)."""
    (row,) = (row for row in task.baselines if row.label == label)
    passes = dataclasses.replace(task, plays=2).passes(quick=False)
    by_play = []
    for play in (passes[: len(passes) // 2], passes[len(passes) // 2 :]):
        run = TaskRun(seed=SEEDS["validation"], jobs=1, passes=play, episodes=sum(map(len, play)))
        by_play.append(run.score(name, row, task.settings(), Job()).unit_totals("rate_share"))
    return np.stack(by_play, 1)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--task", choices=list(TEST_SITES), help="by default, all")
    chosen = parser.parse_args().task
    for name in [chosen] if chosen else TEST_SITES:
        sites = TEST_SITES[name]
        task = suites.task_named(name, "validation")
        (rule, oracle), (fixed, _) = (totals(name, task, label) for label in (RULE, FIXED))
        lead = (rule - fixed).sum() / oracle.sum()
        # The lead is a ratio of sums, so these are the terms whose mean is its error.
        errors = (rule - fixed - lead * oracle) / oracle.mean()
        noise = errors.var(0, ddof=1).mean()
        between_sites = max(errors.mean(0).var(ddof=1) - noise / 2, 0)
        print(f"{name}: half the width of a lead's 95% interval over {sites} sites")
        for plays in PLAYS:
            alone = STUDENT * np.sqrt(noise / plays / sites)
            in_all = STUDENT * np.sqrt((between_sites + noise / plays) / sites)
            print(f"  plays {plays}: {alone:.4f} from the noise alone, {in_all:.4f} in all")


if __name__ == "__main__":
    main()
