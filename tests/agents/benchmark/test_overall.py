"""The overall score and the headline table, on made-up results.

A row is one agent's result in a task, and the genie is the oracle that knows the best beam.
"""

import headline
import numpy as np
import pytest

from agents.benchmark import Benchmark
from agents.benchmark.results import overall, ranking
from agents.benchmark.suites import shipped

KEYS = {"rate_share": "spectral_efficiency"}


def row(agent, values, metric="rate_share", side="rival", **more):
    """Build an agent's result from its mean at each site.

    A site has 10 steps and an ideal rate of 1.
    """
    tens = [10.0] * len(values)
    totals = np.multiply(values, 10).tolist()
    return {
        "agent": agent,
        "side": side,
        "is_baseline": side != "yours",
        "told_the_truth": side == "genie",
        "tep_low_variance": None,
        "pilots_per_tti": 2,
        "interval_unit": "site",
        metric: float(np.mean(values)),
        f"{metric}_ci95": None,
        "by_unit": {
            "steps": tens,
            "ideal_spectral_efficiency": tens,
            **dict.fromkeys(("tep", "gain_loss_db", "spectral_efficiency"), totals),
        },
        **more,
    }


def task(*rows, metric="rate_share", rays="test", charges_pilots=True):
    """Build a task's results, with these rows ranked by `metric`."""
    return {
        "title": "A task",
        "metric": metric,
        "cannot_play": {},
        "charges_pilots": charges_pilots,
        "config": {"rays": rays, "num_beams": 2},
        "results": ranking.in_order(ranking.rank(rows, metric)),
    }


def scores(**tasks):
    return {entry["agent"]: entry for entry in overall.scores(tasks)}


def test_each_metric_counts_as_a_fraction_of_the_genies():
    values = {
        "rate_share": ([0.9, 0.7, 0.5, 0.7], [0.8, 0.6, 0.5, 0.9]),  # two wins and a draw
        "tep": ([0.1] * 4, [0.2] * 4),
        "gain_loss_db": ([10.0] * 4, [0.0] * 4),
    }
    tasks = {
        metric: task(row("mine", own, metric, "yours"), row("b", other, metric), metric=metric)
        for metric, (own, other) in values.items()
    }
    found = scores(**tasks)
    assert found["mine"]["score"] == pytest.approx((0.7 + 0.9 + 0.1) / 3)
    assert found["mine"]["lead"] == pytest.approx((0.0 + 0.1 - 0.9) / 3)
    assert found["mine"]["probability_of_improvement"] == pytest.approx((2.5 / 4 + 1 + 0) / 3)
    assert found["b"]["lead"] is None  # a user's agent is no baseline


def test_the_best_baseline_is_each_tasks_own_and_plays_fair():
    rows = (
        row("mine", [0.6, 0.6], side="yours"),
        row("plain", [0.5, 0.5]),
        row("sweep", [0.9, 0.9], pilots_per_tti=64),
        row("genie", [1.0, 1.0], side="genie"),
        row("cheat", [0.99, 0.99], world_changes={"snr_db": 40}),
    )
    found = scores(charged=task(*rows), free=task(*rows, charges_pilots=False))
    assert list(found) == ["mine", "plain", "sweep"] and found["sweep"]["tasks"] == ["charged"]
    assert found["mine"]["best_baselines"] == ["sweep", "plain"]
    assert found["sweep"]["best_baselines"] == ["plain"]


def test_more_pilots_buy_your_own_agent_no_score():
    greedy = row("mine", [0.9, 0.9], side="yours") | {"pilots_per_tti": 6}
    assert list(scores(charged=task(greedy, row("plain", [0.8, 0.8])))) == ["plain"]


@pytest.mark.parametrize(("second_rays", "independent_tasks"), [("test", 1), ("other", 2)])
def test_intervals_match_the_standard_error_over_sites(second_rays, independent_tasks):
    """Two tasks on the same sites, with the same results, are worth no more than one."""
    values = np.random.default_rng(0).uniform(0.2, 0.8, 100)
    rows = row("mine", values + 0.1, side="yours"), row("b", values)
    mine = scores(a=task(*rows), b=task(*rows, rays=second_rays))["mine"]
    half = 1.96 * values.std() / np.sqrt(100 * independent_tasks)
    # The quantiles of 2,000 bootstrap resamples are accurate to about 3% of this half-width.
    assert np.subtract(mine["score_ci95"], mine["score"]) == pytest.approx([-half, half], rel=0.12)
    assert mine["lead_ci95"] == pytest.approx([0.1, 0.1])  # paired, so the sites' spread cancels


