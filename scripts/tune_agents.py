"""Tune the options of the benchmark's baselines, with equal effort for ours and for the rivals.

Usage: python scripts/tune_agents.py [--tasks A,B] [--agents A,B] [--trials N] [--deepsense FOLDER]

A row is one baseline of one task: an agent with its tracker and options. A trial plays the row
with one choice of options. All trials of a task play the same episodes, and never those of the
test split. A rival is a method from the literature or from practice, and a drive is one user's
trajectory past a base station (a site). The search is a small Bayesian optimisation:

1. The first trial plays the row as its task lists it.
2. A Gaussian process is fitted to the scores so far, and picks the options of each further trial.
3. The leader is the trial with the best score after smoothing by that process, so one lucky score
   counts for less than a good neighbourhood.
4. The leader's options are stored only if its paired gain over the first trial is more than one
   standard error. Otherwise the row stays as it is listed.

Every trial is written to a log, from which an interrupted run resumes. Delete the log after you
change an agent.
"""

import argparse
import dataclasses
import inspect
import json
import math
import sys
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import numpy as np
from scipy import stats

import agents
import beam_env
from agents import making
from agents.benchmark.running.changes import SCHEME_ARGUMENTS
from agents.benchmark.running.evaluation import FewUnitsWarning
from agents.benchmark.suites import (
    cell_task,
    overhead_tasks,
    site_tasks,
    suite_2,
    suite_2_baselines,
    suite_3_baselines,
)
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import SEEDS, Task
from agents.common.episodes import num_sequences
from agents.common.metrics import METRICS
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.trackers.pairs import PairModel, PairTracker

Options = dict[str, Any]
# The rows of each task.
BASELINES = {
    name: (*rows, *suite_3_baselines.REFERENCES.get(name, ()))
    for name, rows in (suite_2_baselines.BASELINES | site_tasks.BASELINES).items()
} | overhead_tasks.BASELINES
BASELINES |= cell_task.BASELINES


class OptionRange(NamedTuple):
    """The range in which one option is tuned.

    The option is an integer if the ends are integers. It is searched on a logarithmic scale if
    the lower end is positive.
    """

    low: float
    high: float

    def _scaled(self, value: float) -> float:
        """The value on the scale of the search: its logarithm if the range is positive."""
        return math.log(value) if self.low > 0 else value

    def place(self, value: float) -> float:
        """Return a value's place in the range, from 0 at the lower end to 1 at the upper end."""
        low, high = map(self._scaled, self)
        return (self._scaled(value) - low) / (high - low)

    def value(self, place: float) -> float:
        """Return the value at a place, rounded to an integer or to three significant digits."""
        low, high = map(self._scaled, self)
        value = low + place * (high - low)
        value = math.exp(value) if self.low > 0 else value
        return round(value) if isinstance(self.low, int) else float(f"{value:.3g}")


