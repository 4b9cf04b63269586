"""Tests that the vector wrappers give the same results for either form of Gymnasium's infos.

Infos are a dict of masked arrays, or a list of dicts under `DictInfoToList`.
"""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers.vector import DictInfoToList
from helpers import PATHS, SCENE, SELECTION, SINGLE, USERS, make, random_drives

import beam_env

DRIVES = {"rays": random_drives(lengths=(6, 3, 4))}
ENVS = [
    (SINGLE, {"num_ttis": 3, "initial_pilots": 4}),
    (SINGLE, {"num_ttis": 3, "feedback": "pilot"}),
    (PATHS, {"num_ttis": 3}),
    (USERS, {"num_ttis": 3}),
    (SCENE, DRIVES),
    (SELECTION, DRIVES),
]


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("env_id", "arguments"), ENVS)
def test_the_order_of_the_two_wrappers_does_not_matter(env_id, arguments, mode):
    def batch():
        return gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **arguments)

    inside = beam_env.make_learnable(DictInfoToList(batch()))
    outside = DictInfoToList(beam_env.make_learnable(batch()))
    np.testing.assert_equal(inside.reset(seed=0), outside.reset(seed=0))
    inside.action_space.seed(0)
    for _ in range(12):
        actions = inside.action_space.sample()
        np.testing.assert_equal(inside.step(actions), outside.step(actions))


def test_stable_baselines_gets_the_same_from_either_form():
    learning = pytest.importorskip("agents.learning", exc_type=ImportError)
    batches = [gymnasium.make_vec(SCENE, 3, autoreset_mode="SameStep", **DRIVES) for _ in range(2)]
    envs = [learning.SB3VecEnv(batches[0]), learning.SB3VecEnv(DictInfoToList(batches[1]))]
    for env in envs:
        env.seed(0)
        env.reset()
    for _ in range(8):
        np.testing.assert_equal(*(env.step(np.ones((3, 32, 2))) for env in envs))
        np.testing.assert_equal(*(env.reset_infos for env in envs))


def test_another_librarys_vector_env_is_refused_with_the_remedy():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    with pytest.raises(TypeError, match="wrapper_class=make_learnable"):
        beam_env.make_learnable(vec_env.DummyVecEnv([make]))
