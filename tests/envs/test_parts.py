"""Tests that an env's options combine: several observations at once, and pilot schedules.

It also checks that a copy of a running env continues independently.
"""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import SCENE, SELECTION, SINGLE, make, random_drives

import agents
from beam_env import split_feedback

BOTH = {"observations": ("belief", "measurement")}
ENVS = [
    (SINGLE, {}),
    ("MultiUserBeamTracking-v0", {}),
    (SCENE, {"rays": random_drives()}),
    (SELECTION, {"rays": random_drives()}),
]


@pytest.mark.parametrize(("env_id", "arguments"), ENVS)
def test_several_observations_are_a_dict_and_change_nothing_else(env_id, arguments):
    plain, both = make(env_id, **arguments), make(env_id, **arguments, **BOTH)
    alone = make(env_id, **arguments, observations="measurement")
    for env in (plain, both, alone) * 2:
        first = env.reset(seed=1)[0]
        action = plain.action_space.sample()
        assert first in env.observation_space
        env.step(action)
    assert not first.any()
    (belief, reward, *_, info), (seen, same, *_) = (env.step(action) for env in (plain, both))
    assert seen in both.observation_space
    heard = info["measurement"]
    parts = np.stack([heard.real, heard.imag], -1) if np.iscomplexobj(heard) else heard
    np.testing.assert_allclose(alone.step(action)[0], parts, rtol=1e-6)
    np.testing.assert_allclose(seen["measurement"], parts, rtol=1e-6)
    for env in (plain, both):
        env.reset(seed=2)
    (belief, reward, *_), (seen, same, *_) = (env.step(action) for env in (plain, both))
    assert data_equivalence(seen["belief"], belief) and same == reward


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_of_dicts_equals_gymnasiums(mode):
    arguments = {"num_ttis": 3, **BOTH}
    ours = gymnasium.make_vec(SINGLE, 3, autoreset_mode=mode, **arguments)
    theirs = gymnasium.make_vec(SINGLE, 3, "sync", {"autoreset_mode": mode}, **arguments)
    assert data_equivalence(ours.reset(seed=0)[0], theirs.reset(seed=0)[0])
    for _ in range(5):
        action = ours.action_space.sample()
        (seen, *_, infos), (expected, *_, wanted) = ours.step(action), theirs.step(action)
        assert data_equivalence(seen, expected)
        assert data_equivalence(list(infos.get("final_obs", ())), list(wanted.get("final_obs", ())))


@pytest.mark.parametrize("name", ["top-prior", "neural"])
def test_built_in_agents_play_as_with_the_belief_alone(name):
    rows = [agents.evaluate(name, make(**more), episodes=5, jobs=1)[name] for more in ({}, BOTH)]
    assert rows[0]["spectral_efficiency"] == rows[1]["spectral_efficiency"]
    with pytest.raises(ValueError, match="designs from the belief"):
        agents.make(name, make(observations="measurement"))


@pytest.mark.parametrize("first", [{}, {"initial_pilots": 6}])
def test_pilots_one_by_one_and_now_and_then_equal_those_sent_together(first):
    arguments = {"num_beams": 3, "sounding_period": 3, "beta": 0.6, **first}
    whole, stepwise = make(**arguments), make(feedback="pilot", **arguments)
    settings = stepwise.unwrapped.settings
    whole.reset(seed=3), stepwise.reset(seed=3)
    rests = []
    for _ in range(9):
        action = whole.action_space.sample()
        prior, reward, _, _, info = whole.step(action)
        results = [stepwise.step(action[:, [pilot]]) for pilot in range(3)]
        assert results[-1][1] == reward
        for key in ("measurement", "spectral_efficiency", "estimated_index"):
            np.testing.assert_allclose(results[-1][4][key], info[key], atol=1e-9)
        np.testing.assert_allclose(split_feedback(settings, results[-1][0]).prior, prior, atol=1e-6)
        midway = split_feedback(settings, results[1][0])
        rests.append(not info["measurement"].any())
        assert rests[-1] == np.array_equal(midway.posterior, midway.prior)
    assert rests == [True, True, False] * 3


def test_a_copy_of_a_running_env_goes_on_by_itself():
    env = make()
    env.reset(seed=0)
    action = env.action_space.sample()
    env.step(action)
    twin = copy.deepcopy(env)
    assert data_equivalence(
        [twin.step(action), twin.step(action)], [env.step(action), env.step(action)]
    )
