"""Tests the reading of a handset's orientation from the logs of phone apps and of ROS."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from beam_env.recordings.readers.antennas.orientations_file import load_orientations

TIMES = np.arange(40) / 10
TURNS = Rotation.random(len(TIMES), np.random.default_rng(0))
PHYPHOX = ["Time (s)", "w", "x", "y", "z", "Direct (°)", "Yaw (°)", "Pitch (°)", "Roll (°)"]
HEADERS = {
    "phyphox": PHYPHOX,
    "Sensor Logger, Android": [
        "time",
        "seconds_elapsed",
        "qz",
        "qy",
        "qx",
        "qw",
        "roll",
        "pitch",
        "yaw",
    ],
    "Sensor Logger, iOS": [
        "time",
        "seconds_elapsed",
        "yaw",
        "qx",
        "qz",
        "roll",
        "qw",
        "qy",
        "pitch",
    ],
    "ROS": ["time_s", *(f"orientation.{axis}" for axis in "xyzw")],
}


def log(header, turns=TURNS, separator=","):
    """Return the lines of a log of these rotations. Columns that must not be read hold 1."""
    parts = dict(zip("xyzw", turns.as_quat().T, strict=True))

    def column(name):
        if name in ("Time (s)", "seconds_elapsed", "time_s"):
            return TIMES
        return 0 * TIMES + 1 if name == "yaw" else parts.get(name[-1], 0 * TIMES + 1)

    rows = np.column_stack([column(name) for name in header])
    lines = [separator.join(f"{value:.9E}" for value in row) for row in rows]
    return [separator.join(f'"{name}"' for name in header), *lines]


@pytest.fixture
def load(tmp_path):
    def load(lines):
        (tmp_path / "log.csv").write_text("\n".join(lines) + "\n", "utf-8")
        return load_orientations(tmp_path / "log.csv")

    return load


def error(angles, turns):
    """Return the largest angle, in radians, between Euler angles and the true rotations."""
    return (Rotation.from_euler("ZYX", angles).inv() * turns).magnitude().max()


@pytest.mark.parametrize("app", HEADERS)
@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", ",")])
def test_the_quaternion_is_read_whatever_the_app_calls_its_angles(app, separator, mark, load):
    header, *rows = log(HEADERS[app], separator=separator)
    found = load([header, *(row.replace(".", mark) for row in rows)])
    assert error(found.angles, TURNS) < 1e-8
    np.testing.assert_allclose(found.times, TIMES)


def test_a_phone_that_tips_over_the_vertical_turns_smoothly(load):
    def turns(times):
        return Rotation.from_euler("ZY", np.outer(times, [0, 10]) + np.array([30, 70.4]), True)

    between = TIMES[:-1] + 0.03
    assert error(load(log(PHYPHOX, turns(TIMES))).at(between), turns(between)) < 1e-6


def test_missing_readings_and_repeated_times_are_left_out(load):
    header, *rows = log(PHYPHOX)
    with pytest.warns(UserWarning, match="line 2: the quaternion is missing. Left out 2"):
        found = load([header, "-2" + ",0" * 8, "-1" + ",NaN" * 8, rows[0], *rows])
    assert found == load([header, *rows])


def test_our_angles_beside_another_quaternion_are_not_dropped_in_silence(load):
    with pytest.warns(UserWarning, match="quaternion is read.* 90° from it"):
        load(["yaw_deg,qw,qx,qy,qz", "90,1,0,0,0"])
    assert not load(["yaw_deg,qw,qx,qy,qz", "0,1,0,0,0"]).angles.any()


BAD = {
    "phyphox.*Keep its columns w": log([PHYPHOX[0], *PHYPHOX[5:]]),
    "line 2: .*the length 2": ["w,x,y,z", "1,1,1,1"],
    "several quaternions": ["w,x,y,z,qw,qx,qy,qz", "1,0,0,0,1,0,0,0"],
    "line 3: .*add a column time_s": ["w,x,y,z", "1,0,0,0", "NaN,NaN,NaN,NaN"],
    "not named time_s": ["time,w,x,y,z", "0,1,0,0,0", "1,1,0,0,0"],
}


@pytest.mark.parametrize("message", BAD)
def test_an_unclear_log_is_refused(message, load):
    with pytest.raises(ValueError, match=message):
        load(BAD[message])
