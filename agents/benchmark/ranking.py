"""Who is best, who is tied with the best, and by how much the others trail."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.common import statistics
from beam_env import Settings
from beam_env.toolkit import PAPER_KINDS, SCENE

SIGNS = {"tep": 1, "gain_loss_db": 1, "spectral_efficiency": -1}  # 1 if lower is better


def usual_metric(settings: Settings) -> str:
    """On drives the net rate decides, since it charges for pilots."""
    if settings.kind in PAPER_KINDS:
        return "tep"
    return "spectral_efficiency" if settings.kind == SCENE else "gain_loss_db"


def _gaps(results: list[dict[str, Any]], ranked: Any, metric: str) -> list[tuple[float, Any]]:
    """A reference is not a rival, and is paired with the best of those that are."""
    totals = SIGNS[metric] * np.array([result["by_unit"][metric] for result in results])
    counts = np.array(results[0]["by_unit"]["steps"])
    gaps, limits = statistics.gaps_to_best(totals[ranked], counts)
    entries = [
        statistics.mean_interval(own - totals[ranked][gaps.argmin()], counts) for own in totals
    ]
    for place, number in enumerate(np.flatnonzero(ranked)):
        entries[number] = float(gaps[place]), None if limits is None else limits[place].tolist()
    return entries


def rank(results: list[dict[str, Any]], metric: str) -> list[dict[str, Any]]:
    """The results, each with its paired gaps and its `standing` by `metric`."""
    ranked = np.array([not result["told_the_truth"] for result in results])
    ranked |= not ranked.any()
    added: list[dict[str, Any]] = [{"ranked_by": metric} for _ in results]
    by_metric = {
        name: _gaps(results, ranked, name) for name in SIGNS if name in results[0]["by_unit"]
    }
    for name, gaps in by_metric.items():
        sign = SIGNS[name]
        for own, (gap, limits) in zip(added, gaps, strict=True):
            own[f"{name}_minus_best"] = sign * gap + 0.0
            own[f"{name}_minus_best_ci95"] = limits and sorted(sign * end + 0.0 for end in limits)
    gaps = by_metric[metric]
    tied = [
        bool(rival and not (limits and limits[0] > 0))
        for rival, (_, limits) in zip(ranked, gaps, strict=True)
    ]
    best = min(np.flatnonzero(ranked), key=lambda number: gaps[number][0])
    for own, rival, is_tied in zip(added, ranked, tied, strict=True):
        leading = "tied" if sum(tied) > 1 else "best"
        own["standing"] = leading if is_tied else "behind" if rival else "reference"
        own["best_agent"] = results[best]["agent"]
    return [result | own for result, own in zip(results, added, strict=True)]


def leads(result: Mapping[str, Any]) -> bool:
    return result["standing"] in ("best", "tied")


def best_estimate(result: Mapping[str, Any]) -> str:
    """The key of the TEP with the tightest valid interval."""
    return "tep" if result["tep_low_variance"] is None else "tep_low_variance"


def value(result: Mapping[str, Any], metric: str | None = None) -> tuple[float, list[float] | None]:
    """The best estimate of a metric, by default the ranked one, and its interval."""
    key = metric or result.get("ranked_by", "tep")
    key = best_estimate(result) if key == "tep" else key
    return result[key], result[f"{key}_ci95"]


def in_order(results: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Best first, and references last."""
    return sorted(
        results, key=lambda r: (r["standing"] == "reference", SIGNS[r["ranked_by"]] * value(r)[0])
    )
