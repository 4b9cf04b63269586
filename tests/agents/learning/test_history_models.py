"""Stable-Baselines3 models that were trained under `PilotHistory` can play as agents."""

import json

import numpy as np
import pytest
from helpers import PATHS, SCENE, SELECTION, SINGLE, column, episode, make, random_drives

import agents
from agents.benchmark import run_benchmark
from agents.common.episodes import episode_seed
from agents.common.playing import report_to
from beam_env.wrappers import PilotHistory

PPO = pytest.importorskip("stable_baselines3").PPO
DRIVES = {"rays": random_drives()}


def saved_model(env, length, path):
    """Save and return an untrained model whose actions depend strongly on its observation."""
    model = PPO("MlpPolicy", PilotHistory(env, length), seed=0)
    model.policy.action_net.weight.data *= 300
    model.save(path)
    return model


@pytest.mark.parametrize(
    ("env_id", "arguments", "length"),
    [
        (SINGLE, {}, 1),
        (SINGLE, {"feedback": "pilot", "phase_bits": 3}, 3),
        (SINGLE, {"initial_pilots": 4, "sounding_period": 2}, 2),
        (PATHS, {}, 2),
        (SCENE, DRIVES, 2),
        (SELECTION, DRIVES, 4),
    ],
)
def test_a_zip_acts_as_it_does_under_its_wrapper(env_id, arguments, length, tmp_path):
    env = make(env_id, **arguments)
    wrapped = PilotHistory(make(env_id, **arguments), length)
    model = saved_model(env, length, tmp_path / "model.zip")
    agent = agents.make(tmp_path / "model.zip", env, trust_zip=True)
    for seed in range(2):
        prior, info = env.reset(seed=seed)
        seen, _ = wrapped.reset(seed=seed)
        agent.reset()
        truncated = False
        while not truncated:
            report_to(agent, info)
            action = agent.act(prior)
            np.testing.assert_array_equal(action, model.predict(seen, deterministic=True)[0])
            prior, _, _, truncated, info = env.step(action)
            seen = wrapped.step(action)[0]


@pytest.mark.slow
def test_a_zip_is_scored_by_evaluate_the_commands_and_the_benchmark(command, tmp_path):
    model = saved_model(make(), 2, tmp_path / "model.zip")

    def act(seen):
        return model.predict(seen, deterministic=True)[0]

    wrapped = PilotHistory(make(), 2)
    rewards = [column(episode(wrapped, episode_seed(0, e), act), "reward") for e in range(5)]
    tep = pytest.approx(1 - np.mean(rewards))
    entries = {"zip": "model.zip", "live": model}
    results = agents.evaluate(entries, make(), episodes=5, jobs=1, trust_zip=True).results
    assert [result["tep"] for result in results] == [tep, tep]
    output = command("compare --agents model.zip --trust-zip --episodes 5 --jobs 1 --json")[1]
    assert json.loads(output)["results"][0]["tep"] == tep
    assert command("demo --agent model.zip[trust_zip=True]")[0] == 0
    run_benchmark("model.zip", quick=True, tasks=["paper"], jobs=1, trust_zip=True).save("out")
    rows = json.loads((tmp_path / "out/benchmark.json").read_text())["tasks"]["paper"]["results"]
    assert [row["agent"] for row in rows if not row["is_baseline"]] == ["model.zip"]


def test_a_loop_that_reports_nothing_is_told_what_to_call(tmp_path):
    env = make()
    saved_model(env, 1, tmp_path / "model.zip")
    with pytest.raises(ValueError, match="receive_report"):
        agents.make(tmp_path / "model.zip", env, trust_zip=True).act(env.reset(seed=0)[0])


def test_a_report_holds_no_truth():
    class Listener:
        def receive_report(self, report):
            self.report = report

    env = make()
    env.reset(seed=0)
    listener = Listener()
    report_to(listener, env.step(env.action_space.sample())[4])
    assert set(listener.report) == {"measurement", "estimated_index"}
