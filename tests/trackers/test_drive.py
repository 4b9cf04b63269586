"""Tests the drive tracker, the scene env's Bayesian filter over a path's direction and power."""

import numpy as np
import pytest
from helpers import SCENE, column, episode, few_drives, make, random_phases
from hypothesis import given, strategies as st
from scipy.special import i0e

import agents
import beam_env
from beam_env._kernels.blocks import padded
from beam_env._kernels.jit import kernel
from beam_env.arrays.sounding import Sounding
from beam_env.trackers.base import make_tracker
from beam_env.trackers.drive.state import thin


@pytest.mark.parametrize("array", [None, "8x4"])
def test_the_tracker_learns_nothing_except_through_the_pilots(array):
    """A separate tracker that is fed only the recorded pilots reaches exactly the same beliefs."""
    env = make(SCENE, rays=few_drives(1), array=array)
    first, settings = env.reset(seed=0)[1]["true_index"], env.unwrapped.settings
    rows, keys = np.arange(1), env.unwrapped._simulation.channel.clock.keys.copy()
    tracker, sounding = make_tracker("drive", settings.tracker_options(), 1), Sounding(1, 32, 2)
    tracker.know(rows, np.array([[first]]), keys)
    tracker.begin(rows)
    sounding.steer(rows, random_phases(1))
    for step in episode(env):
        np.testing.assert_array_equal(tracker.priors[0].astype(np.float32), step["prior"])
        sounding.measurement[0] = step["measurement"]
        assert tracker.step(rows, sounding).item() == step["estimated_index"]


@pytest.mark.parametrize("array", ["32x1", "8x4"])
def test_the_posterior_and_the_data_beam_follow_the_stated_model(array):
    env = make(SCENE, rays=few_drives(1), num_beams=3, array=array)
    step, (tracker, options) = episode(env)[6], env.unwrapped.settings.tracker()
    model, beams = tracker.hypotheses(options), np.exp(1j * random_phases(1, (32, 3))) / np.sqrt(32)
    prior, recent = model.unpack(step["prior"].astype(float))
    sensing, heard = (
        beams.conj().T @ options.array.grid.responses.T * np.sqrt(32),
        np.sqrt(10) * step["measurement"],
    )
    density = options.array.grid.density.reshape(options.array.grid.shape)
    anywhere = np.broadcast_to(density.mean(1, keepdims=True), density.shape).ravel()
    others = (
        sensing * (model.diffuse_share * anywhere + model.recent_share * recent)
    ) @ sensing.conj().T
    logs, turns = np.full(prior.shape, -np.inf), np.exp(2j * np.pi * np.arange(400) / 400)
    for level, cell in np.argwhere(prior):
        power, s = model.path_powers[level], sensing[:, cell]
        covariance = (
            np.eye(3)
            + model.multipath_powers[level] * others
            + (1 - model.specular_share) * power * np.outer(s, s.conj())
        )
        rest = (
            heard - np.sqrt(model.specular_share * power) * turns[:, None] * s
        )  # every phase of the gain
        fits = -np.einsum("ti,ij,tj->t", rest.conj(), np.linalg.inv(covariance), rest).real
        logs[level, cell] = np.logaddexp.reduce(fits) - np.linalg.slogdet(covariance)[1]
    masses = (prior * np.exp(logs - logs.max())).sum(0)
    masses /= masses.sum()
    np.testing.assert_allclose(step["posterior"], np.bincount(model.best_beams, masses), atol=0.01)
    assert (
        step["estimated_index"] == ((masses + model.recent_weight * recent) @ model.losses).argmin()
    )


def test_the_bessel_function_is_within_two_percent():
    from beam_env.numerics.likelihood import squared_bessel

    for x in np.append(0, np.geomspace(0.01, 1e6, 60)):
        assert np.sqrt(squared_bessel(x)) == pytest.approx(i0e(x), rel=0.02)


def test_it_learns_a_steady_speed():
    sines = np.linspace(-0.6, 0.6, 30)[:, None]
    arrays = {
        "gain": np.ones((30, 1), complex),
        "zenith_t": np.full((30, 1), np.pi / 2),
        "azimuth_t": np.arcsin(sines),
    }
    drives = beam_env.Drives.from_arrays(
        arrays | {"sequence": np.zeros(30), "facing_azimuth": np.zeros(30)}
    )
    env = make(SCENE, rays=drives, element="isotropic")
    steps = episode(env, act=agents.make("neural-loss", env).act)[8:]
    expected = env.unwrapped.settings.angle_prior(column(steps, "prior")).argmax(1)
    # The user moves 1.3 bins per TTI, so a tracker that ignored speed would lag by that much.
    assert abs(((expected - column(steps, "true_index") + 32) % 64 - 32).mean()) < 0.7


compiled_thin = kernel(thin.py_func)


@given(st.integers(0, 1000))
def test_thinning_keeps_heavy_cells_and_is_unbiased(seed):
    weights, means = np.random.default_rng(seed).dirichlet(np.full(60, 0.3)), np.zeros(60)
    for offset in (np.arange(200) + 0.5) / 200:
        cells = np.zeros(20, np.uint32)
        count, threshold = compiled_thin(padded(weights), 60, cells, offset)
        assert weights.argmax() in cells[:count] and (np.diff(cells[:count].astype(int)) > 0).all()
        means[cells[:count]] += np.maximum(threshold, weights[cells[:count]]) / 200
    np.testing.assert_allclose(means, weights, atol=1e-3)


@pytest.mark.parametrize("snr_db", [-100, 100])
def test_extremes_stay_finite(snr_db):
    env = make(SCENE, rays=few_drives(1), snr_db=snr_db)
    priors = column(episode(env, act=agents.make("min-loss", env, 0, steps=3).act), "prior")
    np.testing.assert_allclose(priors[:, :-1].sum((1, 2)), 1, atol=1e-4)


def test_the_belief_has_no_seam_at_broadside():
    tracker = make_tracker("drive", make(SCENE).unwrapped.settings.tracker_options(), 2)
    tracker.know(np.arange(2), np.array([[0], [63]]), np.zeros(2, np.uint64))
    tracker.begin(np.arange(2))
    np.testing.assert_allclose(
        tracker.priors[0].sum(0), tracker.priors[1].sum(0)[::-1], rtol=0.1, atol=1e-5
    )
