"""Tests of the agile tracker, which scales the drive tracker's model to the env.

Each test passes a model of its own or holds for any sensible default, so a refit cannot break it.
"""

import numpy as np
import pytest
from helpers import SCENE, column, episode, few_drives, make

import agents
import beam_env
from beam_env import DriveModel
from beam_env.trackers import agile

LONG_LINE = {"num_antennas": 128, "num_angles": 256}


def lone_ray(sines, period, gains=1.0):
    """Return one drive with one ray, whose azimuth has these sines."""
    zeros = np.zeros(len(sines))
    return beam_env.Drives.from_arrays(
        {
            "gain": (zeros + gains + 0j)[:, None],
            "zenith_t": zeros[:, None] + np.pi / 2,
            "azimuth_t": np.arcsin(sines)[:, None],
            "sequence": zeros,
            "facing_azimuth": zeros,
            "period": period,
        }
    )


def scene(estimator, rays, model=None, **arguments):
    return make(
        SCENE, rays=rays, element="isotropic", estimator=estimator, tracker_model=model, **arguments
    )


def first_spread_deg(env):
    """Return the first prior's standard deviation in degrees, for a user at broadside."""
    masses = np.fft.fftshift(env.reset(seed=0)[0][:-1].sum(0))
    edges = np.degrees(np.arcsin(np.linspace(-1, 1, len(masses) + 1)))
    low, high = np.interp([0.25, 0.75], masses.cumsum(), edges[1:])
    # The quartiles of a normal distribution are 1.349 standard deviations apart.
    return (high - low) / 1.349


@pytest.mark.parametrize(("period", "stride"), [(0.08, 1), (0.16, 1), (0.08, 3)])
def test_a_new_users_speed_is_per_second_and_not_per_tti(period, stride):
    model = DriveModel(speed=2.0, calm=0.99)
    rays = lone_ray(np.full(9, 0.001), period)
    env = scene("agile", rays, model, ray_stride=stride, **LONG_LINE)
    assert first_spread_deg(env) == pytest.approx(2.0 * stride * period / 0.08, rel=0.2)


@pytest.mark.parametrize("antennas", [32, 64, 128])
def test_the_jitter_follows_the_beams_width(antennas):
    model = DriveModel(speed=0.01, acceleration=0.001, jitter=6.0, jitter_growth=1.0)
    rays = lone_ray(np.full(3, 0.001), 0.08)
    env = scene("agile", rays, model, num_antennas=antennas, num_angles=2 * antennas)
    assert first_spread_deg(env) == pytest.approx(6.0 * 32 / antennas, rel=0.2)


def test_a_models_numbers_hold_for_80_ms_and_a_line_of_32():
    model = DriveModel()
    tracker, options = scene("agile", few_drives(1), model).unwrapped.settings.tracker()
    assert tracker.model(options).arrays() == pytest.approx(model.arrays(), rel=1e-3)


@pytest.mark.parametrize("period", [1e-4, 1.0])
def test_extreme_periods_stay_finite(period):
    priors = column(episode(scene("agile", lone_ray(np.zeros(5), period))), "prior")
    np.testing.assert_allclose(priors[:, :-1].sum((1, 2)), 1, atol=1e-4)


@pytest.mark.parametrize("model", [None, DriveModel()], ids=["its own model", "the same model"])
def test_it_finds_a_fast_user_sooner_after_a_blockage(model):
    ttis = np.arange(30)
    rays = lone_ray(-0.8 + 0.055 * ttis, 0.24, np.where((ttis >= 6) & (ttis < 9), 1e-4, 1))

    def mean_wait(estimator):
        """Return the mean TTIs from the blockage's end until three in a row lose under 3 dB."""
        env, waits = scene(estimator, rays, model, **LONG_LINE), []
        for seed in range(24):
            steps = episode(env, seed, agents.make("spread-beams", env).act)[8:]
            held = np.convolve(column(steps, "gain_loss_db") < 3, np.ones(3), "valid") == 3
            waits.append(held.argmax() if held.any() else len(steps))
        return np.mean(waits)

    assert mean_wait("agile") < 0.7 * mean_wait("drive")


def test_the_released_id_keeps_a_tracker_that_ignores_the_period():
    sines = np.linspace(-0.2, 0.2, 8)
    envs = [make(SCENE, rays=lone_ray(sines, period)) for period in (0.08, 0.24)]
    tracker, options = envs[1].unwrapped.settings.tracker()
    assert envs[1].unwrapped.settings.estimator == "drive"
    assert tracker.model(options) == DriveModel()
    np.testing.assert_array_equal(*(column(episode(env), "prior") for env in envs))


@pytest.mark.parametrize("site", [False, True])
def test_a_fit_starts_from_its_own_model_and_leaves_it_unscaled(site):
    env = scene("agile", few_drives(4), ray_stride=2)
    model = beam_env.fit_tracker(env, agents.make("top-prior", env), site=site, rounds=0).model
    assert model.speed == agile.DEFAULT_MODEL.speed
    assert episode(scene("agile", few_drives(4), model, ray_stride=2))
