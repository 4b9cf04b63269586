"""Tests that the native vector envs behave exactly like Gymnasium's loop over single envs."""

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from helpers import PATHS, SINGLE, USERS, trace_of

from beam_env import make_learnable

UNEVEN = trace_of([1, 2], [5, 6, 7, 7], [60, 62, 0, 1, 1, 3, 4])
IMPERFECT = {
    "off_grid": True,
    "phase_bits": 2,
    "gain_error_db": 1,
    "phase_error_deg": 9,
    "rician_k": 2,
    "fading_correlation": 0.5,
    "blockage_probability": 0.2,
    "initial_pilots": 8,
}


def assert_same(native, looped):
    """Assert that two nested results have the same values, shapes and dtypes."""
    if isinstance(looped, dict):
        assert native.keys() == looped.keys()
        native, looped = [native[key] for key in looped], list(looped.values())
    if isinstance(looped, tuple | list) or getattr(looped, "dtype", None) == np.dtype(object):
        for first, second in zip(native, looped, strict=True):
            assert_same(first, second)
    else:
        np.testing.assert_array_equal(native, looped, strict=True)


def run_both(native, looped, mode, seed):
    """Give two vector envs the same seed and actions, and assert that all results are equal."""
    looped.action_space.seed(0)
    assert native.action_space == looped.action_space
    assert native.observation_space == looped.observation_space
    assert_same(native.reset(seed=seed), looped.reset(seed=seed))
    for _ in range(22):
        actions = looped.action_space.sample()
        result = native.step(actions)
        assert_same(result, looped.step(actions))
        if mode == AutoresetMode.DISABLED and result[3].any():
            assert_same(
                *(envs.reset(options={"reset_mask": result[3]}) for envs in (native, looped))
            )


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SINGLE, {}),
        (SINGLE, IMPERFECT),
        (SINGLE, {"trace": UNEVEN, "motion_model": "online"}),
        (SINGLE, {"trace": UNEVEN, "estimator": "particle", "motion_model": "momentum"}),
        (SINGLE, {"trace": UNEVEN, "estimator": "omp"}),
        (PATHS, IMPERFECT),
        (PATHS, {"estimator": "joint"}),
        (USERS, {"beta": [0.1, 0.9], "snr_db": [0, 20], **IMPERFECT}),
    ],
)
def test_it_equals_sync_vector_env(env_id, arguments, mode):
    native = gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **arguments)
    looped = gymnasium.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, **arguments)
    run_both(native, looped, mode, 7)
    run_both(native, looped, mode, [3, None, 3, 9])


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    ("env_id", "arguments", "options"),
    [
        (SINGLE, {"trace": UNEVEN}, {"action": "cos-sin"}),
        (SINGLE, {"trace": UNEVEN}, {"action": "discrete", "reward": "rate"}),
        (PATHS, {}, {"action": "phases"}),
        (USERS, {"snr_db": [0, 20]}, {"action": "cos-sin", "center": False, "compress": False}),
    ],
)
def test_vector_wrapper_equals_single_wrappers(env_id, arguments, options, mode):
    native = make_learnable(
        gymnasium.make_vec(env_id, 4, autoreset_mode=mode, **arguments), **options
    )
    wrappers = [lambda env: make_learnable(env, **options)]
    looped = gymnasium.make_vec(env_id, 4, "sync", {"autoreset_mode": mode}, wrappers, **arguments)
    run_both(native, looped, mode, 7)


def test_a_reset_step_is_no_tracking_step():
    envs = gymnasium.make_vec(SINGLE, 2, num_ttis=2, beta=0)
    envs.reset(seed=0)
    assert envs.step(np.zeros((2, 32, 2)))[1].all()
    _, rewards, _, truncations, infos = envs.step(np.full((2, 32, 2), np.nan))
    assert not rewards.any() and not truncations.any() and "measurement" not in infos


def test_misuse_is_named():
    envs = gymnasium.make_vec(SINGLE, 2, num_ttis=2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 32, 2)))
    with pytest.raises(ValueError, match="3 seeds for 2 envs"):
        envs.reset(seed=[1, 2, 3])
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="NaN"):
        envs.step(np.full((2, 32, 2), np.nan))
    assert envs.step(np.zeros((2, 32, 2)))[3].all()
    with pytest.raises(ResetNeeded):
        envs.step(np.zeros((2, 32, 2)))
