"""Results as tables, for the console, for notebooks and for the report."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

from agents.benchmark.reports import verdicts, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common.metrics import METRICS
from agents.common.tables import Columns, Page, Table

_METRICS_PER_TABLE = 6
AGENT: Columns = {"Agent": itemgetter("agent")}
_STANDING: Columns = {"Gap to best": wording.standing}


def columns(names: Iterable[str]) -> Columns:
    """Of some metrics, without their intervals."""
    found: Columns = {}
    for name in names:
        if name == "top_1":  # which results keep as its complement
            found["Top-1"] = lambda result: f"{1 - result['tep']:.1%}"
        else:
            found[METRICS[name].heading] = partial(wording.plain, metric=name)
    return found


def with_intervals(names: Iterable[str]) -> Columns:
    return {METRICS[name].heading: partial(wording.with_interval, metric=name) for name in names}


def present(results: Sequence[Result], shown: str) -> list[str]:
    """The metrics of this kind that some result has."""
    chosen = (name for name, metric in METRICS.items() if metric.shown == shown)
    return [name for name in chosen if any(each.get(name) is not None for each in results)]


def ranked(results: Sequence[Result], varied: Sequence[str] = ()) -> Page:
    """The main table, and what a reader needs beside it. varied: the arguments of a sweep."""
    metric = results[0].metric
    labels: Columns = {name: itemgetter(name) for name in varied} | AGENT
    main = columns(["pilots_per_tti"]) | {metric.axis_label: wording.with_interval} | _STANDING
    beside = columns(metric.beside[: 1 if varied else None])
    played = [each for each in results if not each.get("world_changes")] or results
    simulated = [each for each in played if each["interval_unit"] == "episode"]  # others warn
    about = [
        f"Intervals are 95%, over {' or '.join(dict.fromkeys(map(wording.units, played)))}.",
        *dict.fromkeys(map(wording.few_units, simulated)),
        *dict.fromkeys(map(wording.few_seeds, played)),
        wording.tep_estimate(results),
        *wording.legend(results),
    ]
    table = Table(results, labels, main | beside)
    return Page([table, " ".join(filter(None, about)), *wording.differences(results)])


def comparison(config: Mapping[str, Any], results: Sequence[Result], details: bool = False) -> Page:
    results = ranking.in_order(results)
    page = Page([f"{wording.conditions(config)}, seed {config['seed']}", *ranked(results)])
    metric = results[0].metric
    for shown in ("always", "details")[: 1 + details]:
        names = [x for x in present(results, shown) if x not in (metric.name, *metric.beside)]
        for first in range(0, len(names), _METRICS_PER_TABLE):
            page.append(Table(results, AGENT, columns(names[first : first + _METRICS_PER_TABLE])))
    if details:
        counted: Columns = {"TEP, counted [95% interval]": lambda r: r.stored("tep").text(".4f")}
        page.append(Table(results, AGENT, counted))
    return page


def rates(results: Sequence[Result]) -> Page:
    labels: Columns = {"num_beams": itemgetter("num_beams"), **AGENT}
    table = Table(results, labels, with_intervals(["spectral_efficiency"]))
    about = f"Intervals are 95%, over {wording.units(results[0])}."
    return Page([table, about, *wording.differences(results)])


def overall_scores(entries: Sequence[Result], tasks: Columns) -> Page:
    """tasks: the column that says over which ones a score is taken."""
    labels: Columns = {"Agent": lambda each: each.agent + " (feedback)" * bool(each["feedback_in"])}
    scores: Columns = {
        "Overall score": lambda each: each.stored("score").text(".3f"),
        "Lead over best baseline": lambda each: each.stored("lead").text("+.3f") or "-",
        "Probability of improvement": lambda each: (
            each.stored("probability_of_improvement").text(".2f") or "-"
        ),
    }
    notes = [
        f"{each.agent} gets feedback after each pilot in {', '.join(each['feedback_in'])}, "
        "where other rows get none."
        for each in entries
        if each["feedback_in"]
    ]
    return Page([Table(entries, labels, scores | tasks, style=style), overall.NOTE, *notes])


def style(result: Result) -> str:
    if result.get("standing") == "reference":
        return "reference"
    return "" if result["is_baseline"] else "own"


def _track(track: str, tasks: Mapping[str, Any], named: Collection[str]) -> Page:
    def is_wanted(result: Result) -> bool:
        return not result["is_baseline"] or result.agent in named

    is_experiment = any(task.get("is_experiment") for task in tasks.values())
    results = [
        result | {"task": task["title"] if "point" in task else name}
        for name, task in tasks.items()
        for place, result in enumerate(task["results"])
        if place == 0 or is_wanted(result) or is_experiment
    ]
    shown: Columns = {
        "Tracker": wording.tracker,
        "Kind": attrgetter("side"),
        **columns(["pilots_per_tti"]),
        "Measure": attrgetter("metric.heading"),
        "Result": wording.with_interval,
        **_STANDING,
        "Interval over": wording.units,
    }
    if is_experiment:
        del shown["Kind"]
    entries = [] if is_experiment else overall.scores(tasks)
    leaders, *own = verdicts.of_track(tasks, entries, () if is_experiment else named)
    page = Page([f"{wording.track_title(track)}: " * bool(track) + leaders, *own])
    page += wording.track_refusals(track, tasks)
    page.append(Table(results, {"Task": itemgetter("task"), **AGENT}, shown, style=style))
    page.append(" ".join(["Intervals are 95%.", *wording.legend(results)]))
    page += wording.differences(results, but=["estimator"])
    page += dict.fromkeys(wording.few_seeds(each) for each in results if each.has_too_few_seeds)
    estimates = {name: wording.tep_estimate(task["results"]) for name, task in tasks.items()}
    for text in filter(None, dict.fromkeys(estimates.values())):
        names = [name for name in estimates if estimates[name] == text]
        page.append(f"{', '.join(names)}: " * (len(names) < len(tasks)) + text)
    if any(wording.lacking_estimate(task["results"]) for task in tasks.values()):
        page.append("For narrower intervals, leave such rows out with `beam-env report --agents`.")
    if hidden := sum(len(task["results"]) for task in tasks.values()) - len(results):
        page.append(f"Not shown here: {hidden} more of the baselines' rows. The report has them.")
    widely_played = [each for each in entries if 2 * len(each["tasks"]) > len(tasks)]
    # A track's sentences have given the user's scores.
    if not track and (chosen := list(filter(is_wanted, entries)) or widely_played):
        page += overall_scores(chosen, {"Tasks": lambda r: f"{len(r['tasks'])} of {len(tasks)}"})
    return page


def benchmark(about: Mapping[str, Any], tasks: Mapping[str, Any], named: Collection[str]) -> Page:
    """Track by track: the leaders, the user's agents and the baselines that the user named."""
    page = Page([wording.suite_title(about)])
    for track, own in overall.by_track(tasks).items():
        page += ["", *_track(track, own, named)]
    return page
