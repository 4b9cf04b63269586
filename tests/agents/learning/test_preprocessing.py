"""In an evaluation, a Stable-Baselines3 model gets its observations stacked and normalised as they
were in training.
"""

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, make, street_drives

pytest.importorskip("stable_baselines3")

from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import agents
import beam_env
from agents.common.episodes import episode_seed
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
