"""A program that saves seeded steps of every env, tracker and built-in agent to a file.

test_plain_python.py runs it with and without Numba's compiler, and compares the results.
"""

import contextlib
import functools
import itertools
import sys
import warnings
from unittest import mock

import numpy as np

import beam_env
from agents import OutsideTrainingWarning
from agents.benchmark.running.contestant import Contestant
from agents.benchmark.running.rehearsal import _NEEDS, _VARIANTS, _sizes
from agents.catalogue import entries
from agents.common.playing import play
from agents.side_by_side import goes_side_by_side
from beam_env import Settings
from beam_env.envs import make_env, make_vector_env, muted
from beam_env.envs.families import FAMILIES
from beam_env.theory import mean_losses
from beam_env.trackers import TRACKERS


def few_losses(plans, problem, first, _count):
    """Stand in for `mean_losses`, with only one sample to save time."""
    return mean_losses(plans, problem, first, 1)


SMALL = {"num_antennas": 8, "num_angles": 16}
SHORT_SEARCH = {
    "steps": 2,
    "num_hypotheses": 16,
    "num_particles": 3,
    "num_iterations": 2,
    "race_evaluations": 1,
    "max_evaluations": 2,
}
# At their usual length, these searches and fits would take minutes in plain Python.
SHORT_WORK = {
    "agents.classical.search.starts._SHAPES": ((0.2, 1),),
    "agents.classical.search.starts._BROAD_SHAPES": ((0.5, 1),),
    "agents.classical.search.starts._TRIES": 3,
    "agents.classical.search.loss_starts._STAGES": ((1, 1, 0.3, 16),),
    "agents.classical.search.loss_starts.mean_losses": few_losses,
    "agents.classical.search.loss_search.mean_losses": few_losses,
    "agents.classical.selection.fixed_set._MAX_REPLAYS": 0,
    "beam_env.trackers.template.default._DRIVES": 4,
    "beam_env.trackers.template.default._SAMPLES": 6,
    "beam_env.trackers.template.history._UPDATES": 5,
    "beam_env.trackers.template.rotation._UPDATES": 5,
}


def parsed(kind, changes):
    """Yield settings with a small array and then with the default one, if the env accepts them."""
    for sizes in (SMALL, {}):
        with contextlib.suppress(TypeError, ValueError):
            yield Settings.parse(kind, _sizes(kind) | sizes | changes)


def two_steps(env):
    """Yield the rewards and the observations of two seeded steps of a vector env."""
    env.reset(seed=0)
    env.action_space.seed(0)
    action = env.action_space.sample()
    action[1] = action[0]  # some trackers need the same probes throughout
    for _ in range(2):
        observation, reward, *_ = env.step(action)
        yield reward
        yield from observation.values() if isinstance(observation, dict) else [observation]


def step_batch(settings):
    """Return the results of two steps of a vector env, bare and, if possible, wrapped."""
    env = make_vector_env(settings, 2)
    results = list(two_steps(env))
    if settings.users()[0].tracker()[0].has_belief:
        with contextlib.suppress(ValueError):  # not every tracker suits a learner
            results += two_steps(beam_env.make_learnable(env))
    return results


def play_agent(name, settings):
    """Return the observations and the gain losses of an agent's first two steps."""
    options = {key: SHORT_SEARCH[key] for key in entries()[name].options if key in SHORT_SEARCH}
    contestant = Contestant(name, name, options)
    settings = contestant.settings(settings)
    env = make_env(settings)
    with warnings.catch_warnings(action="ignore", category=OutsideTrainingWarning):
        agent = contestant.agent(settings, 0)
    observation, info = env.reset(seed=0)
    if getattr(settings, "survey_drives", 0) and hasattr(agent, "learn_site"):
        agent.learn_site(env.survey(info["site"]))
    steps = play(env, agent, name, observation, info)
    return [
        x
        for step in itertools.islice(steps, 2)
        for x in (step.observation, step.info["gain_loss_db"])
    ]


def cases():
    """Yield the name of each case, and a function that runs it."""
    trackers = [{"estimator": name} for name in TRACKERS.parts]
    for kind, changes in itertools.product(FAMILIES, [{}, *_VARIANTS, *trackers]):
        changes = changes | {"array": "4x2"} if "array" in changes else changes
        if settings := next(parsed(kind, changes), None):
            yield f"{kind} {changes}", functools.partial(step_batch, settings)
    for (name, entry), kind in itertools.product(entries().items(), FAMILIES):
        options = (settings for needs in ({}, *_NEEDS) for settings in parsed(kind, needs))
        settings = next(filter(entry.fits, options), None)
        # Side by side, an agent runs the same code as it does for a lone user.
        if settings and not goes_side_by_side(entry.agent(settings), settings):
            yield f"{kind} {name}", functools.partial(play_agent, name, settings)


def run():
    for name, value in SHORT_WORK.items():
        mock.patch(name, value).start()
    return {name: np.concatenate([np.ravel(x) for x in case()]) for name, case in cases()}


if __name__ == "__main__":
    with muted():
        np.savez(sys.argv[1], **run())
