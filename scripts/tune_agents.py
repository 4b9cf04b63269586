"""Tune the rows of the suites, ours and the rivals', with the same number of trials each.

python scripts/tune_agents.py [--tasks A,B] [--agents A,B] [--trials N] [--deepsense FOLDER]

All trials of a task play the same episodes, and never those of "test". A row's first trial is the
row as listed. A Gaussian process over its scores picks each further trial, and at the end the
leader, so that one lucky score counts for less than a good neighbourhood. The leader replaces the
first trial only if its paired gain is over a standard error.

Every trial goes to a log, from which a stopped run goes on. Delete it after changing an agent.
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
from agents.benchmark.suites import site_tasks, suite_2, suite_2_baselines, suite_3_baselines
from agents.benchmark.suites.baseline import Baseline
from agents.benchmark.suites.task import SEEDS, Task
from agents.common.episodes import num_sequences
from agents.common.metrics import METRICS
from beam_env.common import files
from beam_env.common.types import Array
from beam_env.trackers.pairs import PairModel, PairTracker

Options = dict[str, Any]
BASELINES = {
    name: (*rows, *suite_3_baselines.REFERENCES.get(name, ()))
    for name, rows in (suite_2_baselines.BASELINES | site_tasks.BASELINES).items()
}


class Range(NamedTuple):
    """An option's values: whole if the ends are, and on a log scale if those are positive."""

    low: float
    high: float

    def _scaled(self, value: float) -> float:
        return math.log(value) if self.low > 0 else value

    def place(self, value: float) -> float:
        """From 0 at the lower end to 1 at the upper."""
        low, high = map(self._scaled, self)
        return (self._scaled(value) - low) / (high - low)

    def value(self, place: float) -> float:
        low, high = map(self._scaled, self)
        value = low + place * (high - low)
        value = math.exp(value) if self.low > 0 else value
        return round(value) if isinstance(self.low, int) else float(f"{value:.3g}")


