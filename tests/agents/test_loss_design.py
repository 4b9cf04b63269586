"""The agents that design pilots to minimise the expected gain loss: `min-loss`, which searches, and
`neural-loss`, which is a network.
"""

import numpy as np
import pytest
from helpers import SCENE, column, episode, few_drives, make

import agents
import beam_env
from beam_env.theory.expected_loss import mean_losses
from beam_env.theory.loss_sample import DRIVE_COSTS, Costs, pose


def problem_of(env, belief, costs, count):
    """Pose the pilot design problem for this belief, with the hypotheses of the env's tracker."""
    tracker, options = env.unwrapped.settings.tracker()
    return pose(
        tracker.hypotheses(options), costs, belief.astype(float), count, np.random.default_rng(0)
    )


def test_the_objective_is_what_the_env_then_loses():
    env = make(off_grid=True, estimator="fine", beta=0.6, num_ttis=2)
    agent, costs = agents.make("posterior-matching", env), []
    for seed in range(3000):
        prior, _ = env.reset(seed=seed)
        phases = (
            agent.act(np.roll(prior, 32 - prior.argmax()))
            + 2 * np.pi / 64 * (prior.argmax() - 32) * np.arange(32)[:, None]
        )
        _, reward, _, _, info = env.step(phases)
        costs.append(min(info["gain_loss_db"], 22) + 5 * (1 - reward))
    problem = problem_of(env, prior[None], Costs(0.0, 0.0), 256)
    predicted = mean_losses(phases.T[None, None].astype(float).copy(), problem, 0, 40)[0]
    # The objective has four angles per bin, and so misses the hardest cases, at the bins' edges.
    # The tolerance adds 0.3 for that to 4.5 standard errors.
    assert predicted == pytest.approx(np.mean(costs), abs=4.5 * np.std(costs) / np.sqrt(3000) + 0.3)


def test_min_loss_searches_when_the_belief_has_spread():
    env = make(SCENE, rays=few_drives(1))
    belief, responses = (
        np.zeros((11, 256), np.float32),
        env.unwrapped.settings.antenna_array().grid.responses,
    )
    belief[1, [20, 90, 200]] = belief[-1, [20, 90, 200]] = 1 / 3
    gains = np.abs(responses @ np.exp(-1j * agents.make("min-loss", env, 0).act(belief))) ** 2
    assert np.sort(gains.sum(1)[[20, 90, 200]])[1] > 4


@pytest.mark.parametrize(
    "arguments",
    [
        {"phase_bits": 2},
        {"num_beams": 1},
        {"num_beams": 5, "num_antennas": 7, "num_angles": 11},
        {"array": "4x4"},
    ],
)
@pytest.mark.parametrize("name", ["min-loss", "directional"])
def test_any_size_is_tracked(name, arguments):
    env, held = (
        make(SCENE, rays=few_drives(2), sounding_period=period, **arguments) for period in (1, 1000)
    )
    agent = agents.make(name, env, 0)
    ours, untracked = (
        agents.evaluate(n, e, episodes=2, jobs=1)[n]["gain_loss_db"]
        for n, e in ((name, env), ("random", held))
    )
    assert ours < 0.5 * untracked
    if "phase_bits" in arguments:
        np.testing.assert_allclose(np.sin(2 * agent.act(env.reset()[0])), 0, atol=1e-5)


@pytest.mark.parametrize("name", ["min-loss", "neural-loss"])
def test_the_second_beam_follows_the_first_pilots_strength(name):
    env = make(SCENE, rays=few_drives(1), feedback="pilot")
    agent = agents.make(name, env, 0)
    seen, leads = env.reset(seed=0)[0], []
    for _ in range(40):
        seen = env.step(first := agent.act(seen))[0]
        probe, plan = seen.copy(), []
        for power in (1, 6, 24, 96, 400):  # one SNR in each branch of the plan
            probe[-3:-1] = np.sqrt(power / 10), 0
            plan.append(np.hstack([first, agent.act(probe)]).T)
        plan = np.array(plan, float)
        deaf = np.array([[branch] * len(plan) for branch in plan])
        belief = beam_env.split_feedback(env.unwrapped.settings, seen).prior
        problem = problem_of(env, belief, DRIVE_COSTS, 64)
        own, *others = mean_losses(np.concatenate([plan[None], deaf]), problem, 0, 40)
        leads.append(np.mean(others) - own)
        seen = env.step(agent.act(seen))[0]
    assert np.mean(leads) > 3 * np.std(leads) / np.sqrt(len(leads))


def test_the_compiled_network_equals_the_plain_one():
    env = make(SCENE, rays=few_drives(1))
    agent = agents.make("neural-loss", env)
    beliefs = column(episode(env, act=agent.act)[::9], "prior")
    np.testing.assert_allclose(
        np.exp(1j * agent.predict(beliefs)[0]),
        np.exp(1j * np.array([agent.act(b) for b in beliefs])),
        atol=0.01,
    )
    with pytest.raises(ValueError, match="sum to 1"):
        agent.act(2 * beliefs[0])


@pytest.mark.slow
def test_off_the_grid_both_new_agents_lose_little():
    results = agents.evaluate(
        "min-loss,neural-loss,ekf", make(off_grid=True, beta=0.6), episodes=150, jobs=1
    )
    for name in ("min-loss", "neural-loss"):
        assert results[name]["estimator"] == "fine" and results[name]["tep_low_variance"] < 0.21
        assert results[name]["gain_loss_db"] < 0.7 * results["ekf"]["gain_loss_db"]


@pytest.mark.parametrize(("city", "loss", "rate"), [("munich", 2.5, 6.62), ("etoile", 3.5, 6.72)])
def test_the_targets_on_outside_drives(city, loss, rate, shared_data):
    env = make(SCENE, rays=shared_data / f"drives/{city}.npz")
    result = agents.evaluate("neural-loss", env, episodes=64, jobs=1)["neural-loss"]
    assert result["gain_loss_db"] <= loss and result["spectral_efficiency"] >= rate
