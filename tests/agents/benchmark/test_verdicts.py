"""Gaps and standings when there are few training seeds or drives.

A gap is the paired difference from the best agent, and a standing is a verdict such as "best" or
"behind". A gap must have the same interval wherever it is shown.
"""

import headline
import numpy as np
import pytest
from test_overall import row, task

import agents
import beam_env
from agents.benchmark import run_benchmark
from agents.benchmark.reports import verdicts, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.benchmark.running.evaluation import FewUnitsWarning

METRICS = ("tep", "gain_loss_db", "spectral_efficiency", "rate_share")


def with_errors(agent, errors, metric, side="rival"):
    """Build a result on 40 sites.

    `errors` holds each training seed's distance from a perfect result.
    """
    noise = np.random.default_rng(list(agent.encode())).normal(0, 0.05, (len(errors), 40))
    values = np.array(errors)[:, None] * (1 + noise - noise.mean(1, keepdims=True))
    if metric in ("spectral_efficiency", "rate_share"):
        values = 1 - values
    pooled = row(agent, values.mean(0), metric, side)
    if len(errors) == 1:
        return pooled
    by_seed = [row(agent, each, metric)["by_unit"] for each in values]
    return pooled | {"by_seed": by_seed, "num_seeds": len(errors)}


def ranked(metric, **errors):
    rows = [with_errors(agent, each, metric) for agent, each in errors.items()]
    return {result.agent: result for result in ranking.rank(rows, metric)}


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seeds", [[0.05, 0.9], [0.11, 0.12], [0.06, 0.1, 0.5]])
def test_a_row_of_seeds_leaves_the_other_gaps_exactly_as_they_are(metric, seeds):
    others = {"best": [0.1], "plain": [0.13], "learner": [0.2, 0.21, 0.23]}
    before, after = ranked(metric, **others), ranked(metric, **others, mine=seeds)
    for agent in others:
        assert after[agent].gap == before[agent].gap
    assert after["plain"]["standing"] == after["learner"]["standing"] == "behind"


@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("seeds", [[0.2, 0.3], [0.2, 0.9], [0.2, 0.2, 0.8], [0.2] * 4 + [0.95]])
def test_a_learner_whose_every_seed_has_twice_the_errors_is_behind(metric, seeds):
    found = ranked(metric, best=[0.1], poor=[0.4], poorer=[0.5], mine=seeds)
    assert (found["best"]["standing"], found["mine"]["standing"]) == ("best", "behind")


def test_the_shipped_learners_do_not_leave_fast_undecided():
    fast = run_benchmark(tasks="fast", suite=3).tasks["fast"]
    assert {x["standing"] for x in fast["results"] if "num_seeds" in x} == {"behind"}
    assert verdicts.is_settled(fast)


@pytest.mark.parametrize("metric", ["tep", "spectral_efficiency", "rate_share"])
def test_a_gap_stays_within_the_range_of_its_metric(metric):
    """The ideal rate is 1, but Student's interval over these seeds would reach beyond ±1.2."""
    limits = ranked(metric, best=[0.3], mine=[0.02, 0.9, 0.95])["mine"].gap.limits
    assert max(np.abs(limits)) == pytest.approx(1)


@pytest.mark.parametrize("metric", METRICS)
def test_two_seeds_that_are_far_apart_give_a_gap_no_interval(metric):
    found = ranked(metric, best=[0.1], apart=[0.11, 0.5], close=[0.2, 0.201])
    assert found["apart"].gap.limits is None and abs(found["apart"].gap.value) > 0.2
    assert np.diff(found["close"].gap.limits) < 0.02
    assert "Only 2 training seeds of apart: too few" in wording.few_seeds(found["apart"])


def test_a_standing_that_the_seeds_leave_open_says_so():
    errors = {"best": [0.1], "open": [0.09, 0.13, 0.17], "poor": [0.3, 0.31, 0.32]}
    rows = [with_errors(agent, each, "tep") for agent, each in errors.items()]
    one = task(*rows, metric="tep")
    assert verdicts.who_leads({"t": one}).endswith("too few training seeds to judge open.")
    assert "3 training seeds of open: too few to settle" in wording.few_seeds(one["results"][1])


@pytest.mark.parametrize("metric", ["tep", "rate_share"])
def test_one_gap_has_one_interval_in_the_table_the_headline_and_the_score(metric):
    rows = [
        with_errors("ours", [0.1], metric, "ours"),
        with_errors("theirs", [0.2, 0.21, 0.23], metric),
        with_errors("third", [0.4], metric),
    ]
    tasks = {"t": task(*rows, metric=metric)}
    ours, theirs, _ = tasks["t"]["results"]
    lead = ranking.lead(ours, theirs, metric)
    assert sorted(np.abs(theirs.gap.limits)) == pytest.approx(lead.limits)
    assert lead.text(f"+{ours.metric.form}") in headline.table(tasks)
    scores = {entry.agent: entry["lead_ci95"] for entry in overall.scores(tasks)}
    assert scores["ours"] == pytest.approx(lead.limits)
    assert scores["theirs"] == pytest.approx(-np.flip(lead.limits))


def test_a_citys_interval_stays_within_the_range_of_its_metric():
    mine = ranked("rate_share", mine=[0.1, 0.5])["mine"]
    mine["by_unit"]["site"] = list(range(40))
    assert mine.estimate_at(range(20)).limits == [0, 1]


def test_replays_that_agree_give_no_interval_and_no_verdict():
    best = np.random.default_rng(0).integers(8, size=40)
    power_db = -60.0 - 2 * np.abs(np.arange(8) - best[:, None])
    powers = beam_env.load_powers({"power_db": power_db, "sequence": np.zeros(40)})
    env = beam_env.Settings.parse("prediction", {"powers": powers, "set_b": [0, 5]})
    with pytest.warns(FewUnitsWarning, match="single drive"):
        found = agents.evaluate(
            {"a": "hold", "b": "hold", "told": "told-best"}, env, episodes=15, jobs=1
        )
    for result in found.results:
        assert result["gain_loss_db_ci95"] is result["tep_ci95"] is result.gap.limits is None
        assert result["gain_loss_db_p95_ci95"] is None
    assert found["a"]["standing"] == "unclear" and found["a"]["gain_loss_db"] > 0
    assert "15 replays of a single drive" in " ".join(str(found).split()) and "±" not in str(found)


def test_noisy_replays_keep_their_interval_and_say_what_it_covers():
    one_drive = beam_env.load_drives("validation").select([0])
    env = beam_env.Settings.parse("selection", {"rays": one_drive})
    with pytest.warns(FewUnitsWarning, match="single drive"):
        (result,) = agents.evaluate("random", env, episodes=12, jobs=1).results
    assert np.diff(result["gain_loss_db_ci95"]) > 0


def test_a_narrow_interval_gets_the_digits_that_show_it():
    """Replays with little noise would otherwise read as 3.21 ±0.00."""
    result = Result(gain_loss_db=3.21, gain_loss_db_ci95=[3.208, 3.212])
    assert wording.with_interval(result, "gain_loss_db") == "3.210 ±0.002"
