"""Who is best, who is as good, who is behind, and where the episodes cannot tell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.benchmark.result import Result
from agents.common import statistics
from agents.common.metrics import METRICS, Estimate

_OF_A_RANKING = ("standing", "best_agent", "num_ranked")


def lead(result: Result, other: Result, metric: str) -> Estimate:
    """The paired difference, which is positive where `result` is the better."""
    return _excess(other, result, metric)


def _excess(result: Result, other: Result, metric: str) -> Estimate:
    """Of its cost over the other's."""
    difference = result.costs(metric, like=other) - other.costs(metric)
    mean, limits = statistics.mean_interval(difference, other.unit_totals(metric)[1])
    arms = (statistics.seed_arm(each.seed_means(metric)) for each in (result, other))
    return Estimate(mean, limits and statistics.widened(mean, limits, *arms))


def _gaps(results: Sequence[Result], rivals: list[int], metric: str) -> list[Estimate]:
    """To the best, with lower as better. A reference is paired with the best rival."""
    gaps = [Estimate()] * len(results)
    if not rivals or not all(results[n].costs(metric).size for n in rivals):
        return gaps
    first = results[rivals[0]]
    counts = first.unit_totals(metric)[1]
    if not counts.any():
        return gaps
    totals = np.array([results[n].costs(metric, like=first) for n in rivals])
    seeds = [results[n].seed_means(metric) for n in rivals]
    means, limits = statistics.gaps_to_best(totals, counts, seeds)
    for number, result in enumerate(results):
        if number in rivals:
            place = rivals.index(number)
            ends = None if limits is None else limits[place].tolist()
            gaps[number] = Estimate(float(means[place]), ends)
        elif not result.get("world_changes") and result.costs(metric).size:
            gaps[number] = _excess(result, results[rivals[means.argmin()]], metric)
    return gaps


def _standings(limits: Sequence[list[float] | None], margin: float) -> list[str]:
    """Of the rivals, from the intervals of their gaps."""
    is_behind = [each is not None and each[0] > 0 for each in limits]
    standings = []
    for own, behind in zip(limits, is_behind, strict=True):
        if behind:
            standings.append("behind")
        elif is_behind.count(False) == 1:
            standings.append("best")
        else:
            standings.append("tied" if own is not None and own[1] <= margin else "unclear")
    return standings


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
    gaps = {
        name: _gaps(ranked, rivals, name)
        for name, each in METRICS.items()
        if each.tie_margin is not None and (name == metric or any(name in own for own in ranked))
    }
    for name in gaps:
        sign = METRICS[name].sign
        for own, (gap, limits) in zip(ranked, gaps[name], strict=True):
            # Adding zero turns −0.0 into 0.0.
            own[f"{name}_minus_best"] = None if gap is None else sign * gap + 0.0
            own[f"{name}_minus_best_ci95"] = limits and sorted(sign * end + 0.0 for end in limits)
    best = next((ranked[n] for n in rivals if gaps[metric][n].value == 0), None)
    margin = METRICS[metric].tie_margin * abs(best.estimate(metric).value) if best else 0.0
    for own in ranked:
        own.update(ranked_by=metric, num_ranked=len(rivals), best_agent=best and best.agent)
        own["standing"] = _standing_if_no_rival(own)
    standings = _standings([gaps[metric][n].limits for n in rivals], margin)
    for number, standing in zip(rivals, standings, strict=True):
        ranked[number]["standing"] = standing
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
