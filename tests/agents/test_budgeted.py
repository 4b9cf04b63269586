"""The agent `budgeted`: its parts against their formulas, and its choices in each kind of env."""

import subprocess
import sys

import numpy as np
import pytest

import agents
from agents.benchmark import make_task
from agents.classical.budgeted.beams import coded_beams
from agents.classical.budgeted.directions import Directions, directions_of
from agents.classical.budgeted.energy import WaterFilling
from agents.classical.budgeted.price import Price
from agents.common.playing import play
from beam_env import Settings
from beam_env.envs import make_env, make_spaces, make_vector_env

PRICED = {"variable_pilots": True, "num_beams": 16, "channel_uses": 100}
DRIVES = {"rays": "sites-validation", "ray_stride": 8}
ENVS = {
    "paper": ("single", {"num_ttis": 20}),
    "two paths": ("multi-path", {"num_ttis": 20}),
    "line": ("scene", DRIVES | {"estimator": "agile"}),
    "odd line": ("scene", DRIVES | {"num_antennas": 7, "num_angles": 11}),
    "panel": ("scene", DRIVES | {"array": "4x8"}),
    "mcs": ("scene", DRIVES | {"rate_model": "mcs"}),
    "selection": ("selection", DRIVES),
    "selection, mcs": ("selection", DRIVES | {"rate_model": "mcs"}),
    "handset": ("handset", DRIVES),
}


def settings_for(name, **changes):
    kind, arguments = ENVS[name]
    return Settings.parse(kind, PRICED | arguments | changes)


def steps_of(settings, seed=1):
    env, agent = make_env(settings), agents.make("budgeted", settings, seed=0)
    return list(play(env, agent, "budgeted", *env.reset(seed=seed)))


def counts_of(settings):
    return [step.info["num_pilots"] for step in steps_of(settings)]


def prior_over(count, settings):
    """A prior that is spread evenly over the first `count` codewords."""
    return ((np.arange(settings.num_angles) < count) / count).astype(np.float32)


@pytest.mark.parametrize("name", ["line", "odd line", "panel"])
def test_the_fast_conversions_agree_with_the_codebook(name):
    array = settings_for(name).antenna_array()
    fast, plain = directions_of(array), Directions(array)
    phases = np.random.default_rng(0).uniform(0, 7, (3, array.num_antennas))
    beams = np.exp(1j * phases).astype(np.complex64)
    responses = beams @ np.exp(-1j * array.codebook)
    np.testing.assert_allclose(fast.responses(beams), responses, atol=1e-3)
    back, expected = fast.beams(responses), plain.beams(responses)
    np.testing.assert_allclose(back / abs(back).max(), expected / abs(expected).max(), atol=1e-4)


def test_the_beams_put_their_energy_where_it_is_wanted():
    directions = directions_of(settings_for("paper").antenna_array())
    wanted = np.isin(np.arange(64), [*range(5, 11), *range(40, 46)]).astype(np.float32)
    phases = coded_beams(directions, wanted, wanted, 4, np.random.default_rng(0))
    energies = (abs(directions.responses(np.exp(1j * phases.T))) ** 2).sum(0)
    assert energies @ wanted > 0.6 * energies.sum()  # random beams would have 12 / 64


def test_water_filling_keeps_to_the_budget_and_favours_likely_directions():
    directions = directions_of(settings_for("paper").antenna_array())
    filling = WaterFilling(directions, np.array([0.5]), np.array([4.0]), max_pilots=16)
    masses = np.geomspace(1, 1e-3, 64, dtype=np.float32)[None]
    energies = filling.energies(filling.rank(masses), budget=5)
    assert energies @ directions.shares / 32 == pytest.approx(5, rel=0.1)
    assert np.all(np.diff(energies) <= 0) and energies[0] > 5 * energies[-1]


def test_a_pilot_is_sent_if_it_wins_more_than_it_costs():
    price = Price(settings_for("paper"), horizon=1)
    # Each pilot costs 1% of the rate, so a third one that adds 0.5% is not worth it.
    assert price.best_count(np.array([1.0, 2.0, 2.1, 2.11])) == 2
    assert price.best_count(np.ones(4)) == 0


