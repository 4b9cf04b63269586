"""Training and scoring with the `Box` and `Discrete` actions of the end-to-end envs."""

import gymnasium
import numpy as np
import pytest
from helpers import DATA, make

pytest.importorskip("stable_baselines3")

from stable_baselines3 import DQN, SAC

import agents
from agents.common.episodes import episode_seed
from agents.learning import curves, make_training_env, train, training
from agents.learning.algorithms.end_to_end import EndToEndLearner, Hyperparameters
from agents.learning.algorithms.end_to_end_off_policy import OffPolicyLearner
from agents.networks.container import load_policy
from beam_env.wrappers import end_to_end_settings

pytestmark = pytest.mark.usefixtures("short_validation")
FAST = "EndToEnd/Fast-v0"


def own_loss(act, env, episodes=2):
    """The mean loss in dB of a plain loop, on the episodes that an evaluation with seed 0 plays."""
    losses = []
    for episode in range(episodes):
        seen, truncated = env.reset(seed=episode_seed(0, episode))[0], False
        while not truncated:
            seen, _, _, truncated, info = env.step(act(seen))
            losses.append(info["gain_loss_db"])
    return np.mean(losses)


def scored_loss(agent, env, **options):
    (result,) = agents.evaluate(agent, env, episodes=2, seed=0, jobs=1, **options).results
    return result["gain_loss_db"]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "action"), [(SAC, "box"), (DQN, "discrete")])
def test_a_stock_model_scores_as_in_its_own_loop(kind, action, tmp_path):
    envs = make_training_env(FAST, 2, action=action)
    model = kind("MlpPolicy", envs, buffer_size=100, policy_kwargs={"net_arch": [16]}, seed=0)
    model.learn(20).save(tmp_path / "model.zip")
    env = gymnasium.make(FAST, action=action)
    assert make_training_env(env, 2).action_space == env.action_space
    expected = own_loss(lambda seen: model.predict(seen, deterministic=True)[0], env)
    assert scored_loss(model, FAST) == pytest.approx(expected)
    assert scored_loss(tmp_path / "model.zip", env, trust_zip=True) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["sac", "dqn", "box", "discrete"])
def test_a_stored_policy_acts_as_its_model(name):
    settings = end_to_end_settings(FAST)
    if name in ("sac", "dqn"):
        learner = OffPolicyLearner(f"end-to-end-{name}", settings, 100, 0)
    else:
        chosen = Hyperparameters(num_envs=2, batch_size=32)
        learner = EndToEndLearner("end-to-end-ppo", settings, 100, 0, chosen, action=name)
    seen = np.random.default_rng(0).uniform(-5, 5, (20, 141)).astype(np.float32)
    actions, _ = learner.policy({}).decide(seen, None)
    expected, _ = learner.model.predict(seen, deterministic=True)
    np.testing.assert_allclose(actions, expected, atol=1e-5)


def test_train_stores_a_policy_that_plays_both_forms_of_the_env(tmp_path, monkeypatch):
    monkeypatch.setattr(curves, "save", lambda *arguments: None)
    path = train("dqn", FAST, output=tmp_path, steps=160)
    env = gymnasium.make(FAST, action="discrete")
    assert scored_loss(path, FAST) == pytest.approx(own_loss(agents.make(path, env).act, env))


def test_the_form_follows_from_the_algorithm_or_the_env():
    box = gymnasium.make(FAST, action="box")
    assert training.action_for("end-to-end-sac", gymnasium.make(FAST), None) == "box"
    assert training.action_for("end-to-end-ppo", box, None) == "box"
    assert training.action_for("end-to-end-ppo", FAST, None) == "multi-discrete"
    with pytest.raises(ValueError, match="Use --action discrete"):
        training.action_for("end-to-end-dqn", box, None)
    with pytest.raises(ValueError, match="is for an EndToEnd/ env"):
        training.action_for("sac", "BeamTracking-v0", "box")


def test_end_to_end_box_policy_v1():
    """The sample has no weights but a bias of (0, 0.5), which a tanh follows."""
    policy = load_policy(DATA / "end-to-end-box-v1.npz")
    agent = agents.make(DATA / "end-to-end-box-v1.npz", make(num_antennas=4, num_angles=12))
    seen = np.ones(len(policy.weights["layer_0"]), np.float32)
    np.testing.assert_allclose(agent.act(seen), [0, np.tanh(0.5)], atol=1e-6)
