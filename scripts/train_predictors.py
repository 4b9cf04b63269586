"""Tune the rows of the prediction tasks, and train the networks that ship. Needs the rl extra.

python scripts/train_predictors.py [--tasks A,B] [--agents A,B] [--bfloat16]

Ours and the rivals get the same windows, steps and number of trials. Trials are scored on the
validation drives, and a network's trials are a sixth as long as its final runs. The search is that
of tune_agents.py. Whatever is already tuned or trained is kept, so the same command resumes.
Afterwards run update_baselines.py on the same tasks.
"""

import argparse
import dataclasses
import inspect
import time
import zlib
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from tune_agents import Options, Range, Search, save, summary

import agents
from agents.benchmark.suites import prediction_tasks
from agents.benchmark.suites.prediction_tasks import TUNED, tuned_options
from agents.learning.algorithms.predictors import Recipe, fit
from agents.learning.data.window_feed import WindowFeed
from agents.prediction.architectures import ARCHITECTURES
from agents.prediction.base import training_envs
from agents.prediction.trained import NUM_SEEDS, SHIPPED, TrainedPredictor
from beam_env import Settings
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.envs import losses_db, windows_of

# With more steps, all three networks learn the tracks of uma-time by heart.
STEPS = {
    "city-space": 4000,
    "city-time": 4000,
    "uma-space": 2000,
    "uma-wide": 2000,
    "uma-time": 600,
}
COPIES = {"city": 64, "uma": 32}
TRIALS, _TRIAL_SHARE, _TRIAL_SEED = 4, 6, 100
_NETWORK = {
    "rate": Range(0.002, 0.015),  # short trials favour higher ones than the final runs can bear
    "weight_decay": Range(0.003, 0.3),
    "softness_db": Range(0.5, 4.0),
    "loss_weight": Range(0.05, 2.0),
}
_NEAREST = {
    "neighbours": Range(3, 100),
    "softness_db": Range(0.5, 20.0),
    "depth_db": Range(10.0, 80.0),
    "memory": Range(0.2, 1.0),
    "level": Range(0.1, 4.0),
}
RANGES = dict.fromkeys(ARCHITECTURES, _NETWORK) | {"nearest": _NEAREST}
RANGES["hold"] = {"memory": Range(0.0, 1.0)}


class Validation:
    def __init__(self, envs: list[Settings]) -> None:
        self.envs = envs
        self._windows = [windows_of(env, range(len(env.recording))) for env in envs]

    def parts(self, make: Callable[[Settings], Any]) -> Array:
        """What each drive adds to the mean over the envs of the loss, negated."""
        parts = []
        for env, windows in zip(self.envs, self._windows, strict=True):
            beams = make(env).scores_of(windows).argmax(2)[..., None]
            losses = losses_db(windows["targets"], beams).mean((1, 2))
            parts.append(-np.bincount(windows["sequence"], losses) / len(losses))
        return np.concatenate(parts) / len(parts)


def tune(task: str, agent: str, play: Callable[[Options], Array], first: Recipe) -> None:
    if agent in files.read_json(TUNED)["tasks"].get(task, {}):
        return
    options = inspect.signature(agents.making.BUILT_IN[agent].versions[0]).parameters
    defaults = {name: each.default for name, each in options.items()}
    search = Search(RANGES[agent], vars(first) if agent in ARCHITECTURES else defaults, [])
    for trial in search.run(play, TRIALS, zlib.crc32(task.encode())):
        print(f"{task}: {agent} {trial['options']} {-sum(trial['parts']):.3f} dB", flush=True)
    save(TUNED, task, agent, summary(search))


def prepare(task: str, settings: Settings, names: list[str], bfloat16: bool) -> None:
    kind = task.partition("-")[0]
    more = [settings.replace(rays="sites-validation", ray_stride=1)] if kind == "city" else []
    validation = Validation([settings, *more])
    feed = cache(lambda: WindowFeed(training_envs(settings), COPIES[kind]))
    full = Recipe(steps=STEPS[task], bfloat16=bfloat16)

    def play(agent: str, options: Options) -> Array:
        if agent not in ARCHITECTURES:
            return validation.parts(partial(agents.make, agent, **options))
        recipe = dataclasses.replace(full, steps=full.steps // _TRIAL_SHARE, **options)
        network = fit(agent, feed(), recipe, _TRIAL_SEED)
        return validation.parts(partial(TrainedPredictor, policy=network))

    for agent in names:
        tune(task, agent, partial(play, agent), full)
        for seed in range(NUM_SEEDS * (agent in ARCHITECTURES)):
            if (file := SHIPPED / f"{agent}-{task}-{seed}.npz").exists():
                continue
            recipe = dataclasses.replace(full, **tuned_options(task, agent))
            windows, start = feed(), time.process_time()
            fit(agent, windows, recipe, seed).save(file)
            seconds = time.process_time() - start
            loss = -validation.parts(partial(agents.make, file)).sum()
            print(f"{file.name}: {loss:.3f} dB after {seconds:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    tasks, names = prediction_tasks.tasks("validation"), partial(str.split, sep=",")
    parser.add_argument("--tasks", type=names, default=list(tasks), help="by default, all")
    parser.add_argument("--agents", type=names, default=list(RANGES), help="by default, all")
    parser.add_argument("--bfloat16", action="store_true", help="as shipped; if the CPU has it")
    given = parser.parse_args()
    if unknown := sorted(set(given.tasks) - set(tasks)) + sorted(set(given.agents) - set(RANGES)):
        parser.error(f"no {unknown[0]!r}. There are {', '.join([*tasks, *RANGES])}")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    SHIPPED.mkdir(exist_ok=True)
    for task in given.tasks:
        prepare(task, tasks[task].settings(), given.agents, given.bfloat16)


if __name__ == "__main__":
    main()
