"""Lays out results as pages of tables and notes, for the console, notebooks and the report.

A comparison is one set of agents on one env. A benchmark has many tasks, in groups that are called
tracks, and `tasks` maps their names to entries of `Benchmark.tasks`. A user's own comparison or
sweep can take that shape too, with its tasks marked `is_experiment`. The TEP is the tracking error
probability.

A row is one agent's result. Its `world_changes` are the env arguments by which its agent changed
the task, and its `side` is its kind of method, such as "ours" or "rival". Units are the independent
samples behind its intervals, and `interval_unit` names their kind.
"""

from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import partial
from operator import attrgetter, itemgetter
from typing import Any

from agents.benchmark.reports import legends, verdicts, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common.metrics import METRICS
from agents.common.tables import Columns, Page, Table

Config = Mapping[str, Any]  # the description of a run, as a `Comparison` holds it
_METRICS_PER_TABLE = 6
AGENT: Columns = {"Agent": itemgetter("agent")}
_STANDING: Columns = {"Gap to best": wording.standing}
# The two ways in which that column shows the standing "unclear", with their explanations.
_UNCLEAR_CELLS = {
    "leads": "Leads: it has the best mean, but its lead may be due to chance.",
    "not sig.": (
        "Not sig.: the gap is not significant, allowing for the number of comparisons. That does "
        "not show that the agent is as good as the best."
    ),
}


def columns(names: Iterable[str], config: Config) -> Columns:
    """Table columns that show the named metrics, without their intervals."""
    found: Columns = {}
    for name in names:
        if name == "top_1":  # results hold only its complement, the TEP
            found["Top-1"] = lambda result: f"{1 - result['tep']:.1%}"
        else:
            found[wording.heading(name, config)] = partial(wording.plain, metric=name)
    return found


def with_intervals(names: Iterable[str], config: Config) -> Columns:
    """Table columns that show the named metrics, with their intervals."""
    return {
        wording.heading(name, config): partial(wording.with_interval, metric=name) for name in names
    }


def accuracies(results: Sequence[Result], config: Config) -> Columns:
    """The columns of predictors' top-1 and top-K accuracy, with their intervals."""

    def cell(result: Result, heading: str) -> str:
        return wording.joined(wording.accuracies(result, config)[heading])

    headings = wording.accuracies(results[0], config)
    return {heading: partial(cell, heading=heading) for heading in headings}


def explained(table: Table) -> Page:
    """A table, followed by the line that says what its columns mean."""
    return Page([table, legends.of_columns(table.columns)])


def present(results: Sequence[Result], shown: str) -> list[str]:
    """The names of the metrics that any result has, among those with this `Metric.shown`."""
    chosen = (name for name, metric in METRICS.items() if metric.shown == shown)
    return [name for name in chosen if any(each.get(name) is not None for each in results)]


def in_table_groups(names: Sequence[str]) -> list[Sequence[str]]:
    """Split the names of metrics into groups that each fit into one table."""
    starts = range(0, len(names), _METRICS_PER_TABLE)
    return [names[start : start + _METRICS_PER_TABLE] for start in starts]


def _standings_legend(results: Sequence[Result]) -> list[str]:
    """The sentences that explain the cells of the column `_STANDING`."""
    has_numbers = any(result["standing"] == "behind" for result in results)
    on_numbers = ["A gap is given as a number if it is significant."] if has_numbers else []
    cells = set(map(wording.standing, results))
    on_unclear = [text for cell, text in _UNCLEAR_CELLS.items() if cell in cells]
    others = [result for result in results if result["standing"] != "unclear"]
    return [*on_numbers, *on_unclear, *wording.legend(others)]


def _beside(results: Sequence[Result]) -> Sequence[str]:
    """The names of the metrics that accompany the ranked one in a comparison's main table."""
    if wording.are_predictions(results):
        return ("top_1", "top_k_accuracy", "within_1_db")
    return results[0].metric.beside