def test_the_headline_sets_our_best_beside_the_best_rival():
    loss = "gain_loss_db"
    rows = [
        row("good", [1.0, 1.0], loss, "ours"),
        row("worse", [3.0, 3.0], loss, "ours"),
        row("theirs", [1.5, 1.5], loss),
        row("weak", [2.0, 2.0], loss),
        row("sweep", [0.5, 0.5], loss, pilots_per_tti=64),
        row("random", [9.0, 9.0], loss, "floor"),
        row("told", [0.0, 0.0], loss, "genie"),
    ]
    lines = headline.table({"t": task(*rows, metric=loss, charges_pilots=False)}).splitlines()
    cells = "`t` | A task | Loss (dB) | 1.00 `good` | 1.50 `theirs` | +0.50 [+0.50, +0.50]"
    assert lines[2] == f"| {cells} |"


@pytest.mark.parametrize(
    ("theirs", "mark"), [([0.7, 0.89], "not significant"), ([0.9, 0.9], "significantly behind")]
)
def test_the_headline_marks_a_lead_that_is_not_significantly_ours(theirs, mark):
    rows = row("good", [0.8, 0.8], side="ours"), row("theirs", theirs)
    assert headline.table({"t": task(*rows)}).endswith(f"], **{mark}** |")


def test_a_reference_row_has_a_gap_but_changes_no_standing_or_score():
    rows = [row("mine", [0.8, 0.7], side="yours"), row("theirs", [0.6, 0.5])]
    reference = row("rich", [0.9, 0.8], side="reference", pilots_per_tti=4)
    *ranked, last = task(*rows, reference)["results"]
    assert ranked == task(*rows)["results"]
    assert (last.agent, last["standing"]) == ("rich", "over-budget")
    assert last.gap.value == pytest.approx(0.1)
    assert scores(a=task(*rows, reference)) == scores(a=task(*rows))


def test_no_lead_is_given_over_fewer_tasks_than_the_score():
    mine = row("mine", [0.9, 0.8], side="yours")
    found = scores(a=task(mine, row("b", [0.5, 0.5])), alone=task(mine))["mine"]
    assert found["tasks"] == ["a", "alone"] and found["best_baselines"] == ["b", None]
    assert found["lead"] is found["probability_of_improvement"] is None


def test_a_high_score_on_fewer_tasks_does_not_head_the_table():
    steady = row("steady", [0.5, 0.5])
    tasks = {"a": task(row("picky", [0.9, 0.9]), steady), "b": task(steady)}
    assert list(scores(**tasks)) == ["steady", "picky"]
    shown = str(Benchmark({"suite_version": 2, "quick": True}, tasks)).partition("Overall")[2]
    assert "2 of 2" in shown and "picky" not in shown


def test_feedback_is_marked_where_others_have_none():
    told = row("told", [0.9, 0.9], scheme_changes={"feedback": "pilot"})
    plain = row("plain", [0.5, 0.5])
    for_all = task(plain, row("told", [0.9, 0.9]))
    for_all["config"]["feedback"] = "pilot"
    found = scores(uneven=task(told, plain), even=for_all)
    assert found["told"]["feedback_in"] == ["uneven"] and found["plain"]["feedback_in"] == []


def test_every_table_shows_the_feedback(tmp_path, capsys):
    result = Benchmark.load(shipped.file_of(2, "test", quick=True))
    result = result.select("drives", ["hierarchical", "hierarchical+ours"])
    print(result)
    result.draw(tmp_path)
    for text in (capsys.readouterr().out, (tmp_path / "report.html").read_text("utf-8")):
        assert text.count("(feedback)") == text.count("hierarchical (feedback)") == 1
        assert "hierarchical gets feedback after each pilot in drives" in text
    assert "feedback=pilot" in (tmp_path / "table.tex").read_text("utf-8")
