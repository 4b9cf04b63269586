"""Each agent's score over the tasks of a benchmark track, which is a group of related tasks.

A `task` here is a dictionary in `Benchmark.tasks`, with its `config`, `metric` and `results`. A
result's `unit_totals` are two arrays (units,): the metric's total in each unit, and the count, such
as of steps, that divides it.

A baseline is a built-in agent that the task lists, and a label is an agent's name in the results.
Training seeds are the separate trainings of one learned agent.

## A track's score

A *track* is a group of the benchmark's tasks. In each task, an agent reaches a fraction of the
oracle's result, which is the relative rate, 1 − TEP, or 10^(−loss/10). Its *score* is the mean of
that fraction over the track's tasks that it played, so compare scores only over the same tasks. A
task counts only if the agent keeps to the task's settings and number of pilots. The exception is a
listed classical baseline that sends more pilots, if its rate is reduced by the time that those
take. An agent that chooses its number of pilots keeps to the task's number if its `num_beams`, the
most that it may send in a time slot, is no larger.

`Benchmark.overall()` returns these keys for each track and agent:

- `track`, `tasks` and `score` give the score, and what it covers.
- `best_baselines` names the best other baseline of each task, and `lead` is the agent's score minus
  theirs.
- `probability_of_improvement` is the chance that the agent beats that baseline on one unit, such as
  a site, of a random task. A draw counts half.
- `feedback_in` names the tasks in which the agent gets feedback after each pilot, and others do
  not.

The intervals come from a bootstrap that is stratified by task, after Agarwal et al., "Deep
reinforcement learning at the edge of the statistical precipice" (2021). It draws 2,000 resamples of
each task's units, which are shared by all agents and by tasks on the same sites. Training seeds are
too few to resample, so Student's interval over them widens the bootstrap's. Over a single task, the
score keeps the interval from that task's table, and so does a lead in relative rate or TEP.

Our probability of improvement is not that of the library rliable, which compares whole training
runs. There it is the chance that one run's mean beats another agent's run's mean, so with one run
each, a task gives 0, ½ or 1. Ours compares the same pairs of runs site by site. An agent whose
every seed has the better mean, but which wins at 60% of the sites, gets 1 there and 0.6 here. For
rliable's input, take `result.seed_means(metric)`, and negate it where lower is better.
"""

import math
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from agents.benchmark.results import ranking
from agents.benchmark.results.result import Result
from agents.common import statistics
from agents.common.metrics import METRICS
from beam_env.common.types import Array

_RESAMPLES = 2000
NOTE = (
    "A score is an agent's result as a fraction of the oracle's, averaged over its tasks, so "
    "compare scores only over the same tasks. The lead is the score minus that of each task's best "
    "other baseline, which may be one of ours. The probability of improvement is the chance of "
    "beating that baseline on one independent sample, such as a site. Brackets hold 95% intervals. "
    "Over several tasks, those come from a bootstrap within each."
)


def budget(task: Mapping[str, Any]) -> float:
    """The number of pilots that a task allows in each time slot, which is its env's `num_beams`.

    A beam prediction task has no such argument, because all agents get the same measurements. Its
    budget is infinite, so that none of them counts as over it.
    """
    return task["config"].get("num_beams", np.inf)


def pilots_taken(task: Mapping[str, Any], result: Result) -> float:
    """The number of pilots per time slot that an agent is held to its task's budget by.

    With `variable_pilots` it is the most that the agent may send, and not its mean. Otherwise an
    agent could win a task with two pilots by saving them up for the time slots that need many.
    """
    own = task["config"] | result.get("scheme_changes", {})
    is_variable = own.get("variable_pilots") and not result["told_the_truth"]
    return own["num_beams"] if is_variable else result["pilots_per_tti"]


def within_budget(task: Mapping[str, Any], result: Result) -> bool:
    """Whether a result counts towards the score, as far as its number of pilots goes.

    A pilot costs so little rate that any agent could buy a lead with a few more. So more pilots are
    allowed only for the classical baselines that the task lists, and only if the task's metric
    charges for them.
    """
    # Older files lack `charges_pilots`. In those, only the spectral efficiency charges for pilots.
    is_charged = task.get("charges_pilots", task["metric"] == "spectral_efficiency")
    # A result's `side` is its kind of method, and "rival" marks a baseline that is not this
    # project's own. That differs from `is_rival` below, which holds for every ranked result.
    pays = is_charged and result.side == "rival"
    return pays or pilots_taken(task, result) <= budget(task)


def contenders(task: Mapping[str, Any]) -> list[Result]:
    """A task's results that are ranked and keep to its budget of pilots, best first."""
    results = ranking.in_order(task["results"])
    return [result for result in results if result.is_rival and within_budget(task, result)]


