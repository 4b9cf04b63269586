"""Tests the shipped sets of ray-traced city drives: their contents, physics and separation."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

import beam_env

SHIPPED = Path(beam_env.__file__).parent / "recordings" / "shipped"
MIN_SITES = {"train": 80, "validation": 20, "test": 60}
MIN_SITES |= {"sites-train": 24, "sites-validation": 8, "sites-test": 32}


@pytest.fixture(scope="module")
def sets():
    return {name: beam_env.load_drives(SHIPPED / f"{name}.npz") for name in MIN_SITES}


@pytest.mark.parametrize("name", MIN_SITES)
def test_a_set_has_its_sites_its_arrays_and_its_credit(sets, name):
    drives = sets[name]
    sites, counts = np.unique(drives.site[drives.bounds[:-1]], return_counts=True)
    per_site, period = (24, 0.16) if name.startswith("sites") else (2, 0.08)
    assert len(sites) >= MIN_SITES[name] and counts.min() >= per_site
    assert drives.frequency == 28e9 and drives.period == period
    assert "OpenStreetMap" in drives.note and "florence" not in drives.note
    scenes = {scene for scene in ("munich", "etoile", "san_francisco") if scene in drives.note}
    assert scenes == ({"etoile", "san_francisco"} if name.endswith("test") else {"munich"})


@pytest.mark.parametrize("name", MIN_SITES)
def test_direct_rays_match_the_positions_at_both_ends(sets, name):
    drives = sets[name]
    way = (drives.position - drives.bs_position)[drives.los].astype(float)
    distance = np.linalg.norm(way, axis=1)
    free_space = 299_792_458 / 28e9 / (4 * np.pi * distance)
    is_direct = np.abs(np.abs(drives.gain[drives.los]) / free_space[:, None] - 1) < 0.005
    is_direct &= np.abs(drives.delay[drives.los] * 299_792_458 - distance[:, None]) < 0.03
    for end, sign in (("t", 1), ("r", -1)):
        zenith = getattr(drives, f"zenith_{end}")[drives.los]
        bearing = np.exp(1j * getattr(drives, f"azimuth_{end}")[drives.los]) * np.sin(zenith)
        is_direct &= np.abs(np.cos(zenith) - sign * (way[:, 2] / distance)[:, None]) < 1e-3
        is_direct &= np.abs(bearing - sign * (way[:, :2] @ [1, 1j] / distance)[:, None]) < 1e-3
    assert is_direct.any(1).mean() > 0.999  # a line that grazes an edge can go either way


@pytest.mark.parametrize("name", MIN_SITES)
def test_shadows_are_common_and_seldom_far_deeper_than_the_street_model(sets, name):
    drives = sets[name]
    shadowed = ~drives.los
    log_d = np.log10(np.linalg.norm(drives.position - drives.bs_position, axis=1)[shadowed])
    log_f = np.log10(28)
    # This is the NLOS path loss of the UMi street canyon in TR 38.901.
    loss_db = np.maximum(32.4 + 21 * log_d + 20 * log_f, 22.4 + 35.3 * log_d + 21.3 * log_f)
    power = (np.abs(drives.gain[shadowed]) ** 2).sum(1)
    assert shadowed.mean() >= 0.15
    assert (power < 10 ** (-(loss_db + 25) / 10)).mean() <= 0.1


def test_the_sets_share_no_site_and_no_street(sets):
    for first, second in itertools.combinations(sets.values(), 2):
        assert not np.intersect1d(first.site, second.site).size
    train, validation = (
        np.vstack([[*d.position, *d.bs_position] for d in (sets[name], sets[f"sites-{name}"])])
        for name in ("train", "validation")
    )
    assert KDTree(train).query(validation)[0].min() >= 40


def test_the_shipped_files_leave_room_in_the_wheel():
    # The wheel may take 60 MB, of which the networks, the results and the code need about 23.
    assert sum(file.stat().st_size for file in SHIPPED.iterdir()) < 37e6
