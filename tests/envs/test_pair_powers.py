"""Tests pair powers in their file and in the envs, with receive beams and fractions as Set B."""

from fractions import Fraction

import gymnasium
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from helpers import DATA, SELECTION, arriving_drives, assert_share, make, passing_sweeps
from hypothesis import given, strategies as st

import beam_env
from beam_env import PairPowers, Settings
from beam_env.arrays import subsets, wideband
from beam_env.envs import HeldOutDrivesWarning, IdleArgumentWarning
from beam_env.envs.held_out import held_out_name, warn_if_held_out
from beam_env.recordings.records.pair_powers import sector_panel
from beam_env.recordings.tr38901.cases import DropsPlan

PREDICTION = "beam_env:BeamPrediction-v0"


def powers_of(pairs, **changes):
    """Return one track that has these powers, (samples, 8, 32 + 8)."""
    count = len(pairs)
    arrays = {"pairs": pairs, "bounds": [0, count], "position": np.ones((count, 2))}
    arrays |= {"los": np.ones(count), "indoor": np.zeros(count), "period": 0.1}
    return PairPowers.from_arrays(arrays | {"site_beams": "8x4", "wide_beams": "4x2"} | changes)


PAIRS_DB = np.random.default_rng(0).uniform(-150, -70, (400, 8, 40))
POWERS = powers_of(10 ** (PAIRS_DB / 10))


def windows(**arguments):
    """Return the reports and the targets, each (windows, beams)."""
    data = beam_env.prediction_data(Settings.parse("prediction", arguments))
    return data["inputs"][:, 0], data["targets"][:, 0]


def set_b(name, **arguments):
    settings = Settings.parse("prediction", {"set_b": name, **arguments})
    beams = settings.own.measured_beams(settings.antenna_array()).tolist()
    assert len(beams) == settings.num_beams
    return beams


@pytest.mark.parametrize(("name", "beams"), [("1/8", [1, 15, 21, 27]), ("4x2", range(32, 40))])
@pytest.mark.parametrize("receive_beam", [None, "best", 0, "5"])
def test_reports_are_on_the_receive_beam_and_targets_on_the_best(name, beams, receive_beam):
    reports, targets = windows(powers=POWERS, set_b=name, receive_beam=receive_beam)
    for sample, pairs in enumerate(PAIRS_DB[:20]):
        best = pairs[:, :32].argmax() // 32
        used = best if receive_beam in (None, "best") else int(receive_beam)
        np.testing.assert_allclose(reports[sample], pairs[used, beams], atol=1e-3)
        np.testing.assert_allclose(targets[sample], pairs[best, :32], atol=1e-3)


def test_a_random_receive_beam_is_uniform_and_follows_the_report_seed():
    def used(seed):
        reports, _ = windows(powers=POWERS, set_b="all", receive_beam="random", report_seed=seed)
        errors = np.abs(PAIRS_DB[..., :32] - reports[:, None]).max(2)
        assert errors.min(1).max() < 1e-3
        return errors.argmin(1)

    first = used(1)
    for beam in range(8):
        assert_share((first == beam).mean(), 1 / 8, 400)
    assert (first == used(1)).all()
    assert_share((first == used(2)).mean(), 1 / 8, 400)


def test_on_one_ray_a_receive_beam_adds_the_gain_of_a_handsets_beam():
    drives = arriving_drives(lengths=(40,))
    drives.gain[:] = [1, 0, 0]
    drives.zenith_r[:] = np.pi / 2
    drives.azimuth_r[:] = np.linspace(-np.pi, np.pi, 40)[:, None]
    arguments = {"rays": drives, "set_b": "4x2", "report_error_db": 0}
    isotropic, best = windows(**arguments), windows(**arguments, receive_beam="best")
    gains = np.hstack(best) - np.hstack(isotropic)
    gains = np.where(np.hstack(isotropic) > -40, gains, np.nan)  # nulls suffer from rounding
    assert np.nanmax(np.nanmax(gains, 1) - np.nanmin(gains, 1)) < 0.01
    # Four antennas of 5 dBi give at most 11 dB. Between the two panels, much less is left.
    assert 9.5 < np.nanmax(gains) < 11.03 and np.nanmin(gains) < 0
    fixed = [windows(**arguments, receive_beam=beam)[0] for beam in range(8)]
    np.testing.assert_allclose(np.max(fixed, 0), best[0], atol=0.01)


