"""Agents that choose both the pilots and the data beam, in the end-to-end envs and in the ordinary
ones.
"""

import json

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, arriving_drives, assert_share, few_drives, make, street_drives

import agents
import beam_env
from agents.benchmark import sweep
from agents.benchmark.running.contestant import contestants
from agents.common.episodes import episode_options, episode_seed
from beam_env.wrappers import END_TO_END_IDS, PlainEnv

RUN = {"episodes": 2, "jobs": 1}


def short_env(env_id, **arguments):
    if "rays" in END_TO_END_IDS[env_id]:
        arguments.setdefault("rays", arriving_drives())
    return gymnasium.make(env_id, **arguments)


def rate_in_own_loop(agent, env):
    """Return the agent's mean rate in a plain Gymnasium loop over the episodes of `RUN`."""
    rates = []
    for episode in range(RUN["episodes"]):
        options = episode_options(env.unwrapped.settings, 0, episode)
        (seen, _), truncated = env.reset(seed=episode_seed(0, episode), options=options), False
        agent.reset()
        while not truncated:
            action = agent.act(seen)
            assert action in env.action_space
            seen, _, _, truncated, info = env.step(action)
            rates.append(info["spectral_efficiency"])
    return np.mean(rates)


@pytest.mark.parametrize("name", ["end-to-end-ppo", "end-to-end-recurrent-ppo"])
@pytest.mark.parametrize("env_id", END_TO_END_IDS)
def test_a_baseline_earns_in_a_users_loop_what_it_is_scored(env_id, name):
    env = short_env(env_id, **({} if "Fast" in env_id else {"rays": few_drives(1, "validation")}))
    scored = agents.evaluate(name, env, **RUN)[name]["spectral_efficiency"]
    assert rate_in_own_loop(agents.make(name, env), env) == pytest.approx(scored)


def test_a_baseline_ignores_a_position_that_it_was_not_trained_on():
    envs = [
        short_env("EndToEnd/Drives-v0", rays=street_drives(), position_error_m=error)
        for error in (None, 2.0)
    ]
    plain, placed = (rate_in_own_loop(agents.make("end-to-end-ppo", env), env) for env in envs)
    assert plain == placed


def test_a_prior_of_the_observations_size_is_still_a_prior():
    ordinary = make(num_angles=141, estimator="none")
    env, agent = beam_env.make_end_to_end(ordinary), agents.make("end-to-end-random", ordinary)
    assert env.observation_space.shape == ordinary.observation_space.shape
    assert agent.act(env.reset(seed=0)[0]) in env.action_space
    assert agent.act(ordinary.reset(seed=0)[0]).shape == ordinary.action_space.shape


def test_each_env_of_a_batch_has_its_own_memory():
    envs = gymnasium.make_vec("EndToEnd/Fast-v0", 2, autoreset_mode="SameStep")
    together, *apart = (agents.make("end-to-end-recurrent-ppo", envs) for _ in range(3))
    (seen, _), state, starts = envs.reset(seed=0), None, np.ones(2, bool)
    for _ in range(30):
        actions, state = together.predict(seen, state, starts)
        for row, agent in enumerate(apart):
            np.testing.assert_array_equal(
                actions[row], agent.predict(seen[row], None, starts[row])[0]
            )
        seen, _, _, starts, _ = envs.step(actions)


@pytest.mark.parametrize("env_id", END_TO_END_IDS)
def test_random_draws_uniformly_from_an_ids_actions(env_id):
    env, count = short_env(env_id), 2000
    seen, agent = env.reset(seed=0)[0], agents.make("random", PlainEnv(env), seed=0)
    actions = np.array([agent.act(seen) for _ in range(count)])
    for entries, options in zip(actions.T, env.action_space.nvec, strict=True):
        assert set(entries) == set(range(options))
        assert_share((entries < options // 2).mean(), options // 2 / options, count)
    np.testing.assert_array_equal(agents.make("random", env, seed=0).act(seen), actions[0])


def test_random_changes_its_meaning_only_on_an_end_to_end_env():
    def source(env):
        return contestants("floor=random", env=env)[0].source

    looped = gymnasium.make_vec("EndToEnd/Fast-v0", 2, "sync")
    assert source("EndToEnd/Fast-v0") == source(looped) == "end-to-end-random"
    assert source(make(estimator="none")) == source("scene") == source(None) == "random"


def test_evaluations_and_sweeps_give_an_id_its_own_random_floor():
    env, run = gymnasium.make("EndToEnd/Fast-v0"), {"episodes": 4, "jobs": 1}
    (floor,) = agents.evaluate("end-to-end-random", env, **run).results
    assert agents.evaluate("random", env, **run)["random"]["tep"] == floor["tep"]
    (point,) = sweep("random", {"beta": [0.6]}, env, **run).comparisons
    assert point["random"]["tep"] == floor["tep"]


@pytest.mark.parametrize("env_id", ["EndToEnd/Fast-v0", "beam_env:EndToEnd/Drives-v0"])
def test_an_id_is_evaluated_as_the_env_that_it_makes(env_id):
    run = {"episodes": 2, "jobs": 1}
    by_id = agents.evaluate("random", env_id, **run)
    by_env = agents.evaluate("random", gymnasium.make(env_id), **run)
    assert by_id.config == by_env.config
    assert by_id["random"]["spectral_efficiency"] == by_env["random"]["spectral_efficiency"]
    assert isinstance(agents.make("random", env_id), agents.EndToEndAgent)


def test_a_misspelt_id_is_answered_with_the_nearest():
    with pytest.raises(ValueError, match="Did you mean 'EndToEnd/Drives-v0'"):
        agents.evaluate("random", "EndToEnd/Drive-v0")


def test_the_command_gives_an_id_its_own_random_floor(command):
    line = "compare --env EndToEnd/Fast-v0 --agents random,end-to-end-random --episodes 4 --jobs 1"
    _, printed, _ = command(f"{line} --json")
    named, floor = json.loads(printed)["results"]
    assert named["tep"] == floor["tep"]


def hold_the_beam(env):
    return agents.EndToEndAgent(env, lambda seen: np.array([32, 6, 1, 10, 1]))


def test_no_filter_runs_beside_an_agent_that_reads_none():
    env = make(SCENE, rays=street_drives())
    entries = {
        "factory": hold_the_beam,
        "module": f"{__name__}:hold_the_beam",
        "instance": hold_the_beam(env),
        "recurrent": lambda env: agents.make("recurrent", env),
        "on the filter": lambda env: agents.make("top-prior", env),
    }
    results = agents.evaluate(entries, env, **RUN).results
    assert [each["estimator"] for each in results] == [*["none"] * 4, "drive"]
    assert len({each["spectral_efficiency"] for each in results[:3]}) == 1


def test_a_factory_that_names_its_tracker_keeps_it():
    def factory(env):
        return hold_the_beam(env)

    factory.env_changes = lambda settings: {"estimator": "map"}
    assert agents.evaluate(factory, make(), **RUN)["factory"]["estimator"] == "map"
