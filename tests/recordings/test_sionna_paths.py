"""Tests how the results of one or several calls of Sionna RT's path solver become drives."""

import numpy as np
import pytest

import beam_env
from beam_env.recordings.raytracing import backend
from beam_env.recordings.readers.rays import sionna_calls

pytestmark = [
    pytest.mark.slow,
    pytest.mark.filterwarnings("ignore::DeprecationWarning"),  # Sionna's own
]


@pytest.fixture(scope="module")
def solve():
    try:
        rt = backend.import_sionna()[0]
    except ImportError as error:
        pytest.skip(str(error))

    def solve(users, tx=None, rx=None, frequency=28e9):
        element = {"num_rows": 1, "num_cols": 1, "pattern": "iso", "polarization": "V"}
        scene = rt.load_scene()
        scene.frequency = frequency
        scene.tx_array = rt.PlanarArray(**element | (tx or {}))
        scene.rx_array = rt.PlanarArray(**element | (rx or {}))
        scene.add(rt.Transmitter("site", position=[0.0, 0.0, 8.0]))
        for number, y in enumerate(users):
            scene.add(rt.Receiver(f"user-{number}", position=[25.0, float(y), 1.5]))
        return rt.PathSolver()(scene, max_depth=0, samples_per_src=10)

    return solve


def test_each_receiver_of_time_steps_is_a_drive(solve):
    steps = [solve([20 - step, step - 20]) for step in range(3)]
    by_car = beam_env.drives_from_sionna([solve([20, 19, 18]), solve([-20, -19, -18])])
    assert by_car.bounds.tolist() == [0, 3, 6]
    for sequence in (None, ["van", "car"], [7, 3] * 3, [[7, 3]] * 3):
        assert beam_env.drives_from_sionna(steps, sequence=sequence) == by_car
    with pytest.raises(ValueError, match=r"3 labels.*6 positions"):
        beam_env.drives_from_sionna(steps, sequence=[0, 1, 2])


@pytest.mark.parametrize(
    ("calls", "message"),
    [([[0, 2], [1, 3], [2, 4]], "may be time steps"), ([[0, 40], [1, 41, 80]], "come and go")],
)
def test_an_unclear_order_is_noticed(calls, message):
    with pytest.warns(UserWarning, match=message):
        sionna_calls.found_labels([np.outer(ys, [0, 1, 0]) for ys in calls])


@pytest.mark.parametrize("users", [[0, 1, 2, 50, 51, 52], [0, 50, 1, 51, 2, 52]])
def test_two_drives_in_one_call_are_noticed(users, solve):
    paths = solve(users)
    with pytest.warns(UserWarning, match="jumps"):
        beam_env.drives_from_sionna(paths)
    drives = beam_env.drives_from_sionna(paths, sequence=[y // 50 for y in users])
    assert drives.position[:, 1].tolist() == sorted(users)


@pytest.mark.parametrize(
    ("antennas", "message"),
    [
        ({"tx": {"pattern": "tr38901"}}, "transmitter's pattern"),
        ({"rx": {"pattern": "dipole"}}, "receiver's pattern"),
        ({"rx": {"num_cols": 2}}, "first of the receiver's 2"),
        ({"rx": {"polarization": "VH"}}, "first of the receiver's 2"),
    ],
)
def test_other_antennas_are_noticed(antennas, message, solve):
    with pytest.warns(UserWarning, match=message):
        beam_env.drives_from_sionna(solve([0, 1], **antennas))


def test_calls_share_one_frequency(solve):
    with pytest.raises(ValueError, match="frequencies"):
        beam_env.drives_from_sionna([solve([0]), solve([1], frequency=3e9)])
