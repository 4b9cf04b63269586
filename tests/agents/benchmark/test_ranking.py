"""Standings and gaps, on cases that are small enough to work out by hand.

A standing is a verdict such as "best", "tied" or "behind", and a gap is the paired difference from
the best agent. A unit is an independent sample, such as an episode or a site.
"""

import numpy as np
import pytest

from agents.benchmark import Result
from agents.benchmark.reports import wording
from agents.benchmark.results import ranking
from agents.common.metrics import METRICS
from beam_env.envs import FAMILIES

RANKED = ("tep", "gain_loss_db", "spectral_efficiency", "rate_share")
WOBBLE = np.array([1, -1, 1, -1])  # over four units: mean 0, standard error 1/√3
REACH = 3.182446 / np.sqrt(3)  # Student's 97.5% point for 3 degrees of freedom, times 1/√3


def row(agent, means, counted=None, smooth=True, **more):
    """Build an agent's result on four units of 10 steps, with the same means for every metric.

    `counted` gives other means for the counted errors, and `smooth` says whether the result has a
    low-variance estimate.
    """
    totals = 10 * np.broadcast_to(means, 4).astype(float)
    counted = totals if counted is None else 10 * np.broadcast_to(counted, 4)
    by_unit = dict.fromkeys(RANKED, totals) | {"tep_counted": counted, "steps": [10] * 4}
    values = dict.fromkeys(RANKED, totals.mean() / 10) | {"tep": counted.mean() / 10}
    values["tep_low_variance"] = totals.mean() / 10 if smooth else None
    limits = {f"{key}_ci95": [key, key] for key in values}
    return {"agent": agent, "told_the_truth": False, "by_unit": by_unit} | values | limits | more


def standings(metric, *rows):
    return [result["standing"] for result in ranking.rank(rows, metric)]


@pytest.mark.parametrize(
    ("metric", "best"), [("tep", "low"), ("gain_loss_db", "low"), ("spectral_efficiency", "high")]
)
def test_each_measure_has_its_own_direction(metric, best):
    ranked = ranking.rank([row("high", 0.5 + 0.01 * WOBBLE), row("low", 0.3)], metric)
    first, second = ranking.in_order(ranked)
    assert (first["agent"], first["standing"], second["standing"]) == (best, "best", "behind")
    assert {(each["best_agent"], each["ranked_by"]) for each in ranked} == {(best, metric)}
    gap = 0.2 if best == "low" else -0.2
    assert second[f"{metric}_minus_best"] == pytest.approx(gap)
    assert second[f"{metric}_minus_best_ci95"] == pytest.approx(
        [gap - 0.01 * REACH, gap + 0.01 * REACH], abs=1e-5
    )
    assert str([first[f"{metric}_minus_best"], *first[f"{metric}_minus_best_ci95"]]) == str(
        [0.0] * 3
    )
    assert first.standing.leads and not second.standing.leads


@pytest.mark.parametrize(
    ("metric", "margin"), [("tep", 0.5), ("gain_loss_db", 0.5), ("spectral_efficiency", 0.1)]
)
@pytest.mark.parametrize(("scale", "expected"), [(0.98, "tied"), (1.02, "unclear")])
def test_a_tie_needs_the_whole_gap_within_the_margin(metric, margin, scale, expected):
    """The gap is a tenth of the margin, and its interval ends at `scale` times the margin."""
    gaps = margin * (0.1 + (scale - 0.1) * WOBBLE / REACH)
    rows = row("best", 10), row("near", 10 + METRICS[metric].sign * gaps)
    ranked = ranking.rank(rows, metric)
    assert [each["standing"] for each in ranked] == ["tied", expected]
    assert ranked[1].standing.leads == (expected == "tied")


def test_noise_wins_nothing_even_with_the_best_mean():
    assert standings("tep", row("steady", 1), row("noisy", 0.9 + WOBBLE)) == ["unclear"] * 2
    assert standings("tep", row("a", 0), row("b", 0), row("c", 1)) == ["tied", "tied", "behind"]


def test_one_unit_tells_nothing():
    rows = [row("a", 1), row("b", 2)]
    for each in rows:
        each["by_unit"] = {key: values[:1] for key, values in each["by_unit"].items()}
    ranked = ranking.rank(rows, "tep")
    assert [each["standing"] for each in ranked] == ["unclear"] * 2
    assert (ranked[1]["tep_minus_best"], ranked[1]["tep_minus_best_ci95"]) == (1, None)


