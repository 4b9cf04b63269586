"""Tests `make_learnable`, the wrapper for RL: its actions, centred observations and rewards."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import IDS, PATHS, SCENE, few_drives, first_prior, make, random_phases
from hypothesis import given, strategies as st

from beam_env import Settings, make_learnable, sensing_matrix, tep_upper_bound
from beam_env.envs.rewards import REWARDS
from beam_env.wrappers.codecs import make_codec
from beam_env.wrappers.recipe import Recipe

ACTIONS = ("codewords", "cos-sin", "phases", "discrete")


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("action", ACTIONS)
@pytest.mark.filterwarnings("ignore:.*different from the unwrapped")
def test_gymnasium_accepts_each_stack(env_id, action):
    env = make_learnable(make(env_id), action=action)
    check_env(env, skip_render_check=True)
    assert gymnasium.make(env.spec).action_space == env.action_space


@given(st.sampled_from(ACTIONS), st.integers(0, 63))
def test_centring_makes_the_task_the_same_at_every_angle(action, center):
    codec = make_codec(Settings(), Recipe(action=action))
    codec.action_space.seed(center)
    priors = np.stack([first_prior(center=32), first_prior(center=center)])
    seen, shifts = codec.observe(priors)
    np.testing.assert_array_equal(*seen)
    assert seen[0].argmax() == 32
    phases = codec.actions(np.stack([codec.action_space.sample()] * 2), shifts)
    np.testing.assert_allclose(*tep_upper_bound(phases, priors), rtol=1e-6)


def test_codeword_actions_point_at_their_bins():
    weights = np.zeros((1, 2, 11, 2))
    weights[0, 0, 3, 0] = weights[0, 1, 6, 1] = 0.01
    for form, action in (
        ("codewords", weights.reshape(1, -1)),
        ("discrete", np.array([3 * 11 + 6])),
    ):
        codec = make_codec(Settings(), Recipe(action=form))
        phases = codec.actions(action, codec.observe(first_prior(center=1)[None])[1])
        assert np.abs(sensing_matrix(phases[0], 64)).argmax(1).tolist() == [63, 2]


@pytest.mark.parametrize("name", ["correct", "confidence", "bound", "rate"])
def test_rewards(name):
    env = make_learnable(make(beta=0.6), reward=name, action="phases", center=False, compress=False)
    prior, _ = env.reset(seed=0)
    _, reward, _, _, info = env.step(random_phases().T.ravel() / np.pi)
    expected = {
        "correct": info["true_index"] == info["estimated_index"],
        "confidence": info["posterior"].max(),
        "bound": -np.log10(tep_upper_bound(random_phases(), prior)),
        "rate": info["spectral_efficiency"],
    }
    assert reward == pytest.approx(float(expected[name]), abs=1e-4)


def test_the_lead_is_over_the_likeliest_codewords():
    env, rewards = make(SCENE, rays=few_drives(1)), {}
    settings, belief = env.unwrapped.settings, env.reset(seed=0)[0]
    likeliest = np.argsort(-settings.angle_prior(belief))[:2]
    for name, words in {"same": likeliest, "away": (likeliest + 32) % 64}.items():
        phases = settings.antenna_array().codebook[:, words]
        step = {"prior": belief[None], "action": phases[None]}
        rewards[name] = REWARDS["lead"].compute(step, settings).item()
    assert rewards["same"] == 0 and rewards["away"] < -0.1


def test_misuse_is_named():
    with pytest.raises(ValueError, match="drive tracker"):
        make_learnable(make(), reward="lead")
    with pytest.raises(TypeError, match="Did you mean 'center'"):
        make_learnable(make(), centre=True)
    with pytest.raises(ValueError, match="one path"):
        make_learnable(make(PATHS), reward="bound")
    with pytest.raises(TypeError, match="beam tracking env"):
        make_learnable(gymnasium.make("CartPole-v1"))
    env = make_learnable(make(), action="discrete")
    env.reset(seed=0)
    with pytest.raises(ValueError, match="from 0 to 120"):
        env.step(121)
