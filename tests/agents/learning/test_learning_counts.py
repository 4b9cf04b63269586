"""Training and scoring in an env with `variable_pilots`, where a learner may choose the count."""

import csv
import logging

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, few_drives, make

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env

import agents
import beam_env
from agents.common.episodes import episode_seed
from agents.learning import curves, make_training_env, training, validation
from agents.learning.algorithms.reinforcement import ReinforcementLearner
from beam_env.wrappers import PilotHistory, end_to_end_settings

pytestmark = pytest.mark.usefixtures("short_validation")
PRICED = "EndToEnd/Priced-v0"
VARIABLE = {"num_beams": 3, "variable_pilots": True, "beta": 0.6}


def restless_model(env):
    """Return an untrained PPO whose action, and so its count, varies with the observation."""
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8, seed=0, device="cpu")
    model.policy.action_net.weight.data *= 1000
    # With the mean output over an episode at 0, no entry of the action stays at one end.
    inputs = [model.env.reset()]
    for _ in range(8):
        inputs.append(model.env.step(model.predict(inputs[-1])[0])[0])
    with torch.no_grad():
        features = model.policy.mlp_extractor.forward_actor(torch.tensor(np.vstack(inputs)))
        model.policy.action_net.bias -= model.policy.action_net(features).mean(0)
    return model


def own_loop(model, env, episodes):
    """Return the number of pilots and the rate in each step of a plain Gymnasium loop."""
    steps = []
    for episode in range(episodes):
        (seen, _), truncated = env.reset(seed=episode_seed(0, episode)), False
        while not truncated:
            seen, _, _, truncated, info = env.step(model.predict(seen, deterministic=True)[0])
            steps.append((info["num_pilots"], info["spectral_efficiency"]))
    return np.transpose(steps)


@pytest.mark.filterwarnings("ignore:.*symmetric")
def test_stable_baselines_accepts_each_form():
    check_env(gymnasium.make(PRICED, rays=few_drives(1)))
    for wrap in (beam_env.make_learnable, PilotHistory):
        check_env(wrap(make(**VARIABLE)))
    for env in (PRICED, SCENE):
        envs = make_training_env(env, 2, rays=few_drives(1), num_beams=4, variable_pilots=True)
        assert restless_model(envs).learn(16).num_timesteps == 16


@pytest.mark.parametrize("wrap", [beam_env.make_end_to_end, beam_env.make_learnable, PilotHistory])
def test_a_model_is_scored_with_its_own_counts(wrap):
    env = wrap(make(**VARIABLE))
    model = restless_model(env)
    counts, rates = own_loop(model, env, episodes=3)
    scored = agents.evaluate({"mine": model}, make(**VARIABLE), episodes=3, jobs=1)["mine"]
    assert len(set(counts)) > 1
    assert scored["pilots_per_tti"] == pytest.approx(counts.mean())
    assert scored["spectral_efficiency"] == pytest.approx(rates.mean())


def test_the_batched_validation_counts_the_pilots_as_the_agents_play_does(monkeypatch):
    settings = end_to_end_settings(PRICED).replace(rays=few_drives(2, "validation"))
    monkeypatch.setattr(validation, "_episodes", lambda *_: [{"sequence": 1}, {"sequence": 0}])
    agent = agents.make("end-to-end-ppo", settings)
    batched = validation.validate_end_to_end(agent.policy, settings)
    played = validation.validate(agent, settings)
    for key in ("rate_share", "pilots_per_tti"):
        assert batched[key] == pytest.approx(played[key])


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["end-to-end-ppo", "ppo", "sac", "dqn"])
def test_the_command_trains_a_policy_that_counts(algorithm, command, monkeypatch):
    monkeypatch.setattr(curves.plotting, "save", lambda figure, path: None)
    flags = "--variable-pilots --num-beams 3"
    assert command(f"train --algo {algorithm} {flags} --steps 64 --output run")[0] == 0
    with open("run/curve.csv") as file:
        assert 0 <= float(list(csv.DictReader(file))[-1]["pilots_per_tti"]) <= 3
    assert command(f"compare {flags} --agents run --episodes 2 --jobs 1")[0] == 0
    assert "variable_pilots=True" in command("compare --num-beams 3 --agents run --jobs 1")[2]


@pytest.mark.parametrize("env_id", [SCENE, "BeamSelection-v0"])
def test_a_stored_policy_sends_what_its_model_does_and_knows_its_price(env_id, tmp_path):
    file = tmp_path / "policy.npz"
    env = make(env_id, rays=few_drives(1), num_beams=3, variable_pilots=True)
    settings = env.unwrapped.settings
    learner = ReinforcementLearner("ppo", settings, 1, 0, None)
    learner.model.policy.action_net.weight.data *= 100
    counts, rates = own_loop(learner.model, beam_env.make_learnable(env), episodes=1)
    learner.policy({}).save(file)
    (scored,) = agents.evaluate(file, env, episodes=1, jobs=1).results
    assert learner.model.gamma > 0
    assert scored["pilots_per_tti"] == pytest.approx(counts.mean())
    assert scored["spectral_efficiency"] == pytest.approx(rates.mean(), rel=1e-3)
    with pytest.warns(agents.OutsideTrainingWarning, match="channel_uses=50"):
        agents.make(file, settings.replace(channel_uses=50))


@pytest.mark.parametrize("algorithm", ["neural", "neural-loss", "recurrent", "hybrid"])
def test_a_trainer_that_cannot_count_takes_the_fixed_number(algorithm, caplog):
    fixed, variable = (
        make(SCENE, rays=few_drives(1), num_beams=3, variable_pilots=each) for each in (False, True)
    )
    with caplog.at_level(logging.INFO, "agents"):
        settings = training.checked_run(algorithm, variable, 1, None)[1]
    assert "trains with all 3" in caplog.text
    assert settings.describe() == training.checked_run(algorithm, fixed, 1, None)[1].describe()
