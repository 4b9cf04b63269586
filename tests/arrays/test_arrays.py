"""Antenna arrays: the response of a panel and of a line, measured patterns, and a user's own
codebook.
"""

import numpy as np
import pytest
from helpers import SCENE, column, episode, few_drives, literal_posterior, make, random_phases
from hypothesis import given, strategies as st
from scipy.io import savemat

import agents
import beam_env
from beam_env.arrays.panel import Panel

ANGLES = np.sort(np.random.default_rng(0).uniform(-100, 100, 300))
RESPONSES = np.exp(1j * np.pi * np.outer(np.sin(np.radians(ANGLES)), range(8))) * np.linspace(
    1, 2, 8
)


def table(name="pan", separator=",", rows=slice(None), units=""):
    """Return `RESPONSES` as the text of a CSV file whose column of angles is called `name`."""
    header = [name, *(f"{part}{n:02}" for n in range(8) for part in ("re", "im"))]
    values = np.column_stack([ANGLES, RESPONSES.view(float)])[rows].tolist()
    return "\n".join(
        [
            separator.join(header),
            *units.split(),
            *(separator.join(map(repr, row)) for row in values),
        ]
    )


@given(st.floats(0.2, 2.9), st.floats(-3, 3), st.floats(-40, 40))
def test_a_panel_responds_by_its_geometry(zenith, azimuth, tilt_deg):
    panel, tilt = Panel(3, 2, (4, 6), 0.7, tilt_deg, "isotropic"), np.radians(tilt_deg)
    direction = np.array(
        [np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)]
    )
    places = [
        0.7 * np.array([row * np.sin(tilt), column, row * np.cos(tilt)])
        for row in range(2)
        for column in range(3)
    ]
    np.testing.assert_allclose(
        panel.responses(np.array(zenith), np.array(azimuth)),
        np.exp(2j * np.pi * (places @ direction)),
        atol=1e-9,
    )


@pytest.mark.parametrize(
    ("num_antennas", "num_angles"), [(16, 14), (48, 64), (32, 33), (6, 12), (34, 130)]
)
def test_the_folded_line_gives_the_literal_posterior(num_antennas, num_angles):
    step = episode(make(num_antennas=num_antennas, num_angles=num_angles, beta=0.7))[0]
    expected = literal_posterior(
        random_phases(1, (num_antennas, 2)), step["prior"], step["measurement"], 10
    )
    np.testing.assert_allclose(step["posterior"], expected, atol=1e-6)


def test_a_pattern_is_the_same_however_it_is_saved(tmp_path):
    (tmp_path / "plain.csv").write_text(table())
    (tmp_path / "excel.csv").write_text(
        "Chamber run\r\n" + table("Azimuth (°)", ";", slice(None, None, -1)).replace(".", ","),
        "utf-16",
    )
    (tmp_path / "units.csv").write_text(table("azimuth", units="deg"))
    np.savez(tmp_path / "arrays.npz", azimuth_deg=ANGLES, response=RESPONSES)
    savemat(tmp_path / "matlab.mat", {"pan": ANGLES, "response": RESPONSES.T})
    patterns = [beam_env.load_pattern(file) for file in tmp_path.iterdir()]
    assert len(patterns) == 5 and all(pattern == patterns[0] for pattern in patterns)
    np.testing.assert_allclose(
        patterns[0](np.radians(ANGLES)),
        RESPONSES / np.sqrt(np.mean(np.abs(RESPONSES[0]) ** 2)),
        atol=1e-9,
    )


def test_gaps_and_a_wandering_common_phase_are_bridged():
    rng = np.random.default_rng(1)
    damaged = RESPONSES * np.exp(2j * np.pi * rng.random((300, 1)))
    damaged[rng.random(damaged.shape) < 0.03] = damaged[40:42] = np.nan
    at = np.linspace(-1.2, 1.2, 50)
    ours, true = (
        beam_env.load_pattern({"pan": ANGLES, "response": each})(at)
        for each in (damaged, RESPONSES)
    )
    assert np.abs((ours * true.conj()).mean(1)).min() > 0.9


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table("azimuth"), "azimuth_deg or azimuth_rad"),
        (table("azimuth_rad"), "does not look like rad"),
        (table().replace("im03", "other"), "lacks im03"),
        (table().replace("pan", "x"), "no column pan"),
    ],
    ids=range(4),
)
def test_an_unclear_pattern_says_what_to_pass(text, message, tmp_path):
    (tmp_path / "pattern.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        beam_env.load_pattern(tmp_path / "pattern.csv")


def test_assuming_the_wrong_array_costs_rate():
    crooked = RESPONSES * np.exp(1j * np.random.default_rng(2).uniform(-2, 2, 8))
    pattern, rates = beam_env.load_pattern({"pan": ANGLES, "response": crooked}), []
    for assumed in (None, "8x1"):
        env = make(SCENE, rays=few_drives(1), array=pattern, assumed_array=assumed)
        rates.append(
            column(
                episode(env, act=agents.make("min-loss", env, 0, steps=20).act),
                "spectral_efficiency",
            ).mean()
        )
    assert rates[0] > rates[1] + 0.3


def test_an_own_codebook_sets_the_data_beams():
    words = beam_env.codebook(32, 64)[:, ::-1]
    ours, usual = (
        episode(make(SCENE, rays=few_drives(1), estimator="told-best", **more))
        for more in ({"codebook": np.exp(1j * words)}, {})
    )
    np.testing.assert_array_equal(column(ours, "true_index"), 63 - column(usual, "true_index"))


def test_the_talon_table_reads_as_published(shared_data):
    settings = make(SCENE, array=shared_data / "talon/array_factor_planar.csv").unwrapped.settings
    assert (settings.num_antennas, settings.num_angles) == (32, 64)
    assert np.isfinite(settings.antenna_array().grid.responses).all()