@pytest.mark.parametrize("name", ENVS)
def test_dearer_pilots_mean_fewer(name):
    dear, cheap = (counts_of(settings_for(name, channel_uses=uses)) for uses in (20, 5000))
    assert np.mean(dear) + 1 < np.mean(cheap)


@pytest.mark.parametrize("name", ["paper", "selection", "handset"])
def test_a_lost_user_gets_more_pilots(name):
    settings = settings_for(name)
    found, lost = (
        agents.make("budgeted", settings).act(prior_over(spread, settings))["count"]
        for spread in (1, settings.num_angles)
    )
    assert found + 2 < lost


def test_a_weak_ray_gets_more_pilots():
    weak, strong = (settings_for("paper", snr_db=snr_db) for snr_db in (0, 25))
    prior = prior_over(20, weak)
    counts = [agents.make("budgeted", each).act(prior)["count"] for each in (weak, strong)]
    assert counts[0] > counts[1] + 1


def test_urgency_adds_pilots_for_a_lost_user():
    settings = settings_for("paper")
    prior = prior_over(settings.num_angles, settings)
    calm, urgent = (agents.make("budgeted", settings, urgency=x).act(prior) for x in (0, 1))
    assert calm["count"] < urgent["count"]


@pytest.mark.parametrize("name", ["paper", "panel", "selection", "handset"])
def test_without_variable_pilots_all_are_sent(name):
    settings = settings_for(name, variable_pilots=False, num_beams=3)
    assert all(step.action in make_spaces(settings)[1] for step in steps_of(settings))


@pytest.mark.parametrize("name", ["line", "selection"])
def test_the_beliefs_and_reports_alone_decide_the_actions(name):
    settings = settings_for(name, ray_stride=1)
    env = make_env(settings)
    # This one is made for other drives, and is shown nothing of `info` but the measurement.
    blind = agents.make("budgeted", settings.replace(rays="validation"), seed=0)
    agent = agents.make("budgeted", env, seed=0)
    belief, _ = env.reset(seed=0)
    for _ in range(8):
        action = agent.act(belief)
        np.testing.assert_equal(blind.act(belief), action)
        belief, *_, info = env.step(action)
        if name == "selection":
            agent.receive_report(info)
            blind.receive_report({"measurement": info["measurement"]})


@pytest.mark.parametrize("name", ["line", "selection", "handset"])
def test_each_env_of_a_batch_gets_the_count_that_it_would_alone(name):
    settings = settings_for(name)
    envs = make_vector_env(settings, 3)
    together, *alone = (agents.make("budgeted", settings, seed=0) for _ in range(4))
    beliefs, _ = envs.reset(seed=0)
    for _ in range(8):
        actions, _ = together.predict(beliefs)
        assert actions in envs.action_space
        expected = [agent.act(each)["count"] for agent, each in zip(alone, beliefs, strict=True)]
        assert list(actions["count"]) == expected
        beliefs, *_ = envs.step(actions)


def test_it_earns_far_more_than_random_pilots():
    settings = make_task("crowded", "validation").unwrapped.settings.replace(num_beams=4)
    results = agents.evaluate(["budgeted", "random"], settings, episodes=6, jobs=1).results
    shares = {each.agent: each["rate_share"] for each in results}
    assert shares["budgeted"] > shares["random"] + 0.05


@pytest.mark.parametrize("option", [{"horizon": 0}, {"threshold_db": np.nan}, {"interference": -1}])
def test_a_bad_option_is_named(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        agents.make("budgeted", settings_for("paper"), **option)


def test_it_needs_no_torch():
    code = (
        "import sys, gymnasium, agents\n"
        "env = gymnasium.make('beam_env:BeamTracking-v0', variable_pilots=True, num_beams=8)\n"
        "env.step(agents.make('budgeted', env).act(env.reset(seed=0)[0]))\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
