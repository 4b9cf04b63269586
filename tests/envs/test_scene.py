"""Tests the scene env, which replays the rays recorded along a user's trajectory (a drive)."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from helpers import (
    SCENE,
    SELECTION,
    SINGLE,
    column,
    drive_arrays,
    episode,
    few_drives,
    make,
    passing_sweeps,
    random_drives,
    random_phases,
)

import agents
import beam_env


def literal_vectors(arrays, rows, scaled=True):
    """Return the channel vectors of a 32-antenna linear array, as a direct sum over the rays."""
    zenith = arrays["zenith_t"][rows]
    azimuth = arrays["azimuth_t"][rows] - arrays["facing_azimuth"][rows, None]
    loss = 12 * ((np.degrees(zenith) - 90) / 65) ** 2 + 12 * (np.degrees(azimuth) / 65) ** 2
    rays = arrays["gain"][rows] * 10 ** (-np.minimum(loss, 30) / 20)
    theta = np.pi * np.sin(zenith) * np.sin(azimuth)
    vectors = (rays[..., None] * np.exp(1j * theta[..., None] * np.arange(32))).sum(1)
    return vectors / np.sqrt((np.abs(rays).max(1) ** 2).mean()) if scaled else vectors


def test_pilots_and_loss_are_a_literal_sum_over_the_rays():
    steps = episode(make(SCENE, rays=random_drives(), snr_db=100), options={"sequence": 0})
    vectors = literal_vectors(drive_arrays(), slice(6))[1:]
    pilots = vectors @ np.exp(-1j * random_phases(1)) / np.sqrt(32)
    np.testing.assert_allclose(column(steps, "measurement"), pilots, atol=1e-4)
    gains = np.abs(vectors @ np.exp(-1j * beam_env.codebook(32, 64))) ** 2
    for step, gain in zip(steps, gains, strict=True):
        if not gain.any():
            assert (step["true_index"], step["reward"], step["spectral_efficiency"]) == (-1, 0, 0)
            continue
        loss = 10 * np.log10(gain.max() / gain[step["estimated_index"]])
        assert step["true_index"] == gain.argmax() and step["reward"] == (loss <= 1)
        assert step["gain_loss_db"] == pytest.approx(min(loss, 60))


def test_a_link_budget_sets_the_snr():
    env = make(SCENE, rays=random_drives(), tx_power_dbm=20, bandwidth_hz=1e7, noise_figure_db=5)
    step = episode(env, options={"sequence": 1})[0]
    gains = (
        np.abs(
            literal_vectors(drive_arrays(), [7], False) @ np.exp(-1j * beam_env.codebook(32, 64))
        )
        ** 2
    )
    # The element gain is 8 dBi. The noise is −174 dBm/Hz over 70 dBHz, plus the noise figure.
    snr = gains.max() / 32 * 10 ** ((20 + 8 - (-174 + 70 + 5)) / 10)
    assert step["ideal_spectral_efficiency"] == pytest.approx(np.log2(1 + snr))


def test_a_drive_may_start_without_a_ray():
    arrays = drive_arrays()
    arrays["gain"][0] = 0
    env = make(SCENE, rays=beam_env.Drives.from_arrays(arrays))
    observation, info = env.reset(seed=0, options={"sequence": 0})
    assert info["true_index"] == -1 and env.unwrapped.settings.angle_prior(observation).max() < 0.1


VARIANTS = [
    (SCENE, {}),
    (SCENE, {"array": "8x4", "phase_bits": 3}),
    (SCENE, {"feedback": "pilot", "num_beams": 3}),
    (SCENE, {"sounding_period": 2, "estimator": "omp"}),
    (SCENE, {"estimator": "told-last"}),
    (SELECTION, {"delay": 1, "rsrp_rounding": True}),
    (SINGLE, {"feedback": "pilot", "rays": None}),
]


def arguments_of(env_id, changes):
    """Return env arguments with random drives and these changes. None removes an argument."""
    return {
        key: value
        for key, value in {"rays": random_drives(), **changes}.items()
        if value is not None
    }


@pytest.mark.parametrize(("env_id", "changes"), VARIANTS)
@pytest.mark.filterwarnings(
    "ignore:.*symmetric and normalized", "ignore:.*different from the unwrapped"
)
def test_gymnasium_accepts_it_bare_and_wrapped(env_id, changes):
    env = make(env_id, **arguments_of(env_id, changes))
    check_env(env, skip_render_check=True)
    check_env(beam_env.make_learnable(env), skip_render_check=True)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(("env_id", "changes"), VARIANTS)
def test_a_batch_equals_single_envs(env_id, changes, mode):
    arguments = arguments_of(env_id, changes) | {"max_episode_steps": 7}
    native = gymnasium.make_vec(env_id, 3, autoreset_mode=mode, **arguments)
    looped = gymnasium.make_vec(
        env_id, 3, "sync", {"autoreset_mode": gymnasium.vector.AutoresetMode(mode)}, **arguments
    )
    np.testing.assert_array_equal(native.reset(seed=4)[0], looped.reset(seed=4)[0])
    assert native.np_random_seed == looped.np_random_seed == (4, 5, 6)
    looped.action_space.seed(0)
    for _ in range(25):
        actions = looped.action_space.sample()
        ours, theirs = native.step(actions), looped.step(actions)
        for first, second in zip(ours[:4], theirs[:4], strict=True):
            np.testing.assert_allclose(first, second, atol=1e-6)
        assert ours[4]["_measurement"].tolist() == list(theirs[4].get("_measurement", [False] * 3))


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alone(duplicate):
    env, phases = make(SCENE, rays=random_drives(lengths=(9,))), random_phases()
    env.reset(seed=0)
    env.step(phases)
    twin = duplicate(env)
    np.testing.assert_array_equal(
        *([each.step(phases)[0] for _ in range(3)] for each in (env, twin))
    )


def test_a_spec_with_loaded_things_goes_through_json():
    powers, angles = beam_env.load_powers(passing_sweeps()), np.arange(-80, 81, 4.0)
    pattern = beam_env.load_pattern(
        {"pan": angles, "response": np.exp(1j * np.outer(np.radians(angles), range(6)))}
    )
    for env in (
        make(trace=beam_env.drive_by_trace(2), motion_model=beam_env.MomentumMotion()),
        make(motion_model=np.eye(64)),
        make(
            SCENE, rays=random_drives(), array=pattern, tracker_model=beam_env.DriveModel(speed=2)
        ),
        make(SCENE, rays=random_drives(), codebook=random_phases(0, (32, 20))),
        make(SELECTION, powers=powers, power_model=beam_env.fit_powers(powers).model),
    ):
        again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
        np.testing.assert_allclose(again.reset(seed=0)[0], env.reset(seed=0)[0], atol=1e-6)


@pytest.mark.parametrize(
    ("env_id", "arguments"),
    [
        (SCENE, {}),
        (SCENE, {"array": "8x4"}),
        (SCENE, {"rays": random_drives(), "estimator": "map"}),
        (SELECTION, {}),
    ],
)
def test_frames_change(env_id, arguments):
    env = make(env_id, render_mode="rgb_array", **arguments)
    env.reset(seed=0)
    first = env.render()
    env.step(env.action_space.sample())
    assert first.dtype == np.uint8 and (first != env.render()).any()


@pytest.mark.filterwarnings("ignore::agents.OutsideTrainingWarning")
@pytest.mark.parametrize(
    "name",
    [
        n
        for n in agents.NAMES
        if agents.making.fits(n, beam_env.Settings.parse("scene", {"rays": random_drives()}))
    ],
)
def test_every_agent_that_fits_runs(name):
    env = make(SCENE, rays=random_drives(lengths=(4,)))
    result = agents.evaluate(
        name + "[num_iterations=3]" * (name == "psa-tep"), env, episodes=1, jobs=1
    ).results[0]
    assert (
        0 <= result["gain_loss_db"] <= 60
        and result["spectral_efficiency"] <= result["ideal_spectral_efficiency"]
    )


def test_the_references_are_what_they_say():
    env = make(SCENE, rays=few_drives(1), estimator="told-last")
    first, steps = env.reset(seed=0)[1]["true_index"], episode(env)
    assert column(steps, "estimated_index").tolist() == [first, *column(steps, "true_index")[:-1]]
    steps = episode(make(SCENE, rays=few_drives(1), estimator="told-best"))
    np.testing.assert_array_equal(
        column(steps, "spectral_efficiency"), column(steps, "ideal_spectral_efficiency")
    )


def test_pilots_are_paid_for_only_when_they_are_sent():
    env = make(SCENE, rays=few_drives(1), sounding_period=3, num_beams=32, estimator="omp")
    steps = episode(env, act=agents.make("sweep-omp", env).act)[:9]
    assert np.abs(column(steps, "measurement")).any(1).tolist() == [False, False, True] * 3
    for step in [step for step in steps if step["gain_loss_db"] == 0]:
        share = step["spectral_efficiency"] / step["ideal_spectral_efficiency"]
        assert share == pytest.approx(0.84 if step["measurement"].any() else 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"rays": "munchen"}, "munich"),
        ({"array": "8by4"}, "8x4"),
        ({"array": "8x4", "num_antennas": 16}, "makes it 32"),
        ({"array": "8x4", "estimator": "map"}, "line"),
        ({"array": "8x4", "assumed_array": "4x4"}, "16 antennas"),
        ({"bandwidth_hz": 1e6}, "tx_power_dbm"),
        ({"codebook": np.zeros((5, 7))}, "shape"),
        ({"estimator": "template"}, "powers"),
    ],
)
def test_conflicts_name_a_remedy(arguments, message):
    with pytest.raises(ValueError, match=message):
        make(SCENE, **arguments)
