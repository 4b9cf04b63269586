"""One score over a benchmark's tasks, and the chance of improving on the best baseline.

The bootstrap is stratified by task, after Agarwal et al., "Deep reinforcement learning at the edge
of the statistical precipice" (2021). Here all agents meet the same units, so it is paired too.
"""

import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.benchmark import ranking
from agents.benchmark.result import Result
from agents.common.metrics import METRICS
from beam_env.common.types import Array

_RESAMPLES = 2000
NOTE = (
    "A score is the mean over an agent's tasks of its fraction of the genie's result, so compare "
    "scores only over the same tasks. Lead and probability are against each task's best other "
    "baseline. Intervals are 95%, by a bootstrap within each task."
)


def within_budget(task: Mapping[str, Any], result: Result) -> bool:
    """Whether it keeps to the task's pilots, or is a listed rival that pays for its own.

    A pilot costs so little that anyone else could buy a lead with a few more.
    """
    is_charged = task.get("charges_pilots", task["metric"] == "spectral_efficiency")
    pays = is_charged and result.side == "rival"
    return pays or result["pilots_per_tti"] <= task["config"]["num_beams"]


def contenders(task: Mapping[str, Any]) -> list[Result]:
    """The results that count, best first."""
    results = ranking.in_order(task["results"])
    return [result for result in results if result.is_rival and within_budget(task, result)]


def _has_feedback(task: Mapping[str, Any], result: Result) -> bool:
    return (task["config"] | result.get("scheme_changes", {})).get("feedback") == "pilot"


class _Stratum:
    """One task's units. Each method gives a statistic as observed, and then in each resample."""

    def __init__(self, task: Mapping[str, Any]) -> None:
        self._metric = METRICS[task["metric"]].scored_as or task["metric"]
        self.results = {
            result["agent"]: result
            for result in contenders(task)
            if not result["told_the_truth"] and result.unit_totals(self._metric)[1].any()
        }
        hearing = {label for label, result in self.results.items() if _has_feedback(task, result)}
        # Those who have feedback where the task, or a rival, has none.
        is_even = task["config"].get("feedback") == "pilot" and len(hearing) == len(self.results)
        self.favoured = set() if is_even else hearing
        first = task["results"][0]
        self.size = len(first["by_unit"]["steps"])
        # Tasks on the same sites rise and fall together, so they get the same resamples.
        source = [task["config"].get(key) for key in ("rays", "powers_sha256", "seed")]
        rng = np.random.default_rng(zlib.crc32(repr([first["interval_unit"], source]).encode()))
        drawn = rng.multinomial(self.size, np.full(self.size, 1 / self.size), _RESAMPLES)
        self._weights = np.vstack([np.ones(self.size), drawn])  # (1 + resamples, units)

    def best_baseline(self, but: str) -> str | None:
        others = (
            label
            for label, result in self.results.items()
            if result["is_baseline"] and label != but
        )
        return next(others, None)

    def score(self, label: str) -> Array:
        totals, counts = self.results[label].unit_totals(self._metric)
        means = self._weights @ totals / np.maximum(self._weights @ counts, 1e-300)
        return METRICS[self._metric].of_genie(means)

    def wins(self, label: str, other: str) -> Array:
        """The share of units on which it does better. A draw counts half."""
        outcomes = np.sign(
            self.results[other].costs(self._metric) - self.results[label].costs(self._metric)
        )
        return self._weights @ (1 + outcomes) / (2 * self.size)


def _summary(name: str, by_task: list[Array], has_interval: bool) -> dict[str, Any]:
    if not by_task:
        return {name: None, f"{name}_ci95": None}
    observed, *resampled = np.mean(by_task, 0)
    limits = np.quantile(resampled, [0.025, 0.975]).tolist() if has_interval else None
    return {name: float(observed), f"{name}_ci95": limits}


def _entry(label: str, strata: Mapping[str, _Stratum]) -> dict[str, Any]:
    played = {name: stratum for name, stratum in strata.items() if label in stratum.results}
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
        "is_baseline": all(stratum.results[label]["is_baseline"] for stratum in played.values()),
        "tasks": list(played),
        "feedback_in": [name for name, stratum in played.items() if label in stratum.favoured],
        "best_baselines": list(best.values()),
        **_summary("score", scores, has_interval),
        **_summary("lead", leads, has_interval),
        **_summary("probability_of_improvement", wins, has_interval),
    }


def scores(tasks: Mapping[str, Any]) -> list[Result]:
    """An entry per agent, over the tasks in which it counts. Those with the same tasks adjoin."""
    strata = {name: _Stratum(task) for name, task in tasks.items() if task["results"]}
    labels = dict.fromkeys(label for stratum in strata.values() for label in stratum.results)
    entries = [Result(_entry(label, strata)) for label in labels]
    return sorted(entries, key=lambda each: (-len(each["tasks"]), each["tasks"], -each["score"]))
