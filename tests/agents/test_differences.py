"""Paired differences and Holm's test, against literal formulas and simulations.

A unit is an independent sample, such as an episode or a site.
"""

import itertools

import numpy as np
import pytest
from scipy import stats

from agents.common.differences import Excess, standings

WOBBLE = np.array([1, -1] * 4) * np.sqrt(7)  # over eight units: mean 0, standard error 1
ONES = np.ones(8)


def standings_of(totals, margin=0.0):
    """Return the standings of agents without training seeds, from totals shaped (agents, units)."""
    totals = np.asarray(totals)[:, None]
    excesses = {
        (own, other): Excess(totals[own], totals[other], np.ones(totals.shape[2]))
        for own, other in itertools.permutations(range(len(totals)), 2)
    }
    return standings(excesses, len(totals), margin)


def test_without_seeds_the_limit_is_that_of_the_paired_t_test():
    other = np.random.default_rng(0).normal(size=8)
    own = other + 3 + WOBBLE
    expected = stats.ttest_rel(own, other).confidence_interval().low
    assert Excess(own[None], other[None], ONES).lower_limit() == pytest.approx(expected, abs=1e-4)


def test_the_arms_of_units_and_of_both_sets_of_seeds_add_in_quadrature():
    own, other = np.array([20.0, 21, 25]), np.array([9.0, 10, 10, 11, 13])
    excess = Excess(own[:, None] + WOBBLE, other[:, None] * ONES, ONES)
    arms = [stats.sem(x) * stats.t.ppf(0.975, len(x) - 1) for x in (WOBBLE, own, other)]
    assert excess.lower_limit() == pytest.approx(22 - 10.6 - np.linalg.norm(arms), abs=1e-4)


def test_the_best_seed_limits_how_good_a_learner_can_be():
    seeds, fixed = np.array([[3.0], [9.0]]) * ONES, np.array([[1.5]]) * ONES
    assert Excess(seeds, fixed, ONES).lower_limit() < -30
    limit = Excess(seeds, fixed, ONES, perfect=ONES).lower_limit()
    assert limit == pytest.approx(1 + 2 / np.sqrt(np.e) - 1.5)
    spreads = np.linspace(0.05, 5, 100)
    chances = stats.lognorm.sf(np.sqrt(np.e) * np.exp(spreads**2 / 2), spreads)
    assert chances.max() ** 2 == pytest.approx(0.025, abs=3e-4)


@pytest.mark.parametrize(("scale", "expected"), [(0.99, "unclear"), (1.01, "behind")])
def test_agents_that_are_clearly_behind_free_their_share_of_the_risk(scale, expected):
    """Two of four agents remain, and each is tested against three: six one-sided tests."""
    gap = scale * stats.t.ppf(1 - 0.05 / 6, 7)
    found = standings_of([0 * ONES, gap + WOBBLE, 50 * ONES, 60 * ONES])
    assert found[1:] == [expected, "behind", "behind"]


def test_a_noisy_leader_does_not_shelter_the_others():
    assert standings_of([20 * WOBBLE, ONES, 2 * ONES]) == ["unclear", "unclear", "behind"]


@pytest.mark.parametrize("means", [[0] * 6, [0, 0, 0, 0.3, 3]])
def test_a_truly_best_agent_is_seldom_called_behind(means):
    rng, means, runs = np.random.default_rng(0), np.array(means), 400
    wrong = 0
    for _ in range(runs):
        noise = rng.normal(size=(len(means), 20)) * np.linspace(0.5, 1.5, len(means))[:, None]
        found = np.array(standings_of(means[:, None] + noise + rng.normal(size=20)))
        wrong += "behind" in found[means == 0]
    assert wrong / runs < 0.05 + 3 * np.sqrt(0.05 * 0.95 / runs)
