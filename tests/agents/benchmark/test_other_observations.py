"""An agent that is not shown the belief is scored like any other."""

import numpy as np
import pytest
from helpers import HANDSET, PATHS, SCENE, SELECTION, SINGLE, USERS, few_drives, make

import agents
from agents.common.expectations import Expectations
from beam_env import Settings
from beam_env.envs import make_spaces

SMALL = {"num_antennas": 8, "num_angles": 16, "num_ttis": 4}
SCORES = ("tep", "tep_low_variance", "tep_bound", "gain_loss_db", "top_k_accuracy")


class Fixed:
    """Always takes one action, and checks that it sees just what its env should show."""

    def __init__(self, env, seed):
        self._space = env.observation_space
        env.action_space.seed(0)
        self._action = env.action_space.sample()

    def act(self, observation):
        assert self._space.contains(observation)
        return self._action


class AsksForMeasurements(Fixed):
    @staticmethod
    def env_changes(settings):
        return {"observations": "measurement"}


def scores(agent, env):
    result = agents.evaluate({"mine": agent}, env, episodes=4, jobs=1)["mine"]
    assert not result["world_changes"]
    return {name: result.get(name) for name in SCORES}


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE, SMALL),
        (SINGLE, SMALL | {"num_beams": 8}),  # a measurement then has as many entries as the prior
        (SINGLE, SMALL | {"estimator": "ekf"}),
        (SINGLE, SMALL | {"estimator": "fine", "off_grid": True}),
        (SINGLE, SMALL | {"feedback": "pilot"}),
        (PATHS, SMALL),
        (SCENE, None),
        (SELECTION, None),
        (HANDSET, None),
    ],
)
def test_the_observation_does_not_change_the_score_of_the_same_actions(env_id, arguments):
    arguments = arguments or {"rays": few_drives()}
    usual = scores(Fixed, make(env_id, **arguments))
    assert scores(Fixed, make(env_id, observations="measurement", **arguments)) == usual
    assert scores(AsksForMeasurements, make(env_id, **arguments)) == usual


def test_one_agent_for_several_users_is_scored_on_measurements():
    usual, alone = (make(USERS, observations=x, **SMALL) for x in ("belief", "measurement"))
    expected = scores(Fixed(usual, 0), usual)
    assert None not in expected.values()
    assert scores(Fixed(alone, 0), alone) == expected


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [(SINGLE, SMALL), (PATHS, SMALL), (USERS, SMALL), (SCENE, None), (SELECTION, None)],
)
def test_random_scores_the_same_without_the_belief(env_id, arguments):
    arguments = arguments or {"rays": few_drives()}
    alone = make(env_id, observations="measurement", **arguments)
    assert scores("random", alone) == scores("random", make(env_id, **arguments))


@pytest.mark.parametrize("feedback", ["tti", "pilot"])
def test_random_acts_on_one_measurement_or_a_batch_of_them(feedback):
    env = make(SINGLE, observations="measurement", feedback=feedback, **SMALL)
    agent = agents.make("random", env, seed=0)
    measurement, _ = env.reset(seed=0)
    assert agent.predict(measurement)[0] in env.action_space
    first, second, third = agent.predict(np.stack([measurement] * 3))[0]
    assert all(action in env.action_space for action in (first, second, third))
    assert not np.array_equal(first, second)
    with pytest.raises(ValueError, match=r"observation must have shape \(2, 2\)"):
        agent.act(np.zeros(16))


def test_expected_errors_refuse_a_prior_of_another_shape():
    settings = Settings(**SMALL)
    phases = np.zeros(make_spaces(settings)[1].shape)
    with pytest.raises(ValueError, match=r"must have shape \(16,\)"):
        Expectations(settings, 0)(np.full((2, 2), -1.0), phases, {})


@pytest.mark.parametrize("env_id", [SINGLE, SCENE])
def test_a_measurement_does_not_pass_for_a_belief(env_id):
    env = make(env_id, observations="measurement")
    with pytest.raises(ValueError, match="takes the tracker's belief"):
        env.unwrapped.settings.angle_prior(env.reset(seed=0)[0])
