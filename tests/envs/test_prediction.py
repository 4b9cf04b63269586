"""Tests the prediction env, its windows and their export.

A window is one example for a predictor: the inputs that it sees, and the beam powers to predict.
"""

import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from helpers import make, passing_sweeps, random_drives, street_drives
from scipy.io import loadmat

import beam_env

PREDICTION = "beam_env:BeamPrediction-v0"
AHEAD = {"history": 3, "horizon": 2}
CASES = [
    {},
    {"set_b": "4x2", "rsrp_rounding": True},
    {"set_b": [3, 40, 7], "blockers": 2, **AHEAD},
    {"set_b": "none", "position_error_m": 2.0, "horizon": 1},
    {"position_error_m": 1.0, **AHEAD},
]


def data_of(**arguments):
    return beam_env.prediction_data(make(PREDICTION, **arguments))


def flat(observation):
    """Return an observation as one vector, with the position before the reports."""
    parts = observation if isinstance(observation, dict) else {"position": observation}
    return np.concatenate([parts[x].ravel() for x in ("position", "reports") if x in parts])


@pytest.mark.parametrize("arguments", CASES)
def test_the_env_shows_and_scores_the_windows_of_prediction_data(arguments):
    env = make(PREDICTION, rays=street_drives(1, 3), **arguments)
    data, rng = beam_env.prediction_data(env), np.random.default_rng(0)
    observation, _ = env.reset(seed=5, options={"sequence": 1})
    own = np.flatnonzero(data["sequence"] == 1)
    for window in own:
        assert observation in env.observation_space
        np.testing.assert_array_equal(flat(observation), data["inputs"][window].ravel())
        scores, true = rng.random(env.action_space.shape, np.float32), data["targets"][window]
        observation, _, _, truncated, info = env.step(scores)
        losses = true.max(1) - true[np.arange(len(true)), scores.argmax(1)]
        assert info["gain_loss_db"] == pytest.approx(losses.clip(max=60).mean(), abs=1e-4)
        assert truncated == (window == own[-1])


def test_a_drive_that_is_shorter_than_a_window_is_left_out():
    drives = random_drives(lengths=(8, 3, 6))
    env = make(PREDICTION, rays=dataclasses.replace(drives, gain=drives.gain + 1e-6), **AHEAD)
    assert np.bincount(beam_env.prediction_data(env)["sequence"]).tolist() == [4, 2]
    shorter = env.unwrapped.settings.replace(history=1, horizon=0)
    assert np.bincount(beam_env.prediction_data(shorter)["sequence"]).tolist() == [8, 3, 6]


def test_a_vector_env_is_as_so_many_single_ones():
    arguments = {"rays": street_drives(1, 3), **AHEAD}
    envs = gymnasium.make_vec(PREDICTION, 2, **arguments)
    actions = np.random.default_rng(0).random(envs.action_space.shape, np.float32)
    envs.reset(seed=[3, 4])
    observations, rewards, *_ = envs.step(actions)
    for row in range(2):
        env = make(PREDICTION, **arguments)
        env.reset(seed=3 + row)
        observation, reward, *_ = env.step(actions[row])
        np.testing.assert_array_equal(observation, observations[row])
        assert reward == rewards[row]


def test_rays_add_in_power_on_any_panel():
    drives = random_drives(lengths=(2, 5))
    env = make(PREDICTION, rays=drives, array="6x4", site_beams="5x3", tilt_deg=7.0)
    array, lit = env.unwrapped.settings.antenna_array(), np.abs(drives.gain).any(1)
    heard = array.responses(*drives.departures()) @ np.exp(-1j * array.codebook)
    power = (np.abs(drives.gain[..., None] * heard) ** 2).sum(1)[lit] / 24 * 10**0.8
    targets = beam_env.prediction_data(env)["targets"][:, 0]
    np.testing.assert_allclose(targets, 10 * np.log10(power), atol=1e-3)


def test_reports_have_the_stated_error():
    data = data_of(rays=street_drives(), set_b="all", report_error_db=2.5)
    errors = (data["inputs"] - data["targets"]).ravel()
    # The tolerance is 4.5 standard errors of a sample's standard deviation, σ / √(2n).
    assert abs(errors.std() - 2.5) < 4.5 * 2.5 / (2 * len(errors)) ** 0.5


@pytest.mark.parametrize("rounding", [False, True])
def test_no_input_holds_anything_of_an_unmeasured_beam(rounding):
    sweeps, set_b = passing_sweeps(), [2, 9, 16]
    other = np.random.default_rng(0).uniform(1e-9, 1e3, sweeps["power"].shape)
    other[:, set_b] = sweeps["power"][:, set_b]
    # The value that replaces a missing reading must not depend on unmeasured beams either.
    sweeps["power"][4, 9] = other[4, 9] = np.nan
    arguments = {"set_b": set_b, "report_error_db": 1.0, "rsrp_rounding": rounding, **AHEAD}
    first, second = (
        data_of(powers=beam_env.load_powers(sweeps | {"power": power}), **arguments)
        for power in (sweeps["power"], other)
    )
    np.testing.assert_array_equal(first["inputs"], second["inputs"])
    assert not np.allclose(first["targets"], second["targets"])


