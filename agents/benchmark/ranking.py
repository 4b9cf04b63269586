"""Who is best, who is as good, who is behind, and where the episodes cannot tell."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.common import statistics
from beam_env.common.types import Array

Result = Mapping[str, Any]
Gap = tuple[float | None, list[float] | None]  # to the best, with lower as better; its interval
# 1 if lower is better.
SIGNS = {"tep": 1, "gain_loss_db": 1, "spectral_efficiency": -1, "rate_share": -1}
# An agent is as good as the best if its whole gap lies within this share of the best's result.
MARGINS = {"tep": 0.05, "gain_loss_db": 0.05, "spectral_efficiency": 0.01, "rate_share": 0.01}
# The keys of `by_unit` whose ratio is a metric, where those are not its own name and "steps".
_RATIOS = {"rate_share": ("spectral_efficiency", "ideal_spectral_efficiency")}
_PLACES = {"reference": 2, "unranked": 1}  # of the standings that are no rivals, after the rest


def _rivals(results: Sequence[Result]) -> list[int]:
    """Those who played the task itself. References are rivals only among themselves."""
    played = [n for n, result in enumerate(results) if not result.get("world_changes")]
    return [n for n in played if not results[n]["told_the_truth"]] or played


def _with_one_estimate(results: Sequence[Result]) -> list[dict[str, Any]]:
    """Each result with `tep_estimate`: the low-variance one only if every rival has it."""
    is_shared = all(results[n]["tep_low_variance"] is not None for n in _rivals(results))
    chosen = []
    for result in results:
        cannot_count = "tep_counted" not in result["by_unit"]  # release 0.1.0 did not keep it
        is_smooth = result["tep_low_variance"] is not None and (is_shared or cannot_count)
        chosen.append({**result, "tep_estimate": "low-variance" if is_smooth else "counted"})
    return chosen


def unit_totals(result: Result, metric: str) -> tuple[Array, Array]:
    """Each unit's numerator and denominator of a metric; empty if the result lacks it."""
    by_unit = result["by_unit"]
    above, below = _RATIOS.get(metric, (metric, "steps"))
    if metric == "tep" and result["tep_estimate"] == "counted" and "tep_counted" in by_unit:
        above = "tep_counted"
    return np.array(by_unit.get(above, [])), np.array(by_unit.get(below, []))


def _totals(result: Result, metric: str) -> Array:
    """Each unit's total, with lower as better."""
    return SIGNS[metric] * unit_totals(result, metric)[0]


def _gaps(results: Sequence[Result], metric: str) -> list[Gap]:
    """A reference is paired with the best rival. One who played another task has no gap."""
    gaps: list[Gap] = [(None, None)] * len(results)
    rivals = _rivals(results)
    if not rivals:
        return gaps
    first, counts = unit_totals(results[rivals[0]], metric)
    if not (first.size and counts.any()):
        return gaps
    totals = np.array([_totals(results[n], metric) for n in rivals])
    means, limits = statistics.gaps_to_best(totals, counts)
    for number, result in enumerate(results):
        if number in rivals:
            place = rivals.index(number)
            gaps[number] = float(means[place]), None if limits is None else limits[place].tolist()
        elif not result.get("world_changes"):
            lead = _totals(result, metric) - totals[means.argmin()]
            gaps[number] = statistics.mean_interval(lead, counts)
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


def rank(results: Sequence[Result], metric: str) -> list[dict[str, Any]]:
    """The results, each with its paired gaps and its `standing` by `metric`."""
    ranked = _with_one_estimate(results)
    gaps = {name: _gaps(ranked, name) for name in SIGNS}
    for name, sign in SIGNS.items():
        for own, (gap, limits) in zip(ranked, gaps[name], strict=True):
            # Adding zero turns −0.0 into 0.0.
            own[f"{name}_minus_best"] = None if gap is None else sign * gap + 0.0
            own[f"{name}_minus_best_ci95"] = limits and sorted(sign * end + 0.0 for end in limits)
    rivals = _rivals(ranked)
    best = next((ranked[n] for n in rivals if gaps[metric][n][0] == 0), None)
    margin = MARGINS[metric] * value(best, metric)[0] if best else 0.0
    standings = _standings([gaps[metric][n][1] for n in rivals], margin)
    for own in ranked:
        own["ranked_by"] = metric
        own["num_ranked"] = len(rivals)
        own["best_agent"] = best and best["agent"]
        own["standing"] = "unranked" if own.get("world_changes") else "reference"
    for number, standing in zip(rivals, standings, strict=True):
        ranked[number]["standing"] = standing
    return ranked


def shown_standing(result: Result) -> str:
    """The best of one has beaten nobody, so tables call it alone."""
    is_alone = result["standing"] == "best" and result.get("num_ranked") == 1
    return "alone" if is_alone else result["standing"]


def leads(result: Result) -> bool:
    """Whether it beat the others, or was shown to be as good as the best."""
    return shown_standing(result) in ("best", "tied")


def is_rival(result: Result) -> bool:
    return result.get("standing") not in _PLACES


def best_estimate(result: Result) -> str:
    """The key of the TEP by which it is compared."""
    is_counted = result["tep_low_variance"] is None or result.get("tep_estimate") == "counted"
    return "tep" if is_counted else "tep_low_variance"


def value(result: Result, metric: str | None = None) -> tuple[float, list[float] | None]:
    """A metric, by default the ranked one, and its interval."""
    key = metric or result.get("ranked_by", "tep")
    key = best_estimate(result) if key == "tep" else key
    return result[key], result[f"{key}_ci95"]


def in_order(results: Sequence[dict[str, Any]]) -> list[dict[str, Any]]:
    """Best first, then those who changed the task, and references last."""

    def place(result: Result) -> tuple[int, float]:
        return _PLACES.get(result["standing"], 0), SIGNS[result["ranked_by"]] * (
            value(result)[0] or 0.0
        )

    return sorted(results, key=place)
