"""Training and scoring on the end-to-end envs, in which the learner chooses both the pilots and the
data beam.
"""

import csv
import dataclasses
import logging
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import scipy.stats
from helpers import DATA, SCENE, SELECTION, few_drives, make, street_drives

pytest.importorskip("stable_baselines3")

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.distributions import MultiCategoricalDistribution

import agents
import beam_env
from agents.common.episodes import episode_seed
from agents.learning import curves, make_training_env, train, train_seeds, validation
from agents.learning.algorithms import end_to_end
from agents.learning.algorithms.learner import Learner
from agents.learning.algorithms.quick_categorical import QuickCategorical
from agents.networks import untrained
from agents.networks.container import load_policy
from beam_env import Settings
from beam_env.wrappers import END_TO_END_IDS, end_to_end_settings

pytestmark = pytest.mark.usefixtures("short_validation")
FAST = "EndToEnd/Fast-v0"


@pytest.fixture
def short_rollouts(monkeypatch):
    """Replace the tuned hyperparameters by small ones, so that a rollout is quick."""

    def tuned(algorithm, settings):
        return dataclasses.replace(end_to_end.UNTUNED[algorithm], num_envs=4, batch_size=32)

    monkeypatch.setattr(end_to_end, "tuned", tuned)


@pytest.fixture
def undrawn(monkeypatch):
    """Skip saving the plots of learning curves."""
    monkeypatch.setattr(curves.plotting, "save", lambda figure, path: None)


def learner_of(algorithm, batch_size=32):
    pytest.importorskip("sb3_contrib")
    chosen = dataclasses.replace(end_to_end.UNTUNED[algorithm], num_envs=4, batch_size=batch_size)
    return end_to_end.EndToEndLearner(algorithm, end_to_end_settings(FAST), 10**4, 0, chosen)


def own_loop(model, env, seed, episodes):
    """Return the model's mean rate in a plain Gymnasium loop, as a user would measure it."""
    rates = []
    for episode in range(episodes):
        (seen, _), state, truncated = env.reset(seed=episode_seed(seed, episode)), None, False
        while not truncated:
            action, state = model.predict(seen, state, deterministic=True)
            seen, _, _, truncated, info = env.step(action)
            rates.append(info["spectral_efficiency"])
    return np.mean(rates)


def rows_of(file):
    return list(csv.DictReader(Path(file).read_text().splitlines()))


def test_the_quick_distribution_is_the_stock_one():
    torch.manual_seed(0)
    sizes, logits = [5, 1, 3], (2 * torch.randn(4, 9)).requires_grad_()
    actions, weights = torch.tensor([[4, 0, 0], [0, 0, 2], [1, 0, 1], [3, 0, 2]]), torch.randn(4)
    found = []
    for kind in (MultiCategoricalDistribution, QuickCategorical):
        each = kind(sizes).proba_distribution(logits)
        values = each.log_prob(actions), each.entropy()
        slopes = [torch.autograd.grad(x @ weights, logits, retain_graph=True)[0] for x in values]
        found.append([*values, *slopes, each.mode()])
    torch.testing.assert_close(*found)
    draws = QuickCategorical(sizes).proba_distribution(logits[:1].expand(20_000, 9)).sample()
    for entry, own in zip(draws.T, logits[0].detach().split(sizes), strict=True):
        shares = torch.bincount(entry, minlength=len(own)) / len(entry)
        # Allow five standard errors. One draw has a standard deviation of at most 0.5.
        torch.testing.assert_close(shares, own.softmax(0), atol=5 * 0.5 / 20_000**0.5, rtol=0)


@pytest.mark.slow
def test_the_quick_recurrent_ppo_makes_the_updates_of_its_stock_fallback(monkeypatch):
    contrib, weights = pytest.importorskip("sb3_contrib"), []
    for release, is_stock in (("2.9.0", False), ("2.10.0", True)):
        monkeypatch.setattr(contrib, "__version__", release)
        learner = learner_of("end-to-end-recurrent-ppo", 24)  # minibatches of 24 cut sequences
        assert (type(learner.model) is contrib.RecurrentPPO) == is_stock
        first = learner.policy({}).weights["lstm"]
        learner.model.learn(128)
        weights.append(learner.policy({}).weights)
    assert np.abs(weights[0]["lstm"] - first).max() > 1e-2
    for name, values in weights[0].items():
        np.testing.assert_allclose(values, weights[1][name], atol=2e-4)


@pytest.mark.parametrize("algorithm", end_to_end.ALGORITHMS)
def test_a_live_model_its_zip_and_its_policy_score_as_in_the_env(algorithm, tmp_path):
    learner = learner_of(algorithm)
    learner.advance()
    learner.model.save(tmp_path / "model.zip", exclude=["learning_rate", "lr_schedule"])
    learner.policy({}).save(tmp_path / "policy.npz")
    entries = {
        "live": learner.model,
        "zip": tmp_path / "model.zip",
        "file": tmp_path / "policy.npz",
    }
    results = agents.evaluate(entries, make(beta=0.6), episodes=4, seed=7, jobs=1, trust_zip=True)
    expected = own_loop(learner.model, gymnasium.make(FAST), 7, 4)
    for label in entries:
        assert results[label]["spectral_efficiency"] == pytest.approx(expected)
        assert results[label]["estimator"] == "none"