def ranked(results: Sequence[Result], config: Config, varied: Sequence[str] = ()) -> Page:
    """The main table of a comparison or a sweep, with the notes that explain it.

    Args:
        results: The ranked results, in the order of the table's rows.
        config: The description of the run, or of any one point of a sweep.
        varied: The env arguments that a sweep varies, each of which gets a column.
    """
    metric = results[0].metric
    labels: Columns = {name: itemgetter(name) for name in varied}
    if "speed_kmh" in config:
        labels[wording.argument_name("speed_kmh")] = lambda result: f"{result['speed_kmh']:.0f}"
    main: Columns = {metric.heading: wording.with_interval} | _STANDING
    if wording.are_predictions(results):
        beside = columns(_beside(results), config)
    else:
        main = columns(["pilots_per_tti"], config) | main
        beside = columns(metric.beside[:1] if varied else metric.beside, config)  # for lack of room
    played = [each for each in results if not each.get("world_changes")] or results
    # On recorded data, too few units have already drawn a warning, so they need no note.
    simulated = [each for each in played if each["interval_unit"] == "episode"]
    about = [
        f"Intervals are 95%, over {' or '.join(dict.fromkeys(map(wording.units, played)))}.",
        *wording.unit_meanings(played),
        *dict.fromkeys(map(wording.few_units, simulated)),
        *dict.fromkeys(map(wording.few_seeds, played)),
        wording.tep_estimate(results),
        *_standings_legend(results),
        wording.speed_note(config),
    ]
    table = Table(results, labels | AGENT, main | beside)
    return Page([*explained(table), " ".join(filter(None, about)), *wording.differences(results)])


def comparison(config: Config, results: Sequence[Result], details: bool = False) -> Page:
    """The page that a comparison prints.

    Args:
        config: The description of the run, for the page's first line.
        results: The ranked results.
        details: Whether to add tables of the less important metrics.
    """
    results = ranking.in_order(results)
    page = Page([f"{wording.conditions(config)}, seed {config['seed']}", *ranked(results, config)])
    metric = results[0].metric
    in_main_table = (metric.name, *_beside(results))
    levels = ("always", "details") if details else ("always",)
    for shown in levels:
        names = [name for name in present(results, shown) if name not in in_main_table]
        for group in in_table_groups(names):
            page += explained(Table(results, AGENT, columns(group, config)))
    if details and not wording.are_predictions(results):
        counted: Columns = {
            "TEP, counted [95% interval]": lambda row: row.stored("tep").text(".4f")
        }
        page.append(Table(results, AGENT, counted))
    return page


def rates(results: Sequence[Result], config: Config) -> Page:
    """The page of `beam-env throughput`: each agent's rate at each number of pilots."""
    labels: Columns = {"Pilots": itemgetter("num_beams"), **AGENT}
    table = Table(results, labels, with_intervals(["spectral_efficiency"], config))
    about = f"Intervals are 95%, over {wording.units(results[0])}."
    return Page([*explained(table), about, *wording.differences(results)])


def overall_scores(entries: Sequence[Result], tasks: Columns) -> Page:
    """The table of the overall scores in one track, with its notes.

    Args:
        entries: The scores, from `overall.scores`.
        tasks: The last column, which says which tasks each score covers.
    """
    labels: Columns = {
        "Agent": lambda each: f"{each.agent} (feedback)" if each["feedback_in"] else each.agent
    }
    scores: Columns = {
        "Overall score": lambda each: each.stored("score").text(".3f"),
        "Lead over best baseline": lambda each: each.stored("lead").text("+.3f") or "-",
        "Probability of improvement": lambda each: (
            each.stored("probability_of_improvement").text(".2f") or "-"
        ),
    }
    notes = [
        f"{each.agent} gets feedback after each pilot in {', '.join(each['feedback_in'])}, "
        "where other agents get none."
        for each in entries
        if each["feedback_in"]
    ]
    return Page([Table(entries, labels, scores | tasks, style=style), overall.NOTE, *notes])


def style(result: Result) -> str:
    """The CSS class of a result's row: "reference" for an oracle, and "own" for the user's."""
    if result.get("standing") == "reference":
        return "reference"
    return "" if result["is_baseline"] else "own"