# The tables below give the ends of each option's range, by agent or by the label of a row.
# `beam-env list NAME` explains an agent's options. Options that only trade time for accuracy,
# such as an optimiser's number of steps, are not tuned.
_WIDE_BEAMS = {"width": (1.0, 16.0), "spacing": (0.15, 1.5), "smoothing": (0.0, 4.0)}
# For the tasks in which an agent picks codebook beams, and measures their powers.
_PROBING: dict[str, dict[str, tuple[float, float]]] = {
    "adaptive": {"emphasis": (0.7, 5.0)},
    "spaced-prior": {"noise": (0.0, 1.2), "penalty": (0.0, 6.0), "reach": (0.4, 4.0)},
    "neighbour-search": {"stride": (1, 8)},
    "tabu": {"tenure": (0, 8), "stride": (1, 8)},
    "bandit": {"discount": (0.1, 0.95), "spread": (0.3, 12.0), "optimism": (1e-4, 0.05)},
}
_SPREAD = {"width": (1.0, 6.0), "spacing": (0.15, 1.5), "growth": (0.0, 2.5), "mass": (0.3, 0.98)}
_LOOKUP = {"radius_m": (1.0, 10.0), "doubt": (1e-3, 0.3), "contrast": (0.15, 2.0)}
_OWN_PILOTS = {"pilots": (3, 40)}  # for a rival that sets its number of pilots, and pays in rate
# For the tasks in which an agent designs pilot beams.
_PILOTS: dict[str, dict[str, tuple[float, float]]] = {
    "min-loss": {"doubt": (0.08, 2.0), "entropy": (0.25, 10.0)},
    "psa-tep": {"inertia": (0.5, 0.9), "cognitive": (0.7, 2.5), "social": (0.7, 2.5)},
    "posterior-matching": {"overlap": (0.6, 5.0), "narrowness": (-0.02, 0.08)},
    "wide-beams": _WIDE_BEAMS,
    "spread-beams": _WIDE_BEAMS | {"growth": (0.0, 2.5), "mass": (0.3, 0.98)},
    "quantile-beams": {
        "cover": (2.0, 40.0),
        "flatness": (0.0, 0.8),
        "smoothing": (0.0, 2.0),
        "overlap": (0.0, 0.6),
    },
    # `num_beams` is the number of pilots per time slot.
    "quantile-beams+pilots": {"num_beams": (3, 16)},
    "eigen-beams": {"iterations": (1, 8), "flatness": (0.0, 0.7), "fairness": (0.0, 1.2)},
    "spaced-prior": _PROBING["spaced-prior"],
    "neighbour-search": {"stride": (1, 4), **_OWN_PILOTS},
    "neighbour-search+ours": {"stride": (1, 8)},
    "hierarchical": {"branching": (2, 6), "stages": (1, 4), "overlap": (0.7, 2.0)},
    "hierarchical+ours": {"confidence": (0.3, 0.99), "overlap": (0.7, 3.0)},
    "periodic-sweep": {"period": (1, 12)},
    "min-loss+drive": {},
    "mapped": {
        "map_share": (0.6, 0.97),
        "near_share": (0.4, 0.95),
        "detection": (2.0, 12.0),
        "budget": (0.2, 0.9),
    },
    "fingerprint": {**_LOOKUP, **_OWN_PILOTS},
    "fingerprint+ours": _LOOKUP,
    "pointing": {
        "width": (1.0, 6.0),
        "spacing": (0.3, 1.3),
        "lost_db": (0.0, 10.0),
        "lost_width": (2.0, 16.0),
        "pull": (0.003, 0.3),
    },
    "site-tracker": _SPREAD | {"pull": (0.05, 1.0), "usual_jumps": (0.1, 0.95)},
}
# The handset's tracker can be tuned under this label, although it is not a row. Its result is only
# printed, to be copied into the defaults of `PairModel`.
_PAIR_TRACKER = "pairs"
# For the handset's task, in which an agent picks pairs of a transmit beam and a receive beam.
_PAIRS: dict[str, dict[str, tuple[float, float]]] = _PROBING | {
    "adaptive": {"reach": (0.3, 3.0), "flatness": (0.0, 0.8)},
    "neighbour-search": {
        "search_share": (0.1, 0.9),
        "lost_db": (-15.0, 10.0),
        "memory": (0.5, 0.99),
        "curiosity": (0.1, 3.0),
    },
    "nr-sweep": {"fade_db": (0.1, 10.0)},
    # From a third of each default to three times it. A default below 1 may rise only to 1.
    _PAIR_TRACKER: {
        name: (value / 3, min(3 * value, 1.0) if value < 1 else 3 * value)
        for name, value in PairModel()._asdict().items()
    },
}
_FIXED_NUMBER = {"num_beams": (2, 32)}
_BUDGETED_BEAMS = {"threshold_db": (2.0, 12.0), "interference": (0.2, 3.0)}
_RULES_BEAMS = {"cover": (3.0, 16.0), "flatness": (0.0, 0.6)}
_FEW_OR_MANY = {"few": (1, 10), "many": (5, 32), **_RULES_BEAMS}
# For the tasks in which an agent chooses its number of pilots, and pays for each.
_PRICED: dict[str, dict[str, tuple[float, float]]] = {
    "budgeted": _BUDGETED_BEAMS | {"horizon": (0.08, 0.6), "urgency": (0.4, 1.2)},
    "fixed-number": _BUDGETED_BEAMS | _FIXED_NUMBER,
    "quantile-beams": _PILOTS["quantile-beams"] | _FIXED_NUMBER | {"cover": (10.0, 128.0)},
    "spread-beams": _SPREAD | _FIXED_NUMBER,
    "periodic-sweep": {"period": (1, 4), "num_beams": (6, 64)},
    "recovery-sweep": _FEW_OR_MANY | {"lost_db": (6.0, 18.0)},
    "entropy-threshold": _FEW_OR_MANY | {"threshold": (1.5, 4.5)},
    "perplexity-rule": _RULES_BEAMS | {"scale": (1.5, 10.0), "exponent": (0.3, 1.2)},
}
_RULE_IN_CELL = {"scale": (0.8, 3.5), "exponent": (0.3, 0.9), "cover": (4.0, 14.0)}
_SWEPT = {"num_beams": (16, 64), "sector": (0.6, 1.0)}
# For the task in which users share their pilots. A trial is dear, so each row has few options.
_CELL: dict[str, dict[str, tuple[float, float]]] = {
    "shared-beams": {
        "horizon": (0.8, 3.0),
        "threshold_db": (5.0, 11.0),
        "busy_weight": (0.05, 0.6),
    },
    "budgeted": {"horizon": (0.25, 1.0), "urgency": (0.2, 0.8), "threshold_db": (1.5, 7.0)},
    "fixed-number": {"num_beams": (10, 32), **_BUDGETED_BEAMS},
    "perplexity-rule": _RULE_IN_CELL,
    "quantile-beams": {"num_beams": (10, 32), "cover": (10.0, 128.0), "flatness": (0.0, 0.8)},
    "own-pilots": _RULE_IN_CELL,
    "wide-sweep": _SWEPT | {"width": (1.0, 32.0)},
    "sector-sweep": _SWEPT,
    "narrow-sweep": _SWEPT,
    "random": {"num_beams": (14, 40)},
}
# The table of each task. All other tasks use `_PILOTS`.
RANGES = {"selection": _PROBING, "deepsense": _PROBING, "handset": _PAIRS, "cell": _CELL}
RANGES |= dict.fromkeys(overhead_tasks.BASELINES, _PRICED)
# The number of trials for each row, by task.
TRIALS = dict.fromkeys(BASELINES, 10) | {"handset": 40, "cell": 8}
TRIALS |= dict.fromkeys(overhead_tasks.BASELINES, 20)
# The episodes of a trial in the tasks with simulated users. Other tasks play each drive once.
# `paper` and `fast` need few, because their error probability has an estimator of low variance.
_EPISODES = {"paper": 20, "fast": 20, "off-grid": 400, "two-paths": 200}
_TUNING_DRIVES = 6  # how many of a site's 24 drives a trial plays