@pytest.mark.parametrize("algorithm", end_to_end.ALGORITHMS)
def test_an_untrained_twin_is_drawn_as_training_starts(algorithm):
    start = learner_of(algorithm).policy({})
    twin = untrained.end_to_end(dataclasses.replace(start, weights=dict(start.weights)), 0)
    for name, values in start.weights.items():
        assert twin.weights[name].std() == pytest.approx(values.std(), rel=0.25)
        assert not values.any() or not np.allclose(twin.weights[name], values)


def test_a_stock_model_needs_no_wrapper_and_is_refused_elsewhere():
    env = gymnasium.make("EndToEnd/Selection-v0", rays=street_drives())
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    run = {"episodes": 2, "jobs": 1}
    plain = agents.evaluate(model, make(SELECTION, rays=street_drives()), **run)
    placed = make(SELECTION, rays=street_drives(), position_error_m=3.0)
    assert agents.evaluate(model, placed, **run)["PPO"]["tep"] == plain["PPO"]["tep"]
    with pytest.raises(ValueError, match="task that it was trained on"):
        agents.evaluate(model, make(SCENE, rays=street_drives()), **run)
    assert make_training_env(env, 2).action_space == env.action_space


def test_ppo_learns_and_its_curve_starts_at_step_0(tmp_path, monkeypatch):
    monkeypatch.setattr(validation, "levels", lambda settings: {})
    env = beam_env.make_end_to_end(make(SCENE, rays=few_drives(), num_antennas=8, num_angles=16))
    train("ppo", env, output=tmp_path, steps=45_000)
    first, *_, last = rows_of(tmp_path / "curve.csv")
    assert (first["steps"], last["steps"]) == ("0", "40960")
    assert float(last["rate_share"]) > float(first["rate_share"]) + 0.15


def test_the_batched_validation_equals_the_agents_play(monkeypatch):
    settings = end_to_end_settings("EndToEnd/Narrow-v0").replace(rays="validation", ray_site=99)
    monkeypatch.setattr(validation, "_episodes", lambda *_: [{"sequence": 1}, {"sequence": 0}])
    agent = agents.make("end-to-end-recurrent-ppo", settings)
    batched = validation.validate_end_to_end(agent.policy, settings)
    assert batched["rate_share"] == pytest.approx(
        validation.validate(agent, settings)["rate_share"]
    )


def test_a_curve_lies_over_the_shipped_ones(command, short_rollouts, monkeypatch):
    drawn = []
    monkeypatch.setattr(curves.plotting, "save", lambda figure, path: drawn.append(figure))
    assert command(f"train --env {FAST} --steps 64")[0] == 0
    lines = {line.get_label(): line for line in drawn[-1].axes[0].get_lines()}
    assert set(lines) == {"policy", *end_to_end.ALGORITHMS}
    assert lines["policy"].get_xdata().tolist() == [0, 64]
    assert lines["end-to-end-ppo"].get_xdata()[[0, -1]].tolist() == [0, 999_424]
    assert command(f"compare --env {FAST} --agents runs/ppo --episodes 2 --jobs 1")[0] == 0


def test_only_a_standard_env_has_shipped_curves():
    for name in END_TO_END_IDS:
        assert curves.standard_id(end_to_end_settings(name)) == name
        assert curves.standard_id(end_to_end_settings(name).replace(num_beams=3)) is None


