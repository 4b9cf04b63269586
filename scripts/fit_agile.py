"""Fit the model of the tracker "agile" to the training cities, and print it.

It takes about ten minutes. The tasks of suite 2 take turns, with min-loss choosing the pilots.
"""

import argparse
import dataclasses

import numpy as np

import agents
from agents.benchmark.suites import task_named
from beam_env import DriveModel
from beam_env.fitting.closed_loop import drive_scores
from beam_env.fitting.search import perturbation_search

TASKS = ("narrow", "one-pilot", "narrow", "panel", "one-pilot", "drives")
START = DriveModel(speed=2.5, acceleration=0.06, jitter=0.2)
DRIVES_PER_TRIAL = 24


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=120)
    rounds = parser.parse_args().rounds
    tasks = {name: task_named(name, "train").settings() for name in TASKS}

    def cost(model: DriveModel, number: int) -> float:
        task = tasks[TASKS[number % len(TASKS)]]
        chosen = np.random.default_rng(number).permutation(len(task.rays))[:DRIVES_PER_TRIAL]
        drives = task.rays.select(np.sort(chosen))
        settings = dataclasses.replace(task, rays=drives, estimator="agile", tracker_model=model)
        agent = agents.make("min-loss", settings, number, steps=12)
        return drive_scores(settings, lambda priors: agent.predict(priors)[0], number)[1]

    model = perturbation_search(START, cost, rounds, 0, lambda done: print(done, end="\r"))
    for name, value in model.arrays().items():
        print(f"{name}={value:.3g},")


if __name__ == "__main__":
    main()