# Options that only buy accuracy with time, such as a designer's steps, keep their defaults.
_CHIRP = {"width": (1.0, 16.0), "spacing": (0.15, 1.5), "smoothing": (0.0, 4.0)}
_PROBING: dict[str, dict[str, tuple[float, float]]] = {
    "adaptive": {"emphasis": (0.7, 5.0)},
    "spaced-prior": {"noise": (0.0, 1.2), "penalty": (0.0, 6.0), "reach": (0.4, 4.0)},
    "neighbour-search": {"stride": (1, 8)},
    "tabu": {"tenure": (0, 8), "stride": (1, 8)},
    "bandit": {"discount": (0.1, 0.95), "spread": (0.3, 12.0), "optimism": (1e-4, 0.05)},
}
_SPREAD = {"width": (1.0, 6.0), "spacing": (0.15, 1.5), "growth": (0.0, 2.5), "mass": (0.3, 0.98)}
_LOOKUP = {"radius_m": (1.0, 10.0), "doubt": (1e-3, 0.3), "contrast": (0.15, 2.0)}
_OWN_PILOTS = {"pilots": (3, 40)}  # for a rival that chooses their number, and pays for them
_PILOTS: dict[str, dict[str, tuple[float, float]]] = {
    "min-loss": {"doubt": (0.08, 2.0), "entropy": (0.25, 10.0)},
    "psa-tep": {"inertia": (0.5, 0.9), "cognitive": (0.7, 2.5), "social": (0.7, 2.5)},
    "posterior-matching": {"overlap": (0.6, 5.0), "narrowness": (-0.02, 0.08)},
    "wide-beams": _CHIRP,
    "spread-beams": _CHIRP | {"growth": (0.0, 2.5), "mass": (0.3, 0.98)},
    "quantile-beams": {
        "cover": (2.0, 40.0),
        "flatness": (0.0, 0.8),
        "smoothing": (0.0, 2.0),
        "overlap": (0.0, 0.6),
    },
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
_PAIR_TRACKER = "pairs"  # no row: its numbers are the defaults of `PairModel`
_PAIRS: dict[str, dict[str, tuple[float, float]]] = _PROBING | {
    "adaptive": {"reach": (0.3, 3.0), "flatness": (0.0, 0.8)},
    "neighbour-search": {
        "search_share": (0.1, 0.9),
        "lost_db": (-15.0, 10.0),
        "memory": (0.5, 0.99),
        "curiosity": (0.1, 3.0),
    },
    "nr-sweep": {"fade_db": (0.1, 10.0)},
    _PAIR_TRACKER: {
        name: (value / 3, min(3 * value, 1.0) if value < 1 else 3 * value)
        for name, value in PairModel()._asdict().items()
    },
}
RANGES = {"selection": _PROBING, "deepsense": _PROBING, "handset": _PAIRS}  # else _PILOTS
TRIALS = dict.fromkeys(BASELINES, 10) | {"handset": 40}
# The rest play each drive once. One path's TEP on the grid has an estimate with little noise.
_EPISODES = {"paper": 20, "fast": 20, "off-grid": 400, "two-paths": 200}
_TUNING_DRIVES = 6  # of each site with 24

_CANDIDATES = 300
_STEP = 0.25  # from the leader to a candidate, as a share of each range
_LENGTH = 0.2  # the same, over which scores are alike
_NOISE = 0.1  # of the scores' variance
_OPTIMISM = 1.0  # standard deviations


def ranges_of(name: str, row: Baseline) -> dict[str, Range]:
    known = RANGES.get(name, _PILOTS)
    ends = known.get(row.label, known.get(row.source, {}))
    return {option: Range(*each) for option, each in ends.items()}


def predicted(places: Array, scores: Array, candidates: Array) -> tuple[Array, Array]:
    """The mean and spread at the candidates. It sees only ranks, so a disaster counts as a loss."""

    def alike(first: Array, second: Array) -> Array:
        return np.exp(-0.5 * np.mean((first[:, None] - second) ** 2, -1) / _LENGTH**2)

    normal = stats.norm.ppf(stats.rankdata(scores) / (len(scores) + 1))
    across = alike(places, candidates)
    weights = np.linalg.solve(alike(places, places) + _NOISE * np.eye(len(places)), across)
    return normal @ weights, np.sqrt(np.maximum(1 - (weights * across).sum(0), 0))


class Search:
    """One row's trials, each with its `options` and its `parts`.

    Those are what each site or episode adds to the score, of which more is better.
    """

    def __init__(self, ranges: dict[str, Range], start: Options, trials: list[Options]) -> None:
        self.ranges = ranges
        self.start = start
        self.trials = trials

    def _place(self, options: Options) -> list[float]:
        """A default that the agent works out for itself is taken to lie in the middle."""
        values = self.start | options
        return [
            0.5 if values.get(name) is None else each.place(values[name])
            for name, each in self.ranges.items()
        ]

    def _predicted(self, candidates: list[Options]) -> tuple[Array, Array]:
        places = np.array([self._place(trial["options"]) for trial in self.trials])
        scores = np.array([sum(trial["parts"]) for trial in self.trials])
        return predicted(places, scores, np.array(list(map(self._place, candidates))))

    def leader(self) -> Options:
        means, _ = self._predicted([trial["options"] for trial in self.trials])
        return self.trials[means.argmax()]

    def winner(self) -> Options:
        leader = self.leader()
        gains = np.subtract(leader["parts"], self.trials[0]["parts"])
        return leader if gains.mean() > stats.sem(gains) else self.trials[0]

    def proposal(self, rng: np.random.Generator) -> Options | None:
        """Options that were not tried, if it finds any."""
        if not self.trials:
            return {}
        steps = _STEP * rng.standard_normal((_CANDIDATES, len(self.ranges)))
        candidates = [
            {name: self.ranges[name].value(at) for name, at in zip(self.ranges, place, strict=True)}
            for place in (self._place(self.leader()["options"]) + steps).clip(0, 1).tolist()
        ]
        tried = [self._place(trial["options"]) for trial in self.trials]
        candidates = [each for each in candidates if self._place(each) not in tried]
        if len(self.trials) <= len(self.ranges) or not candidates:  # too few for a model
            return next(iter(candidates), None)
        means, spreads = self._predicted(candidates)
        return candidates[(means + _OPTIMISM * spreads).argmax()]

    def run(self, play: Callable[[Options], Array], count: int, seed: int) -> Iterator[Options]:
        """Add trials until there are `count`. A trial's draws do not depend on earlier stops."""
        while len(self.trials) < count:
            options = self.proposal(np.random.default_rng([seed, len(self.trials)]))
            if options is None:
                return
            self.trials.append({"options": options, "parts": play(options).round(8).tolist()})
            yield self.trials[-1]


def with_fewer_drives(task: Task) -> Task:
    """Without a survey, a site has four times the drives to play. Keep those of the others."""
    if "survey_drives" in task.arguments:
        return task
    drives = beam_env.load_drives(task.arguments["rays"])
    kept = drives.select(np.arange(len(drives)) % task.drives_per_site < _TUNING_DRIVES)
    return dataclasses.replace(task, arguments=task.arguments | {"rays": kept})


def tuning_tasks(name: str, deepsense: str | None) -> list[Task]:
    if name in site_tasks.BASELINES:  # the eight validation sites are too few, and mostly in sight
        return [with_fewer_drives(site_tasks.tasks("train")[name])]
    if name != "deepsense":
        return [suite_2.SUITE.tasks("validation")[name]]
    # Too few drives are held back to tune on, and the rest flatter the model: it takes both.
    splits = (suite_2.deepsense_tasks(deepsense or "", split) for split in ("train", "validation"))
    return [task for tasks in splits for task in tasks.values()]


def row_values(tried: Options) -> Options:
    """What `Baseline.tuned` takes: the agent's `options`, and any env arguments as `scheme`."""
    scheme = {name: value for name, value in tried.items() if name in SCHEME_ARGUMENTS}
    options = {name: value for name, value in tried.items() if name not in scheme}
    return {"options": options, "scheme": scheme} if scheme else {"options": options}


def play(name: str, tasks: list[Task], row: Baseline, options: Options) -> Array:
    """Parts that add up to the mean of the tasks' metric, negated if less is better."""
    model = PairTracker.model
    if row.label == _PAIR_TRACKER:
        model, options = model._replace(**options), {}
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
        totals, counts = result.unit_totals(task.metric)
        parts.append(-METRICS[task.metric].sign * totals / counts.sum())
    return np.concatenate(parts) / len(tasks)


def start_of(task: Task, row: Baseline) -> Options:
    if row.label == _PAIR_TRACKER:
        return PairModel()._asdict()
    agent = making.BUILT_IN[row.source].agent(task.settings())
    defaults = {name: each.default for name, each in inspect.signature(agent).parameters.items()}
    return defaults | row.options | row.scheme


def rows_of(name: str, labels: list[str] | None) -> list[Baseline]:
    """Those with something to tune. The handset's tracker is tuned only when it is named."""
    rows = list(BASELINES[name])
    if name == "handset" and _PAIR_TRACKER in (labels or ()):
        rows.append(Baseline(_PAIR_TRACKER, "adaptive", side="ours"))
    return [row for row in rows if ranges_of(name, row) and row.label in (labels or [row.label])]


def summary(search: Search) -> Options:
    first, winner = search.trials[0], search.winner()
    return {
        **row_values(winner["options"]),
        "trials": len(search.trials),
        "untuned": round(abs(sum(first["parts"])), 4),
        "tuned": round(abs(sum(winner["parts"])), 4),
    }


def save(path: Path, name: str, label: str, entry: Options) -> None:
    fresh = {"format": suite_2.TUNED_FORMAT, "version": suite_2.TUNED_VERSION, "tasks": {}}
    content = files.read_json(path) if path.exists() else fresh
    files.check_format(content, suite_2.TUNED_FORMAT, suite_2.TUNED_VERSION, path)
    content["tasks"].setdefault(name, {})[label] = entry
    files.write_json(path, content)


def tune(name: str, given: argparse.Namespace) -> None:
    log = files.read_json(given.log) if given.log.exists() else {}
    tasks = tuning_tasks(name, given.deepsense)
    for row in rows_of(name, given.agents):
        key = f"{name}: {row.label}"
        search = Search(ranges_of(name, row), start_of(tasks[0], row), log.setdefault(key, []))
        count = given.trials or TRIALS[name]
        for _ in search.run(partial(play, name, tasks, row), count, zlib.crc32(key.encode())):
            files.write_json(given.log, log)
        if row.label != _PAIR_TRACKER:
            save(given.output, name, row.label, summary(search))
        print(key, json.dumps(summary(search)), flush=True)


def main(arguments: list[str]) -> None:
    parser = argparse.ArgumentParser(description=__doc__.split("\n")[0])
    names = partial(str.split, sep=",")
    parser.add_argument("--tasks", type=names, help="by default, all")
    parser.add_argument("--agents", type=names, help="labels of rows; by default, all")
    parser.add_argument("--trials", type=int, help="for each row; by default, as shipped")
    parser.add_argument("--deepsense", help="the folder of DeepSense 6G's files")
    parser.add_argument("--log", type=Path, default=Path("results/tuning.json"))
    parser.add_argument("--output", type=Path, default=suite_2.TUNED)
    given = parser.parse_args(arguments)
    known = [name for name in BASELINES if name != "deepsense" or given.deepsense]
    tasks = given.tasks or known
    if unknown := sorted(set(tasks) - set(known)):
        parser.error(f"no task {unknown[0]!r}. Choose from {', '.join(known)}, or pass --deepsense")
    labels = {row.label for name in tasks for row in rows_of(name, given.agents)}
    if unknown := sorted(set(given.agents or ()) - labels):
        parser.error(f"these tasks have no row {unknown[0]!r} with options to tune")
    if given.trials is not None and given.trials < 1:
        parser.error("--trials must be at least 1")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", FewUnitsWarning)  # no interval is used
            for name in tasks:
                tune(name, given)
    except (ValueError, OSError) as error:
        sys.exit(f"Error: {error}")
    except KeyboardInterrupt:
        sys.exit(f"Stopped. The same command goes on from {given.log}")


if __name__ == "__main__":
    main(sys.argv[1:])
