"""Tests the paper's upper bound on the tracking error probability (TEP), and its simulation."""

import itertools

import numpy as np
import pytest
from helpers import first_prior, literal_bound, literal_sensing, random_phases
from hypothesis import given, strategies as st

import beam_env
from beam_env import simulate_tep, tep_upper_bound
from beam_env.arrays.sounding import Sounding
from beam_env.trackers.grid import GridTracker

seeds = st.integers(0, 2**32)


def test_reference_prior_posterior_bound_and_tep(reference):
    case, rows = reference, np.arange(1)
    names = ("num_antennas", "num_angles", "num_beams", "beta", "sigma", "snr_db")
    tracker = GridTracker(
        beam_env.Settings(**{name: case[name] for name in names}).tracker_options(), 1
    )
    tracker.know(rows, np.array([[case["previous_index"]]]), rows)
    tracker.begin(rows)
    np.testing.assert_allclose(tracker.priors[0, 0], case["prior"], rtol=1e-12)

    sounding = Sounding(1, case["num_antennas"], case["num_beams"])
    sounding.steer(rows, np.array(case["phases"]))
    sounding.measurement[0] = case["measurement_real"] + 1j * np.array(case["measurement_imag"])
    tracker.step(rows, sounding)
    np.testing.assert_allclose(tracker.posterior[0, 0], case["posterior"], rtol=1e-9)

    design = case["phases"], case["prior"], case["snr_db"]
    assert tep_upper_bound(*design) == pytest.approx(case["tep_upper_bound"], rel=1e-10)
    tep, error = simulate_tep(*design)
    assert abs(tep - case["tep"]) < 4 * np.hypot(error, case["tep_standard_error"])


@given(seeds, st.integers(2, 9), st.integers(1, 4), st.floats(-15, 25))
def test_bound_is_the_literal_formula(seed, antennas, beams, snr_db):
    phases, prior = (
        random_phases(seed, (antennas, beams)),
        np.random.default_rng(seed).dirichlet([1] * 7),
    )
    np.testing.assert_allclose(
        beam_env.sensing_matrix(phases, 7), literal_sensing(phases, 7), atol=1e-12
    )
    expected = literal_bound(phases, prior, 10 ** (snr_db / 10))
    assert tep_upper_bound(phases, prior, snr_db) == pytest.approx(expected, rel=1e-6)


@given(seeds, st.integers(0, 63))
def test_shifting_the_prior_equals_a_phase_ramp(seed, shift):
    phases, ramp = random_phases(seed), 2 * np.pi * shift * np.arange(32)[:, None] / 64
    shifted = tep_upper_bound(phases + ramp, np.roll(first_prior(), shift))
    assert shifted == pytest.approx(tep_upper_bound(phases, first_prior()))


@pytest.mark.parametrize("beta", [1.0, 0.6])
@pytest.mark.parametrize("snr_db", [10, 20])
def test_bound_covers_the_simulation_for_all_nearby_codewords(beta, snr_db):
    words, prior = (
        beam_env.codebook(32, 64).astype(np.float32),
        first_prior(beta).astype(np.float32),
    )
    for pair in itertools.combinations_with_replacement(range(13, 28), 2):
        tep, error = simulate_tep(words[:, pair], prior, snr_db, num_samples=4000)
        assert tep_upper_bound(words[:, pair], prior, snr_db) >= tep - 4 * error, pair


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_a_tie_in_a_common_null_is_an_error(dtype):
    prior = np.zeros(64)
    prior[[10, 14]] = 0.5
    phases = beam_env.codebook(32, 64)[:, [20, 22]].astype(dtype)
    assert tep_upper_bound(phases, prior, 20) == pytest.approx(1)
    prior[[10, 14]] = 0.6, 0.4  # The paper's case 4, with no tie: the likelier angle always wins.
    assert tep_upper_bound(phases, prior, 20) == pytest.approx(0.4)


def test_batches_broadcast():
    phases, priors = random_phases(0, (3, 1, 32, 2)), np.stack([first_prior(0.2), first_prior(1)])
    each = [[tep_upper_bound(design[0], prior) for prior in priors] for design in phases]
    np.testing.assert_allclose(tep_upper_bound(phases, priors), each)
    np.testing.assert_allclose(tep_upper_bound(phases[:, 0], priors[0]), np.array(each)[:, 0])


def test_standard_error_matches_the_spread_of_runs():
    runs = [
        simulate_tep(random_phases(), first_prior(), num_samples=500, seed=s) for s in range(200)
    ]
    teps, errors = np.transpose(runs)
    # The standard deviation of n runs has a relative standard error of 1 / √(2n).
    assert teps.std() / errors.mean() == pytest.approx(1, abs=4 / np.sqrt(2 * 200))


@pytest.mark.parametrize("function", [tep_upper_bound, simulate_tep])
@pytest.mark.parametrize(
    ("phases", "prior", "message"),
    [
        (np.full((32, 2), np.nan), first_prior(), "finite"),
        (np.ones((32, 2), complex), first_prior(), "complex"),
        (np.ones(32), first_prior(), "shape"),
        (np.ones((32, 2)), 2 * first_prior(), "sum to 1"),
        (np.ones((32, 2)), -first_prior(), "negative"),
    ],
)
def test_bad_input(function, phases, prior, message):
    with pytest.raises(ValueError, match=message):
        function(phases, prior)