def test_a_mirror_image_is_what_mirrored_rays_give():
    rng = np.random.default_rng(1)
    power, zeniths = rng.random((3, 5)), rng.uniform(1, 2, (2, 3, 5))
    departure, arrival = rng.uniform(-1, 1, (3, 5)), rng.uniform(-3, 3, (3, 5))

    def powers(departure, arrival):
        angles = (zeniths[0], departure), (zeniths[1], arrival)
        pairs = wideband.pair_powers(sector_panel(), DropsPlan("uma").beams(), power, *angles)
        return powers_of(pairs)

    mirrored, expected = powers(departure, arrival).mirrored(), powers(-departure, np.pi - arrival)
    np.testing.assert_allclose(mirrored.pairs, expected.pairs, 1e-3, 1e-4)
    assert mirrored.position[0].tolist() == [1, -1]


def test_fractions_are_the_combs_of_the_manual():
    assert set_b("quarter") == set_b("2/8") == set_b("comb")
    assert set_b("eighth") == [beam for beam in range(64) if (beam + 2 * (beam // 16)) % 8 == 1]
    assert set_b("half", powers=POWERS)[:8] == [1, 3, 5, 7, 8, 10, 12, 14]
    assert set_b("1/3", powers=passing_sweeps(beams=12)) == [1, 4, 7, 10]
    assert set_b("1/1", powers=POWERS) == list(range(32))


@given(st.integers(1, 8), st.integers(1, 32), st.fractions(Fraction(1, 20), 1, max_denominator=20))
def test_any_fraction_is_spread_evenly(rows, columns, fraction):
    beams = subsets.spread((rows, columns), fraction)
    assert len(set(beams)) == len(beams) == round(fraction * rows * columns)
    assert set(beams) <= set(range(rows * columns))
    assert np.ptp(np.bincount(beams // columns, minlength=rows)) <= 1
    for row in range(rows):
        gaps = np.diff(beams[beams // columns == row])
        assert len(gaps) == 0 or np.ptp(gaps) <= 1


@pytest.mark.parametrize(("name", "low", "high"), [("1/4", 0.2, 0.3), ("1/8", 0.08, 0.17)])
def test_the_best_beam_of_set_b_is_right_about_as_often_as_the_report_says(name, low, high):
    reports, targets = windows(powers="case1-validation", set_b=name)
    assert low < (reports.max(1) == targets.max(1)).mean() < high


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        ({"powers": "case1-validation", "horizon": 1}, "case2-train"),
        ({"powers": "case1-validation", "receive_beam": "random"}, "beam-env generate"),
        ({"powers": "case1-validation", "set_b": "2x2"}, "the wide beams '4x2'"),
        ({"powers": "case2-validation", "set_b": "4x2"}, "no wide beams"),
        ({"powers": "case1-validation", "power_unit": "db"}, "Leave out power_unit"),
        ({"rays": "case1-validation"}, "Pass it as powers"),
        ({"rays": DATA / "pair-powers-v1.npz"}, "Pass it as powers"),
        ({"powers": "case1-val"}, "case1-validation"),
        ({"powers": passing_sweeps(), "receive_beam": "best"}, "angles of arrival"),
        ({"powers": POWERS, "receive_beam": "fixed"}, "from 0 to 7"),
        ({"powers": POWERS, "receive_beam": 8}, "from 0 to 7"),
        ({"powers": POWERS, "set_b": "1/100"}, "another fraction"),
        ({"powers": POWERS, "set_b": "3/2"}, "another fraction"),
        ({"powers": POWERS, "set_b": "1/0"}, "such as '1/8'"),
    ],
)
def test_what_the_powers_cannot_give_is_refused(arguments, remedy):
    with pytest.raises(ValueError, match=remedy):
        Settings.parse("prediction", arguments)


def test_the_powers_bring_their_own_set_a():
    with pytest.warns(IdleArgumentWarning, match="site_beams"):
        settings = Settings.parse("prediction", {"powers": POWERS, "site_beams": "16x4"})
    assert settings.site_beams == "8x4"
    np.testing.assert_array_equal(
        beam_env.export(settings)["codebook"], DropsPlan("uma").beams()[:, :32]
    )


def test_the_selection_env_plays_tracks_and_refuses_drops():
    env = make(SELECTION, powers=POWERS, estimator="strongest")
    env.reset(seed=0)
    assert env.step(env.action_space.sample())[4]["true_index"] == POWERS.power[1].argmax()
    with pytest.raises(ValueError, match="drops"):
        make(SELECTION, powers="case1-validation")
    with pytest.raises(ValueError, match="drops"):
        beam_env.fit_powers(beam_env.load_powers("case1-validation"))


def test_a_file_and_a_spec_keep_the_powers(tmp_path):
    extreme = powers_of(np.tile([0, 1e20], (3, 8, 20)))
    for powers in (extreme, POWERS):
        powers.save(tmp_path / "powers.npz")
        loaded = beam_env.load_powers(tmp_path / "powers.npz")
        assert loaded == powers
    assert np.abs(10 * np.log10(loaded.pairs) - PAIRS_DB).max() < 1 / 63
    spec = make(PREDICTION, powers=POWERS, receive_beam=3).spec.to_json()
    assert gymnasium.make(EnvSpec.from_json(spec)).unwrapped.settings.powers == POWERS


@pytest.mark.parametrize(
    ("name", "best", "strongest_db", "mean_db"),
    [
        ("", [0, 0, 0, 2, 2, 2], [-86.01, -83.72, -84.28, -84.42, -84.09, -83.19], -109.28),
        ("-drops", [2, 7, 6], [-107.04, -130.59, -90.7], -128.85),
    ],
)
def test_the_first_version_of_the_file_opens(name, best, strongest_db, mean_db):
    """The expected values are those that were generated, before the file rounded them."""
    powers = beam_env.load_powers(DATA / f"pair-powers-v1{name}.npz")
    assert powers.power.argmax(1).tolist() == best
    np.testing.assert_allclose(10 * np.log10(powers.power.max(1)), strongest_db, atol=0.025)
    assert 10 * np.log10(powers.pairs).mean() == pytest.approx(mean_db, abs=0.01)


def test_a_file_with_a_missing_or_misshapen_array_is_refused(tmp_path):
    with np.load(DATA / "pair-powers-v1.npz") as content:
        arrays = dict(content)
    for name in ("changes", "bounds", "position", "los", "indoor", "site_beams", "wide_beams"):
        without = {key: value for key, value in arrays.items() if key != name}
        for damaged in (without, without | {name: [0, 2]}, without | {name: "text"}):
            np.savez(tmp_path / "damaged.npz", **damaged)
            with pytest.raises(ValueError, match=r"damaged\.npz"):
                beam_env.load_powers(tmp_path / "damaged.npz")


def test_only_sets_of_one_kind_are_joined():
    joined = PairPowers.joined([POWERS, POWERS.mirrored()])
    assert joined.select([0]) == POWERS and joined.select([1]) == POWERS.mirrored()
    with pytest.raises(ValueError, match="on_best_receive_beam"):
        PairPowers.joined([POWERS, POWERS.on_best_receive_beam()])


@pytest.mark.parametrize("case", ["case1", "case2"])
def test_test_sets_are_known_by_their_content(case, tmp_path):
    for split in ("validation", "test"):
        beam_env.load_powers(f"{case}-{split}").select([3]).mirrored().save(tmp_path / "own.npz")
        own = beam_env.load_powers(tmp_path / "own.npz")
        assert held_out_name(own) == (f"{case}-test" if split == "test" else None)
    with pytest.warns(HeldOutDrivesWarning, match=f"powers='{case}-train'"):
        warn_if_held_out(own)


def test_a_training_loop_on_a_test_set_gets_a_warning():
    env = make(PREDICTION, powers=beam_env.load_powers("case2-test").select([0]))
    with pytest.warns(HeldOutDrivesWarning):
        for _ in range(201):
            env.reset()