@pytest.mark.parametrize("arguments", [x for x in CASES if "blockers" not in x])
def test_no_input_holds_anything_of_a_later_position(arguments):
    drives, cut = street_drives(1, 1), 7
    is_later = (np.arange(12) >= cut)[:, None]
    moved = dataclasses.replace(
        drives,
        gain=drives.gain * np.where(is_later, 30, 1),
        azimuth_t=drives.azimuth_t + 0.4 * is_later,
        position=drives.position + 25 * is_later,
    )
    first, second = (data_of(rays=each, **arguments)["inputs"] for each in (drives, moved))
    earlier = cut - arguments.get("history", 1) + 1
    np.testing.assert_array_equal(first[:earlier], second[:earlier])
    assert not np.allclose(first[earlier], second[earlier])


def test_targets_follow_the_latest_report_and_no_window_is_dark():
    power = 10.0 ** np.arange(12)[:, None] * [1, 2]
    power[3] = 0
    powers = beam_env.load_powers({"power": power, "sequence": np.zeros(12)})
    data = data_of(powers=powers, set_b=[0], **AHEAD)
    assert data["inputs"][..., 0].round().tolist() == [
        [x, x + 10, x + 20] for x in (40, 50, 60, 70)
    ]
    assert data["targets"][0, :, 0].round().tolist() == [70, 80]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"set_b": [64]}, "Count them from 0"),
        ({"set_b": [1, 1]}, "twice"),
        ({"set_b": ",".join(map(str, range(10, 60))) + ";"}, "Unknown set_b"),
        ({"set_b": "none"}, "position_error_m"),
        ({"history": 9, "horizon": 9}, "Lower history or horizon"),
    ],
)
def test_bad_arguments_name_their_cause(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        make(PREDICTION, rays=street_drives(), **arguments)


def test_export_writes_the_same_windows_in_three_formats(command):
    street_drives().save("street.npz")
    for name in ("x.npz", "x.mat", "x.csv"):
        line = f"export --env prediction --rays street.npz --history 3 --horizon 2 --output {name}"
        assert command(line)[0] == 0
    data, table = (
        data_of(rays="street.npz", **AHEAD),
        np.genfromtxt("x.csv", delimiter=",", names=True),
    )
    with np.load("x.npz") as archive:
        for stored in (archive, loadmat("x.mat")):
            for name, values in data.items():
                np.testing.assert_array_equal(stored[name].reshape(values.shape), values)
    np.testing.assert_array_equal(table["window"], data["window"])
    np.testing.assert_allclose(table["input_2_5"], data["inputs"][:, 2, 5])
    np.testing.assert_allclose(table["target_1_60"], data["targets"][:, 1, 60])


def test_the_reward_is_the_share_of_instants_within_1_db():
    power_db = np.array([[0, 0, -9], [0, -0.9, -9], [0, -1.1, -9], [-9, 0, -9], [0, -5, -9]]) - 60
    powers = beam_env.load_powers({"power_db": power_db, "sequence": np.zeros(5)})
    env = make(PREDICTION, powers=powers, set_b="all", horizon=4)
    for beam, share in ((0, 0.75), (1, 0.5), (2, 0.0)):
        env.reset(seed=0)
        assert env.step(np.eye(3)[[beam] * 4])[1] == share
        assert env.unwrapped.serve(1)[0] == 0.5


def test_blockers_weaken_the_targets_and_the_reports_alike():
    arguments = {"rays": street_drives(), "set_b": "all", "report_error_db": 0}
    clear, blocked = data_of(**arguments), data_of(**arguments, blockers=16)
    weakening = clear["targets"].max(2) - blocked["targets"].max(2)
    assert weakening.max() > 6
    np.testing.assert_allclose(blocked["inputs"], blocked["targets"], atol=1e-4)


def test_a_pickled_env_goes_on_as_the_original_does():
    env = make(PREDICTION, rays=street_drives(), position_error_m=1.0, **AHEAD)
    env.reset(seed=0)
    action = env.action_space.sample()
    env.step(action)
    twin = pickle.loads(pickle.dumps(env))
    assert data_equivalence(twin.step(action), env.step(action))


def test_a_rounded_report_names_the_same_strongest_beam():
    arguments = {"rays": street_drives(), "set_b": "all", "report_error_db": 2.0}
    exact, rounded = (data_of(**arguments, rsrp_rounding=x)["inputs"] for x in (False, True))
    np.testing.assert_array_equal(rounded.argmax(2), exact.argmax(2))
    np.testing.assert_allclose(rounded, np.rint(rounded), atol=2e-3)


def test_windows_that_would_not_fit_in_memory_are_refused():
    powers = beam_env.load_powers({"power": np.ones((40_000, 16)), "sequence": np.zeros(40_000)})
    with pytest.raises(ValueError, match=r"2\.3 GB, over the limit of 1"):
        make(PREDICTION, powers=powers, horizon=1000)
