"""In an evaluation, a Stable-Baselines3 model gets its observations stacked and normalised as they
were in training.
"""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import (
    DelayObservation,
    FlattenObservation,
    FrameStackObservation,
    NormalizeObservation,
)
from helpers import SCENE, make, street_drives

pytest.importorskip("stable_baselines3")

from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
import beam_env
from agents.common.episodes import episode_seed
from agents.networks.wrapped.statistics import statistics_of_training
from beam_env.wrappers import PilotHistory

ENVS = {
    "end-to-end": lambda: gymnasium.make("EndToEnd/Fast-v0"),
    "learnable": lambda: beam_env.make_learnable(make(beta=0.6)),
    "history": lambda: PilotHistory(make(beta=0.6)),
    "dictionary": lambda: make(SCENE, rays=street_drives(1, 1), position_error_m=2.0),
}
WRAPPERS = {
    "stack": lambda envs: VecFrameStack(envs, 3),
    "normalize, then stack": lambda envs: VecFrameStack(VecNormalize(envs), 3),
    "stack, then normalize": lambda envs: VecNormalize(VecFrameStack(envs, 3)),
}


def trained(name, wrap, kind=PPO):
    options = {PPO: {"n_steps": 16, "batch_size": 16, "n_epochs": 1}, SAC: {"buffer_size": 20}}
    policy = "MultiInputPolicy" if name == "dictionary" else "MlpPolicy"
    envs = wrap(DummyVecEnv([ENVS[name]]))
    model = kind(policy, envs, seed=0, policy_kwargs={"net_arch": [8]}, **options.get(kind, {}))
    model.set_logger(Logger(None, []))
    return model.learn(16)


def rate_under_the_librarys_wrappers(model, episodes):
    envs, rates = model.get_env(), []
    if normalizer := model.get_vec_normalize_env():
        normalizer.training = False
    for episode in range(episodes):
        envs.seed(episode_seed(0, episode))
        seen, done = envs.reset(), False
        while not done:
            seen, _, (done,), (info,) = envs.step(model.predict(seen, deterministic=True)[0])
            rates.append(info["spectral_efficiency"])
    return np.mean(rates)


@pytest.mark.parametrize("wrappers", WRAPPERS)
@pytest.mark.parametrize("name", ENVS)
def test_stacked_frames_score_as_under_the_librarys_wrappers(name, wrappers, tmp_path):
    model = trained(name, WRAPPERS[wrappers])
    model.policy.action_net.weight.data *= 100  # so that its actions depend on what it sees
    model.save(tmp_path / "model.zip")
    options = "frame_stack=3"
    if normalizer := model.get_vec_normalize_env():
        normalizer.save(tmp_path / "statistics.pkl")
        options += f",normalize={tmp_path}/statistics.pkl"
    entries = {"live": model, "zip": f"{tmp_path}/model.zip[{options}]"}
    results = agents.evaluate(entries, ENVS[name](), episodes=2, jobs=1, trust_zip=True)
    expected = rate_under_the_librarys_wrappers(model, 2)
    for label in entries:
        assert results[label]["spectral_efficiency"] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("name", ["end-to-end", "learnable", "dictionary"])
def test_a_zip_of_stacked_frames_asks_for_their_number(name, tmp_path):
    trained(name, WRAPPERS["stack"]).save(file := tmp_path / "model.zip")
    for options in ({}, {"frame_stack": 7}):
        with pytest.raises(ValueError, match="VecFrameStack"):
            agents.make(file, ENVS[name](), trust_zip=True, **options)


@pytest.mark.parametrize(
    ("name", "kind"),
    [*((name, PPO) for name in ENVS), ("end-to-end", A2C), ("learnable", SAC), ("dictionary", SAC)],
)
def test_only_a_model_that_lost_its_statistics_brings_a_warning(name, kind, tmp_path):
    file, env = tmp_path / "model.zip", ENVS[name]()
    trained(name, lambda envs: envs, kind).save(file)
    agents.make(file, env, trust_zip=True)
    trained(name, VecNormalize, kind).save(file)
    agents.make(file, env, trust_zip=True, normalize=False)
    with pytest.warns(agents.OutsideTrainingWarning, match="normalize=vecnormalize.pkl"):
        agents.make(file, env, trust_zip=True)
    with pytest.warns(agents.OutsideTrainingWarning, match="VecNormalize.load"):
        agents.evaluate(kind.load(file), env, episodes=1, jobs=1)


