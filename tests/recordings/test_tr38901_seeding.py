"""Tests that no two generated TR 38.901 tracks (user trajectories) share their random draws."""

import dataclasses
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.distance import pdist

import beam_env
from beam_env.recordings.tr38901 import generator, packed, tracks
from beam_env.recordings.tr38901.seeding import seed_sionna

SCRIPT = runpy.run_path(str(Path(__file__).parents[2] / "scripts/make_tracks.py"))
SEEDS = [0, 1, 2, 2**16, 2**31, 2**31 + 1, 2**32 - 1]


@pytest.fixture
def sionna():
    try:
        return generator.import_sionna()
    except ImportError as error:
        pytest.skip(str(error))


def shipped_clusters(name):
    with np.load(SCRIPT["SHIPPED"] / f"{name}.npz") as stored:
        return packed.unpack(stored)


def count_twins(cluster_powers):
    """Count the pairs of tracks whose first 10 clusters start with relative powers within 1 dB.

    The powers depend on the draws and not on the route. Each has a shadowing of its own, of 3 dB,
    on top of its random delay, so independent tracks all but never agree so well.
    """
    decibels = 10 * np.log10(np.maximum(cluster_powers[:, :10], 1e-30))
    relative = decibels - decibels.max(1, keepdims=True)
    return int((pdist(relative, "chebyshev") < 1).sum())


def test_no_two_shipped_tracks_are_the_same_drop():
    powers = [shipped_clusters(name)["power"][:, 0] for name in SCRIPT["PLANS"]]
    assert list(map(len, powers)) == [128, 256, 768]
    assert count_twins(np.concatenate(powers)) == 0


@pytest.mark.slow
def test_no_two_seeds_or_batches_generate_the_same_drop(sionna, monkeypatch):
    monkeypatch.setattr(generator, "_POSITIONS_PER_CALL", 8)  # four tracks to a batch
    powers = []
    for seed in SEEDS:
        drives = beam_env.generate("uma", tracks=8, positions=2, seed=seed)
        one_ray_of_each_cluster = drives.gain[drives.bounds[:-1], 1 :: tracks.RAYS_PER_CLUSTER]
        powers.append(np.abs(one_ray_of_each_cluster) ** 2)
    assert count_twins(np.concatenate(powers)) == 0


@pytest.mark.slow
def test_a_seed_generates_the_same_tracks_again(sionna):
    first, second = (beam_env.generate("umi", tracks=2, positions=2, seed=2**31) for _ in range(2))
    np.testing.assert_array_equal(first.gain, second.gain)


@pytest.mark.slow
@pytest.mark.parametrize(("seed", "first_track"), [(0, 0), (5, 32), (2**32 - 1, 1)])
def test_pytorchs_whole_state_comes_from_the_seed_and_the_batch(sionna, seed, first_track):
    """PyTorch must draw the same numbers as NumPy's Mersenne Twister in the intended state."""
    phy, torch = sionna
    seed_sionna(phy.config, seed, first_track)
    drawn = torch.randint(2**16, (1000,), generator=phy.config.torch_rng("cpu"))
    words = np.random.SeedSequence(seed, spawn_key=(first_track,)).generate_state(624)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": words, "pos": 624}}
    np.testing.assert_array_equal(drawn, twister.random_raw(1000) % 2**16)


@pytest.mark.slow
@pytest.mark.parametrize("name", SCRIPT["PLANS"])
def test_the_script_makes_the_shipped_tracks(sionna, name, monkeypatch):
    """Only the first two batches are compared.

    The tolerances allow for another CPU rounding a value to the file's next quantisation step.
    """
    monkeypatch.setitem(
        SCRIPT["PLANS"], name, dataclasses.replace(SCRIPT["PLANS"][name], tracks=64)
    )
    made, shipped = packed.unpack(packed.pack(SCRIPT["clusters_of"](name))), shipped_clusters(name)
    np.testing.assert_allclose(made["position"], shipped["position"][:64], atol=1e-6)
    np.testing.assert_allclose(made["power"], shipped["power"][:64], rtol=0.07)
    turns = np.exp(1j * (made["azimuth_t"] - shipped["azimuth_t"][:64]))
    assert np.abs(np.angle(turns))[made["power"] > 0].max() < np.radians(0.5)
