"""Tests `ray_stride`, which keeps only every n-th position of recorded rays."""

import json

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import PATHS, SCENE, SELECTION, column, drive_arrays, episode, make, random_drives

import beam_env
from beam_env.envs import make_env
from beam_env.recordings.records.rays import Rays

LENGTHS = (7, 4, 9)
DRIVES = random_drives(lengths=LENGTHS)


def play(env):
    """Play the third drive with a fixed action, and return the measurements."""
    action = np.arange(np.prod(env.action_space.shape)).reshape(env.action_space.shape)
    return column(episode(env, act=lambda prior: action, options={"sequence": 2}), "measurement")


@pytest.mark.parametrize("env_id", [SCENE, SELECTION])
def test_a_stride_plays_like_drives_that_were_thinned_by_hand(env_id):
    kept = [0, 3, 6, 7, 10, 11, 14, 17]
    arrays = {k: v[kept] for k, v in drive_arrays(LENGTHS).items() if k != "period"}
    by_hand = beam_env.Drives.from_arrays(arrays | {"period": 3 * 0.1})
    env = make(env_id, rays=DRIVES, ray_stride=3)
    assert env.unwrapped.settings.rays == by_hand
    np.testing.assert_array_equal(play(env), play(make(env_id, rays=by_hand)))


def test_a_stride_is_applied_once_however_the_env_is_made_again():
    env = make(SCENE, rays=DRIVES, ray_stride=2)
    settings = env.unwrapped.settings
    for again in (
        make_env(settings).unwrapped.settings,
        settings.replace(snr_db=3.0),
        settings.replace(ray_stride=3).replace(ray_stride=2),
        gymnasium.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.settings,
    ):
        assert again.rays == DRIVES.strided(2)
    assert settings.replace(ray_stride=1).rays == DRIVES
    assert settings.replace(rays="munich").rays == beam_env.load_drives("munich").strided(2)
    assert "ray_stride" not in settings.replace(ray_stride=1).describe()


def test_the_multi_path_env_takes_a_stride():
    theta = (np.arange(7)[:, None] + [0.5, 20.5]) * 2 * np.pi / 64
    rays = Rays(theta, np.ones((7, 2), complex), "link")
    steps = episode(make(PATHS, rays=rays, ray_stride=3))
    assert column(steps, "true_index").tolist() == [[3, 23], [6, 26]]
    with pytest.raises(ValueError, match="at most 6"):
        make(PATHS, rays=rays, ray_stride=7)


@pytest.mark.parametrize("stride", [0, -1, 1.5, "2", True, None])
def test_a_bad_stride_is_refused(stride):
    with pytest.raises(ValueError, match="ray_stride must be a whole number"):
        make(SCENE, rays=DRIVES, ray_stride=stride)


def test_a_drive_that_becomes_too_short_is_named():
    with pytest.raises(ValueError, match=r"drive 1 .* at most 3"):
        make(SCENE, rays=DRIVES, ray_stride=4)


def test_the_command_takes_a_stride_and_records_it(command, tmp_path):
    DRIVES.save("drives.npz")
    line = "compare --env scene --rays drives.npz --agents told-best --episodes 3 --jobs 1"
    assert command(f"{line} --ray-stride 2 --output .")[0] == 0
    results = tmp_path / "compare.json"
    assert json.loads(results.read_text())["config"]["ray_stride"] == 2
