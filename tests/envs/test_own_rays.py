"""A user's own channel that yields rays, from which the env generates its drives."""

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, SELECTION, SINGLE, column, episode, make

import agents
import beam_env

HANDSET = "HandsetBeamTracking-v0"


class Passing(beam_env.Channel):
    period = 0.1
    frequency = 28e9

    def reset(self, rng):
        self.azimuth, self.count = rng.uniform(-0.7, 0.3), 0

    def rays(self):
        self.azimuth += 0.03
        self.count += 1
        azimuths = np.array([self.azimuth, -0.9])[: 1 + self.count % 2]  # an echo comes and goes
        level = np.full(len(azimuths), np.pi / 2)
        gain = np.array([2e-5, 2e-6j])[: len(azimuths)]
        ends = {"azimuth_t": azimuths, "azimuth_r": azimuths + np.pi}
        return {"gain": gain, "zenith_t": level, "zenith_r": level, **ends}


def test_the_best_beam_points_along_the_strongest_ray():
    exported = beam_env.export(make(SCENE, channel=Passing, num_drives=3, num_ttis=6, drive_seed=4))
    starts = [np.random.default_rng([4, drive]).uniform(-0.7, 0.3) for drive in range(3)]
    theta = np.pi * np.sin(np.add.outer(starts, 0.03 * np.arange(1, 7))).ravel()
    gaps = np.angle(np.exp(1j * (beam_env.angle_grid(64)[exported["best"]] - theta)))
    assert np.abs(gaps).max() < 1.1 * np.pi / 64


@pytest.mark.parametrize("env_id", [SCENE, SELECTION, HANDSET])
def test_it_plays_as_its_drives_do_with_blockers(env_id):
    env = make(env_id, channel=Passing, num_drives=5, blockers=30)
    drives = beam_env.Drives.from_arrays(env.unwrapped.settings.rays.arrays())
    action = env.action_space.sample()

    def played(env):
        return episode(env, act=lambda prior: action)

    own, replayed = played(env), played(make(env_id, rays=drives, blockers=30))
    assert len(own) == 9
    for key in ("true_index", "blocked", "ideal_spectral_efficiency"):
        np.testing.assert_array_equal(column(own, key), column(replayed, key))
    free = played(make(env_id, channel=Passing, num_drives=5, blockers=0))
    rates = [column(each, "ideal_spectral_efficiency").mean() for each in (own, free)]
    assert rates[0] < rates[1]
    envs = gymnasium.make_vec(env_id, 3, channel=Passing, num_drives=5)
    envs.reset(seed=0)
    assert envs.step(envs.action_space.sample())[1].shape == (3,)
    assert agents.evaluate("random", env, episodes=2, jobs=1).config["num_drives"] == 5


def test_other_sizes_draw_the_drives_again():
    settings = make(SCENE, channel=Passing, num_drives=2, ray_stride=2).unwrapped.settings
    assert np.diff(settings.replace(snr_db=0.0).rays.bounds).tolist() == [5, 5]
    assert np.diff(settings.replace(num_ttis=6, num_drives=3).rays.bounds).tolist() == [3] * 3
    assert settings.replace(drive_seed=1).rays != settings.rays


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (np.ones(3), "must be a dictionary"),
        ({"gain": 1, "zenith_t": 1, "azimuth": 0}, "Did you mean 'azimuth_"),
        ({"gain": [1, 1], "zenith_t": 1, "azimuth_t": 0}, "one value for each ray"),
        ({"gain": 1, "zenith_t": 90, "azimuth_t": 0}, "not degrees"),
        ({"gain": 1, "zenith_t": 1}, "lacks the array 'azimuth_t'"),
    ],
)
def test_faults_are_named(result, message):
    faulty = type("Faulty", (Passing,), {"rays": lambda self: result})
    with pytest.raises((TypeError, ValueError), match=message):
        make(SCENE, channel=faulty, num_drives=1)


def test_envs_that_cannot_play_a_channel_say_which_can():
    with pytest.raises(ValueError, match="Use the scene, selection or handset"):
        make(SINGLE, channel=Passing)
    with pytest.raises(ValueError, match="`rays` in place of `step`"):
        make(HANDSET, channel=beam_env.Channel)
    with pytest.raises(ValueError, match="whole truth"):
        make(SCENE, channel=Passing, rays="validation")
