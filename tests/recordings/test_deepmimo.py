"""Tests the reading of DeepMIMO scenarios with unusual receiver grids or angle conventions."""

import json

import numpy as np
import pytest
from helpers import SCENE, make

import beam_env

SITE = np.array([[0.0, 0.0, 6.0]])
AODT = "Aerial Omniverse Digital Twin"


def grid(xs=range(10, 50), ys=range(-20, 20), zs=(1.5,)):
    return np.stack(np.meshgrid(xs, ys, zs), -1).reshape(-1, 3).astype(float)


def directions(way):
    """Return the zenith and the azimuth of each vector, in radians."""
    return np.arccos(way[:, 2] / np.linalg.norm(way, axis=1)), np.arctan2(way[:, 1], way[:, 0])


def matrices(users, as_aodt=False):
    """Return the matrices of a DeepMIMO scenario with one direct ray to each user."""
    length = np.linalg.norm(users - SITE, axis=1)
    zenith, azimuth = np.degrees(directions(users - SITE))
    departure = (90 - zenith if as_aodt else zenith), azimuth
    arrival = departure if as_aodt else np.degrees(directions(SITE - users))
    rays = {"power": -20 * np.log10(length), "phase": length, "delay": length / 299_792_458}
    rays |= dict(zip(("aod_el", "aod_az", "aoa_el", "aoa_az"), (*departure, *arrival), strict=True))
    return {key: v[:, None] for key, v in rays.items()} | {"rx_pos": users, "tx_pos": SITE}


@pytest.fixture
def load(tmp_path):
    def load(content, route=None, tracer="Remcom Wireless Insite", **options):
        for key, values in content.items():
            np.savez(tmp_path / f"{key}_t000_tx000_r001.npz", **{key: values})
        (tmp_path / "params.json").write_text(json.dumps({"rt_params": {"raytracer_name": tracer}}))
        if route:
            rows = (f"1,{','.join(map(str, point))}" for point in route)
            header = ",".join(["sequence", *"xyz"[: len(route[0])]])
            (tmp_path / "route.csv").write_text("\n".join([header, *rows]))
            options["routes"] = tmp_path / "route.csv"
        return beam_env.load_deepmimo(tmp_path, has_carrier_phase=True, **options)

    return load


TURN = np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 1]])
UNEQUAL = {
    "steps": grid(np.arange(10, 50, 0.25), range(-20, 20, 4)),
    "turned": grid(np.arange(0, 60, 0.5), range(-48, 30, 3)) @ TURN,
    "coarser far away": grid([*np.arange(10, 30, 0.5), *range(30, 50, 4)]),
}


@pytest.mark.parametrize("kind", UNEQUAL)
def test_unequal_steps(kind, load):
    content = matrices(UNEQUAL[kind])
    ends = load(content, [(20, -10), (40, 10)]).position[[0, -1], :2]
    np.testing.assert_allclose(ends, [(20, -10), (40, 10)], atol=2.5)
    drawn = load(content, routes=4)
    assert len(drawn) == 4 and np.ptp(drawn.position[:, :2], axis=0).min() > 5
    with pytest.raises(ValueError, match="nearest grid point"):
        load(content, [(20, -10), (90, 10)])


def test_several_heights(load):
    content = matrices(grid(zs=(20, 1.5, 10)))
    assert set(load(content).position[:, 2]) == {1.5}
    assert set(load(content, [(20, -10), (40, 10)]).position[:, 2]) == {1.5}
    assert set(load(content, [(20, -10, 19), (40, 10, 20)]).position[:, 2]) == {20}
    with pytest.warns(UserWarning, match="height of 14 m"):
        load(content, [(20, -10, 14), (40, 10, 14)])


def test_staggered_heights_are_noticed(load):
    users = np.concatenate([grid(), grid(zs=[20]) + np.array([0.5, 0.5, 0])])
    with pytest.warns(UserWarning, match="hop"):
        load(matrices(users), [(20, -10), (40, 10)])


def test_a_route_must_be_near_the_grids_height(load):
    hill = grid()
    hill[:, 2] += 0.5 * hill[:, 0]
    assert len(load(matrices(hill), [(20, -10, 10), (40, 10, 20)])) == 1
    for height in (60, -9):
        with pytest.raises(ValueError, match=f"height of {height} m"):
            load(matrices(hill), [(20, -10, height), (40, 10, height)])


@pytest.mark.parametrize("height", [1.5, 20])
@pytest.mark.parametrize(
    ("tracer", "as_aodt", "has_delay"),
    [(AODT, True, True), (AODT, True, False), (AODT, False, True), ("Own", True, True)],
)
def test_angles_follow_the_geometry_or_else_the_tracer(tracer, as_aodt, has_delay, height, load):
    content = matrices(grid(zs=[height]), as_aodt)
    if not has_delay:  # then no ray is known to be direct
        del content["delay"]
    drives = load(content, [(20, -10), (40, 10.5)], tracer)
    way = drives.position - drives.bs_position
    np.testing.assert_allclose((drives.zenith_t[:, 0], drives.azimuth_t[:, 0]), directions(way))
    arrival = np.exp(1j * np.array([drives.zenith_r[:, 0], drives.azimuth_r[:, 0]]))
    np.testing.assert_allclose(arrival, np.exp(1j * np.array(directions(-way))))


@pytest.mark.slow
def test_deepmimos_own_objects(load):
    objects = pytest.importorskip("deepmimo.datasets.dataset")

    def dataset(users, number):
        ids = {"tx_set_id": 0, "tx_idx": number, "rx_set_id": 1}
        stated = {"raytracer_name": "Remcom Wireless Insite"}
        others = {"name": "town", "txrx": ids, "rt_params": stated, "inter": None}
        return objects.Dataset(matrices(users) | others)

    first, second = dataset(grid(), 0), dataset(grid(zs=[3]), 1)
    both = objects.MacroDataset([first, second])
    assert beam_env.load_drives(first) == beam_env.load_drives(both) == load(matrices(grid()))
    assert set(beam_env.load_deepmimo(both, link=(0, 1, 1)).position[:, 2]) == {3}
    with pytest.raises(ValueError, match=r"dataset\[0\]"):
        beam_env.load_drives(objects.DynamicDataset([first, second], "scenes"))
    for source in (first, both):
        assert len(make(SCENE, rays=source, ray_routes=2).unwrapped.settings.rays) == 2
