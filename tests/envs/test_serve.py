"""Tests `serve`, by which an agent chooses the data beam in place of the env's tracker."""

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import HANDSET, PATHS, SCENE, SELECTION, SINGLE, USERS, arriving_drives, make

import agents
import beam_env
from agents.benchmark import run_benchmark

ON_DRIVES = {"rays": arriving_drives()}
ENVS = [
    (SINGLE, {}),
    (SINGLE, {"off_grid": True, "gain_error_db": 1.0, "sounding_period": 2, "num_ttis": 5}),
    (SINGLE, {"feedback": "pilot", "num_ttis": 3}),
    (PATHS, {}),
    (USERS, {}),
    (SCENE, ON_DRIVES),
    (SELECTION, ON_DRIVES | {"delay": 1}),
    (HANDSET, ON_DRIVES),
]


class Constant:
    """An agent whose action is all zeros, and which always serves the same beam."""

    beam = 5

    def __init__(self, env, seed):
        self.action = np.zeros(env.action_space.shape, env.action_space.dtype)

    def act(self, observation):
        return self.action

    def serve(self, measurement):
        return self.beam


@pytest.mark.parametrize(("env_id", "arguments"), ENVS)
def test_serving_the_trackers_beam_gives_the_steps_own_score(env_id, arguments):
    env, twin = make(env_id, **arguments), make(env_id, **arguments)
    env.reset(seed=1), twin.reset(seed=1), env.action_space.seed(0)
    with pytest.raises(ResetNeeded):
        env.unwrapped.serve(0)
    truncated = False
    while not truncated:
        action = env.action_space.sample()
        observation, reward, _, truncated, info = env.step(action)
        # The twin never calls `serve`, so this shows that serving leaves the belief unchanged.
        np.testing.assert_array_equal(observation, twin.step(action)[0])
        if info:
            env.unwrapped.serve((np.asarray(info["estimated_index"]) + 7) % 64)
            again, changed = env.unwrapped.serve(np.maximum(info["estimated_index"], 0))
            assert again == reward and len(changed) == 5
            # With several paths, the tracker's data beam need not be its first estimate.
            for key in changed.keys() - {"estimated_index"} if env_id != PATHS else ():
                np.testing.assert_allclose(changed[key], info[key])
            env.unwrapped.serve(0 * np.asarray(info["estimated_index"]))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("env_id", "arguments"), ENVS[:2] + ENVS[4:])
def test_a_vector_env_serves_as_single_envs_do(env_id, arguments, mode):
    batch = gymnasium.make_vec(env_id, 2, autoreset_mode=mode, **arguments)
    singles, ended = [make(env_id, **arguments) for _ in range(2)], [False, False]
    batch.reset(seed=3), batch.action_space.seed(0)
    for number, env in enumerate(singles):
        env.reset(seed=3 + number)
    rng = np.random.default_rng(0)
    for _ in range(22):
        actions = batch.action_space.sample()
        batch.step(actions)
        beams = rng.integers(64, size=(2, 2) if env_id == USERS else 2)
        rewards, infos = batch.unwrapped.serve(beams)
        for number, env in enumerate(singles):
            if ended[number]:
                assert rewards[number] == 0 and not infos["_gain_loss_db"][number]
                ended[number] = not env.reset()
                continue
            truncated = env.step(actions[number])[3]
            reward, info = env.unwrapped.serve(beams[number])
            assert rewards[number] == reward
            for key, value in info.items():
                np.testing.assert_allclose(infos[key][number], value, atol=1e-9)
            if truncated and mode == "SameStep":
                env.reset()
            ended[number] = truncated and mode == "NextStep"


@pytest.mark.parametrize(
    ("env_id", "arguments", "share"),
    [(SCENE, {"array": "4x4", "phase_bits": 3}, 0.99), (SELECTION, {"tx_power_dbm": 20.0}, 0.98)],
)
def test_a_constant_beam_gets_the_rate_of_a_sum_over_the_export(env_id, arguments, share):
    env = make(env_id, **ON_DRIVES, **arguments)
    data = beam_env.export(env)
    is_played = np.diff(data["sequence"], prepend=-1) == 0
    beam = np.exp(1j * data["codebook"][:, 5]) / np.sqrt(data["channel"].shape[1])
    power = np.abs(data["channel"][is_played] @ beam.conj()) ** 2
    result = agents.evaluate(Constant, env, episodes=3, jobs=1)["Constant"]
    assert result["spectral_efficiency"] == pytest.approx(share * np.log2(1 + 10 * power).mean())
    assert result["tep"] == pytest.approx(np.mean(data["best"][is_played] != 5))


@pytest.mark.parametrize("env_id", [SINGLE, USERS])
def test_measures_of_a_posterior_are_empty(env_id):
    result = agents.evaluate(Constant, make(env_id), episodes=4, jobs=1)["Constant"]
    assert result["names_data_beam"] and result["tep"] > 0.7
    assert {result[key] for key in ("top_k_accuracy", "tep_low_variance", "tep_bound")} == {None}


@pytest.mark.parametrize("beam", [64, -1, 2.5, np.nan, None, True, [1, 2], "3"])
def test_a_bad_beam_names_its_agent(beam):
    faulty = type("Faulty", (Constant,), {"beam": beam})
    with pytest.raises(ValueError, match="Agent 'Faulty': The data beam must"):
        agents.evaluate(faulty, episodes=1, jobs=1)


@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_without_a_filter_the_observation_stays_the_first(env_id):
    env, filtered = make(env_id, **ON_DRIVES, estimator="none"), make(env_id, **ON_DRIVES)
    first, info = env.reset(seed=0, options={"sequence": 2})
    filtered.reset(seed=0, options={"sequence": 2})
    assert first.argmax() == info["estimated_index"] and first.sum() == pytest.approx(1)
    action = env.action_space.sample()
    observation, *_, info = env.step(action)
    assert (observation == first).all() and "posterior" not in info
    np.testing.assert_array_equal(info["measurement"], filtered.step(action)[4]["measurement"])


def test_the_benchmark_scores_and_marks_the_agents_own_beam(tmp_path):
    result = run_benchmark(Constant, quick=True, tasks=["fast", "drives"], jobs=1)
    result.save(tmp_path)
    rows = [r for task in result.tasks.values() for r in task["results"] if not r["is_baseline"]]
    assert [row["tep"] > 0.9 for row in rows] == [True] * 2
    assert "its own data beam" in (tmp_path / "table.tex").read_text()
