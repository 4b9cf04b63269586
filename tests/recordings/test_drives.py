"""Tests the loading of drives from NumPy, MATLAB, NIST Q-D and DeepMIMO files.

A drive is the sequence of rays along one trajectory of a user.
"""

import json

import numpy as np
import pytest
from helpers import PATHS, SCENE, column, drive_arrays, episode, make, random_drives
from scipy.io import savemat

import beam_env

HALF_WAVE = 0.5 / 60e9
TWO_RAYS = {
    "Delay": [[2e-8, 2e-8], [2e-8, 2e-8 + HALF_WAVE], [], [2e-8, 2e-8 + 2 * HALF_WAVE]],
    **{
        key: [[value] * 2] * 2 + [[], [value] * 2]
        for key, value in {
            "Gain": -80,
            "Phase": 0.5,
            "AODEL": 80,
            "AODAZ": 20,
            "AOAEL": 90,
            "AOAAZ": 0,
        }.items()
    },
}


def test_plain_numpy_and_matlab_files_load(tmp_path):
    np.savez(tmp_path / "plain.npz", **drive_arrays())
    savemat(tmp_path / "matlab.mat", drive_arrays())
    for name in ("plain.npz", "matlab.mat"):
        np.testing.assert_array_equal(
            beam_env.load_drives(tmp_path / name).gain, random_drives().gain
        )


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("zenith_t", np.degrees, "not degrees"),
        ("azimuth_t", lambda values: values[1:], "shape"),
        ("gain", lambda values: values * np.nan, "not finite"),
        ("gain", lambda values: -np.abs(values), "looks like dB"),
        ("sequence", lambda values: values % 2, "out of order"),
        ("period", np.negative, "not positive"),
        ("los", lambda values: np.array([{}] * len(values)), "pickle"),
    ],
)
def test_a_damaged_array_is_named(name, change, message, tmp_path):
    arrays = drive_arrays()
    np.savez(tmp_path / "drives.npz", **arrays | {name: change(arrays[name])})
    with pytest.raises(ValueError, match=f"'{name}'.*{message}"):
        beam_env.load_drives(tmp_path / "drives.npz")


def q_d_files(folder):
    """Write `TWO_RAYS` in three Q-D output formats, and return the files."""
    (folder / "upper.json").write_text(json.dumps({"TX": 0, "RX": 1, **TWO_RAYS}))
    camel = {
        key.lower().replace("odel", "odEl").replace("az", "Az"): v for key, v in TWO_RAYS.items()
    }
    (folder / "camel.json").write_text(
        json.dumps({"tx": 0, "rx": 1, "paaTx": 0, "paaRx": 0, **camel})
    )
    lines = []
    for step, rays in enumerate(TWO_RAYS["Gain"]):
        lines += [
            str(len(rays)),
            *(",".join(map(repr, values[step])) for values in TWO_RAYS.values() if rays),
        ]
    (folder / "Tx0Rx1.txt").write_text("\r\n".join(lines))
    return sorted(folder.iterdir())


@pytest.mark.parametrize(("env_id", "arguments"), [(PATHS, {"num_paths": 1}), (SCENE, {})])
def test_every_q_d_output_carries_the_phase_of_the_delay(env_id, arguments, tmp_path):
    for file in q_d_files(tmp_path):
        sizes = [
            np.abs(
                column(
                    episode(
                        make(env_id, rays=file, ray_link=(0, 1), snr_db=90, **arguments, **more)
                    ),
                    "measurement",
                )
            ).sum(1)
            for more in ({}, {"ray_carrier_hz": 30e9})
        ]
        assert sizes[0][0] < 0.01 * sizes[0][2] and sizes[0][1] < 0.01 * sizes[0][2]
        assert sizes[1][2] < 0.01 * sizes[1][0]


def test_a_static_or_cut_q_d_file_says_so(tmp_path):
    (tmp_path / "static.json").write_text(
        json.dumps({"TX": 0, "RX": 1, **{k: v[:1] for k, v in TWO_RAYS.items()}})
    )
    with pytest.raises(ValueError, match="static"):
        beam_env.load_rays(tmp_path / "static.json")
    (tmp_path / "Tx0Rx1.txt").write_text("2\n1e-8,2e-8\n-80\n")
    with pytest.raises(ValueError, match=r"line 3: expected 2 number.*Gain"):
        beam_env.load_rays(tmp_path / "Tx0Rx1.txt")


