"""One score over a benchmark's tasks, and the chance of improving on the best baseline.

The bootstrap is stratified by task, after Agarwal et al., "Deep reinforcement learning at the edge
of the statistical precipice" (2021). Here all agents meet the same units, so it is paired too.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.benchmark import ranking, wording
from agents.benchmark.ranking import Result
from beam_env.common.types import Array

_RESAMPLES = 2000
# A rate is scored as its share. Other metrics become a fraction of the genie's result in `_score`.
_SCORED_BY = {"spectral_efficiency": "rate_share"}


def within_budget(task: Mapping[str, Any], result: Result) -> bool:
    """Whether it keeps to the task's pilots, or is a listed rival that pays for its own.

    A pilot costs so little that anyone else could buy a lead with a few more.
    """
    is_charged = task.get("charges_pilots", task["metric"] == "spectral_efficiency")
    pays = is_charged and wording.side(result) == "rival"
    return pays or result["pilots_per_tti"] <= task["config"]["num_beams"]


def contenders(task: Mapping[str, Any]) -> list[Result]:
    """The rows that count, best first."""
    rows = ranking.in_order(task["results"])
    return [row for row in rows if ranking.is_rival(row) and within_budget(task, row)]


def _has_feedback(task: Mapping[str, Any], result: Result) -> bool:
    return (task["config"] | result.get("scheme_changes", {})).get("feedback") == "pilot"


def _score(mean: Array, metric: str) -> Array:
    """The fraction of the genie's right estimates, gain or rate."""
    if metric == "tep":
        return 1 - mean
    return 10 ** (-mean / 10) if metric == "gain_loss_db" else mean


class _Stratum:
    """One task's units. Each method gives a statistic as observed, and then in each resample."""

    def __init__(self, task: Mapping[str, Any]) -> None:
        self._metric = _SCORED_BY.get(task["metric"], task["metric"])
        self.rows = {
            row["agent"]: row
            for row in contenders(task)
            if not row["told_the_truth"] and ranking.unit_totals(row, self._metric)[1].any()
        }
        hearing = {label for label, row in self.rows.items() if _has_feedback(task, row)}
        # Those who have feedback where the task, or a rival, has none.
        is_even = task["config"].get("feedback") == "pilot" and len(hearing) == len(self.rows)
        self.favoured = set() if is_even else hearing
        first = task["results"][0]
        self.size = len(first["by_unit"]["steps"])
        # Tasks on the same sites rise and fall together, so they get the same resamples.
        source = [task["config"].get(key) for key in ("rays", "powers_sha256", "seed")]
        rng = np.random.default_rng(zlib.crc32(repr([first["interval_unit"], source]).encode()))
        drawn = rng.multinomial(self.size, np.full(self.size, 1 / self.size), _RESAMPLES)
        self._weights = np.vstack([np.ones(self.size), drawn])  # (1 + resamples, units)

    def best_baseline(self, but: str) -> str | None:
        others = (label for label, row in self.rows.items() if row["is_baseline"] and label != but)
        return next(others, None)

    def score(self, label: str) -> Array:
        totals, counts = ranking.unit_totals(self.rows[label], self._metric)
        means = self._weights @ totals / np.maximum(self._weights @ counts, 1e-300)
        return _score(means, self._metric)

    def wins(self, label: str, other: str) -> Array:
        """The share of units on which it does better. A draw counts half."""
        own, theirs = (ranking.unit_totals(self.rows[x], self._metric)[0] for x in (label, other))
        outcomes = np.sign(ranking.SIGNS[self._metric] * (theirs - own))
        return self._weights @ (1 + outcomes) / (2 * self.size)


def _summary(name: str, by_task: list[Array], has_interval: bool) -> dict[str, Any]:
    if not by_task:
        return {name: None, f"{name}_ci95": None}
    observed, *resampled = np.mean(by_task, 0)
    limits = np.quantile(resampled, [0.025, 0.975]).tolist() if has_interval else None
    return {name: float(observed), f"{name}_ci95": limits}


def _entry(label: str, strata: Mapping[str, _Stratum]) -> dict[str, Any]:
    played = {name: stratum for name, stratum in strata.items() if label in stratum.rows}
    best = {name: stratum.best_baseline(but=label) for name, stratum in played.items()}
    pairs = [(played[name], other) for name, other in best.items() if other]
    if len(pairs) < len(played):
        pairs = []  # a lead over fewer tasks than the score's would mislead
    has_interval = all(stratum.size > 1 for stratum in played.values())
    scores = [stratum.score(label) for stratum in played.values()]
    leads = [stratum.score(label) - stratum.score(other) for stratum, other in pairs]
    wins = [stratum.wins(label, other) for stratum, other in pairs]
    return {
        "agent": label,
        "is_baseline": all(stratum.rows[label]["is_baseline"] for stratum in played.values()),
        "tasks": list(played),
        "feedback_in": [name for name, stratum in played.items() if label in stratum.favoured],
        "best_baselines": list(best.values()),
        **_summary("score", scores, has_interval),
        **_summary("lead", leads, has_interval),
        **_summary("probability_of_improvement", wins, has_interval),
    }


def scores(tasks: Mapping[str, Any]) -> list[dict[str, Any]]:
    """An entry per agent, over the tasks in which it counts. Those with the same tasks adjoin."""
    strata = {name: _Stratum(task) for name, task in tasks.items() if task["results"]}
    labels = dict.fromkeys(label for stratum in strata.values() for label in stratum.rows)
    entries = [_entry(label, strata) for label in labels]
    return sorted(entries, key=lambda each: (-len(each["tasks"]), each["tasks"], -each["score"]))
