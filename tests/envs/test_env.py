"""The paper's env and its multi-path and multi-user variants: the model's equations and
distributions, the Gymnasium interface, and the errors for bad input.
"""

import copy
import itertools
import os
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env, data_equivalence
from helpers import (
    IDS,
    PATHS,
    SINGLE,
    USERS,
    assert_share,
    column,
    episode,
    first_prior,
    literal_posterior,
    literal_sensing,
    make,
    random_phases,
)

import beam_env


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.filterwarnings("ignore:.*symmetric and normalized")  # the action is in radians
def test_gymnasium_accepts_it(env_id):
    env = make(env_id)
    check_env(env.unwrapped)
    assert gymnasium.envs.registration.EnvSpec.from_json(env.spec.to_json()).id == env.spec.id


@pytest.mark.parametrize("boundary", ["wrap", "truncate"])
def test_episodes_follow_the_papers_recursion(boundary):
    env, phases = (
        make(beta=0.6, boundary=boundary, num_angles=16, num_antennas=7),
        random_phases(1, (7, 2)),
    )
    gap = np.abs(np.arange(16)[:, None] - np.arange(16))
    gap = np.minimum(gap, 16 - gap) if boundary == "wrap" else gap
    transition = 0.6**gap * (gap <= 5)
    transition /= transition.sum(1, keepdims=True)
    for seed in range(5):
        prior = transition[env.reset(seed=seed)[1]["true_index"]]
        steps = episode(env, seed)
        assert len(steps) == 9
        for step in steps:
            np.testing.assert_allclose(step["prior"], prior, atol=1e-7)
            posterior = literal_posterior(phases, prior, step["measurement"], 10)
            np.testing.assert_allclose(step["posterior"], posterior, atol=1e-9)
            assert step["estimated_index"] == posterior.argmax()
            assert step["reward"] == (step["estimated_index"] == step["true_index"])
            prior = posterior @ transition


def test_moves_gains_and_noise_have_the_papers_laws():
    count = 20_000
    steps = episode(make(beta=0.6, num_ttis=count + 1))
    truth = column(steps, "true_index")
    moves = np.bincount((np.diff(truth) + 20) % 64, minlength=64) / (count - 1)
    for share, probability in zip(moves, first_prior(), strict=True):
        assert_share(share, probability, count)
    columns, pilots = literal_sensing(random_phases(1), 64).T[truth], column(steps, "measurement")
    energy = (np.abs(columns) ** 2).sum(1)
    along = np.abs((columns.conj() * pilots).sum(1)) ** 2 / energy
    # Both powers are exponential, with a standard deviation equal to their mean.
    across = (np.abs(pilots) ** 2).sum(1) - along
    for normalized in (along / (energy + 0.1), across / 0.1):
        assert abs(normalized.mean() - 1) < 4.5 / np.sqrt(count)
        assert_share((normalized < 0.1).mean(), 1 - np.exp(-0.1), count)


def test_the_first_angle_is_uniform():
    _, info = gymnasium.make_vec(SINGLE, 6400).reset(seed=0)
    for count in np.bincount(info["true_index"], minlength=64):
        assert_share(count / 6400, 1 / 64, 6400)


def test_gain_loss_and_rate():
    steps = episode(make(beta=0.8, snr_db=0, num_ttis=200, channel_uses=20))
    gains = np.abs(literal_sensing(beam_env.codebook(32, 64), 64)) ** 2 / 32
    kept = gains[column(steps, "estimated_index"), column(steps, "true_index")]
    np.testing.assert_allclose(
        column(steps, "gain_loss_db"), -10 * np.log10(np.maximum(kept, 1e-6)), atol=1e-9
    )
    ideal_snr = 2 ** column(steps, "ideal_spectral_efficiency") - 1
    np.testing.assert_allclose(
        column(steps, "spectral_efficiency"), 0.9 * np.log2(1 + kept * ideal_snr), atol=1e-9
    )
    assert abs(ideal_snr.mean() / 32 - 1) < 4.5 / np.sqrt(len(steps))


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize(
    "arguments",
    [
        {"beta": 0},
        {"beta": 1},
        {"sigma": 0},
        {"num_beams": 1},
        {"snr_db": -20},
        {"snr_db": 60},
        {"snr_db": 100, "off_grid": True},
        {"num_antennas": 1, "num_angles": 2, "sigma": 0},
    ],
)
def test_extremes_give_proper_beliefs(env_id, arguments):
    assert_proper(episode(make(env_id, **arguments, num_ttis=100)))


def test_a_long_episode_gives_proper_beliefs():
    assert_proper(episode(make(num_ttis=10_000)))


def assert_proper(steps):
    """Assert that every prior and posterior is a distribution, and every gain loss is finite."""
    for key in ("prior", "posterior"):
        assert column(steps, key).min() >= 0
        np.testing.assert_allclose(column(steps, key).sum(-1), 1, atol=1e-6)
    assert np.isfinite(column(steps, "gain_loss_db")).all()


def test_the_channel_ignores_the_action_and_the_number_of_beams():
    runs = episode(make()), episode(make(num_beams=32, estimator="particle"))
    for key in ("true_index", "ideal_spectral_efficiency"):
        np.testing.assert_array_equal(*(column(steps, key) for steps in runs))


def test_phases_are_taken_modulo_two_pi():
    base = column(episode(make()), "measurement")
    for turns in (1, -3, 10**5):
        turned = episode(make(), act=lambda _, t=turns: random_phases(1) + 2 * np.pi * t)
        np.testing.assert_allclose(column(turned, "measurement"), base, atol=1e-8)
    assert_proper(episode(make(), act=lambda _: np.full((32, 2), 1e300)))


