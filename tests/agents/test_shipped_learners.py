"""The shipped end-to-end baselines, and the untrained twins of the learned agents.

A twin is the same network with its weights drawn as at the start of training. None of them needs
PyTorch.
"""

import json
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from helpers import DATA, SCENE, few_drives, first_prior, make

import agents
from agents.benchmark import run_benchmark, suites
from agents.benchmark.suites import shipped
from agents.networks.container import load_policy
from agents.networks.shipped import END_TO_END_SEEDS, FOLDER
from beam_env.wrappers import END_TO_END_IDS, end_to_end_settings, end_to_end_task

PPO, UNTRAINED = "end-to-end-ppo", "untrained-end-to-end-ppo"
TASKS = suites.SUITES[4].tasks()


def stored(task):
    """Return a task's shipped test results in suite 4, by the agent's label."""
    return shipped.current_results(shipped.rows(4, "test", False, task), TASKS[task], False)


@pytest.mark.slow
@pytest.mark.parametrize("task", ["fast", "drives", "selection", "narrow", "handset", "priced"])
def test_the_shipped_ppo_scores_what_is_stored_for_its_seed(task):
    """The next three tests read stored rows, and this one ties those rows to the agent."""
    run = run_benchmark({"again": PPO}, split="validation", quick=True, tasks=task, jobs=1)
    rows = {row.agent: row for row in run.tasks[task]["results"]}
    metric = TASKS[task].metric
    (played,) = rows["again"].seed_means(metric)
    # Rounding on another processor can change single decisions.
    assert played == pytest.approx(rows[PPO].seed_means(metric)[0], abs=0.02)


@pytest.mark.parametrize("task", ["drives", "selection"])
def test_training_makes_the_difference(task):
    rows = stored(task)
    assert rows[UNTRAINED]["rate_share"] < 0.45
    assert rows[PPO]["rate_share"] >= 0.89


@pytest.mark.parametrize("task", ["narrow", "handset", "priced"])
def test_the_hard_tasks_are_learned(task):
    rows = stored(task)
    assert rows[PPO]["rate_share"] >= rows[UNTRAINED]["rate_share"] + 0.35


def test_ppo_errs_less_than_the_likeliest_beams_on_the_exact_filter():
    rows = stored("fast")
    assert rows[PPO]["tep_ci95"][1] < rows["top-prior"]["tep_ci95"][0]


@pytest.mark.parametrize("algorithm", END_TO_END_SEEDS)
@pytest.mark.parametrize("env_id", END_TO_END_IDS)
def test_a_baseline_has_its_seeds_and_a_policy_from_its_id(env_id, algorithm):
    task = end_to_end_task(env_id)
    assert stored(task)[algorithm]["num_seeds"] == END_TO_END_SEEDS[algorithm]
    policy = agents.make(algorithm, suites.task_named(task, "train").settings()).policy
    assert policy.settings == json.loads(json.dumps(end_to_end_settings(env_id).describe()))
    assert policy.training["steps"] <= 10**6


def test_ppo_sends_few_pilots_while_it_follows_the_user_and_many_when_it_is_lost():
    envs = gymnasium.make_vec("EndToEnd/Priced-v0", 32, rays=few_drives(8, "validation"))
    policy, (seen, _) = agents.make(PPO, envs).policy, envs.reset(seed=0)
    counts, losses = [], []
    for _ in range(40):
        actions, _ = policy.decide(seen, envs.single_action_space.nvec)
        seen, *_, infos = envs.step(actions)
        counts.append(np.array([0, 1, 2, 4, 8, 16, 32])[actions[:, 1]])
        losses.append(infos["gain_loss_db"])
    counts, losses = np.array(counts), np.array(losses)
    assert counts[losses > 10].mean() > 2 * counts[losses < 1].mean()


def test_a_policy_that_counts_its_pilots_knows_their_price():
    with pytest.warns(agents.OutsideTrainingWarning, match="channel_uses=200"):
        agents.make(PPO, suites.task_named("crowded", "train").settings())
    fixed = end_to_end_settings("EndToEnd/Priced-v0").replace(variable_pilots=False)
    with pytest.raises(ValueError, match="variable_pilots=True"):
        agents.make(FOLDER / f"{PPO}-priced.npz", fixed)


def test_the_baselines_play_without_torch():
    program = f"""
import sys
sys.modules["torch"] = None
import agents, beam_env
env = beam_env.Settings(beta=0.6)
results = agents.evaluate({list(END_TO_END_SEEDS)}, env, episodes=40, jobs=1).results
print(max(result["tep"] for result in results))
"""
    assert float(subprocess.check_output([sys.executable, "-c", program])) < 0.35


def test_every_learner_on_a_filter_has_an_untrained_row():
    twins = {
        name: {row.label for row in task.baselines if row.options.get("trained") is False}
        for name, task in TASKS.items()
    }
    assert twins["paper"] == {"untrained-ppo", "untrained-neural"}
    assert twins["off-grid"] == {"untrained-neural-loss"}
    assert twins["drives"] == {"untrained-neural-loss+drive", UNTRAINED}
    assert twins["panel"] == {"untrained-hybrid"}


@pytest.mark.parametrize("name", ["ppo", "neural"])
def test_an_untrained_twin_follows_its_seed_and_leaves_the_trained_one_alone(name):
    env, prior = make(beta=0.6), first_prior()
    before = agents.make(name, env).act(prior)
    first, again, other = (agents.make(name, env, x, trained=False).act(prior) for x in (1, 1, 2))
    np.testing.assert_array_equal(first, again)
    assert not np.allclose(first, other)
    assert not np.allclose(first, before)
    np.testing.assert_array_equal(agents.make(name, env).act(prior), before)
    with pytest.raises(ValueError, match="true or false"):
        agents.make(name, env, trained="no")


def test_an_untrained_hybrid_has_no_corrections():
    env = make(SCENE, rays=few_drives(1), num_antennas=128, num_angles=256, ray_stride=2)
    for trained in (True, False):
        weights = agents.make("hybrid", env, 0, trained=trained)._scheme._filter.weights
        assert weights["update_output"].any() == trained
    with pytest.raises(ValueError, match="has no filter"):
        agents.make("hybrid", make(SCENE), trained=False)


def test_end_to_end_policy_v1():
    policy = load_policy(DATA / "end-to-end-v1.npz")
    sample = json.loads((DATA / "end-to-end-v1-logits.json").read_text())
    state = None
    for seen, expected in zip(sample["seen"], sample["logits"], strict=True):
        logits, state = policy.logits(np.array([seen], np.float32), state)
        np.testing.assert_allclose(logits[0], expected, atol=1e-5)
    env = make(num_antennas=4, num_angles=12)
    assert len(agents.evaluate(DATA / "end-to-end-v1.npz", env, episodes=2, jobs=1).results) == 1


def test_a_policy_says_which_env_it_needs():
    with pytest.raises(ValueError, match="num_beams=2, but the env has 3"):
        agents.make(FOLDER / f"{PPO}-fast.npz", make(beta=0.6, num_beams=3))
    with pytest.warns(agents.OutsideTrainingWarning, match="beta=0.6"):
        agents.make(PPO, make(beta=0.2))
