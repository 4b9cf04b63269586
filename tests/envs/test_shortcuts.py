"""Tests that the optimisations of a step (an FFT search, batching, caching) change no result."""

import gymnasium
import numpy as np
import pytest
from helpers import SCENE, few_drives

import beam_env
from beam_env.channels import link


def play(envs, steps, before_each=lambda: None):
    """Repeat one action, and return the observations, the true beams and the estimated beams."""
    envs.reset(seed=0)
    envs.action_space.seed(0)
    action = envs.action_space.sample()
    seen = []
    for _ in range(steps):
        before_each()
        observation, _, _, _, info = envs.step(action)
        seen.append((observation, info["true_index"], info["estimated_index"]))
    return [np.array(each) for each in zip(*seen, strict=True)]


def at_broadside():
    """Return a drive with one ray at broadside, which lies exactly between two codewords."""
    flat = np.zeros((9, 1))
    arrays = {"gain": flat + 1 + 0j, "zenith_t": flat + np.pi / 2, "azimuth_t": flat}
    return beam_env.Drives.from_arrays(
        arrays | {"sequence": flat[:, 0], "facing_azimuth": flat[:, 0]}
    )


@pytest.mark.parametrize(
    ("rays", "arguments"),
    [(lambda: few_drives(2), {"array": "8x4", "blockers": 3}), (at_broadside, {})],
)
def test_an_fft_finds_the_same_best_codewords_as_the_search(rays, arguments, monkeypatch):
    found = []
    for least in (0, np.inf):
        monkeypatch.setattr(link, "_LEAST_FFT_ENTRIES", least)
        envs = gymnasium.make_vec(SCENE, 4, rays=rays(), **arguments)
        found.append(play(envs, 8)[1])
        hints = envs.unwrapped._simulation.links._best_by_fft
        assert (hints >= 0).all() == (least == 0 and rays is not at_broadside)
    np.testing.assert_array_equal(*found)


def test_a_batch_of_more_rows_than_go_at_once_equals_lone_envs():
    native, lone = (
        play(gymnasium.make_vec(SCENE, 19, mode, rays=few_drives(3)), 4)
        for mode in ("vector_entry_point", "sync")
    )
    for ours, theirs in zip(native, lone, strict=True):
        np.testing.assert_array_equal(ours, theirs)


def test_the_template_trackers_kept_factors_equal_fresh_ones():
    kept, fresh = (gymnasium.make_vec("BeamSelection-v0", 1, rays=few_drives(2)) for _ in "ab")
    forget = fresh.unwrapped._simulation.tracker._updates.clear
    for _ in range(2):  # The second episode reuses the factors that the first one cached.
        np.testing.assert_array_equal(play(kept, 8)[0], play(fresh, 8, forget)[0])