# The constants of the search. Distances are in places, which run from 0 to 1 over each range.
_CANDIDATES = 300  # the random candidates from which the next trial is picked
_STEP = 0.25  # the standard deviation of a candidate's distance from the leader, in each option
_LENGTH = 0.2  # the length scale of the Gaussian process
_NOISE = 0.1  # the variance of a score's noise, relative to the process's own variance
_OPTIMISM = 1.0  # a candidate is judged by its predicted mean plus this many standard deviations


def ranges_of(name: str, row: Baseline) -> dict[str, OptionRange]:
    """Return the range of each tunable option of a row, in the task of this name."""
    known = RANGES.get(name, _PILOTS)
    # A row's `label` is its name in the results, and its `source` is the name of its agent.
    ends = known.get(row.label, known.get(row.source, {}))
    return {option: OptionRange(*each) for option, each in ends.items()}


def predicted(places: Array, scores: Array, candidates: Array) -> tuple[Array, Array]:
    """Predict the candidates' scores by Gaussian process regression.

    The scores are first replaced by the normal quantiles of their ranks, so that one very bad trial
    cannot dominate the fit.

    Args:
        places: The options of the trials so far, as places in their ranges, (trials, options).
        scores: Their scores, (trials,).
        candidates: The places at which to predict, (candidates, options).

    Returns:
        The mean and the standard deviation at each candidate, on the scale of those quantiles.
    """

    def covariance(first: Array, second: Array) -> Array:
        return np.exp(-0.5 * np.mean((first[:, None] - second) ** 2, -1) / _LENGTH**2)

    normal_scores = stats.norm.ppf(stats.rankdata(scores) / (len(scores) + 1))
    across = covariance(places, candidates)
    weights = np.linalg.solve(covariance(places, places) + _NOISE * np.eye(len(places)), across)
    return normal_scores @ weights, np.sqrt(np.maximum(1 - (weights * across).sum(0), 0))


