"""Codebooks and antenna patterns that are read from the files of other programs."""

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import SCENE, few_drives, make

import beam_env
from beam_env.arrays.measured import MeasuredArray
from beam_env.recordings.readers.antennas.codebook_file import load_codebook


def ramps(num_antennas, degrees):
    """Return the steering phases of a half-wavelength linear array, shaped (antennas, angles)."""
    return np.pi * np.outer(np.arange(num_antennas), np.sin(np.radians(degrees)))


def gains(reach=90):
    """The patterns of 32 beams, of shape (beams, angles), scaled to a peak of 1."""
    weights = np.exp(1j * ramps(16, np.linspace(-50, 50, 32)))
    responses = np.exp(1j * ramps(16, np.arange(-reach, reach + 1)))
    return np.abs(weights.conj().T @ responses) ** 2 / 256 + 1e-6


@pytest.mark.parametrize("reach", [90, 180])
@pytest.mark.parametrize(
    "scale", [np.sqrt, np.transpose, lambda g: 16 * g, lambda g: 12 + 10 * np.log10(g)]
)
def test_gain_patterns_are_not_taken_for_phases(scale, reach):
    with pytest.raises(ValueError, match="gain patterns"):
        load_codebook(scale(gains(reach)), 32)


@pytest.mark.parametrize(("low", "high"), [(0, 1), (-70, -30), (0, 360)])
def test_shapeless_values_that_are_no_radians_are_doubted(low, high):
    with pytest.warns(UserWarning, match="may be gains"):
        load_codebook(np.random.default_rng(0).uniform(low, high, (32, 90)), 32)


@pytest.mark.parametrize("num_antennas", [2, 4, 8, 32, 128])
@pytest.mark.parametrize("num_codewords", [4, 16, 64])
def test_true_codebooks_pass(num_antennas, num_codewords):
    rng = np.random.default_rng(0)
    antennas = np.arange(num_antennas)[:, None]
    books = [rng.uniform(-np.pi, np.pi, (num_antennas, num_codewords))]
    for reach in (10, 60):
        plain = ramps(num_antennas, np.linspace(-reach, reach, num_codewords))
        chirp = -4 * (antennas - num_antennas / 2) ** 2 / num_antennas
        books += [plain, plain + chirp, plain + rng.uniform(-3, 3, antennas.shape)]
    for book in books:
        for phases in (book, np.angle(np.exp(1j * book)), book % (2 * np.pi)):
            loaded = load_codebook(phases, num_antennas).phases
            np.testing.assert_allclose(np.exp(1j * loaded), np.exp(1j * book), atol=1e-9)


def pattern(degrees):
    """Return the pattern of a four-antenna linear array, as if measured at these azimuths."""
    return beam_env.load_pattern(
        {"azimuth_deg": degrees, "response": np.exp(1j * ramps(4, degrees)).T}
    )


@pytest.mark.parametrize(("low", "high"), [(90, 270), (180, 260), (-200, 20), (20, 300)])
@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_pattern_across_180_degrees_keeps_its_range(low, high, is_wrapped):
    measured = np.arange(low, high + 1.0)
    found = pattern(np.sort((measured + 180) % 360 - 180) if is_wrapped else measured)
    inside = measured[:-1] + 0.5
    np.testing.assert_allclose(
        found(np.radians(inside)), np.exp(1j * ramps(4, inside)).T, atol=0.01
    )
    assert not found(np.radians(np.arange(high + 1, low + 360))).any()
    array = MeasuredArray(found, 8)
    centres = low + (high - low) * (np.arange(8) + 0.5) / 8
    np.testing.assert_allclose(
        np.exp(1j * array.codebook), np.exp(1j * ramps(4, centres)), atol=0.01
    )


@pytest.mark.parametrize("degrees", [range(0, 360, 5), range(-180, 181, 90), range(0, 311, 10)])
def test_a_pattern_all_round_has_no_edge(degrees):
    assert pattern(np.array(degrees))(np.radians(np.arange(360))).any(1).all()


def test_a_pattern_across_180_degrees_survives_a_spec():
    env = make(SCENE, rays=few_drives(1), array=pattern(np.arange(20, 300.0)))
    again = gymnasium.make(EnvSpec.from_json(env.spec.to_json()))
    assert again.unwrapped.settings.array == env.unwrapped.settings.array


@pytest.mark.parametrize("num_antennas", [2, 4, 16, 64])
@pytest.mark.parametrize("reach", [7, 50])
def test_unwrapped_degrees_are_doubted_and_their_radians_are_not(num_antennas, reach):
    degrees = np.degrees(ramps(num_antennas, np.linspace(-reach, reach, 24))).round(2)[:, :-1] + 0.1
    with pytest.warns(UserWarning, match="degrees: pass np.radians"):
        load_codebook(degrees, num_antennas)
    load_codebook(np.radians(degrees), num_antennas)


@pytest.mark.parametrize(
    "head",
    [
        "Theta [deg.]  Phi   [deg.]  Abs(Dir.)[dBi   ]\n------------\n90 0 4\n90 10 4",
        '"Phi [deg]","Theta [deg]","dB(GainTotal) []"\n0,90,4\n10,90,4',
    ],
)
def test_one_far_field_is_called_by_its_name(head, tmp_path):
    (tmp_path / "far.txt").write_text(head)
    with pytest.raises(ValueError, match=r"CST and HFSS.*re00"):
        beam_env.load_pattern(tmp_path / "far.txt")


def test_far_fields_that_are_joined_as_told_are_read(tmp_path):
    text = "Theta [deg.]  Phi   [deg.]  re00 im00\n-----\n90 0 1 0\n90 10 0 1\n"
    (tmp_path / "far.txt").write_text(text)
    found = beam_env.load_pattern(tmp_path / "far.txt")
    np.testing.assert_allclose(found(np.radians([0, 10])).ravel(), [1, 1j], atol=1e-9)