def _summary_tables(results: Sequence[Result], tasks: Mapping[str, Any]) -> Page:
    """The explained tables of a track's chosen results, each of which names its `task`.

    Predictors have columns of their own, so a track with both kinds of task gets two tables.
    """

    def task_label(result: Result) -> str:
        task = tasks[result["task"]]
        return task["title"] if "point" in task else result["task"]

    page = Page()
    for is_prediction in (False, True):
        own = [each for each in results if wording.are_predictions([each]) == is_prediction]
        if not own:
            continue
        first_task = tasks[own[0]["task"]]
        config = first_task["config"]
        shown: Columns = {} if first_task.get("is_experiment") else {"Kind": wording.kind}
        if not is_prediction:
            shown |= {"Tracker": wording.tracker, **columns(["pilots_per_tti"], config)}
        metrics = list(dict.fromkeys(each.metric.heading for each in own))
        if len(metrics) == 1:
            shown[metrics[0]] = wording.with_interval
        else:
            shown |= {"Metric": attrgetter("metric.heading"), "Result": wording.with_interval}
        shown |= _STANDING
        if is_prediction:
            shown |= accuracies(own, config)
        shown["Interval over"] = wording.units
        page.append(Table(own, {"Task": task_label, **AGENT}, shown, style=style))
        page.append(legends.of_columns([*metrics, *shown]))
    return page


def _track(track: str, tasks: Mapping[str, Any], named: Collection[str]) -> Page:
    """One track's page: its verdict, a table of the leaders and the user's agents, and notes.

    If the user's agent played the track's only task, the table has all of that task's rows.
    """

    def is_wanted(result: Result) -> bool:
        return not result["is_baseline"] or result.agent in named

    def is_at_top(result: Result, task: Mapping[str, Any]) -> bool:
        """Whether it is the task's leader, or an agent that the leader is tied with."""
        tied = verdicts.close_rivals(task) if verdicts.is_settled(task) else []
        return any(result is each for each in (verdicts.leader(task), *tied))

    is_experiment = any(task.get("is_experiment") for task in tasks.values())
    has_own = any(is_wanted(result) for task in tasks.values() for result in task["results"])
    shows_all = is_experiment or (has_own and len(tasks) == 1)
    results = [
        result | {"task": name}
        for name, task in tasks.items()
        for result in task["results"]
        if is_at_top(result, task) or is_wanted(result) or shows_all
    ]
    entries = [] if is_experiment else overall.scores(tasks)
    leaders, *own = verdicts.of_track(tasks, entries, () if is_experiment else named)
    if track:
        leaders = f"{wording.track_title(track)}: {leaders}"
    page = Page([leaders, *own])
    if len(tasks) == 1 and not is_experiment:
        page += [f"Task {name}: {task['title']}." for name, task in tasks.items()]
    page += wording.track_refusals(track, tasks)
    page += _summary_tables(results, tasks)
    about = ["Intervals are 95%.", *wording.unit_meanings(results), *_standings_legend(results)]
    page.append(" ".join(filter(None, [*about, wording.label_meaning(results)])))
    page += wording.differences(results, but=["estimator"])
    page += dict.fromkeys(wording.few_seeds(each) for each in results if each.has_too_few_seeds)
    estimates = {name: wording.tep_estimate(task["results"]) for name, task in tasks.items()}
    for text in filter(None, dict.fromkeys(estimates.values())):
        names = [name for name in estimates if estimates[name] == text]
        holds_for_all = len(names) == len(tasks)
        page.append(text if holds_for_all else f"{', '.join(names)}: {text}")
    if any(wording.lacking_estimate(task["results"]) for task in tasks.values()):
        page.append(
            "For narrower intervals, leave such agents out with `beam-env report --agents`."
        )
    hidden = sum(len(task["results"]) for task in tasks.values()) - len(results)
    if hidden:
        page.append(
            f"Not shown here: {hidden} more results of baselines. They are in report.html, which "
            '`--output FOLDER` writes, or in Python `.save("FOLDER")`.'
        )
    # Without an agent of the user's, the table has those that played over half of the tasks.
    widely_played = [each for each in entries if 2 * len(each["tasks"]) > len(tasks)]
    chosen = list(filter(is_wanted, entries)) or widely_played
    # Only a suite without tracks gets this table. For a track, the sentences above are enough.
    if chosen and not track:
        page += overall_scores(
            chosen, {"Tasks": lambda row: f"{len(row['tasks'])} of {len(tasks)}"}
        )
    return page


def benchmark(about: Mapping[str, Any], tasks: Mapping[str, Any], named: Collection[str]) -> Page:
    """The page that a benchmark prints, track by track.

    Args:
        about: The benchmark's `about`, for the title.
        tasks: Its tasks by name.
        named: The labels of baselines to show beside each task's leader and the user's agents.
    """
    page = Page(filter(None, [wording.suite_title(about), wording.track_meaning(tasks)]))
    for track, own in overall.by_track(tasks).items():
        page += ["", *_track(track, own, named)]
    return page
