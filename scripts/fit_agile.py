"""Fit the default parameters of the tracker "agile" to the training drives, and print them.

Usage: python scripts/fit_agile.py [--rounds N]

A drive is one user's trajectory through a ray-traced city, and `task.rays` holds a task's drives.
Each round of the search plays a random sample of drives from one benchmark task, with the agent
`min-loss` choosing the pilots, and moves the parameters towards a lower loss. The whole search
takes about ten minutes. Paste its output into `DEFAULT_MODEL` in beam_env/trackers/agile.py.

"agile" is the Bayes filter for ray-traced channels, scaled to the env's time slot and beamwidth.
`min-loss` designs the pilots that minimise the data beam's expected loss.
docs/reference/tasks.md describes the tasks.
"""

import argparse
import dataclasses

import numpy as np

import agents
from agents.benchmark.suites import task_named
from beam_env import DriveModel
from beam_env.fitting.closed_loop import drive_scores
from beam_env.fitting.search import perturbation_search

# The rounds cycle through these tasks, so a task that is listed twice counts twice as much.
TASKS = ("narrow", "one-pilot", "narrow", "panel", "one-pilot", "drives")
START = DriveModel(speed=2.5, acceleration=0.06, jitter=0.2)
DRIVES_PER_TRIAL = 24
DESIGN_STEPS = 12  # the gradient steps that `min-loss` spends on the pilots of each time slot


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--rounds", type=int, default=120)
    rounds = parser.parse_args().rounds
    tasks = {name: task_named(name, "train").settings() for name in TASKS}

    def cost(model: DriveModel, round_number: int) -> float:
        """Return the gain loss plus the lost rate, in dB. The round's number seeds all draws."""
        task = tasks[TASKS[round_number % len(TASKS)]]
        chosen = np.random.default_rng(round_number).permutation(len(task.rays))[:DRIVES_PER_TRIAL]
        drives = task.rays.select(np.sort(chosen))
        settings = dataclasses.replace(task, rays=drives, estimator="agile", tracker_model=model)
        agent = agents.make("min-loss", settings, seed=round_number, steps=DESIGN_STEPS)
        _, total_loss_db = drive_scores(
            settings, lambda priors: agent.predict(priors)[0], round_number
        )
        return total_loss_db

    model = perturbation_search(
        START, cost, rounds, seed=0, on_round=lambda done: print(done, end="\r")
    )
    for name, value in model.arrays().items():
        print(f"{name}={value:.3g},")


if __name__ == "__main__":
    main()
