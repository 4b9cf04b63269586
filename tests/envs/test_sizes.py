"""Tests that the envs give finite numbers at any size of array and codebook that they accept."""

import itertools

import numpy as np
import pytest
from helpers import HANDSET, PATHS, SCENE, SELECTION, SINGLE, USERS, arriving_drives, make

import agents
from beam_env.envs import muted

DRIVES = arriving_drives()
LINE = {"num_antennas": [1, 2, 3, 8, 33], "num_angles": [2, 3, 5, 16, 67], "num_beams": [1, 2, 9]}
WALK = LINE | {"sigma": [0, 1], "snr_db": [-20, 10, 50]}
PANEL = {"array": ["1x2", "2x1", "1x5", "3x2", "4x4"], "oversampling": [1, 2, 3]}
PANEL |= {"num_beams": [1, 2, 9], "rays": [DRIVES]}
SIZES = {
    "single": (SINGLE, WALK | {"estimator": ["map", "ekf", "particle", "omp", "fine"]}),
    "paths": (PATHS, WALK | {"num_paths": [1, 2, 3]}),
    "users": (USERS, WALK | {"num_users": [1, 2, 3]}),
    "scene-line": (SCENE, LINE | {"rays": [DRIVES], "estimator": ["drive", "agile"]}),
    "scene-panel": (SCENE, PANEL | {"estimator": ["drive", "agile"]}),
    "selection-line": (SELECTION, LINE | {"rays": [DRIVES], "rsrp_rounding": [False, True]}),
    "selection-panel": (SELECTION, PANEL | {"delay": [0, 2]}),
    "handset": (
        HANDSET,
        {
            "rays": [DRIVES],
            "array": ["1x1", "2x1", "1x2", "2x2", "16x8"],
            "site_beams": ["1x1", "2x1", "1x2", "3x2", "16x4"],
            "panels": [1, 2, 5],
            "panel_beams": [1, 2, 7],
            "panel_antennas": [1, 2, 4, 16],
            "num_beams": [1, 2, 9],
        },
    ),
}
_DRAWS = 24


def assert_finite(env, act):
    """Play three steps, and assert that observations are in their space and infos are finite."""
    results = [env.reset(seed=0, options={"sequence": 0} if env.unwrapped.settings.rays else None)]
    for _ in range(3):
        observation, reward, *_, info = env.step(act(results[-1][0]))
        results.append((observation, info | {"reward": reward}))
    for observation, info in results:
        assert observation in env.observation_space, env.spec.kwargs
        assert all(np.isfinite(value).all() for value in info.values()), env.spec.kwargs


@pytest.mark.parametrize("kind", SIZES)
def test_observations_are_finite_at_any_size(kind):
    env_id, choices = SIZES[kind]
    rng = np.random.default_rng(0)
    accepted = 0
    for _ in range(_DRAWS):
        arguments = {name: values[rng.integers(len(values))] for name, values in choices.items()}
        try:
            with muted():
                env = make(env_id, **arguments)
        except ValueError:  # a size may be refused
            continue
        env.action_space.seed(0)
        assert_finite(env, lambda _, space=env.action_space: space.sample())
        accepted += 1
    assert accepted >= _DRAWS / 2


@pytest.mark.parametrize("antennas", [2, 4, 8])
def test_a_handset_whose_beams_share_a_null_has_a_belief(antennas):
    for panels, beams in itertools.product([1, 2, 3], repeat=2):
        sizes = {"panels": panels, "panel_beams": beams, "panel_antennas": antennas}
        env = make(HANDSET, rays=DRIVES, site_beams="4x2", **sizes)
        assert_finite(env, agents.make("adaptive", env).act)
