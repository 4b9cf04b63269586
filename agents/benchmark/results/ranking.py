"""Who is best, who is as good, who is behind, and where the episodes cannot tell."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.benchmark.results.result import Result
from agents.common import differences, statistics
from agents.common.differences import Excess
from agents.common.metrics import METRICS, Estimate
from agents.common.metrics.scores import bounds_of

_OF_A_RANKING = ("standing", "best_agent", "num_ranked", "needs_more_seeds")


def lead(result: Result, other: Result, metric: str) -> Estimate:
    """The paired difference between two results, with its 95% interval.

    Every gap and lead that a page shows comes from here, and depends on its two rows alone.

    Args:
        result: The result whose lead is wanted.
        other: A result on the same episodes.
        metric: The name of a metric that can rank agents.

    Returns:
        An estimate that is positive where `result` is the better. It has no interval if there is
        only one unit, if replays of a single drive all gave the same difference, or if a row has
        only two training seeds and they are far apart.
    """
    ahead, behind = _excess(other, result, metric), _excess(result, other, metric)
    is_erratic = any(_has_erratic_seeds(each, metric) for each in (result, other))
    if is_erratic or not _has_interval(result, other, metric):
        return Estimate(ahead.mean)
    widest = max(_widest_gap(_played_more(result, other), metric), abs(ahead.mean))
    limits = np.clip([ahead.lower_limit(), -behind.lower_limit()], -widest, widest)
    return Estimate(ahead.mean, limits.tolist())


def _played_more(result: Result, other: Result) -> Result:
    """The one whose units weigh the pair, chosen so that their order does not matter."""
    steps = [list(each["by_unit"]["steps"]) for each in (result, other)]
    return result if (sum(steps[0]), steps[0]) >= (sum(steps[1]), steps[1]) else other


def _excess(result: Result, other: Result, metric: str) -> Excess:
    base = _played_more(result, other)
    own, theirs = (
        np.array([seed.costs(metric, like=base) for seed in each.seeds()])
        for each in (result, other)
    )
    return Excess(own, theirs, base.unit_totals(metric)[1], base.perfect_costs(metric))


def _has_interval(result: Result, other: Result, metric: str) -> bool:
    counts = other.unit_totals(metric)[1]
    if result.is_of_one_drive:
        difference = result.costs(metric, like=other) - other.costs(metric)
        return statistics.has_spread(difference, counts)
    return bool(np.count_nonzero(counts) > 1)


def _has_erratic_seeds(result: Result, metric: str) -> bool:
    """Whether Student's interval over its too few seeds reaches beyond a perfect result."""
    perfect = result.perfect_costs(metric)
    if not result.has_too_few_seeds or perfect is None:
        return False
    shortfall = (result.costs(metric) - perfect).sum() / result.unit_totals(metric)[1].sum()
    return statistics.seed_arm(result.seed_means(metric)) > abs(shortfall)


def _widest_gap(result: Result, metric: str) -> float:
    """The width of the metric's range. That of a rate ends at the genie's rate."""
    lowest, highest = bounds_of(METRICS[metric])
    perfect = result.perfect_costs(metric)
    if np.isinf(highest) and METRICS[metric].higher_is_better and perfect is not None:
        highest = statistics.sample_mean(-perfect, result.unit_totals(metric)[1]).limits()[1]
    return highest - lowest


def _leader(rivals: Sequence[Result], metric: str) -> Result | None:
    """The rival with the best mean, provided that all of them have this metric."""
    tallies = [(each.costs(metric), each.unit_totals(metric)[1]) for each in rivals]
    if not rivals or not all(costs.size and counts.any() for costs, counts in tallies):
        return None
    return rivals[int(np.argmin([costs.sum() / counts.sum() for costs, counts in tallies]))]


def _gap(result: Result, leader: Result | None, metric: str) -> Estimate:
    """The result's mean less the leader's."""
    if leader is None or result.get("world_changes") or not result.costs(metric).size:
        return Estimate()
    if result is leader:  # its training seeds are the same on both sides
        return Estimate(0.0, [0.0, 0.0] if _has_interval(result, leader, metric) else None)
    value, limits = lead(leader, result, metric)
    sign = METRICS[metric].sign
    # Adding zero turns −0.0 into 0.0.
    return Estimate(sign * value + 0.0, limits and sorted(sign * end + 0.0 for end in limits))


def _set_standings(rivals: Sequence[Result], best: Result | None, metric: str) -> None:
    excesses, margin = {}, 0.0
    if best is not None:
        margin = METRICS[metric].tie_margin * abs(best.estimate(metric).value)
        excesses = {
            (first, second): _excess(own, other, metric)
            for (first, own), (second, other) in itertools.permutations(enumerate(rivals), 2)
            if _has_interval(own, other, metric)
        }
    standings = differences.standings(excesses, len(rivals), margin)
    for own, standing in zip(rivals, standings, strict=True):
        own["standing"] = standing
    learners = {number: own for number, own in enumerate(rivals) if "num_seeds" in own}
    if learners:
        with_more_seeds = differences.standings(excesses, len(rivals), margin, over_seeds=False)
        for number, own in learners.items():
            would_be_settled = with_more_seeds[number] != "unclear"
            own["needs_more_seeds"] = own["standing"] == "unclear" and would_be_settled


def rank(results: Sequence[Mapping[str, Any]], metric: str) -> list[Result]:
    """The results, each with its paired gaps and its `standing` by `metric`."""
    ranked = list(map(Result, results))
    played = [n for n, result in enumerate(ranked) if not result.get("world_changes")]
    # Genies and reference rows are rivals only among themselves.
    untold = [n for n in played if not ranked[n]["told_the_truth"]]
    rivals = [n for n in untold if ranked[n].get("side") != "reference"] or untold or played
    # The low-variance TEP counts only if every rival has it. A row of training seeds is counted by
    # itself, so that the end-to-end baselines do not blur every other row of their task.
    is_shared = all(
        ranked[n]["tep_low_variance"] is not None or "num_seeds" in ranked[n] for n in rivals
    )
    for own in ranked:
        cannot_count = "tep_counted" not in own["by_unit"]  # release 0.1.0 did not keep it
        is_smooth = own["tep_low_variance"] is not None and (is_shared or cannot_count)
        own["tep_estimate"] = "low-variance" if is_smooth else "counted"
    contenders = [ranked[n] for n in rivals]
    for name, each in METRICS.items():
        if each.tie_margin is not None and (name == metric or any(name in own for own in ranked)):
            leader = _leader(contenders, name)
            for own in ranked:
                gap = _gap(own, leader, name)
                own[f"{name}_minus_best"], own[f"{name}_minus_best_ci95"] = gap
    best = _leader(contenders, metric)
    for own in ranked:
        own.update(ranked_by=metric, num_ranked=len(rivals), best_agent=best and best.agent)
        own["standing"] = _standing_if_no_rival(own)
    _set_standings(contenders, best, metric)
    return ranked


def _standing_if_no_rival(result: Result) -> str:
    if result.get("world_changes"):
        return "unranked"
    return "reference" if result["told_the_truth"] else "over-budget"


def unranked(result: Mapping[str, Any]) -> dict[str, Any]:
    """Without what depends on the other rows."""
    return {k: v for k, v in result.items() if "_minus_best" not in k and k not in _OF_A_RANKING}


def in_order(results: Sequence[Result]) -> list[Result]:
    """Best first, then those who changed the task, and references last."""
    return sorted(results, key=lambda r: (r.standing.place, r.metric.sign * (r.estimate()[0] or 0)))
