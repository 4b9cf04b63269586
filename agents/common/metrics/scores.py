"""From an agent's records to its result."""

import functools
from typing import Any

import numpy as np

from agents.common import statistics
from agents.common.metrics.base import METRICS, Estimate, Metric, Tally
from beam_env import Settings
from beam_env.common.types import Array

MAX_LISTED_TTIS = 10_000
REPLAY = "replay"  # the unit of an interval when every episode plays the same recorded drive
_USUAL_BOUNDS = {"share": (0.0, 1.0), "positive": (0.0, np.inf), "own": (0.0, np.inf)}


def bounds_of(metric: Metric) -> tuple[float, float]:
    """The lowest and the highest value that a metric can take."""
    return _USUAL_BOUNDS.get(metric.interval, metric.bounds)


def independent_units(drives: Array, recording: Any) -> tuple[str, Array]:
    """The kind of unit, and the unit of each episode, given the drive that each one replayed."""
    groupings = {"drive": drives}
    if getattr(recording, "site", None) is not None:
        groupings = {"site": recording.site[recording.bounds[drives]], **groupings}
    for kind, labels in groupings.items():
        names, units = np.unique(labels, return_inverse=True)
        if len(names) > 1:
            return kind, units
    is_replayed = recording is not None and len(drives) > 1
    return REPLAY if is_replayed else "episode", np.arange(len(drives))


class Scores:
    """One agent's records, which hold its episodes' steps end to end.

    Intervals treat as independent the largest units of which several were played: sites, drives
    or episodes. Replays of a single drive differ only in their noise, so a metric that the noise
    does not move gets no interval there.
    batches: the batch of each episode, if simulated episodes are too many to keep apart.
    """

    def __init__(
        self, pieces: list[dict[str, Array]], settings: Settings, batches: Any = None
    ) -> None:
        self.records = {key: np.concatenate([p[key] for p in pieces]) for key in pieces[0]}
        self.settings = settings
        self.steps = self.records["steps"]  # of each episode
        self._starts = np.cumsum(self.steps) - self.steps
        self._unit, self.units = independent_units(self.records["sequence"], settings.recording)
        if batches is not None:
            self._unit, self.units = "batch", np.unique(batches, return_inverse=True)[1]
        self._metrics = [
            metric
            for metric in METRICS.values()
            if metric.applies(settings) and metric.needs in (None, *self.records)
        ]

    @classmethod
    def pooled(cls, scores: "list[Scores]") -> "Scores":
        """Of several plays of the same episodes, which add steps and no units."""
        first = scores[0]
        pool = cls([each.records for each in scores], first.settings)
        pool._unit, pool.units = first._unit, np.tile(first.units, len(scores))
        return pool

    @functools.cached_property
    def counts(self) -> Array:
        """The steps of each unit."""
        return np.bincount(self.units, self.steps)

    def totals(self, values: Array) -> Array:
        """Of each unit, from (steps, users)."""
        return np.bincount(self.units, np.add.reduceat(values.mean(1), self._starts))

    def _measured(self, metric: Metric) -> Any:
        return metric.measure(self) if metric.measure else self.records.get(metric.name)

    def _interval(self, metric: Metric, totals: Array, counts: Array) -> Estimate:
        if not counts.any():
            return Estimate()
        if self._unit == REPLAY and not statistics.has_spread(totals, counts):
            return Estimate(float(totals.sum() / counts.sum()))
        if metric.interval == "mean":
            mean, limits = statistics.mean_interval(totals, counts)
            return Estimate(mean, limits and np.clip(limits, *metric.bounds).tolist())
        totals, counts = totals[counts > 0], counts[counts > 0]
        if metric.interval == "positive":
            return Estimate(*statistics.positive_interval(totals, counts))
        trials = self.records["true_index"][0].size
        return Estimate(*statistics.share_interval(totals, counts, trials))

    def _replays_differ(self, found: Estimate) -> bool:
        """For a metric with an interval of its own, whether the units gave it any spread."""
        if self._unit != REPLAY or found.limits is None:
            return True
        losses = self.totals(self.records["gain_loss_db"])
        low, high = found.limits
        return statistics.has_spread(losses, self.counts) and not np.isclose(low, high)

    def estimate(self, name: str) -> Estimate:
        metric = METRICS[name]
        found = self._measured(metric)
        if found is None or metric.interval == "none":
            return Estimate(found)
        if isinstance(found, Estimate):
            return found if self._replays_differ(found) else Estimate(found.value)
        tally = found if isinstance(found, Tally) else (self.totals(found), self.counts)
        return self._interval(metric, *tally)

    def _by_tti(self, metric: Metric) -> tuple[Any, Any]:
        if (values := self._measured(metric)) is None:
            return None, None
        means, found = values.mean(1), []
        for step in range(min(self.steps.max(), MAX_LISTED_TTIS)):
            lasts = self.steps > step
            totals = np.bincount(self.units[lasts], means[self._starts[lasts] + step])
            found.append(self._interval(metric, totals, np.bincount(self.units[lasts])))
        return [each.value for each in found], [each.limits for each in found]

    def summary(self) -> dict[str, Any]:
        result: dict[str, Any] = {}
        for metric in self._metrics:
            name = metric.name
            result[name], limits = self.estimate(name)
            if metric.interval != "none":
                result[f"{name}_ci95"] = limits
            if metric.by_tti:
                result[f"{name}_by_tti"], result[f"{name}_by_tti_ci95"] = self._by_tti(metric)
        return result | {
            "estimator": self.settings.describe()["estimator"],
            "told_the_truth": self.settings.tracker()[0].is_told,
            "names_data_beam": bool(np.any(self.records.get("serves", False))),
            "interval_unit": self._unit,
            "num_units": len(self.counts),
        }

    def paired(self) -> dict[str, list[float]]:
        """Each unit's steps, its totals of what agents are ranked by, and its site."""
        totals = {"steps": self.counts}
        for metric in self._metrics:
            if metric.tie_margin is None or (found := self._measured(metric)) is None:
                continue
            totals |= metric.by_unit(self) if metric.by_unit else {metric.name: self.totals(found)}
        recording = self.settings.recording
        if getattr(recording, "site", None) is not None:
            drives = self.records["sequence"][np.unique(self.units, return_index=True)[1]]
            totals["site"] = recording.site[recording.bounds[drives]]
        return {name: values.tolist() for name, values in totals.items()}
