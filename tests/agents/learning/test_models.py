"""Scoring models from Stable-Baselines3 and sb3-contrib, training on several envs, and the
simulators that training uses.
"""

import tempfile

import numpy as np
import pytest
from helpers import SCENE, SELECTION, SINGLE, column, episode, few_drives, make, passing_sweeps

import agents
import beam_env

pytest.importorskip("stable_baselines3")
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from agents.benchmark import run_benchmark
from agents.learning import train, training
from agents.learning.data.users import TrainingUsers
from agents.learning.gradients.error_gradient import error_gradient
from agents.learning.gradients.soft_tracker import SoftTracker
from beam_env.envs import muted
from beam_env.theory import draw_samples


def trained(kind, env, policy="MlpPolicy", **options):
    model = kind(policy, env, seed=0, **options)
    model.set_logger(Logger(None, []))
    return model.learn(16)


def test_a_predict_agent_gets_its_state_and_the_episodes_starts():
    seen = []

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        seen.append((state, bool(episode_start[0])))
        return np.zeros((32, 2)), (state or 0) + 1

    agents.evaluate(
        type("Counting", (), {"predict": predict})(), make(num_ttis=3), episodes=2, jobs=1
    )
    assert seen == [(None, True), (1, False)] * 2


def test_a_normalised_model_is_scored_with_its_statistics_live_or_saved(tmp_path):
    env = VecNormalize(DummyVecEnv([lambda: beam_env.make_learnable(make())]))
    model = trained(PPO, env, n_steps=16, batch_size=16)
    model.save(tmp_path / "model.zip"), env.save(tmp_path / "statistics.pkl")
    entries = {
        "live": model,
        "saved": f"{tmp_path}/model.zip[normalize={tmp_path}/statistics.pkl]",
        "bare": tmp_path / "model.zip",
    }
    with pytest.warns(agents.OutsideTrainingWarning, match="VecNormalize"):
        live, saved, bare = (
            r["gain_loss_db"]
            for r in agents.evaluate(entries, episodes=8, jobs=1, trust_zip=True).results
        )
    assert live == saved != bare
    with pytest.warns(agents.OutsideTrainingWarning, match="VecNormalize"):
        run_benchmark(entries["bare"], quick=True, tasks="paper", jobs=1, trust_zip=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "policy", "options"),
    [
        ("RecurrentPPO", "MlpLstmPolicy", {"n_steps": 8, "batch_size": 8, "n_epochs": 1}),
        ("TQC", "MlpPolicy", {"buffer_size": 50}),
        ("TRPO", "MlpPolicy", {"n_steps": 16, "batch_size": 16}),
        ("CrossQ", "MlpPolicy", {"buffer_size": 50}),
    ],
)
def test_zips_of_sb3_contrib_act_as_their_models_do(name, policy, options, tmp_path):
    model = trained(getattr(pytest.importorskip("sb3_contrib"), name), make(), policy, **options)
    model.save(tmp_path / "model.zip")
    agent, state = agents.make(tmp_path / "model.zip", SINGLE, trust_zip=True), None
    for prior in column(episode(make()), "prior")[:3]:
        action, state = model.predict(prior, state, deterministic=True)
        np.testing.assert_allclose(agent.act(prior), action, atol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "env_id", "arguments"),
    [
        ("neural-loss", SCENE, {"array": "4x2"}),
        ("neural-loss", SCENE, {"feedback": "pilot"}),
        ("neural-loss", SINGLE, {"num_antennas": 4, "num_angles": 8, "sigma": 1}),
        ("neural", SINGLE, {"feedback": "pilot"}),
        ("ppo", SCENE, {"feedback": "pilot", "num_antennas": 4, "num_angles": 8}),
        ("dqn", SELECTION, {"powers": beam_env.load_powers(passing_sweeps()), "num_beams": 2}),
    ],
)
def test_training_gives_a_policy_that_plays(
    algorithm, env_id, arguments, tmp_path, short_validation, monkeypatch
):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    env = make(env_id, **arguments, **({"rays": few_drives(2)} if env_id == SCENE else {}))
    path = train(algorithm, env, output=tmp_path / "run", steps=600)
    settings = training._training_settings(algorithm, env.unwrapped.settings)
    assert agents.evaluate(path, settings, episodes=2, jobs=1).results[0]["gain_loss_db"] < 40
    assert (tmp_path / "run/curve.png").exists() and not list(tmp_path.glob("temporary/SB3*"))


@pytest.mark.parametrize(("name", "array"), [("neural-loss", "32x1"), ("top-prior", "8x4")])
def test_the_torch_tracker_agrees_with_the_envs(name, array):
    env = make(SCENE, rays=few_drives(1), array=array)
    agent, (tracker, options) = agents.make(name, env), env.unwrapped.settings.tracker()
    steps = episode(env, act=agent.act)[::5]
    beliefs = torch.from_numpy(column(steps, "prior"))
    phasors = torch.exp(
        1j * torch.from_numpy(np.array([agent.act(step["prior"]) for step in steps]))
    ).mT
    heard = torch.from_numpy(np.sqrt(10) * column(steps, "measurement")).to(torch.cfloat)
    soft = SoftTracker(options.array, tracker.hypotheses(options), 10)
    posterior = soft.posterior(
        beliefs[:, :-1].log(), beliefs[:, -1], phasors, heard, torch.full((len(steps),), 10.0)
    )
    by_codeword = [np.bincount(options.array.owners, masses) for masses in posterior.sum(1)]
    np.testing.assert_allclose(by_codeword, column(steps, "posterior"), atol=0.05)


def test_the_error_given_the_first_pilot_averages_to_the_tep():
    rng, count = np.random.default_rng(0), 4000
    prior, phases = (
        beam_env.PaperMotion(beta=0.6).transition_matrix()[30],
        beam_env.codebook(32, 64)[:, [29, 31]],
    )
    first = np.sqrt(10) * beam_env.sensing_matrix(phases, 64)[0, rng.choice(64, count, p=prior)]
    gain, noise = rng.normal(0, 0.5**0.5, (2, 2 * count)).view(complex)
    samples = np.stack([draw_samples(rng, 2, 16, True) for _ in range(200)])
    batch = np.tile(phases, (count, 1, 1)), np.tile(prior, (count, 1)), np.full(count, 10.0)
    errors = error_gradient(*batch, samples, earlier=(gain * first + noise)[:, None])[0]
    assert errors.mean() == pytest.approx(
        beam_env.simulate_tep(phases, prior).tep, abs=4.5 * errors.std() / np.sqrt(count)
    )


def test_training_users_with_feedback_get_their_pilots_one_by_one():
    settings = make(SINGLE, feedback="pilot", num_antennas=8, num_angles=16).unwrapped.settings
    with muted():  # as in `train`
        users = TrainingUsers(settings, 32, np.random.default_rng(0))
    priors = users.priors()
    received = users.step(np.zeros((32, 8)))
    assert received[:, 0].all() and not received[:, 1].any()
    np.testing.assert_array_equal(users.priors(), priors)  # the time slot has not ended yet