@pytest.mark.parametrize("name", ["end-to-end", "learnable", "history"])
def test_normalised_rewards_need_no_statistics(name, tmp_path):
    trained(name, lambda envs: VecNormalize(envs, norm_obs=False)).save(tmp_path / "model.zip")
    env = ENVS[name]()
    assert agents.evaluate(tmp_path / "model.zip", env, episodes=1, jobs=1, trust_zip=True).results


def test_the_statistics_of_another_model_are_refused(tmp_path):
    trained("learnable", VecNormalize).get_env().save(other := tmp_path / "statistics.pkl")
    trained("end-to-end", VecNormalize).save(file := tmp_path / "model.zip")
    with pytest.raises(ValueError, match="saved with this model"):
        agents.make(file, ENVS["end-to-end"](), trust_zip=True, normalize=other)


def normalize_and_stack(env):
    return FrameStackObservation(NormalizeObservation(env), 3)


def trained_behind(wrap, name, num_envs=1, outer=lambda envs: envs):
    envs = outer(DummyVecEnv([lambda: wrap(ENVS[name]())] * num_envs))
    options = {"n_steps": 16, "batch_size": 16, "n_epochs": 1, "policy_kwargs": {"net_arch": [8]}}
    model = PPO("MlpPolicy", envs, seed=0, **options)
    model.set_logger(Logger(None, []))
    model.learn(16).policy.action_net.weight.data *= 100
    return model


@pytest.mark.parametrize("outer", [lambda envs: envs, WRAPPERS["normalize, then stack"]])
def test_a_live_model_brings_the_statistics_of_gymnasiums_wrapper(outer):
    model = trained_behind(normalize_and_stack, "end-to-end", outer=outer)
    agent = agents.with_wrappers(model, normalize_and_stack)
    result = agents.evaluate({"a": agent}, "EndToEnd/Fast-v0", episodes=2, jobs=1)["a"]
    model.get_env().env_method("set_wrapper_attr", "update_running_mean", False)
    expected = rate_under_the_librarys_wrappers(model, 2)
    assert result["spectral_efficiency"] == pytest.approx(expected, rel=1e-6)


def test_the_statistics_of_a_batch_are_pooled_unless_they_are_not_the_trainings(tmp_path):
    model = trained_behind(normalize_and_stack, "end-to-end", num_envs=2)
    (pooled,) = statistics_of_training(model)
    means = [each.mean for each in model.get_env().get_attr("obs_rms")]
    np.testing.assert_allclose(pooled.mean, np.mean(means, 0), atol=1e-5)
    model.save(tmp_path / "model.zip")
    new_env = normalize_and_stack(ENVS["end-to-end"]())
    new_env.reset(seed=0)
    for env in (None, new_env):
        agent = agents.with_wrappers(PPO.load(tmp_path / "model.zip", env), normalize_and_stack)
        with pytest.raises(ValueError, match="fresh statistics"):
            agents.evaluate(agent, "EndToEnd/Fast-v0", episodes=1, jobs=1)


@pytest.mark.parametrize("name", ["end-to-end", "learnable"])
@pytest.mark.parametrize(
    ("wrap", "reason"),
    [
        (lambda env: FrameStackObservation(env, 3), "look like 3 stacked frames"),
        (NormalizeObservation, "as if they were normalised"),
        (lambda env: FlattenObservation(FrameStackObservation(env, 3)), "FrameStackObservation"),
    ],
)
def test_a_bare_model_from_behind_gymnasiums_wrappers_is_sent_to_with_wrappers(name, wrap, reason):
    with pytest.raises(ValueError, match=f"{reason}.*with_wrappers"):
        agents.evaluate(trained_behind(wrap, name), ENVS[name](), episodes=1, jobs=1)


def test_a_live_model_warns_of_a_wrapper_that_keeps_the_spaces():
    env = ENVS["end-to-end"]()
    agents.evaluate(trained_behind(FlattenObservation, "end-to-end"), env, episodes=1, jobs=1)
    delayed = trained_behind(lambda env: DelayObservation(env, 1), "end-to-end")
    with pytest.warns(agents.OutsideTrainingWarning, match="DelayObservation.*with_wrappers"):
        agents.evaluate(delayed, env, episodes=1, jobs=1)
