"""Tests the generated TR 38.901 tracks against Sionna's own channel, and their stored form.

A track is one user's trajectory, with the clusters of rays along it.
"""

import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import SCENE, make

import beam_env
from beam_env.recordings.tr38901 import generator, packed, tracks

PREDICTION = "beam_env:BeamPrediction-v0"
FADINGS = 1200  # so that a beam's mean has a standard error of at most 0.13 dB


@pytest.fixture
def sionna():
    try:
        return generator.import_sionna()
    except ImportError as error:
        pytest.skip(str(error))


def decibels(drives, **arguments):
    """Return the power of every beam at every position, in dB."""
    return beam_env.prediction_data(make(PREDICTION, rays=drives, **arguments))["targets"][:, 0]


@pytest.mark.slow
@pytest.mark.parametrize(("scenario", "carrier"), [("uma", 30e9), ("umi", 39e9)])
def test_powers_are_those_of_sionnas_channel_averaged_over_fading(sionna, scenario, carrier):
    phy, _ = sionna
    options = {"tracks": 6, "positions": 2, "frequency_hz": carrier, "seed": 4}
    drives, plan = beam_env.generate(scenario, **options), generator.Plan(scenario, **options)
    panel = phy.channel.tr38901.PanelArray(2, 4, "single", "V", "38.901", carrier)
    model = generator.dropped(plan, 0, drives.position.reshape(6, 2, 3), panel)
    # At so slow a rate, Doppler shifts give each sample of one drop a fading of its own.
    paths = model(FADINGS, 7.0)[0][:, :, 0, 0]
    env = make(PREDICTION, rays=drives, array="4x2", site_beams="4x2")
    _, left, up = panel.ant_pos.numpy().T
    order = np.lexsort((left.round(6), up.round(6)))
    beams = np.exp(-1j * env.unwrapped.settings.antenna_array().codebook) / 8**0.5
    heard = np.einsum("tuapf,ab->tubpf", paths.numpy()[:, :, order], beams, optimize=True)
    theirs = 10 * np.log10((np.abs(heard) ** 2).sum(3).mean(3)).reshape(12, 8)
    ours = beam_env.prediction_data(env)["targets"][:, 0]
    errors = np.abs(ours - theirs) * (ours > ours.max(1, keepdims=True) - 10)
    assert 0 < drives.los.mean() < 1
    assert errors.max() < 0.5


@pytest.mark.slow
def test_the_packed_form_keeps_the_strong_beams(sionna):
    plan = generator.Plan("uma", tracks=4, positions=6)
    clusters = generator.joined(plan, list(generator.batches(plan)))
    unpacked = packed.unpack(packed.pack(clusters))
    exact, rounded = (decibels(tracks.drives_of(x, "uma")) for x in (clusters, unpacked))
    assert np.abs(rounded - exact)[exact > exact.max(1, keepdims=True) - 10].max() < 0.5


@pytest.mark.slow
def test_the_command_writes_ordinary_drives(sionna, command):
    flags = "--tracks 2 --positions 4 --speed-m-per-s 20 --period-s 0.05 --frequency-hz 28e9"
    assert command(f"generate umi {flags}")[0] == 0
    drives = beam_env.load_drives("drives.npz")
    assert (len(drives), drives.frequency, drives.period) == (2, 28e9, 0.05)
    np.testing.assert_allclose(
        np.linalg.norm(np.diff(drives.position[:4], axis=0), axis=1), 1, 1e-4
    )
    env = make(SCENE, rays="drives.npz")
    env.reset(seed=0)
    assert np.isfinite(env.step(env.action_space.sample())[4]["gain_loss_db"])


def test_without_sionna_the_error_says_how_to_install_it(command, monkeypatch):
    monkeypatch.setitem(sys.modules, "sionna.phy", None)
    code, _, errors = command("generate uma")
    assert code == 2 and 'pip install ".[tr38901]"' in errors
    assert len(beam_env.load_drives("uma-validation")) == 128


def test_the_first_version_of_the_packed_form_opens():
    """The sample has four positions. The expected powers are those that its release read."""
    with np.load(Path(__file__).parents[1] / "data" / "clusters-v1.npz") as stored:
        sample = tracks.drives_of(packed.unpack(stored), "uma")
    route = generator.Plan("uma", seed=2).route(0)
    np.testing.assert_allclose(sample.position, route[:4], atol=1e-3)
    powers = decibels(sample)
    assert powers.argmax(1).tolist() == [38, 38, 37, 37]
    np.testing.assert_allclose(powers.max(1), [-78.23, -79.78, -79.20, -79.53], atol=0.05)
    np.testing.assert_allclose(powers.mean(1), [-103.83, -103.37, -103.96, -104.93], atol=0.05)
