"""Tests the multi-path and multi-user envs, and the replay of NIST Q-D ray files."""

import itertools
import json

import numpy as np
import pytest
from helpers import (
    PATHS,
    USERS,
    column,
    covariance,
    episode,
    literal_sensing,
    log_density,
    make,
    random_phases,
)

import agents
from beam_env import PaperMotion, load_rays
from beam_env.envs import found_paths

SMALL = {"num_antennas": 6, "num_angles": 10, "sigma": 2, "beta": 0.6, "path_powers_db": [0, -3]}


@pytest.mark.parametrize(("env_id", "count"), [(PATHS, "num_paths"), (USERS, "num_users")])
def test_one_path_or_user_is_the_single_env(env_id, count):
    arguments = {"num_beams": 2, "beta": 0.6, "off_grid": True, "initial_pilots": 16}
    single, other = episode(make(**arguments)), episode(make(env_id, **{count: 1}, **arguments))
    for key in single[0]:
        np.testing.assert_array_equal(column(other, key).ravel(), column(single, key).ravel())


def test_the_joint_posterior_is_exact():
    env = make(PATHS, estimator="joint", **SMALL)
    sensing, powers = literal_sensing(random_phases(1, (6, 4)), 10), np.array([1, 10**-0.3])
    transition = PaperMotion(num_angles=10, beta=0.6, sigma=2).transition_matrix()
    joint = np.outer(*np.eye(10)[env.reset(seed=0)[1]["true_index"]])
    for step in episode(env):
        joint = transition.T @ joint @ transition
        for pair in np.ndindex(10, 10):
            sigma = covariance(sensing[:, pair], 10, powers)
            joint[pair] *= np.exp(log_density(step["measurement"], sigma))
        joint /= joint.sum()
        np.testing.assert_allclose(step["posterior"], [joint.sum(1), joint.sum(0)], atol=1e-9)


def test_cancellation_with_every_survivor_is_exact_for_one_tti():
    env = make(PATHS, **{**SMALL, "num_paths": 3, "path_powers_db": [-3, 0, -6]}, num_survivors=100)
    sensing, step = literal_sensing(random_phases(1, (6, 4)), 10), episode(env)[0]
    joint = np.einsum("i,j,k", *step["prior"].astype(float))
    for bins in np.argwhere(joint):
        sigma = covariance(sensing[:, bins], 10, 10 ** np.array([-0.3, 0, -0.6]))
        joint[tuple(bins)] *= np.exp(log_density(step["measurement"], sigma))
    marginals = [joint.sum(axes) / joint.sum() for axes in ((1, 2), (0, 2), (0, 1))]
    np.testing.assert_allclose(step["posterior"], marginals, atol=1e-6)


@pytest.mark.parametrize("estimator", ["sic", "joint"])
def test_paths_that_cross_or_share_a_bin_are_found(estimator):
    env = make(
        PATHS,
        num_antennas=8,
        num_angles=8,
        sigma=2,
        beta=1,
        num_beams=8,
        snr_db=50,
        num_ttis=300,
        estimator=estimator,
    )
    steps = episode(env)
    shared = np.equal(*column(steps, "true_index").T)
    assert shared.sum() > 15 and column(steps, "reward")[shared].mean() > 0.95
    assert column(steps, "reward").mean() > 0.95


def test_paths_count_in_any_order_and_once_each():
    for truth, estimate, count in (([1, 2], [2, 1], 2), ([1, 1], [1, 2], 1), ([1, 2], [1, 1], 1)):
        assert found_paths(np.array(truth), np.array(estimate)).sum() == count


def test_designed_beams_beat_codewords_on_two_paths():
    env = make(PATHS, beta=0.6, snr_db=20)
    result = agents.evaluate("gradient-tep,directional", env, episodes=40, jobs=1)
    assert result["gradient-tep"]["tep_ci95"][1] < 0.6 * result["directional"]["tep_ci95"][0]


def test_users_have_their_own_motion_and_snr():
    steps = episode(make(USERS, num_users=3, beta=[0, 1, 1], snr_db=[10, -20, 60], num_ttis=200))
    truth = column(steps, "true_index")
    correct = truth == column(steps, "estimated_index")
    assert len(set(truth[:, 0])) == 1 and correct[:, 1].mean() < 0.3 and correct[:, 2].mean() > 0.95
    np.testing.assert_allclose(column(steps, "reward"), correct.mean(1))


def link(tx=0, rx=1):
    """Return a Q-D link of four steps: two rays, one ray, an outage, and two rays again.

    The single ray is a scalar and not a list, as MATLAB writes it.
    """
    rays = {"Gain": [-86, -80], "Phase": [1.0, 2.0], "AODAZ": [30, 100], "AODEL": [90, 80]}
    return {"TX": tx, "RX": rx, **{key: [both, both[1], [], both] for key, both in rays.items()}}


@pytest.fixture
def ray_file(tmp_path):
    (tmp_path / "qd.json").write_text(f"{json.dumps(link())}\n{json.dumps(link(1, 0))}\n")
    return tmp_path / "qd.json"


def test_pilots_see_every_ray_and_an_outage_is_a_miss(ray_file):
    steps = episode(
        make(PATHS, rays=ray_file, ray_link=(1, 0), ray_axis="x", num_paths=1, snr_db=100)
    )
    theta = np.pi * np.sin(np.radians([90, 80])) * np.cos(np.radians([30, 100]))
    gains = np.array([10**-0.3 * np.exp(1j), np.exp(2j)]) / np.sqrt(3 / 4)
    channel = np.exp(1j * np.outer(np.arange(32), theta)) @ gains
    expected = np.exp(-1j * random_phases(1, (32, 4))).T @ channel / np.sqrt(32)
    np.testing.assert_allclose(steps[2]["measurement"], expected, atol=1e-4)
    strongest = int(theta[1] % (2 * np.pi) / (2 * np.pi) * 64)
    assert column(steps, "true_index").ravel().tolist() == [strongest, -1, strongest]
    assert steps[1]["reward"] == steps[1]["spectral_efficiency"] == 0


def test_bad_ray_files(ray_file):
    with pytest.raises(ValueError, match=r"no link \(0, 5\).*\(1, 0, 0, 0\)"):
        load_rays(ray_file, (0, 5))
    ray_file.write_text(ray_file.read_text()[:-30])
    with pytest.raises(ValueError, match="line 2: truncated"):
        load_rays(ray_file)
    ray_file.write_text(json.dumps(link() | {"Phase": [[1]] * 4}))
    with pytest.raises(ValueError, match="Phase and Gain list different rays"):
        load_rays(ray_file)


@pytest.mark.parametrize(("room", "steps"), [("L-Room", 199), ("ParkingLot", 60)])
def test_nist_files_replay(shared_data, room, steps):
    env = make(PATHS, rays=shared_data / f"nist-qd/{room}_qdOutput.json")
    results = agents.evaluate("top-prior,sweep-omp", env, episodes=2, jobs=1).results
    for result, key in itertools.product(results, ["gain_loss_db", "tep"]):
        assert len(result["tep_by_tti"]) == steps and np.isfinite(result[key])