def _has_feedback(task: Mapping[str, Any], result: Result) -> bool:
    """Whether an agent heard the user's feedback after each pilot, and not once per time slot."""
    return (task["config"] | result.get("scheme_changes", {})).get("feedback") == "pilot"


class _Statistic(NamedTuple):
    """One statistic in one task.

    Attributes:
        values: Its observed value, and then its value in each resample. Shape (1 + resamples,).
        by_seed: For each agent that enters it, its value with each of that agent's training seeds.
    """

    values: Array
    by_seed: dict[str, Array]

    def less(self, other: "_Statistic") -> "_Statistic":
        """The difference between this statistic and another one on the same resamples."""
        return _Statistic(self.values - other.values, self.by_seed | other.by_seed)


class _Stratum:
    """One task, with the bootstrap resamples of its units.

    Attributes:
        results: The results that count, by label and best first.
        favoured: The labels of those that get feedback after each pilot, unless the task gives it
            to all of them.
        size: The number of units.
    """

    def __init__(self, task: Mapping[str, Any]) -> None:
        # A rate is scored by its `scored_as`, which is the rate as a fraction of the genie's.
        self._metric = METRICS[task["metric"]].scored_as or task["metric"]
        # Left out are the oracles (`told_the_truth`), which are ranked only in a task with no other
        # agents, and any result whose counts are all zero, since it has no mean.
        self.results = {
            result["agent"]: result
            for result in contenders(task)
            if not result["told_the_truth"] and result.unit_totals(self._metric)[1].any()
        }
        with_feedback = {
            label for label, result in self.results.items() if _has_feedback(task, result)
        }
        task_has_feedback = task["config"].get("feedback") == "pilot"
        all_have_feedback = task_has_feedback and len(with_feedback) == len(self.results)
        self.favoured = set() if all_have_feedback else with_feedback
        first = task["results"][0]
        self.size = len(first["by_unit"]["steps"])
        # Tasks on the same sites rise and fall together, so they get the same resamples.
        # The data is identified by its ray-traced set, the digest of its measured powers, and the
        # seed. `interval_unit` names the kind of unit, such as "site".
        source = [task["config"].get(key) for key in ("rays", "powers_sha256", "seed")]
        rng = np.random.default_rng(zlib.crc32(repr([first["interval_unit"], source]).encode()))
        drawn = rng.multinomial(self.size, np.full(self.size, 1 / self.size), _RESAMPLES)
        # How often each unit counts, as observed and then in each resample: (1 + resamples, units).
        self._weights = np.vstack([np.ones(self.size), drawn])

    def best_baseline(self, but: str) -> str | None:
        """The label of the best baseline other than `but`, or None if there is none."""
        others = (
            label
            for label, result in self.results.items()
            if result["is_baseline"] and label != but
        )
        return next(others, None)

    def score(self, label: str) -> _Statistic:
        """An agent's result as a fraction of the genie's."""
        result = self.results[label]
        # This turns a mean into a fraction of the genie's result: an error rate e becomes 1 − e.
        of_genie = METRICS[self._metric].of_genie
        totals, counts = result.unit_totals(self._metric)
        means = self._weights @ totals / np.maximum(self._weights @ counts, 1e-300)
        by_seed = of_genie(np.array(result.seed_means(self._metric)))
        return _Statistic(of_genie(means), {label: by_seed})

    def as_in_table(self, entry: Mapping[str, Any]) -> dict[str, Any]:
        """The intervals of this task's own table, for an agent that played no other task."""
        result = self.results[entry["agent"]]
        shown: dict[str, Any] = {}
        if limits := result.estimate(self._metric).limits:
            shown["score_ci95"] = sorted(METRICS[self._metric].of_genie(np.array(limits)).tolist())
        # `entry` is the agent's overall statistics, from `_entry`.
        if other := self.best_baseline(but=result.agent):
            lead = ranking.lead(result, self.results[other], self._metric)
            # A lead in dB of loss is on another scale than a lead in score, so it cannot be reused.
            if math.isclose(lead.value, entry["lead"], abs_tol=1e-12):
                shown["lead_ci95"] = lead.limits
        return shown

    def wins(self, label: str, other: str) -> _Statistic:
        """The fraction of units on which one agent beats another. A draw counts half."""
        opponent = self.results[other]

        # Costs are totals (seeds, units), signed so that lower is better. If the two agents played
        # the units unequally often, passing `opponent` rescales the totals to the opponent's steps.
        def costs_by_seed(result: Result) -> Array:
            return np.array([seed.costs(self._metric, opponent) for seed in result.seeds()])

        own = costs_by_seed(self.results[label])
        theirs = costs_by_seed(opponent)
        # Every training seed meets every one of the opponent's: (own seeds, their seeds, units).
        # An entry is 1 for a win, 0.5 for a draw and 0 for a loss.
        wins = (1 + np.sign(theirs - own[:, None])) / 2
        by_seed = {label: wins.mean((1, 2)), other: wins.mean((0, 2))}
        return _Statistic(self._weights @ wins.mean((0, 1)) / self.size, by_seed)