@pytest.fixture
def scenario(tmp_path):
    """Write a DeepMIMO folder with one ray per point, whose azimuth in degrees is the point's x."""
    points = np.array([(x, y, 1.5) for x in range(20, 60) for y in range(-10, 11)], float)
    ray = {
        "power": -90,
        "phase": 90,
        "delay": 1.25e-9,
        "aod_el": 95,
        "aod_az": points[:, 0],
        "inter": 0,
    }
    content = {
        key: np.column_stack([np.broadcast_to(value, len(points)), np.full(len(points), np.nan)])
        for key, value in ray.items()
    }
    for key, values in (content | {"rx_pos": points, "tx_pos": np.array([[0, 0, 10.0]])}).items():
        np.savez(tmp_path / f"{key}_t000_tx000_r001.npz", **{key: values})
    (tmp_path / "params.json").write_text(
        json.dumps({"rt_params": {"frequency": 1e9, "raytracer_name": "Sionna Ray Tracing"}})
    )
    return tmp_path


def test_routes_over_a_deepmimo_grid(scenario):
    drawn = beam_env.load_deepmimo(scenario, routes=3, speed_m_per_s=10, period_s=0.2)
    assert len(drawn) == 3 and drawn.los.all() and not drawn.gain[:, 1].any()
    # The gain is real: the delay of 1.25 carrier periods cancels the stored phase of 90°.
    np.testing.assert_allclose(drawn.gain[:, 0], 10**-4.5, rtol=1e-6)
    np.testing.assert_allclose(np.degrees(drawn.azimuth_t[:, 0]), drawn.position[:, 0])
    (scenario / "plain.csv").write_text("sequence,x,y\n1,21,0\n1,31,0\n")
    (scenario / "excel.csv").write_text(
        "Routes\r\nSequence;X;Y\r\n;m;m\r\n1;21,0;0\r\n1;31,0;0\r\n", "utf-16"
    )
    for name in ("plain.csv", "excel.csv"):
        env = make(
            SCENE, rays=scenario, ray_routes=scenario / name, ray_speed_m_per_s=10, ray_period_s=0.2
        )
        assert env.unwrapped.settings.rays.position[:, 0].tolist() == [21, 23, 25, 27, 29, 31]


def test_what_a_deepmimo_folder_lacks_is_named(scenario):
    (scenario / "far.csv").write_text("sequence,x,y\n1,210,0\n1,310,0\n")
    with pytest.raises(ValueError, match="nearest grid point"):
        beam_env.load_deepmimo(scenario, routes=scenario / "far.csv")
    (scenario / "params.json").unlink()
    with pytest.raises(ValueError, match="ray_has_carrier_phase"):
        beam_env.load_deepmimo(scenario)
    (scenario / "aod_el_t000_tx000_r001.npz").unlink()
    with pytest.raises(ValueError, match="lacks the matrix aod_el"):
        beam_env.load_deepmimo(scenario, has_carrier_phase=True)


def test_a_longer_path_lags_in_phase(tmp_path):
    ray = {"Delay": [[HALF_WAVE / 2]] * 2, "Gain": [[0]] * 2, "Phase": [[0.5]] * 2}
    ray |= {"AODEL": [[90]] * 2, "AODAZ": [[0]] * 2}
    (tmp_path / "ray.json").write_text(json.dumps({"TX": 0, "RX": 1, **ray}))
    np.testing.assert_allclose(
        np.angle(beam_env.load_rays(tmp_path / "ray.json").gain), 0.5 - np.pi / 2
    )


def test_q_d_files_keep_their_delays_and_angles_of_arrival(tmp_path):
    for file in q_d_files(tmp_path):
        drives = beam_env.load_drives(file)
        np.testing.assert_allclose(drives.delay[3], TWO_RAYS["Delay"][3])
        np.testing.assert_allclose(drives.zenith_r[3], np.pi / 2)
    rays = {key: [[1e-8, 2e-8]] * 2 for key in TWO_RAYS} | {"AOAAZ": [[10, 270]] * 2}
    (tmp_path / "rays.json").write_text(json.dumps({"TX": 0, "RX": 1, **rays}))
    arrivals = beam_env.load_drives(tmp_path / "rays.json").azimuth_r
    np.testing.assert_allclose(np.degrees(arrivals), [[-90, 10]] * 2)  # strongest first
    (tmp_path / "rays.json").write_text(json.dumps({"TX": 0, "RX": 1, **rays, "AOAEL": []}))
    with pytest.warns(UserWarning, match="angles of arrival are left out"):
        assert beam_env.load_drives(tmp_path / "rays.json").zenith_r is None
