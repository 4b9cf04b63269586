"""Tests that the shipped building footprints match the buildings of the ray-traced scenes."""

import dataclasses

import numpy as np
import pytest
from matplotlib.figure import Figure

import beam_env
from beam_env.recordings import footprints, paint_streets
from beam_env.recordings.street_map import buildings_round, seen_from_station, strongest_path

CITY_SETS = [name for name in beam_env.recordings.SHIPPED if not name.startswith("uma")]


def walls_round(drives, sample):
    """Return the starts and the ends of all walls, as complex numbers in the station's frame."""
    outlines = [outline @ [1, 1j] for outline in buildings_round(drives, sample)]
    starts = np.concatenate([outline[:-1] for outline in outlines])
    return starts, np.concatenate([outline[1:] for outline in outlines])


def is_behind_a_wall(drives, first, end):
    """Tell for each position of one drive whether the line from the base station crosses a wall."""
    starts, ends = walls_round(drives, first)
    is_near = np.minimum(abs(starts), abs(ends)) < 250
    users = (drives.places()[first:end] @ [1, 1j])[:, None]
    # Dividing by the user's position puts the line from 0 to 1 on the real axis.
    starts, ends = starts[is_near] / users, ends[is_near] / users
    straddles = starts.imag * ends.imag < 0
    fraction = starts.imag / np.where(straddles, starts.imag - ends.imag, 1)
    crossing = (starts + fraction * (ends - starts)).real
    return (straddles & (crossing > 0) & (crossing < 1)).any(1)


def test_the_file_is_small_stamped_and_credited():
    assert footprints.FILE.stat().st_size < 300e3
    with np.load(footprints.FILE, allow_pickle=False) as stored:
        assert (stored["format"], stored["version"]) == ("beam-env-footprints", 1)
        assert "OpenStreetMap" in str(stored["note"]) and "ODbL" in str(stored["note"])


@pytest.mark.parametrize("name", CITY_SETS)
def test_every_shipped_base_station_has_a_city(name):
    keys = np.unique(footprints.station_keys(beam_env.load_drives(name)), axis=0)
    assert all(footprints.city_of(key) for key in keys)


@pytest.mark.parametrize(
    ("name", "city"), [("validation", "munich"), ("test", "etoile"), ("test", "san_francisco")]
)
def test_footprints_explain_the_line_of_sight(name, city):
    drives = beam_env.load_drives(name)
    keys = footprints.station_keys(drives)
    behind, in_sight = [], []
    for first, end in zip(drives.bounds[:-1], drives.bounds[1:], strict=True):
        if footprints.city_of(keys[first]) == city:
            behind.extend(is_behind_a_wall(drives, first, end))
            in_sight.extend(drives.los[first:end])
    behind, in_sight = np.array(behind), np.array(in_sight)
    # A signal may pass over a low roof, and a hill may block it, so neither fraction is exact.
    assert behind[in_sight].mean() < 0.06
    assert behind[~in_sight].mean() > 0.95


def test_reflections_bounce_at_walls():
    drives = beam_env.load_drives("train").select([133])
    starts, ends = walls_round(drives, 0)
    distances = []
    for sample in np.flatnonzero(~drives.los):
        if (path := strongest_path(drives, sample)) is not None:
            bounce = path[1] @ [1, 1j]
            along = ((bounce - starts) / (ends - starts)).real.clip(0, 1)
            distances.append(abs(starts + along * (ends - starts) - bounce).min())
    assert len(distances) > 10 and max(distances) < 1
    np.testing.assert_allclose(strongest_path(drives, 0), [[0, 0], drives.places()[0]], atol=1e-3)


def test_a_saved_subset_keeps_its_buildings(tmp_path):
    drives = beam_env.load_drives("validation")
    drives.select([5]).strided(3).save(tmp_path / "mine.npz")
    subset = beam_env.load_drives(tmp_path / "mine.npz")
    np.testing.assert_array_equal(walls_round(subset, 0), walls_round(drives, drives.bounds[5]))


def test_other_drives_get_no_city():
    drives = beam_env.load_drives("validation").select([0])
    for other in (
        dataclasses.replace(drives, facing_azimuth=np.zeros_like(drives.facing_azimuth)),
        dataclasses.replace(drives, bs_position=drives.bs_position + np.array([0, 0, 1])),
        dataclasses.replace(drives, bs_position=None),
        beam_env.load_drives("uma-validation"),
    ):
        assert buildings_round(other, 0) == []


@pytest.mark.parametrize(("name", "texts"), [("validation", 1), ("uma-validation", 0)])
def test_a_map_credits_its_buildings_and_is_in_the_agents_frame(name, texts):
    drives = beam_env.load_drives(name).select([0])
    axes = Figure().subplots()
    paint_streets(axes, drives, 3)
    assert [text.get_text() for text in axes.texts] == [footprints.CREDIT] * texts
    (user,) = (line for line in axes.lines if line.get_label() == "user")
    np.testing.assert_allclose(user.get_xydata()[0], drives.places()[3])
    np.testing.assert_allclose(seen_from_station(drives, 0, drives.bs_position[:1]), 0)