def _seed_arms(by_task: list[_Statistic]) -> list[float]:
    """For each trained agent in a statistic, the half-width of the interval over its seeds.

    One trained policy may play several tasks, so a seed's results are averaged over them first.
    """
    # The sums over the tasks, each of shape (seeds,), keyed by the agent and its number of seeds.
    sums: dict[tuple[str, int], Any] = {}
    for statistic in by_task:
        for label, values in statistic.by_seed.items():
            sums[label, len(values)] = sums.get((label, len(values)), 0) + values
    return [statistics.seed_arm(each / len(by_task)) for each in sums.values()]


def _summary(name: str, by_task: list[_Statistic], has_interval: bool) -> dict[str, Any]:
    """A statistic's mean over the tasks and its interval, as the keys `name` and `name_ci95`."""
    if not by_task:
        return {name: None, f"{name}_ci95": None}
    observed, *resampled = np.mean([each.values for each in by_task], 0).tolist()
    limits = np.quantile(resampled, [0.025, 0.975]).tolist()
    limits = statistics.widened(observed, limits, *_seed_arms(by_task))
    # A lead is a difference of two fractions. The other statistics are fractions themselves.
    lowest = -1 if name == "lead" else 0
    limits = np.clip(limits, lowest, max(observed, 1)).tolist()
    return {name: observed, f"{name}_ci95": limits if has_interval else None}


def _entry(label: str, strata: Mapping[str, _Stratum]) -> dict[str, Any]:
    """One agent's score, lead and probability of improvement over the tasks in which it counts."""
    played = {name: stratum for name, stratum in strata.items() if label in stratum.results}
    best = {name: stratum.best_baseline(but=label) for name, stratum in played.items()}
    pairs = [(played[name], other) for name, other in best.items() if other]
    if len(pairs) < len(played):
        pairs = []  # a lead over fewer tasks than the score's would mislead
    # An interval needs several independent units in every task. Replays of a single recorded
    # trajectory (`is_of_one_drive`) say nothing about other trajectories, so they give none.
    has_interval = all(
        stratum.size > 1 and not stratum.results[label].is_of_one_drive
        for stratum in played.values()
    )
    scores = [stratum.score(label) for stratum in played.values()]
    leads = [stratum.score(label).less(stratum.score(other)) for stratum, other in pairs]
    wins = [stratum.wins(label, other) for stratum, other in pairs]
    entry = {
        "agent": label,
        "is_baseline": all(stratum.results[label]["is_baseline"] for stratum in played.values()),
        "tasks": list(played),
        "feedback_in": [name for name, stratum in played.items() if label in stratum.favoured],
        "best_baselines": list(best.values()),
        **_summary("score", scores, has_interval),
        **_summary("lead", leads, has_interval),
        **_summary("probability_of_improvement", wins, has_interval),
    }
    first, *further = played.values()
    return entry if further else entry | first.as_in_table(entry)


def by_track(tasks: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """Group tasks by the name of their track. A suite without tracks has one track, named ''."""
    tracks: dict[str, dict[str, Any]] = {}
    for name, task in tasks.items():
        tracks.setdefault(task.get("track", ""), {})[name] = task
    return tracks


def _track_scores(track: str, tasks: Mapping[str, Any]) -> list[Result]:
    """The entries of all agents in one track, best first."""
    strata = {name: _Stratum(task) for name, task in tasks.items() if task["results"]}
    labels = dict.fromkeys(label for stratum in strata.values() for label in stratum.results)
    entries = [Result(_entry(label, strata), track=track) for label in labels]
    if track:  # few agents play all tasks of a track, so only their leads can be compared fairly
        return sorted(entries, key=lambda each: (each["lead"] is None, -(each["lead"] or 0)))
    return sorted(entries, key=lambda each: (-len(each["tasks"]), each["tasks"], -each["score"]))


def scores(tasks: Mapping[str, Any]) -> list[Result]:
    """Compute the overall statistics of a benchmark's tasks.

    Returns:
        One entry for each track and agent, with the keys that this module's docstring lists.
    """
    return [entry for each in by_track(tasks).items() for entry in _track_scores(*each)]
