"""Tune the baselines of the beam prediction tasks, and train the networks that ship.

Usage: python scripts/train_predictors.py [--tasks A,B] [--agents A,B] [--bfloat16]

A drive is one user's trajectory, and a rival is a method from the literature or from practice.

Our network and its rivals get the same training data, training steps and number of tuning trials.
A trial is scored on the validation drives, and a network's trial is a sixth as long as its final
training. The search is that of scripts/tune_agents.py. It needs the `rl` extra.

Whatever is already tuned or trained is kept, so an interrupted run resumes with the same command.
Afterwards, run scripts/update_baselines.py on the same tasks.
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
from tune_agents import OptionRange, Options, OptionSearch, save, summary

import agents
from agents.benchmark.suites import prediction_tasks
from agents.benchmark.suites.prediction_tasks import TUNED, tuned_options
from agents.learning.algorithms.predictors import FitOptions, fit
from agents.prediction.architectures import ARCHITECTURES
from agents.prediction.base import training_envs
from agents.prediction.trained import NUM_SEEDS, SHIPPED, TrainedPredictor
from agents.prediction.window_feed import WindowFeed
from beam_env import Settings
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.envs import losses_db, windows_of

# The training steps of a shipped network. With more, all three networks overfit on uma-time.
# A task's name gives its channel, a ray-traced "city" or TR 38.901's urban macrocell ("uma"), and
# what is predicted: the best beam now from a few narrow ("space") or "wide" beams, or later
# ("time").
STEPS = {
    "city-space": 4000,
    "city-time": 4000,
    "uma-space": 2000,
    "uma-wide": 2000,
    "uma-time": 600,
}
# The number of augmented copies of the training drives, by the first word of a task's name.
COPIES = {"city": 64, "uma": 32}
TRIALS = 4  # for each agent in each task
_TRIAL_SHORTENING = 6  # a trial has the task's steps divided by this
_TRIAL_SEED = 100  # no shipped network has this seed
# The ranges in which the options are tuned. Those of a network are fields of its training recipe.
_NETWORK = {
    # The upper end is low, because short trials favour learning rates that harm a full run.
    "rate": OptionRange(0.002, 0.015),
    "weight_decay": OptionRange(0.003, 0.3),
    "softness_db": OptionRange(0.5, 4.0),
    "loss_weight": OptionRange(0.05, 2.0),
}
_NEAREST = {
    "neighbours": OptionRange(3, 100),
    "softness_db": OptionRange(0.5, 20.0),
    "depth_db": OptionRange(10.0, 80.0),
    "memory": OptionRange(0.2, 1.0),
    "level": OptionRange(0.1, 4.0),
}
# `ARCHITECTURES` names the networks. `nearest` predicts from the nearest training examples, and
# `hold` from the latest reports. `beam-env list NAME` explains their options.
RANGES = dict.fromkeys(ARCHITECTURES, _NETWORK) | {"nearest": _NEAREST}
RANGES["hold"] = {"memory": OptionRange(0.0, 1.0)}


class ValidationSet:
    """The validation examples (windows) of one or more prediction envs, computed once."""

    def __init__(self, envs: list[Settings]) -> None:
        self.envs = envs
        self._windows = [windows_of(env, range(len(env.recording))) for env in envs]

    def parts(self, make: Callable[[Settings], Any]) -> Array:
        """Score a predictor, and return what each drive adds to its score.

        Args:
            make: Builds the predictor for an env's settings.

        Returns:
            One value for each drive. They add up to minus the mean loss in dB, in which every env
            has the same weight.
        """
        parts = []
        for env, windows in zip(self.envs, self._windows, strict=True):
            # The scores, and the true powers in `targets`, are (windows, predicted instants,
            # beams). `sequence` holds the number of each window's drive.
            beams = make(env).scores_of(windows).argmax(2)[..., None]
            losses = losses_db(windows["targets"], beams).mean((1, 2))
            parts.append(-np.bincount(windows["sequence"], losses) / len(losses))
        return np.concatenate(parts) / len(parts)


def tune(task: str, agent: str, play: Callable[[Options], Array], untuned: FitOptions) -> None:
    """Tune one agent in one task and store its options, unless they are already stored.

    Args:
        task: The task's name.
        agent: The agent's name.
        play: Runs a trial with some options, and returns each drive's part of the score.
        untuned: The recipe from which a network's search starts.
    """
    if agent in files.read_json(TUNED)["tasks"].get(task, {}):
        return
    # `versions` lists the classes that are registered under the agent's name.
    options = inspect.signature(agents.making.BUILT_IN[agent].versions[0]).parameters
    defaults = {name: each.default for name, each in options.items()}
    start = vars(untuned) if agent in ARCHITECTURES else defaults
    search = OptionSearch(RANGES[agent], start, [])
    for trial in search.run(play, TRIALS, zlib.crc32(task.encode())):
        print(f"{task}: {agent} {trial['options']} {-sum(trial['parts']):.3f} dB", flush=True)
    save(TUNED, task, agent, summary(search))


def prepare(task: str, settings: Settings, names: list[str], bfloat16: bool) -> None:
    """Tune the named agents in one task, and train each missing seed of those that are networks."""
    kind = task.partition("-")[0]
    # The city tasks are also validated on a second set of drives.
    more = [settings.replace(rays="sites-validation", ray_stride=1)] if kind == "city" else []
    validation = ValidationSet([settings, *more])
    # The training data is slow to build, so it is built only when a network first needs it.
    feed = cache(lambda: WindowFeed(training_envs(settings), COPIES[kind]))
    full = FitOptions(steps=STEPS[task], bfloat16=bfloat16)

    def play(agent: str, options: Options) -> Array:
        if agent not in ARCHITECTURES:
            return validation.parts(partial(agents.make, agent, **options))
        recipe = dataclasses.replace(full, steps=full.steps // _TRIAL_SHORTENING, **options)
        network = fit(agent, feed(), recipe, _TRIAL_SEED)
        return validation.parts(partial(TrainedPredictor, policy=network))

    for agent in names:
        tune(task, agent, partial(play, agent), full)
        if agent not in ARCHITECTURES:
            continue
        for seed in range(NUM_SEEDS):
            file = SHIPPED / f"{agent}-{task}-{seed}.npz"
            if file.exists():
                continue
            recipe = dataclasses.replace(full, **tuned_options(task, agent))
            windows = feed()
            start = time.process_time()
            fit(agent, windows, recipe, seed).save(file)
            seconds = time.process_time() - start
            loss = -validation.parts(partial(agents.make, file)).sum()
            print(f"{file.name}: {loss:.3f} dB after {seconds:.0f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    tasks = prediction_tasks.tasks("validation")
    names = partial(str.split, sep=",")
    parser.add_argument("--tasks", type=names, default=list(tasks), help="by default, all")
    parser.add_argument("--agents", type=names, default=list(RANGES), help="by default, all")
    parser.add_argument(
        "--bfloat16",
        action="store_true",
        help="train in bfloat16, as the shipped networks were. It is slow on a CPU without it",
    )
    arguments = parser.parse_args()
    unknown = sorted(set(arguments.tasks) - set(tasks)) + sorted(
        set(arguments.agents) - set(RANGES)
    )
    if unknown:
        parser.error(f"no task or agent {unknown[0]!r}. Choose from {', '.join([*tasks, *RANGES])}")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    SHIPPED.mkdir(exist_ok=True)
    for task in arguments.tasks:
        prepare(task, tasks[task].settings(), arguments.agents, arguments.bfloat16)


if __name__ == "__main__":
    main()
