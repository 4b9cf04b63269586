"""Tests the simulated envs' trackers, such as the particle and Kalman filters, against theory."""

import numpy as np
import pytest
from helpers import (
    column,
    episode,
    first_prior,
    literal_posterior,
    literal_sensing,
    make,
    random_phases,
)

import agents
from beam_env import MomentumMotion, PaperMotion


@pytest.mark.parametrize("model", ["paper", "momentum"])
def test_the_particle_filter_approaches_map(model):
    def posteriors(**arguments):
        walk = {"beta": 0.6} if model == "paper" else {}
        env = make(motion_model=model, true_motion=model, **walk, **arguments)
        return np.array([column(episode(env, seed), "posterior") for seed in range(12)])

    exact = posteriors()
    gaps = [
        np.abs(posteriors(estimator="particle", num_particles=count) - exact).sum(-1).mean()
        for count in (10, 300, 10_000)
    ]
    assert gaps[0] > 2 * gaps[1] > 4 * gaps[2]
    assert gaps[2] < 10 / np.sqrt(10_000)


def test_matching_pursuit_picks_the_best_column_and_keeps_no_prior():
    sensing = literal_sensing(random_phases(1, (32, 6)), 64)
    for step in episode(make(estimator="omp", num_beams=6, snr_db=0)):
        match = np.abs(sensing.conj().T @ step["measurement"]) / np.linalg.norm(sensing, axis=0)
        assert step["estimated_index"] == match.argmax()
        np.testing.assert_allclose(step["prior"], 1 / 64)


def test_the_kalman_filter_predicts_with_the_motions_variance():
    prior, info = make(estimator="ekf", beta=0.6).reset(seed=0)
    squares = ((np.arange(64) - info["true_index"] + 32) % 64 - 32) ** 2
    row = PaperMotion(beta=0.6).transition_matrix()[info["true_index"]]
    assert prior @ squares == pytest.approx(row @ squares, rel=1e-3)


def test_the_momentum_filter_equals_the_dense_recursion():
    model = MomentumMotion(num_angles=9)
    moves, switch, start = model.chain()
    env = make(num_antennas=5, num_angles=9, sigma=1, motion_model=model)
    state = np.outer(start, np.eye(9)[env.reset(seed=0)[1]["true_index"]])
    for step in episode(env):
        mixed = switch.T @ state
        state = sum(moves[0, :, :, d] * np.roll(mixed, d - 4, 1) for d in range(9))
        np.testing.assert_allclose(step["prior"], state.sum(0), atol=1e-6)
        state *= step["posterior"] / state.sum(0)


@pytest.mark.slow
def test_online_learning_nears_the_known_model_after_2000_ttis():
    truth = {"kind": "paper", "beta": 0.7, "sigma": 5}
    envs = [make(true_motion=truth, motion_model=m, num_ttis=5001) for m in ("online", truth)]
    runs = [episode(env, act=agents.make("gradient-tep", env, seed=0).act) for env in envs]
    online, known = (1 - column(steps, "reward")[2000:].reshape(30, -1).mean(1) for steps in runs)
    excess = online - 1.1 * known  # by blocks of 100 TTIs
    assert excess.mean() < 2 * excess.std() / np.sqrt(len(excess))
    learned = envs[0].unwrapped.learned_motion().transition_matrix()
    expected = PaperMotion(beta=0.7).transition_matrix()
    assert np.abs(learned - expected).max() < 4.5 * np.sqrt(0.25 / 2000)


def test_the_kalman_filter_gains_the_pilots_information():
    env, phases = make(estimator="ekf", beta=0.6, snr_db=-3.0), random_phases(3)
    env.reset(seed=1)
    info = env.step(phases)[4]
    found, snr = info["estimated_index"], 10**-0.3
    columns = literal_sensing(phases, 64)[:, (found + np.arange(-1, 2)) % 64]
    fit = np.abs(columns.conj().T @ info["measurement"]) ** 2 / (
        (np.abs(columns) ** 2).sum(0) + 1 / snr
    )
    information = snr * (2 * fit[1] - fit[0] - fit[2])
    prior_variance = first_prior(center=32) @ (np.arange(64) - 32) ** 2
    ratio = info["posterior"][found] / info["posterior"][found - 1]
    assert information > 0.02
    assert 2 * np.log(ratio) == pytest.approx(1 / prior_variance + information)


def test_the_fine_posterior_is_the_integral_over_each_bin():
    env = make(estimator="fine", off_grid=True, beta=0.6)
    for step in episode(env, seed=2)[:3]:
        prior = np.repeat(step["prior"].astype(float), 48)
        exact = (
            literal_posterior(random_phases(1), prior, step["measurement"], 10)
            .reshape(64, -1)
            .sum(1)
        )
        np.testing.assert_allclose(step["posterior"], exact, atol=3e-3)
        assert step["estimated_index"] == step["posterior"].argmax()