def test_references_and_other_tasks_are_no_rivals():
    told = row("told", 1 + 0.1 * WOBBLE, told_the_truth=True)
    easy = row("easy", 2, world_changes={"beta": 0})
    ranked = ranking.rank([told, easy, row("slow", 9), row("fair", 4)], "gain_loss_db")
    assert [each["standing"] for each in ranked] == ["reference", "unranked", "behind", "best"]
    assert [each["agent"] for each in ranking.in_order(ranked)] == ["fair", "slow", "easy", "told"]
    assert [each["gain_loss_db_minus_best"] for each in ranked] == [-3, None, 5, 0]
    assert ranked[0]["gain_loss_db_minus_best_ci95"] == pytest.approx(
        [-3 - 0.1 * REACH, -3 + 0.1 * REACH], abs=1e-5
    )
    assert [each.is_rival for each in ranked] == [False, False, True, True]
    assert list(map(wording.standing, ranked)) == ["oracle", "unranked", "+5.00", "best"]
    assert standings("tep", told, easy) == ["best", "unranked"]
    (alone,) = ranking.rank([easy], "tep")
    assert (alone["standing"], alone["best_agent"]) == ("unranked", None)


@pytest.mark.parametrize(("side", "estimate"), [("ours", "low-variance"), ("rival", "counted")])
def test_a_listed_method_of_ours_is_counted_by_itself(side, estimate):
    ranked = ranking.rank([row("a", 0.1), row("expert", 0.2, smooth=False, side=side)], "tep")
    assert [each["tep_estimate"] for each in ranked] == [estimate, "counted"]


def test_all_rivals_are_compared_on_one_estimate():
    rows = [row("a", 0.1, counted=0.4), row("b", 0.2, counted=0.3)]
    told = row("told", 0, smooth=False, told_the_truth=True)
    ranked = ranking.rank([*rows, told], "tep")
    assert [each["tep_estimate"] for each in ranked] == ["low-variance"] * 2 + ["counted"]
    assert ranked[0]["standing"] == "best"
    assert ranked[0].estimate() == (0.1, ["tep_low_variance"] * 2)
    ranked = ranking.rank([*rows, row("c", 0.35, smooth=False)], "tep")
    assert [each["tep_minus_best"] for each in ranked] == pytest.approx([0.1, 0, 0.05])
    assert [each["agent"] for each in ranking.in_order(ranked)] == ["b", "c", "a"]
    assert ranked[0].estimate() == (0.4, ["tep"] * 2)
    assert ranked[0].estimate("gain_loss_db") == (0.1, ["gain_loss_db"] * 2)


def test_results_without_counted_totals_keep_their_own_estimate():
    rows = [row("a", 0.1, counted=0.4), row("c", 0.35, smooth=False)]
    for each in rows:
        del each["by_unit"]["tep_counted"], each["by_unit"]["spectral_efficiency"]
    ranked = ranking.rank(rows, "tep")
    assert [each.estimate()[0] for each in ranked] == [0.1, 0.35]
    assert ranked[1]["tep_minus_best"] == pytest.approx(0.25)
    assert ranked[1]["spectral_efficiency_minus_best"] is None


@pytest.mark.parametrize(
    ("limits", "text"), [([2.1, 4], "3.00 ±1.00"), ([2, 5], "3.00 +2.00/-1.00"), (None, "3.00")]
)
def test_a_lopsided_interval_shows_both_arms(limits, text):
    result = {"gain_loss_db": 3, "gain_loss_db_ci95": limits}
    assert wording.with_interval(Result(result), "gain_loss_db") == text


def test_the_margin_and_the_order_follow_the_ranked_measure():
    near = row("near", 10.1 + 0.1 * WOBBLE, tep_low_variance=0.01)
    ranked = ranking.rank([near, row("best", 10, tep_low_variance=0.02)], "gain_loss_db")
    assert [each["standing"] for each in ranked] == ["tied"] * 2
    assert [each["agent"] for each in ranking.in_order(ranked)] == ["best", "near"]
    assert Result(near).estimate()[0] == 0.01  # early releases' results name no ranking metric


def test_each_family_names_its_measure():
    measures = {name: family.ranked_by for name, family in FAMILIES.items()}
    assert [measures[name] for name in ("single", "scene", "selection", "handset")] == [
        "tep",
        "spectral_efficiency",
        "gain_loss_db",
        "spectral_efficiency",
    ]