@pytest.mark.parametrize("env_id", IDS)
def test_one_seed_gives_several_episodes(env_id):
    used = make(env_id)
    used.reset(seed=5)
    used.step(used.action_space.sample())
    runs = [
        [episode(env, 3), episode(env, None), episode(env, None)] for env in (make(env_id), used)
    ]
    assert data_equivalence(*runs, exact=True)
    assert not data_equivalence(*runs[0][1:])


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE, {"render_mode": "rgb_array"}),
        (SINGLE, {"estimator": "particle"}),
        (SINGLE, {"motion_model": "online"}),
        (PATHS, {}),
        (USERS, {}),
    ],
)
def test_a_copy_continues_identically(clone, env_id, arguments):
    env = make(env_id, **arguments)
    action = env.action_space.sample()
    env.reset(seed=0)
    env.step(action)
    if env.render_mode:
        env.render()
    runs = [[*(e.step(action) for _ in range(8)), e.reset()] for e in (clone(env), env)]
    assert data_equivalence(*runs, exact=True)


@pytest.mark.parametrize("context", ["spawn", "forkserver"])
def test_the_id_works_in_fresh_processes(context):
    envs = gymnasium.make_vec(SINGLE, 1, "async", vector_kwargs={"context": context})
    envs.reset(seed=0)
    prior = envs.step(random_phases(1)[None].astype(np.float32))[0]
    envs.close()
    np.testing.assert_allclose(prior[0], episode(make())[1]["prior"], atol=1e-5)


@pytest.mark.parametrize("env_id", IDS)
def test_no_returned_array_is_shared(env_id):
    env = make(env_id, initial_pilots=8)
    outputs = [env.reset(seed=0), *(env.step(env.action_space.sample()) for _ in range(2))]
    arrays = [
        v for out in outputs for v in (out[0], *out[-1].values()) if isinstance(v, np.ndarray)
    ]
    assert not any(np.shares_memory(*pair) for pair in itertools.combinations(arrays, 2))


def test_human_rendering_needs_no_display():
    script = (
        "import gymnasium; env = gymnasium.make('beam_env:BeamTracking-v0', render_mode='human');"
        "env.reset(); env.step(env.action_space.sample()); assert env.render() is None; env.close()"
    )
    headless = {key: value for key, value in os.environ.items() if "DISPLAY" not in key}
    subprocess.run([sys.executable, "-c", script], check=True, env=headless)


def test_importing_is_light():
    script = (
        "import sys, beam_env; assert 'agents' not in sys.modules; import agents, agents.cli; "
        "assert not {'torch', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("phase_bits", [None, 3])
@pytest.mark.parametrize(
    ("action", "message"),
    [
        (np.zeros((2, 32)), "transposed"),
        (np.zeros(64), r"shape \(32, 2\)"),
        (np.full((32, 2), np.nan), "NaN"),
        (np.full((32, 2), np.inf), "infinity"),
        (np.ones((32, 2), complex), "complex"),
        (None, "real numbers"),
        ([[1], [1, 2]], "rectangular"),
    ],
)
def test_a_bad_action_changes_nothing(action, message, phase_bits):
    env = make(phase_bits=phase_bits)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=message):
        env.step(action)
    assert data_equivalence(env.step(random_phases()), twin.step(random_phases()), exact=True)


def test_steps_outside_an_episode_are_refused():
    env = make()
    with pytest.raises(ResetNeeded, match="not started"):
        env.step(random_phases())
    episode(env)
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(random_phases())


@pytest.mark.parametrize(
    ("env_id", "arguments", "message"),
    [
        (SINGLE, {"snr": 3}, "Did you mean 'snr_db'"),
        (SINGLE, {"num_paths": 2}, "Unknown single env argument"),
        (SINGLE, {"beta": 1.5}, "beta must be a number from 0 to 1"),
        (SINGLE, {"beta": float("nan")}, "beta"),
        (SINGLE, {"sigma": 32}, "must fit a grid of 64"),
        (SINGLE, {"sigma": 2.5}, "whole number"),
        (SINGLE, {"num_antennas": 10**6}, "1,024"),
        (SINGLE, {"num_ttis": 1}, "num_ttis"),
        (SINGLE, {"estimator": "mpa"}, "Unknown estimator"),
        (SINGLE, {"motion_model": "momentun"}, "Pass 'paper', 'momentum'"),
        (SINGLE, {"motion_model": np.eye(8)}, "grid of 8 angles"),
        (SINGLE, {"trace_options": {"unit": "deg"}}, "need `trace`"),
        (PATHS, {"estimator": "ekf"}, "follows one path"),
        (PATHS, {"estimator": "joint", "num_paths": 3}, "num_paths=2"),
        (PATHS, {"path_powers_db": [0]}, "1 values but num_paths is 2"),
        (USERS, {"beta": [0.1, 0.2, 0.3]}, "3 values but num_users is 2"),
        (USERS, {"num_users": 1000, "num_beams": 1024, "num_angles": 4096}, "over the limit"),
    ],
)
def test_bad_arguments(env_id, arguments, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make(env_id, **arguments)


@pytest.mark.parametrize("env_id", IDS)
def test_rendering_shows_each_tti(env_id):
    env = make(env_id, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(env.action_space.sample())
    assert first.dtype == np.uint8 and first.shape[2] == 3
    assert (first != env.render()).any()
