"""`expert`, a Bayes filter that has only the observations and actions of an end-to-end learner."""

import gymnasium
import numpy as np
import pytest
from helpers import HANDSET, SCENE, SELECTION, SINGLE, arriving_drives, few_drives, make

import agents
import beam_env
from agents.benchmark import suites
from agents.benchmark.suites import shipped
from agents.common.playing import play
from beam_env.wrappers import ACTION_FORMS, END_TO_END_IDS

IDS = list(END_TO_END_IDS)
VARIABLE = {"num_beams": 6, "variable_pilots": True}


def small(env_id):
    """Arguments for one episode of about 50 time slots."""
    is_simulated = "rays" not in END_TO_END_IDS[env_id]
    return {"num_ttis": 50} if is_simulated else {"rays": few_drives(1, "validation")}


def losses(agent, env, seed=0):
    """Each time slot's loss in dB, in a plain loop that shows the agent only the observations."""
    seen, truncated, found = env.reset(seed=seed)[0], False, []
    agent.reset()
    while not truncated:
        action = agent.act(seen)
        assert action in env.action_space
        seen, _, _, truncated, info = env.step(action)
        found.append(info["gain_loss_db"])
    return found


@pytest.mark.parametrize("action", ACTION_FORMS)
@pytest.mark.parametrize("env_id", IDS)
def test_it_follows_the_user_and_plays_alike_in_the_ordinary_env(env_id, action):
    env = gymnasium.make(env_id, action=action, **small(env_id))
    agent = agents.make("expert", env)
    own = losses(agent, env)
    assert np.median(own) < 3  # random actions lose more than 10 dB
    settings = env.unwrapped.settings
    ordinary = gymnasium.make(settings.family.env_id, **settings.arguments())
    steps = play(ordinary, agent, "expert", *ordinary.reset(seed=0))
    assert [step.info["gain_loss_db"] for step in steps] == own


@pytest.mark.parametrize(
    ("env_id", "arguments", "action", "least"),
    [
        ("EndToEnd/Fast-v0", {}, [35, 6, 1, 9, 2], 0.9999),
        ("EndToEnd/Narrow-v0", {"num_beams": 3}, [30, 7, 0, 9, 3, 12, 2], 0.9999),
        ("EndToEnd/Selection-v0", {}, [65, 30, 31, 32, 50], 0.9999),
        ("EndToEnd/Handset-v0", VARIABLE, [3, 3, 0, 9, 25, 26, 40, 49], 0.9999),
        ("EndToEnd/Priced-v0", {}, [64, 3, 4], 0.9),
    ],
)
def test_a_view_reads_back_its_observation(env_id, arguments, action, least):
    env = gymnasium.make(env_id, **small(env_id), **arguments)
    simulation = env.unwrapped._simulation
    view = simulation._view
    env.reset(seed=0)
    likeness = []
    for _ in range(9):
        seen, *_, info = env.step(action)
        assert view.beam_in(seen) == info["estimated_index"]
        read = view.measurement_in(0, seen)
        true = simulation.sounding.measurement[0, : len(read)]
        # This is 1 only if they are equal but for a common phase.
        likeness.append(2 * abs(np.vdot(true, read)) / (abs(true) ** 2 + abs(read) ** 2).sum())
    assert np.median(likeness) > least


@pytest.mark.parametrize("action", ["multi-discrete", "box"])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE, {"num_beams": 1, "off_grid": True, "phase_bits": 2, "sounding_period": 2}),
        (SCENE, {"array": "4x4", "num_beams": 3}),
        (SCENE, {"array": "4x4", **VARIABLE}),
        (SELECTION, {"delay": 1, **VARIABLE}),
        (HANDSET, VARIABLE),
    ],
)
def test_it_plays_other_envs(env_id, arguments, action):
    rays = {} if env_id == SINGLE else {"rays": arriving_drives()}
    env = beam_env.make_end_to_end(make(env_id, **rays, **arguments), action=action)
    assert np.isfinite(losses(agents.make("expert", env), env)).all()


def test_its_tracker_is_told_the_pilots_that_were_sent(monkeypatch):
    """They follow the data beam, also after an action that has only named the likeliest one."""
    env = gymnasium.make("EndToEnd/Priced-v0", action="discrete", rays=few_drives(3, "validation"))
    agent = agents.make("expert", env)
    tracker, view = agent._decide._tracker, env.unwrapped._simulation._view
    aim = tracker.aim

    def checked_aim(action):
        np.testing.assert_array_equal(aim(action), view.sent(np.zeros(1, int))[0])

    monkeypatch.setattr(tracker, "aim", checked_aim)
    assert sum(len(losses(agent, env, seed)) for seed in range(3)) > 50


def test_predict_keeps_a_belief_for_each_env_of_a_batch():
    envs = gymnasium.make_vec("EndToEnd/Fast-v0", 2, action="discrete")
    agent = agents.make("expert", envs)
    seen, state, found = envs.reset(seed=0)[0], None, []
    for _ in range(9):
        actions, state = agent.predict(seen, state)
        seen, *_, infos = envs.step(actions)
        found.append(infos["gain_loss_db"][1])
    assert found == losses(agent, gymnasium.make("EndToEnd/Fast-v0", action="discrete"), seed=1)


def test_an_evaluation_holds_it_to_the_actions_of_the_env():
    env = gymnasium.make("EndToEnd/Narrow-v0", action="box", **small("EndToEnd/Narrow-v0"))
    names = ["expert", "expert[action=box]", "expert[action=multi-discrete]"]
    found = [row["rate_share"] for row in agents.evaluate(names, env, episodes=2, jobs=1).results]
    assert found[0] == found[1] != found[2]


def test_it_leads_the_learners_on_narrow():
    task = suites.SUITES[4].tasks()["narrow"]
    rows = shipped.current_results(shipped.rows(4, "test", False, "narrow"), task, False)
    assert rows["expert"]["rate_share"] >= 0.73
    assert rows["expert"]["rate_share"] > rows["end-to-end-recurrent-ppo"]["rate_share"] + 0.1