def test_seeds_are_single_runs_and_one_row(command, short_rollouts, undrawn):
    line = f"train --env {FAST} --steps 64 --jobs 1 --output set --seed 4"
    assert command(f"{line} --seeds 2")[0] == 0
    assert "--resume" in command(f"{line} --seeds 2")[2]
    assert "--seeds" in command(line)[2]
    assert "not one of these seeds" in command(f"{line} --seeds 1 --resume")[2]
    assert "other settings" in command(f"{line} --seeds 3 --resume --beta 0.3")[2]
    assert command(f"{line} --seeds 3 --resume")[0] == 0
    assert [row["seed"] for row in rows_of("set/curve.csv")] == list("445566")
    alone = load_policy(train("ppo", FAST, output="alone", steps=64, seed=5)).weights["layer_0"]
    firsts = [load_policy(f"set/seed-{seed}/policy.npz").weights["layer_0"] for seed in (4, 5, 6)]
    assert [np.array_equal(each, alone) for each in firsts] == [False, True, False]
    (row,) = agents.evaluate("set", make(beta=0.6), episodes=2, jobs=1).results
    assert row["num_seeds"] == 3


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")  # Dask gives warnings of its own
def test_seeds_train_alike_on_dask(tmp_path, short_rollouts, undrawn):
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    run = {"seeds": 2, "steps": 64, "jobs": 1}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=2, processes=False, protocol="tcp", **options
    ) as cluster:
        address = cluster.scheduler_address
        there = train_seeds("ppo", FAST, output=tmp_path / "there", scheduler=address, **run)
    here = train_seeds("ppo", FAST, output=tmp_path / "here", **run)
    for pair in zip(here, there, strict=True):
        np.testing.assert_array_equal(*(load_policy(each).weights["layer_2"] for each in pair))
    assert (tmp_path / "there/curve.csv").exists()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (f"--env {FAST} --algo neural", "ppo, recurrent-ppo, sac or dqn"),
        (f"--env {FAST} --reward rate", "Leave out --reward"),
        ("--env EndToEnd/Narow-v0", "EndToEnd/Narrow-v0"),
        ("--env multi-path --algo end-to-end-ppo", "one path"),
        ("--seeds 0", "seeds must be"),
        ("--scheduler tcp://127.0.0.1:1", "Add --seeds"),
    ],
)
def test_bad_flags_are_refused(command, flags, cause):
    code, _, errors = command(f"train {flags}")
    assert code == 2
    assert cause in errors
    assert not Path("runs").exists()


@pytest.mark.slow
@pytest.mark.parametrize(
    "algorithm", ["ppo", "sac", "dqn", "neural-loss", "recurrent", "hybrid", *end_to_end.ALGORITHMS]
)
def test_every_algorithm_trains_with_fixes_and_a_survey(
    algorithm, tmp_path, monkeypatch, short_rollouts
):
    monkeypatch.setattr(validation, "levels", lambda settings: {})
    monkeypatch.setattr(curves, "save", lambda *_: None)
    arguments = {"rays": street_drives(), "survey_drives": 2, "num_antennas": 8, "num_angles": 16}
    env = make(SCENE, position_error_m=3.0, **arguments)
    path = train(algorithm, env, output=tmp_path, steps=1)
    assert agents.evaluate(path, env, episodes=2, jobs=1).results[0]["rate_share"] > 0
    if "ppo" in algorithm:
        with pytest.raises(ValueError, match="position_error_m=3"):
            agents.make(path, make(SCENE, **arguments))


def test_a_policy_reads_the_fix_as_its_learner_did():
    from agents.learning.algorithms.reinforcement import ReinforcementLearner

    env = make(SCENE, rays=street_drives(), position_error_m=3.0, num_antennas=8, num_angles=16)
    learner = ReinforcementLearner("ppo", env.unwrapped.settings, 1, 0, "entropy")
    learner.model.policy.mlp_extractor.policy_net[0].weight.data[:, -2:] *= 300
    seen = env.reset(seed=0)[0]
    moved = seen | {"position": -seen["position"]}
    agent, live = learner.agent(), agents.making.as_agent(learner.model, learner.settings)
    beams = [np.exp(1j * each) for each in (agent.act(seen), live.act(seen), agent.act(moved))]
    np.testing.assert_allclose(beams[0], beams[1], atol=1e-3)
    assert np.abs(beams[0] - beams[2]).max() > 0.1
    batch = {name: np.stack([seen[name], moved[name]]) for name in seen}
    np.testing.assert_allclose(np.exp(1j * agent.predict(batch)[0]), beams[::2], atol=1e-3)


def test_training_on_sites_validates_on_sites():
    settings = Settings.parse("scene", {"rays": "sites-train", "survey_drives": 18})
    apart = Learner(settings, 1, 0).validation_settings
    assert (apart.rays.source, apart.survey_drives) == ("sites-validation", 18)
    assert len(validation._episodes(apart, 1)) == len(apart.recording)


@pytest.mark.parametrize(("errors", "kept"), [((0.1, 0.5, 0.7), 64), ((0.9, 0.5, 0.3), 128)])
def test_a_run_keeps_its_best_trained_policy(
    errors, kept, tmp_path, monkeypatch, short_rollouts, undrawn
):
    points = iter(errors)
    monkeypatch.setattr(validation, "validate_end_to_end", lambda *_: {"tep": next(points)})
    assert load_policy(train("ppo", FAST, output=tmp_path, steps=128)).training["steps"] == kept


def test_curves_v1_and_tuned_learners_v1():
    curve = curves.shipped(DATA / "curves-v1.json")[FAST]["end-to-end-ppo"]
    means, limits = curves.over_seeds(curve["seeds"])
    last = [seed[-1] for seed in curve["seeds"]]
    assert len(means) == len(curve["steps"])
    assert limits[-1] == pytest.approx(scipy.stats.ttest_1samp(last, 0).confidence_interval())
    trials = end_to_end.read_trials(DATA / "tuned-learners-v1.json")["end-to-end-ppo"]
    assert trials["EndToEnd/Narrow-v0"][1]["changes"] == {"ent_coef": 0.01}
