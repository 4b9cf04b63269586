import numpy as np
import pytest
from helpers import assert_share

from agents.common import statistics

RUNS = 1000


def assert_covers(hits):
    """No further below 95% than chance allows."""
    assert np.mean(hits) > 0.95 - 3 * np.sqrt(0.95 * 0.05 / len(hits))


@pytest.mark.parametrize("means", [[0] * 7, [0, 0, 0.2, 1], [0, 0.5]])
def test_gaps_to_the_best_hold_all_at_once(means):
    rng, means, hits = np.random.default_rng(0), np.array(means), []
    for _ in range(RUNS):
        noise = rng.normal(size=(len(means), 20)) * np.linspace(0.5, 1.5, len(means))[:, None]
        _, limits = statistics.gaps_to_best(
            means[:, None] + noise + rng.normal(size=20), np.ones(20)
        )
        hits.append(((limits[:, 0] <= means) & (means <= limits[:, 1])).all())
    assert_covers(hits)


def test_a_clear_gap_is_found():
    totals = np.array([[0.0], [1.0]]) + np.random.default_rng(0).normal(0, 0.1, (2, 30))
    gaps, limits = statistics.gaps_to_best(totals, np.ones(30))
    assert limits[0].tolist() == [0, 0] and 0.9 < limits[1, 0] < gaps[1] < limits[1, 1] < 1.1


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


def test_a_noisy_entry_does_not_tie_everyone():
    noise = np.random.default_rng(3).normal(size=(3, 30)) * [[0.01], [0.01], [20]]
    totals = np.array([[0], [1], [1]]) + noise - noise.mean(1, keepdims=True)
    assert statistics.gaps_to_best(totals, np.ones(30))[1][:, 0] == pytest.approx(
        [0, 1, 0], abs=0.02
    )