class OptionSearch:
    """The search for one row's options, as the module's docstring describes it.

    Args:
        ranges: The range of each option that is tuned.
        start: The options' values before tuning.
        trials: The trials so far, to which `run` appends. Each has its `options`, and its `parts`:
            what each site or episode adds to its score. A higher score is better.
    """

    def __init__(
        self, ranges: dict[str, OptionRange], start: Options, trials: list[Options]
    ) -> None:
        self.ranges = ranges
        self.start = start
        self.trials = trials

    def _place(self, options: Options) -> list[float]:
        """Return the options' places in their ranges.

        An option without a value, which the agent works out for itself, is put in the middle.
        """
        values = self.start | options
        return [
            0.5 if values.get(name) is None else each.place(values[name])
            for name, each in self.ranges.items()
        ]

    def _predicted(self, candidates: list[Options]) -> tuple[Array, Array]:
        """The mean and standard deviation of each candidate's predicted, rank-based score."""
        places = np.array([self._place(trial["options"]) for trial in self.trials])
        scores = np.array([sum(trial["parts"]) for trial in self.trials])
        return predicted(places, scores, np.array(list(map(self._place, candidates))))

    def leader(self) -> Options:
        """Return the trial with the best smoothed score."""
        means, _ = self._predicted([trial["options"] for trial in self.trials])
        return self.trials[means.argmax()]

    def winner(self) -> Options:
        """Return the leader if it gains more than a standard error, and else the first trial."""
        leader = self.leader()
        gains = np.subtract(leader["parts"], self.trials[0]["parts"])
        return leader if gains.mean() > stats.sem(gains) else self.trials[0]

    def proposal(self, rng: np.random.Generator) -> Options | None:
        """Return the options to try next, or None if every candidate has already been tried."""
        if not self.trials:
            return {}
        steps = _STEP * rng.standard_normal((_CANDIDATES, len(self.ranges)))
        candidates = [
            {name: self.ranges[name].value(at) for name, at in zip(self.ranges, place, strict=True)}
            for place in (self._place(self.leader()["options"]) + steps).clip(0, 1).tolist()
        ]
        tried = [self._place(trial["options"]) for trial in self.trials]
        candidates = [each for each in candidates if self._place(each) not in tried]
        # Until there are more trials than options, a fit says little, so any candidate will do.
        if len(self.trials) <= len(self.ranges) or not candidates:
            return next(iter(candidates), None)
        means, spreads = self._predicted(candidates)
        return candidates[(means + _OPTIMISM * spreads).argmax()]

    def run(self, play: Callable[[Options], Array], count: int, seed: int) -> Iterator[Options]:
        """Add trials until there are `count`, and yield each new one.

        Args:
            play: Runs a trial with some options, and returns the parts of its score.
            count: The number of trials to reach, including those that are already there.
            seed: Seeds each proposal together with the trial's number, so that a resumed search
                makes the same trials as an uninterrupted one.
        """
        while len(self.trials) < count:
            options = self.proposal(np.random.default_rng([seed, len(self.trials)]))
            if options is None:
                return
            self.trials.append({"options": options, "parts": play(options).round(8).tolist()})
            yield self.trials[-1]


def with_fewer_drives(task: Task) -> Task:
    """Keep six drives of each site in a task that has no survey.

    A survey takes 18 of a site's 24 drives, and leaves six to play. A task without one would
    otherwise cost four times as much to tune.
    """
    if "survey_drives" in task.arguments:
        return task
    drives = beam_env.load_drives(task.arguments["rays"])
    kept = drives.select(np.arange(len(drives)) % task.drives_per_site < _TUNING_DRIVES)
    return dataclasses.replace(task, arguments=task.arguments | {"rays": kept})


def tuning_tasks(name: str, deepsense: str | None) -> list[Task]:
    """Return the versions of a task on which it is tuned. None of them is of the test split."""
    if name in site_tasks.BASELINES:
        # The eight validation sites are too few, and their users are mostly in line of sight.
        return [with_fewer_drives(site_tasks.tasks("train")[name])]
    if name in overhead_tasks.BASELINES:
        return [overhead_tasks.tasks("validation")[name]]
    if name in cell_task.BASELINES:
        return [cell_task.tasks("validation")[name]]
    if name != "deepsense":
        return [suite_2.SUITE.tasks("validation")[name]]
    # DeepSense's validation drives are too few to tune on, and its training drives favour the
    # tracker's model, which was fitted to them. So both are used.
    splits = (suite_2.deepsense_tasks(deepsense or "", split) for split in ("train", "validation"))
    return [task for tasks in splits for task in tasks.values()]


def row_values(tried: Options) -> Options:
    """Split a trial's values into the agent's `options` and the env arguments (`scheme`).

    This is the form that `Baseline.tuned` takes, and that is stored.
    """
    scheme = {name: value for name, value in tried.items() if name in SCHEME_ARGUMENTS}
    options = {name: value for name, value in tried.items() if name not in scheme}
    return {"options": options, "scheme": scheme} if scheme else {"options": options}


