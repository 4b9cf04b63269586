"""Tune the baselines of the beam prediction tasks, and train the networks that ship.

Usage: python scripts/train_predictors.py [--tasks A,B] [--agents A,B] [--bfloat16] [--measure]

A drive is one user's trajectory, and a rival is a method from the literature or from practice.

Our network and its rivals get the same training data and number of tuning trials. In the tasks of
TR 38.843 the networks get the same CPU time, and in the others the same number of steps. For the
city tasks of suite 4, `mlp` and `lstm` then train again, for the CPU time of our network. A trial
is scored on the validation drives, and a network's trial has a fifth or a sixth of the steps of its
first full training. The search is that of scripts/tune_agents.py. It needs the `rl` extra.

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
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import torch
from tune_agents import OptionRange, Options, OptionSearch, save, summary

import agents
from agents.benchmark.suites import prediction_tasks, tr38843_tasks
from agents.benchmark.suites.prediction_tasks import TUNED, tuned_options
from agents.benchmark.suites.tr38843_tasks import EQUAL_TIME_STEPS
from agents.learning.algorithms.predictors import FitOptions, fit
from agents.prediction.architectures import ARCHITECTURES
from agents.prediction.base import training_envs
from agents.prediction.trained import EQUAL_TIME, NUM_SEEDS, SHIPPED, TrainedPredictor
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
# In the tasks of TR 38.843, each network trains for this long on one core. The time is turned into
# steps beforehand, so that a training does not depend on the machine. `--measure` gave these.
SECONDS = 20
TIMED_STEPS = {
    "case1-quarter": {"predictor": 2589, "mlp": 4928, "lstm": 3635},
    "case1-eighth": {"predictor": 2953, "mlp": 5753, "lstm": 4125},
    "case1-wide": {"predictor": 2720, "mlp": 5026, "lstm": 3846},
    "case2": {"predictor": 1919, "mlp": 3175, "lstm": 1829},
}
# Small networks make better use of so short a time. These sizes, and the values from which all
# three searches start, were chosen by hand on the validation data.
_TIMED_SIZES: dict[str, Options] = {
    "predictor": {"width": 64, "blocks": 2},
    "mlp": {"width": 128},
    "lstm": {"width": 64},
}
# Here a centred `predictor` was behind both other networks on the validation data.
_UNCENTRED = ("case1-quarter", "case1-eighth")
_TIMED_START: Options = {"batch_size": 512, "rate": 0.012}
_TIMED_WEIGHT_DECAY = {"case1": 0.1, "case2": 0.3}  # the networks overfit the few tracks
_MEASURED_STEPS, _MEASURED_ROUNDS = 100, 4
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
RANGES["ray-model"] = {
    "sharpness": OptionRange(0.3, 2.0),
    "spread_deg": OptionRange(3.0, 20.0),
    "scatter_db": OptionRange(-45.0, -20.0),
    "depression_deg": OptionRange(5.0, 25.0),
    "speed_deg": OptionRange(0.5, 4.0),
    "memory": OptionRange(0.4, 1.0),
    "persistence": OptionRange(0.5, 1.0),
}


class Plan(NamedTuple):
    """What one task's baselines are given.

    Attributes:
        recipes: Each network's untuned recipe for its final training.
        rivals: Each other baseline's agent and untuned options, by the name of its tuned options.
        copies: The number of augmented copies of the training drives.
        trials: The number of trials of each baseline.
        shortening: A network's trial has its steps divided by this.
    """

    recipes: dict[str, FitOptions]
    rivals: dict[str, tuple[str, Options]]
    copies: int
    trials: int
    shortening: int


def plan_of(task: str, bfloat16: bool) -> Plan:
    """The plan of the named task, for all suites that have it."""
    kind = task.partition("-")[0]
    if task in TIMED_STEPS:
        start = _TIMED_START | {"weight_decay": _TIMED_WEIGHT_DECAY[kind], "bfloat16": bfloat16}
        recipes = {
            name: FitOptions(steps, **start, **_TIMED_SIZES[name])
            for name, steps in TIMED_STEPS[task].items()
        }
        if task in _UNCENTRED:
            recipes["predictor"] = dataclasses.replace(recipes["predictor"], centred=False)
        return Plan(recipes, tr38843_tasks.rivals(task), copies=2, trials=3, shortening=5)
    recipes = dict.fromkeys(ARCHITECTURES, FitOptions(STEPS[task], bfloat16=bfloat16))
    rivals: dict[str, tuple[str, Options]] = {name: (name, {}) for name in ("nearest", "hold")}
    if kind == "city":
        rivals |= tr38843_tasks.rivals(task)
    return Plan(recipes, rivals, COPIES[kind], trials=4, shortening=6)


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


def tune(
    task: str, key: str, search: OptionSearch, play: Callable[[Options], Array], trials: int
) -> None:
    """Tune one baseline in one task and store its options, unless they are already stored.

    Args:
        task: The task's name.
        key: The name under which the options are stored.
        search: A new search of the baseline's options.
        play: Runs a trial with some options, and returns each drive's part of the score.
        trials: The number of trials.
    """
    if key in files.read_json(TUNED)["tasks"].get(task, {}):
        return
    for trial in search.run(play, trials, zlib.crc32(task.encode())):
        print(f"{task}: {key} {trial['options']} {-sum(trial['parts']):.3f} dB", flush=True)
    save(TUNED, task, key, summary(search))


def tune_rivals(task: str, plan: Plan, names: list[str], validation: ValidationSet) -> None:
    """Tune those of the named agents that are no networks."""

    def play(agent: str, fixed: Options, options: Options) -> Array:
        return validation.parts(partial(agents.make, agent, **fixed | options))

    for key, (agent, fixed) in plan.rivals.items():
        if agent in names:
            # `versions` lists the classes that are registered under the agent's name.
            options = inspect.signature(agents.making.BUILT_IN[agent].versions[0]).parameters
            defaults = {name: each.default for name, each in options.items()}
            search = OptionSearch(RANGES[agent], defaults | fixed, [])
            tune(task, key, search, partial(play, agent, fixed), plan.trials)


def prepare(task: str, settings: Settings, names: list[str], plan: Plan) -> None:
    """Tune the named agents in one task, and train each missing seed of those that are networks."""
    # The city tasks are also validated on a second set of drives.
    is_city = task.startswith("city")
    more = [settings.replace(rays="sites-validation", ray_stride=1)] if is_city else []
    validation = ValidationSet([settings, *more])
    tune_rivals(task, plan, names, validation)
    # The training data is slow to build, so it is built only when a network first needs it.
    feed = cache(lambda: WindowFeed(training_envs(settings), plan.copies))

    def play(agent: str, options: Options) -> Array:
        full = plan.recipes[agent]
        recipe = dataclasses.replace(full, steps=full.steps // plan.shortening, **options)
        network = fit(agent, feed(), recipe, _TRIAL_SEED)
        return validation.parts(partial(TrainedPredictor, policy=network))

    def train(agent: str, steps: int, folder: Path) -> None:
        """Train those seeds of a network that the folder lacks, with its tuned options."""
        options = tuned_options(task, agent)
        recipe = dataclasses.replace(plan.recipes[agent], steps=steps, **options)
        for seed in range(NUM_SEEDS):
            file = folder / f"{agent}-{task}-{seed}.npz"
            if file.exists():
                continue
            windows = feed()
            start = time.process_time()
            fit(agent, windows, recipe, seed).save(file)
            seconds = time.process_time() - start
            loss = -validation.parts(partial(agents.make, file)).sum()
            print(f"{file.name}: {loss:.3f} dB after {seconds:.0f} s", flush=True)

    for agent in [name for name in names if name in plan.recipes]:
        search = OptionSearch(RANGES[agent], vars(plan.recipes[agent]), [])
        tune(task, agent, search, partial(play, agent), plan.trials)
        train(agent, plan.recipes[agent].steps, SHIPPED)
        if steps := EQUAL_TIME_STEPS.get(task, {}).get(agent):
            train(agent, steps, EQUAL_TIME)


def measure(task: str, settings: Settings, plan: Plan) -> None:
    """Print how many steps each network takes in `SECONDS` of CPU time on this machine."""
    feed = WindowFeed(training_envs(settings), plan.copies)
    seconds = dict.fromkeys(plan.recipes, 0.0)
    fit("mlp", feed, FitOptions(steps=2), _TRIAL_SEED)  # the first step of all is slow
    # The networks take turns, so that a changing load on the machine slows them alike.
    for agent, recipe in _MEASURED_ROUNDS * list(plan.recipes.items()):
        start = time.process_time()
        fit(agent, feed, dataclasses.replace(recipe, steps=_MEASURED_STEPS), _TRIAL_SEED)
        seconds[agent] += time.process_time() - start
    taken = _MEASURED_ROUNDS * _MEASURED_STEPS
    steps = {agent: round(SECONDS * taken / spent) for agent, spent in seconds.items()}
    print(f"{task}: {steps}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    tasks = prediction_tasks.tasks("validation") | tr38843_tasks.tasks("validation")
    names = partial(str.split, sep=",")
    parser.add_argument("--tasks", type=names, default=list(tasks), help="by default, all")
    parser.add_argument("--agents", type=names, default=list(RANGES), help="by default, all")
    parser.add_argument(
        "--bfloat16",
        action="store_true",
        help="train in bfloat16, as the shipped networks were. It is slow on a CPU without it",
    )
    parser.add_argument(
        "--measure",
        action="store_true",
        help=f"only print how many steps each network takes in {SECONDS} s",
    )
    arguments = parser.parse_args()
    unknown = sorted(set(arguments.tasks) - set(tasks)) + sorted(
        set(arguments.agents) - set(RANGES)
    )
    if unknown:
        parser.error(f"no task or agent {unknown[0]!r}. Choose from {', '.join([*tasks, *RANGES])}")
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    EQUAL_TIME.mkdir(parents=True, exist_ok=True)
    for task in arguments.tasks:
        settings, plan = tasks[task].settings(), plan_of(task, arguments.bfloat16)
        if arguments.measure:
            measure(task, settings, plan)
        else:
            prepare(task, settings, arguments.agents, plan)


if __name__ == "__main__":
    main()
