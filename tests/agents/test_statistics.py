"""The confidence intervals, against literal formulas and simulated coverage, and the time to
recover a lost beam.

A share is a proportion, and a unit is an independent sample, such as an episode or a site.
"""

import runpy
from pathlib import Path

import numpy as np
import pytest
from helpers import assert_share
from scipy import stats

from agents.common import statistics

RUNS = 1000
COVERAGE = runpy.run_path(str(Path(__file__).parents[2] / "scripts/measure_coverage.py"))


def assert_covers(hits):
    """Assert that the coverage is at most three standard errors below 95%."""
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(hits))


@pytest.mark.parametrize(("share", "burstiness"), [(0.01, 0), (0.1, 0), (0.1, 1), (0.5, 1)])
def test_wilsons_interval_covers(share, burstiness):
    rng, hits = np.random.default_rng(1), []
    for _ in range(RUNS):
        chances = rng.beta(3 * share, 3 * (1 - share), 60) if burstiness else np.full(60, share)
        low, high = statistics.share_interval(rng.binomial(9, chances), np.full(60, 9))[1]
        hits.append(low <= share <= high)
    assert_covers(hits)


def test_students_interval_covers_with_unequal_drives():
    rng, hits = np.random.default_rng(2), []
    for _ in range(RUNS):
        counts = rng.integers(40, 140, 30)
        low, high = statistics.mean_interval(counts * rng.normal(2, 1, 30), counts)[1]
        hits.append(low <= 2 <= high)
    assert_share(np.mean(hits), 0.95, RUNS)


def test_the_effective_sample_is_never_larger_than_the_real_one():
    totals = np.array([3] * 49 + [4])  # far more regular than chance
    low, high = statistics.share_interval(totals, np.full(50, 9))[1]
    assert high - low > 2 * 1.96 * np.sqrt(2 / 9 / 450) * 0.98


@pytest.mark.parametrize("lengths", [[1, 3], [1, 2, 3, 4, 5, 6], [2, 2, 7], list(range(1, 23))])
def test_without_censoring_the_median_is_the_usual_one(lengths):
    assert statistics.median_recovery(np.array(lengths), np.ones(len(lengths), bool)) == np.median(
        lengths
    )


def test_an_outage_is_no_recovery():
    far, absent = (
        np.array([flags], bool).T for flags in ([1, 0, 0, 1, 0, 1, 0], [0, 1, 1, 0, 0, 0, 1])
    )
    lengths, recovered = statistics.lock_spells(far, np.array([7]), absent)
    assert lengths.tolist() == [4, 2] and recovered.tolist() == [True, False]


def test_with_equal_units_and_no_skew_the_interval_is_students():
    values = np.array([1.0, 2, 4, 6, 7])
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert statistics.mean_interval(3 * values, np.full(5, 3)) == (4, pytest.approx(expected, 1e-5))
    assert statistics.mean_interval(np.array([6.0]), np.array([3])) == (2, None)
    assert statistics.positive_interval(np.array([6.0]), np.array([3])) == (2, None)
    assert statistics.positive_interval(np.zeros(3), np.ones(3)) == (0, [0, 0])


@pytest.mark.parametrize("sign", [1, -1])
def test_unequal_skewed_units_follow_the_literal_formulas(sign):
    counts = np.array([10, 20, 10, 40, 10, 30, 20, 20])
    totals = sign * counts * np.array([1, 2, 4, 2, 1, 2, 3, 2.0])
    mean = totals.sum() / 160
    falls = mean - np.array([np.delete(totals, n).sum() / (160 - counts[n]) for n in range(8)])
    error = np.sqrt(7 / 8 * (falls**2).sum())
    skew = abs((falls**3).sum()) / (falls**2).sum() ** 1.5
    quantile = stats.t.ppf(0.975, 160**2 / 4000 - 1)
    low, high = statistics.mean_interval(totals, counts)[1]
    short, far = ((mean - low) / error, (high - mean) / error)[::sign]
    assert short == pytest.approx(quantile)
    # Hall's transformation takes the far end back to Student's quantile.
    assert -far + skew * far**2 / 3 - skew**2 * far**3 / 27 + skew / 6 == pytest.approx(-quantile)


def test_skew_adds_at_most_two_standard_errors():
    low, high = statistics.mean_interval(np.array([0] * 9 + [10]), np.ones(10))[1]
    # The mean and its standard error are 1. Student's 97.5% point for 9 degrees of freedom is
    # 2.262157.
    assert (1 - low, high - 1) == pytest.approx((2.262157, 4.262157))


# 3.182446 is Student's 97.5% point for 3 degrees of freedom.
@pytest.mark.parametrize(("spread", "reach"), [(1, 3.182446 / np.sqrt(3) / 4), (3.9, 1)])
def test_a_loss_reaches_further_upwards_and_never_below_zero(spread, reach):
    values = 4 + spread * np.array([1, -1, 1, -1])
    low, high = statistics.positive_interval(values, np.ones(4))[1]
    assert (low, high) == pytest.approx((4 - 4 * reach, 4 * np.exp(reach + reach**2 / 2)), 1e-5)


@pytest.mark.parametrize(
    ("totals", "trials", "size"), [([2, 6, 2, 6], 1, 18), ([0] * 4, 1, 4), ([4.1, 3.9] * 2, 3, 120)]
)
def test_a_share_has_wilsons_interval_at_the_implied_size(totals, trials, size):
    """The first case's share has a variance of 0.04 / 3, as 18 independent trials would give."""
    share, limits = statistics.share_interval(np.array(totals), np.full(4, 10), trials)
    weight = 3.182446**2 / size
    roots = np.roots([1 + weight, -2 * share - weight, share**2])
    assert limits == pytest.approx(sorted(roots), abs=1e-5)


def test_a_rare_share_allows_for_a_long_tail_at_either_end():
    totals, counts = np.array([0, 1, 0, 2, 30, 1, 0, 3] * 2), np.full(16, 100)
    high = statistics.positive_interval(totals, counts)[1][1]
    assert statistics.share_interval(totals, counts)[1][1] == high
    assert statistics.share_interval(counts - totals, counts)[1][0] == pytest.approx(1 - high)


def test_a_quantiles_interval_maps_the_share_above_it_back():
    above, counts = np.array([4, 6] * 5), np.full(10, 100)
    low, high = statistics.share_interval(above, counts)[1]
    limits = statistics.quantile_interval(np.linspace(0, 1, 1000), 0.95, above, counts)
    assert limits == pytest.approx([1 - 0.05**2 / low, 1 - 0.05**2 / high])


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in COVERAGE["STUDIES"] if "seeds" not in name])
def test_each_interval_covers_with_twelve_unequal_sites(name):
    """The coverage must be at most two standard errors below 93%.

    The studies with training seeds are in test_training_seeds.py.
    """
    studies = 200 if name.startswith(("Standings", "Their")) else 600
    hits = COVERAGE["coverage"](COVERAGE["STUDIES"][name], 12, studies)
    assert hits > 0.93 - 2 * np.sqrt(0.93 * 0.07 / studies)


def test_spells_of_several_users_are_kept_apart():
    far = np.array([[1, 0], [1, 1], [0, 1], [1, 1]], bool)
    lengths, recovered = statistics.lock_spells(far, np.array([3, 1]), np.zeros_like(far))
    assert lengths.tolist() == [2, 1, 2, 1] and recovered.tolist() == [True, False, False, False]
