"""Computes an agent's result, with all its metrics and intervals, from its recorded steps.

Records are named arrays that hold the steps of all episodes end to end. They arrive in pieces, each
of which covers a few episodes. agents/benchmark/running/tracking_records.py lists them.

Steps are correlated, so intervals are computed over larger units that are independent. On recorded
data, an episode replays a drive, which is one passage of a user past a base station, or site. The
unit is the site if several were played, otherwise the drive, and otherwise the episode.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from agents.common import statistics
from agents.common.metrics.base import METRICS, Estimate, Metric, Tally
from beam_env import Settings
from beam_env.common.types import Array

MAX_LISTED_TTIS = 10_000  # the longest list of a metric's values by time slot (TTI)
REPLAY = "replay"  # the unit of an interval when every episode plays the same recorded drive
# The range of a metric, by its kind of interval.
_USUAL_BOUNDS = {"share": (0.0, 1.0), "positive": (0.0, np.inf), "own": (0.0, np.inf)}


def bounds_of(metric: Metric) -> tuple[float, float]:
    """The lowest and the highest value that a metric can take."""
    return metric.bounds or _USUAL_BOUNDS.get(metric.interval, (-np.inf, np.inf))


def independent_units(drives: Array, recording: Any) -> tuple[str, Array]:
    """Group episodes into the largest units of which several were played.

    Args:
        drives: The drive that each episode replayed, or zeros if the users were simulated.
        recording: The env's recording, or None if the users were simulated.

    Returns:
        The kind of unit ("site", "drive", "replay" or "episode"), and the number of each episode's
        unit, counted from 0.
    """
    groupings = {"drive": drives}
    if getattr(recording, "site", None) is not None:
        # `site` has an entry for each position, and `bounds` gives each drive's first position.
        groupings = {"site": recording.site[recording.bounds[drives]], **groupings}
    for kind, labels in groupings.items():
        names, units = np.unique(labels, return_inverse=True)
        if len(names) > 1:
            return kind, units
    is_replayed = recording is not None and len(drives) > 1
    kind = REPLAY if is_replayed else "episode"
    return kind, np.arange(len(drives))


class Stays(NamedTuple):
    """The unbroken stretches of steps that belong to one user, in the order of `seat_by_seat`.

    A seat is one place along the records' axis of users. A user keeps it for a whole episode,
    except in a cell, where a new user takes it when a drive ends.

    Attributes:
        steps: The number of steps in each stay. Shape (stays,).
        episodes: The number of each stay's episode. Shape (stays,).
    """

    steps: Array
    episodes: Array


def seat_by_seat(values: Array) -> Array:
    """Lay values (steps, users) end to end, one seat's steps after another's."""
    return values.T.ravel()


class Scores:
    """One agent's records, and the metrics that follow from them.

    Replays of a single drive differ only in their noise, so a metric that the noise does not change
    gets no interval there.

    Args:
        pieces: The records of successive groups of episodes.
        settings: The settings of the env in which the agent played.
        batches: The batch of each episode. If given, the batches are the units, which keeps results
            small when there are thousands of simulated episodes.

    Attributes:
        records: The arrays of all pieces, joined along their first axis.
        steps: The number of steps in each episode. Shape (episodes,).
        units: The number of each episode's unit. Shape (episodes,).
    """

    def __init__(
        self, pieces: list[dict[str, Array]], settings: Settings, batches: Any = None
    ) -> None:
        self.records = {key: np.concatenate([piece[key] for piece in pieces]) for key in pieces[0]}
        self.settings = settings
        self.steps = self.records["steps"]
        self._starts = np.cumsum(self.steps) - self.steps
        self._unit, self.units = independent_units(self.records["sequence"], settings.recording)
        if batches is not None:
            self._unit, self.units = "batch", np.unique(batches, return_inverse=True)[1]
        self._metrics = [
            metric
            for metric in METRICS.values()
            # A metric may name one record that it `needs`, and is left out if that is missing.
            if metric.applies(settings) and metric.needs in (None, *self.records)
        ]

    @classmethod
    def pooled(cls, scores: "list[Scores]") -> "Scores":
        """Join several plays of the same episodes, which adds steps to each unit but no units."""
        first = scores[0]
        pool = cls([each.records for each in scores], first.settings)
        pool._unit, pool.units = first._unit, np.tile(first.units, len(scores))
        return pool

    @functools.cached_property
    def counts(self) -> Array:
        """The number of steps in each unit. Shape (units,)."""
        return np.bincount(self.units, self.steps)

    @functools.cached_property
    def stays(self) -> Stays:
        """Each user's steps, at whose end any spell of that user ends too."""
        is_first = np.zeros(self.records["true_index"].shape[:2], bool)
        is_first[self._starts] = True
        if "drive" in self.records:
            is_first[1:] |= np.diff(self.records["drive"], axis=0) != 0
        firsts = np.flatnonzero(seat_by_seat(is_first))
        episode_of_step = np.arange(len(self.steps)).repeat(self.steps)
        return Stays(np.diff(firsts, append=is_first.size), episode_of_step[firsts % len(is_first)])

    def spells(self, is_on: Array, absent: Array) -> tuple[Array, Array]:
        """Find each user's spells of a condition, as `statistics.lock_spells` does.

        Args:
            is_on: Whether the condition holds. Shape (steps, users).
            absent: Whether a step neither ends a spell nor starts one. Shape (steps, users).

        Returns:
            The length of each spell in steps, and whether it ended before its user's stay did.
        """
        is_on, absent = (seat_by_seat(each)[:, None] for each in (is_on, absent))
        return statistics.lock_spells(is_on, self.stays.steps, absent)

    def totals(self, values: Array) -> Array:
        """Average values of shape (steps, users) over the users, and sum them over each unit."""
        return np.bincount(self.units, np.add.reduceat(values.mean(1), self._starts))

    def _measured(self, metric: Metric) -> Any:
        """What the metric's `measure` returns, or by default the record of its name."""
        return metric.measure(self) if metric.measure else self.records.get(metric.name)

    def _interval(self, metric: Metric, totals: Array, counts: Array) -> Estimate:
        """Σ totals / Σ counts, with the kind of interval that the metric asks for."""
        if not counts.any():
            return Estimate()
        if self._unit == REPLAY and not statistics.has_spread(totals, counts):
            return Estimate(float(totals.sum() / counts.sum()))
        counted = totals[counts > 0], counts[counts > 0]
        if metric.interval == "mean":
            mean, limits = statistics.mean_interval(totals, counts)
        elif metric.interval == "positive":
            mean, limits = statistics.positive_interval(*counted)
        else:
            trials = self.records["true_index"][0].size  # a step has an outcome per user and path
            mean, limits = statistics.share_interval(*counted, trials)
        return Estimate(mean, limits and np.clip(limits, *bounds_of(metric)).tolist())

    def _keeps_own_interval(self, found: Estimate) -> bool:
        """Whether a metric's own interval stands. It does not if one drive's replays all agree."""
        if self._unit != REPLAY or found.limits is None:
            return True
        losses = self.totals(self.records["gain_loss_db"])
        low, high = found.limits
        return statistics.has_spread(losses, self.counts) and not np.isclose(low, high)

    def estimate(self, name: str) -> Estimate:
        """The value of the named metric, with its 95% interval if it has one."""
        metric = METRICS[name]
        found = self._measured(metric)
        if found is None or metric.interval == "none":
            return Estimate(found)
        if isinstance(found, Estimate):
            return found if self._keeps_own_interval(found) else Estimate(found.value)
        tally = found if isinstance(found, Tally) else (self.totals(found), self.counts)
        return self._interval(metric, *tally)

    def in_seconds(self, name: str, power: int) -> Estimate | None:
        """Convert a metric from time slots to seconds, if the recording states its period.

        Args:
            name: The metric's name.
            power: 1 for a duration, and -1 for a number per time slot.
        """
        period_s = getattr(self.settings.recording, "period", None)
        in_ttis = self.estimate(name)
        if not period_s or in_ttis.value is None:
            return None
        return in_ttis.mapped(lambda value: value * period_s**power)

    def _by_tti(self, metric: Metric) -> tuple[Any, Any]:
        """A metric's value at each step of an episode, and the interval of each value."""
        values = self._measured(metric)
        if values is None:
            return None, None
        means = values.mean(1)
        estimates = []
        for step in range(min(self.steps.max(), MAX_LISTED_TTIS)):
            is_long_enough = self.steps > step
            units = self.units[is_long_enough]
            totals = np.bincount(units, means[self._starts[is_long_enough] + step])
            estimates.append(self._interval(metric, totals, np.bincount(units)))
        return [each.value for each in estimates], [each.limits for each in estimates]

    def summary(self) -> dict[str, Any]:
        """Every metric that applies, with its interval, under the keys of the manual."""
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
            # Whether the tracker is an oracle, which is given the true best beam.
            "told_the_truth": self.settings.tracker()[0].is_told,
            # Whether the agent chose the data beam itself, in place of the tracker.
            "names_data_beam": bool(np.any(self.records.get("serves", False))),
            "interval_unit": self._unit,
            "num_units": len(self.counts),
        }

    def paired(self) -> dict[str, list[float]]:
        """The values by unit that paired comparisons need, which a result keeps as `by_unit`.

        Returns:
            Lists with one entry for each unit: its `steps`, its total of each metric that can rank
            agents or has a `by_unit`, and its `site` if the recording has sites.
        """
        totals = {"steps": self.counts}
        for metric in self._metrics:
            # Only a metric with a `tie_margin` can rank agents.
            is_kept = metric.tie_margin is not None or metric.by_unit is not None
            found = self._measured(metric) if is_kept else None
            if found is None:
                continue
            totals |= metric.by_unit(self) if metric.by_unit else {metric.name: self.totals(found)}
        recording = self.settings.recording
        if getattr(recording, "site", None) is not None:
            first_episodes = np.unique(self.units, return_index=True)[1]
            drives = self.records["sequence"][first_episodes]
            totals["site"] = recording.site[recording.bounds[drives]]
        return {name: values.tolist() for name, values in totals.items()}