def play(name: str, tasks: list[Task], row: Baseline, options: Options) -> Array:
    """Run one trial, and return what each site or episode adds to its score.

    The parts add up to the mean of the tasks' metric, negated if a lower value is better.
    """
    model = PairTracker.model
    if row.label == _PAIR_TRACKER:
        # The options are the tracker's, so the agent gets none.
        model = model._replace(**options)
        options = {}
    parts = []
    for task in tasks:
        with mock.patch.object(PairTracker, "model", model):
            (result,) = agents.evaluate(
                row.tuned(row_values(options)),
                task.settings(),
                episodes=_EPISODES.get(name) or num_sequences(task.settings()),
                seed=SEEDS["validation"],
                jobs=1,
            ).results
        # The metric is Σ totals / Σ counts. Its `sign` is 1 if a lower value is better, and else
        # −1.
        totals, counts = result.unit_totals(task.metric)
        parts.append(-METRICS[task.metric].sign * totals / counts.sum())
    return np.concatenate(parts) / len(tasks)


def start_of(task: Task, row: Baseline) -> Options:
    """Return a row's values before tuning: the agent's defaults, with the row's changes."""
    if row.label == _PAIR_TRACKER:
        return PairModel()._asdict()
    agent = making.BUILT_IN[row.source].agent(task.settings())
    defaults = {name: each.default for name, each in inspect.signature(agent).parameters.items()}
    return defaults | row.options | row.scheme


def rows_of(name: str, labels: list[str] | None) -> list[Baseline]:
    """Return a task's rows that have something to tune, or those of them that `labels` names.

    The handset's tracker is included only when it is named.
    """
    rows = list(BASELINES[name])
    if name == "handset" and _PAIR_TRACKER in (labels or ()):
        rows.append(Baseline(_PAIR_TRACKER, "adaptive", side="ours"))
    if labels:
        rows = [row for row in rows if row.label in labels]
    return [row for row in rows if ranges_of(name, row)]


def summary(search: OptionSearch) -> Options:
    """Return the record to store: the winning values, and the metric before and after tuning."""
    first, winner = search.trials[0], search.winner()
    return {
        **row_values(winner["options"]),
        "trials": len(search.trials),
        "untuned": round(abs(sum(first["parts"])), 4),
        "tuned": round(abs(sum(winner["parts"])), 4),
    }


def save(path: Path, name: str, label: str, entry: Options) -> None:
    """Store the record of the row `label` of the task `name`, and keep the file's other records."""
    fresh = {"format": suite_2.TUNED_FORMAT, "version": suite_2.TUNED_VERSION, "tasks": {}}
    content = files.read_json(path) if path.exists() else fresh
    files.check_format(content, suite_2.TUNED_FORMAT, suite_2.TUNED_VERSION, path)
    content["tasks"].setdefault(name, {})[label] = entry
    files.write_json(path, content)


def tune(name: str, flags: argparse.Namespace) -> None:
    """Tune the chosen rows of one task, and write the log after every trial."""
    log = files.read_json(flags.log) if flags.log.exists() else {}
    tasks = tuning_tasks(name, flags.deepsense)
    for row in rows_of(name, flags.agents):
        key = f"{name}: {row.label}"
        search = OptionSearch(
            ranges_of(name, row), start_of(tasks[0], row), log.setdefault(key, [])
        )
        count = flags.trials or TRIALS[name]
        for _ in search.run(partial(play, name, tasks, row), count, zlib.crc32(key.encode())):
            files.write_json(flags.log, log)
        if row.label != _PAIR_TRACKER:
            save(flags.output, name, row.label, summary(search))
        print(key, json.dumps(summary(search)), flush=True)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    names = partial(str.split, sep=",")
    parser.add_argument("--tasks", type=names, help="by default, all")
    parser.add_argument("--agents", type=names, help="labels of rows; by default, all")
    parser.add_argument(
        "--trials",
        type=int,
        help="trials for each row; by default 10, 8 in cell, 20 in priced and crowded, and 40 in "
        "handset",
    )
    parser.add_argument("--deepsense", help="the folder of DeepSense 6G's files")
    parser.add_argument("--log", type=Path, default=Path("results/tuning.json"))
    parser.add_argument("--output", type=Path, default=suite_2.TUNED)
    flags = parser.parse_args(arguments)
    known = [name for name in BASELINES if name != "deepsense" or flags.deepsense]
    tasks = flags.tasks or known
    if unknown := sorted(set(tasks) - set(known)):
        parser.error(f"no task {unknown[0]!r}. Choose from {', '.join(known)}, or pass --deepsense")
    labels = {row.label for name in tasks for row in rows_of(name, flags.agents)}
    if unknown := sorted(set(flags.agents or ()) - labels):
        parser.error(f"these tasks have no row {unknown[0]!r} with options to tune")
    if flags.trials is not None and flags.trials < 1:
        parser.error("--trials must be at least 1")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FewUnitsWarning)  # no interval is used
            for name in tasks:
                tune(name, flags)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(f"Stopped. The same command goes on from {flags.log}")


if __name__ == "__main__":
    main(sys.argv[1:])
