"""Writes a benchmark's report: one self-contained HTML page, LaTeX tables and PDF figures.

The page opens with a summary of each track, which is a group of related tasks. The details of every
task follow. Throughout, `tasks` maps names to entries of `Benchmark.tasks`. A user's own comparison
or sweep is reported in the same shape, with its tasks marked `is_experiment`, and in a sweep each
task has the `point` of the grid that it stands for.
"""

import base64
import html
from collections.abc import Callable, Collection
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from agents.benchmark.reports import figures, latex, legends, tr38843, verdicts, views, wording
from agents.benchmark.results import overall
from agents.benchmark.results.result import Result
from agents.common import plotting
from agents.common.metrics import METRICS
from agents.common.tables import Columns, Page, Table
from beam_env.common import files
from beam_env.recordings import SHIPPED, SHIPPED_POWERS

CURVES = "curves.pdf"  # the file of an experiment's line plot
_MAX_PLOTS = 12  # the most plots in the summary of a track or a sweep
DEEPSENSE_CREDIT = (
    "Measured powers: DeepSense 6G (Alkhateeb et al., CC BY-NC-SA 4.0). Models are fitted to the "
    "odd drives, and tested on the even ones. Best and worst beam differ by only 3 to 10 dB in "
    "this data, so losses are small."
)
DRIVES_CREDIT = (
    "Drives: traced with Sionna RT in scenes that derive from OpenStreetMap (© OpenStreetMap "
    "contributors, ODbL)."
)
TRACKS_CREDIT = "Urban macrocell trajectories: made with Sionna's models of 3GPP TR 38.901."
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 74rem; margin: 1.5rem auto;
  padding: 0 1rem; color: #1d2430; overflow-wrap: break-word; }
h1 { font-size: 1.6rem; line-height: 1.2; } h2 { margin: 2rem 0 0.5rem; font-size: 1.3rem; }
h3 { margin: 2rem 0 0.3rem; font-size: 1.05rem; } p { margin: 0.5rem 0; max-width: 52rem; }
.scroll { overflow-x: auto; } img { width: 100%; max-width: 30rem; height: auto; }
.plots { display: grid; grid-template-columns: repeat(auto-fill, minmax(19rem, 1fr));
  gap: 0.3rem 1rem; align-items: start; }
table { font-size: 0.85rem; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.5rem; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #dde1e7; }
th:first-child { text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 9rem; }
thead th { white-space: normal; vertical-align: bottom; } tbody th { font-weight: normal; }
.worded td:last-child { text-align: left; white-space: normal; overflow-wrap: anywhere;
  min-width: 9rem; }
.worded thead th:last-child { text-align: left; }
.own { background: #fff4d6; } p.own { padding: 0.3rem 0.6rem; }
.reference, .quiet, summary { color: #5b6472; } .quiet, summary { font-size: 0.9rem; }
summary { cursor: pointer; } code { overflow-wrap: anywhere; font-size: 0.92em; }
@media (max-width: 76rem) { td { white-space: normal; } }
@media (max-width: 44rem) {
  table, tbody { display: block; } thead, td:empty { display: none; }
  tr { display: flex; flex-wrap: wrap; gap: 0 0.9rem; padding: 0.35rem 0.2rem;
    border-bottom: 1px solid #dde1e7; }
  th, td { padding: 0; border: 0; white-space: normal; overflow-wrap: anywhere; }
  tbody th { flex-basis: 100%; font-weight: 600; }
  td::before { content: attr(data-heading) " "; color: #5b6472; font-size: 0.75rem; }
  .worded td:last-child { min-width: 0; }
}
"""
_HOW_TO_READ = (
    "Every agent plays the same episodes. The number after ± reaches the ends of a 95% confidence "
    "interval, and a lopsided interval shows both arms. A gap compares two agents on the same "
    "episodes, and has its own 95% interval in brackets. The standing says whether an agent is "
    "significantly behind, allowing for all the comparisons of a task by Holm's method. A result "
    "in bold is the best, or is shown to be as good."
)
_BASELINES_NOTE = (
    f"{legends.KINDS} The baselines' computing times come from the machine that played them."
)


def _image(drawing: Figure, description: str) -> str:
    """A figure as an HTML image that is embedded in the page."""
    content = base64.b64encode(plotting.rendered(drawing, "png")).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{content}">'


def _paragraph(text: str, style: str = "") -> str:
    """Plain text as an HTML paragraph of the CSS class `style`."""
    return f'<p class="{style}">{html.escape(text)}</p>'


def _heading(name: str, task: dict[str, Any]) -> str:
    """A task's heading. The tasks of an experiment have no name worth showing."""
    return task["title"] if task.get("is_experiment") else f"{name} — {task['title']}"


def _summary(
    track: str, tasks: dict[str, Any], scores: list[Result], named: Collection[str]
) -> str:
    """The HTML that opens a track: who leads, where the user's agents stand, and small plots.

    `scores` comes from `overall.scores`, and `named` is as in `write`.
    """

    def as_code(name: str) -> str:
        return f"<code>{html.escape(name)}</code>"

    leaders, *own = verdicts.of_track(tasks, scores, named, as_code)
    plots = [
        f'<a href="#{name}">{_image(figures.gaps(task, _heading(name, task), named), name)}</a>'
        for name, task in list(tasks.items())[:_MAX_PLOTS]
    ]
    return "".join(
        [
            f"<h2>{html.escape(wording.track_title(track))}</h2>" if track else "",
            f"<p>{leaders}</p>",
            *(f'<p class="own">{text}</p>' for text in own),
            *(_paragraph(text, "quiet") for text in wording.track_refusals(track, tasks)),
            f'<div class="plots">{"".join(plots)}</div>',
        ]
    )


def _in_city(sites: list[int], result: Result) -> str:
    """A result's mean and interval over the base-station sites of one city."""
    return wording.joined(result.metric.parts(result.estimate_at(sites)))


def _with_text_column(
    results: list[Result], columns: Columns, heading: str, text: Callable[[Result], str]
) -> str:
    """The HTML of an explained table, with a last column of text if any result has some.

    That column is aligned left, and may wrap.
    """
    if not any(map(text, results)):
        return views.explained(Table(results, views.AGENT, columns, views.style)).html()
    table = Table(results, views.AGENT, columns | {heading: text}, views.style)
    return f'<div class="worded">{views.explained(table).html()}</div>'


def _other_measures(results: list[Result], config: dict[str, Any]) -> str:
    """A collapsed HTML section with a task's further metrics, trackers and computing times."""
    metric = results[0].metric
    # These are the other metrics that can rank agents (those with a `tie_margin`), that are always
    # shown, or that accompany the ranked one. The computing time goes into the table of costs.
    others = [
        each.name
        for each in METRICS.values()
        if each is not metric
        and (each.tie_margin is not None or each.shown == "always" or each.name in metric.beside)
        and each.name != "seconds_per_decision"
        and any(result.get(each.name) is not None for result in results)
    ]
    costs = views.columns(["seconds_per_decision"], config)
    if wording.are_predictions(results):
        # The main table already has the top-K accuracy, and the complement of the TEP.
        others = [name for name in others if name not in ("tep", "top_k_accuracy")]
    else:
        costs = {"Tracker": wording.tracker} | costs
    tables = [
        Table(results, views.AGENT, views.with_intervals(group, config), views.style)
        for group in views.in_table_groups(others)
    ]
    return (
        "<details><summary>Other metrics and computing times</summary>"
        f"{''.join(views.explained(table).html() for table in tables)}"
        f"{_with_text_column(results, costs, 'Runs with', wording.scheme_beside_tracker)}</details>"
    )


def _measures_of_3gpp(results: list[Result], config: dict[str, Any]) -> str:
    """A collapsed HTML section with the measures of TR 38.843, which only predictors have."""
    if not wording.are_predictions(results):
        return ""
    table = tr38843.measures(results, config).html()
    return f"<details><summary>The measures of 3GPP TR 38.843</summary>{table}</details>"


def _kind(result: Result) -> str:
    """A result's kind of method, such as "beam-env" or "baseline", and any remark on it."""
    return ", ".join(filter(None, [wording.kind(result), wording.remark(result)]))


def _details(name: str, task: dict[str, Any]) -> str:
    """The HTML section of one task, with its full table and notes."""
    results = task["results"]
    columns: Columns = {
        results[0].metric.heading: wording.with_interval,
        "Standing": lambda result: result.standing.word,
        "Gap to best": wording.gap,
    }
    if wording.are_predictions(results):
        columns |= views.accuracies(results, task["config"])
    else:
        columns |= views.columns(["pilots_per_tti"], task["config"])
    columns |= {city: partial(_in_city, sites) for city, sites in task.get("cities", {}).items()}
    direction = "higher" if results[0].metric.higher_is_better else "lower"
    # `more_results` holds the baselines that are shown only on request.
    extra = len(task.get("more_results", ()))
    about = [
        f"Agents are ranked by the first column, and {direction} is better.",
        f"They played {task['config']['episodes']} episodes.",
        f"Intervals are 95%, over {wording.units(results[0])}.",
        *wording.unit_meanings(results),
        "A city's column has the ranked metric at its sites alone." if task.get("cities") else "",
        wording.tep_estimate(results),
        f"The flag --all-rows shows {extra} more of the baselines." if extra else "",
    ]
    doubts = [
        wording.few_units(results[0]),
        *map(wording.few_seeds, results),
        *map(wording.unranked, results),
    ]
    notes = Page(filter(None, [" ".join(filter(None, about)), *doubts]))
    return (
        f'<section><h3 id="{name}">{html.escape(_heading(name, task))}</h3>'
        f"{_with_text_column(results, columns, 'Kind', _kind)}{notes.html()}"
        f"{_measures_of_3gpp(results, task['config'])}"
        f"{_other_measures(results, task['config'])}</section>"
    )


def _scores(track: str, tasks: dict[str, Any], scores: list[Result]) -> str:
    """The HTML section with a track's overall scores, or nothing if there are none."""

    def played(entry: Result) -> str:
        return "all" if len(entry["tasks"]) == len(tasks) else ", ".join(entry["tasks"])

    if not scores:
        return ""
    page = views.overall_scores(scores, {"Tasks": played})
    title = html.escape(f"Scores in the {track} track" if track else "Overall scores")
    return f'<section class="worded"><h3>{title}</h3>{page.html()}</section>'


def credits(tasks: dict[str, Any]) -> list[str]:
    """The credits for the known data sets in these tasks. Users credit their own files."""
    notes = set()
    for name, task in tasks.items():
        # `rays` names the task's set of drives, and `SHIPPED` the sets that come with the package.
        rays = task["config"].get("rays")
        if name.startswith("deepsense"):
            notes.add(DEEPSENSE_CREDIT)
        elif rays in SHIPPED:
            notes.add(TRACKS_CREDIT if rays.startswith("uma") else DRIVES_CREDIT)
        elif task["config"].get("powers") in SHIPPED_POWERS:
            notes.add(TRACKS_CREDIT)
    return sorted(notes)


def _curves(tasks: dict[str, Any]) -> Figure:
    """The line plot of a user's own comparison or sweep."""
    first = next(iter(tasks.values()))
    if "point" not in first:
        return figures.overview(first["results"], first["config"])
    rows = [
        result | task["point"] | wording.speed(task["config"])
        for task in tasks.values()
        for result in task["results"]
    ]
    return figures.against(rows, list(first["point"]), first["config"])


def _provenance(about: dict[str, Any], tasks: dict[str, Any]) -> str:
    """An HTML paragraph that names the release, the seed and the command behind the results."""
    code = f" (code {about['beam_env_sha256'][:12]})" if "beam_env_sha256" in about else ""
    # A task may have a seed of its own, in place of the one in `about`.
    seeds = " and ".join(map(str, sorted({task["config"]["seed"] for task in tasks.values()})))
    made = f"Release {about['beam_env_version']}{code}, seed {seeds}."
    command = f" Made by <code>{html.escape(about['command'])}</code>" if about["command"] else ""
    return f'<p class="quiet">{html.escape(made)}{command}</p>'


def write(
    about: dict[str, Any], tasks: dict[str, Any], folder: Path, named: Collection[str] = ()
) -> None:
    """Write report.html, table.tex and the PDF figures.

    Args:
        about: The benchmark's `about`, which says what was run.
        tasks: Its tasks by name, with ranked results.
        folder: The folder to write to.
        named: The labels of baselines to discuss as if they were the user's agents.
    """
    is_experiment = any(task.get("is_experiment") for task in tasks.values())
    is_sweep = any("point" in task for task in tasks.values())
    summaries, details = [], []
    for track, own in overall.by_track(tasks).items():
        scores = [] if is_experiment else overall.scores(own)
        summaries.append(_summary(track, own, scores, named))
        details += [_details(name, task) for name, task in own.items()]
        details.append(_scores(track, own, scores))
    if is_experiment:
        drawing = _curves(tasks)
        plotting.save(drawing, folder / CURVES)
        summaries.append(f"<p>{_image(drawing, 'The results as curves')}</p>")
    if not is_sweep:
        for name, task in tasks.items():
            plotting.save(figures.standings(task), folder / f"{name}.pdf")
    if on_tracks := wording.track_meaning(tasks):
        summaries.insert(0, _paragraph(on_tracks, "quiet"))
    title = wording.suite_title(about)
    results = [result for task in tasks.values() for result in task["results"]]
    how_to_read = [_HOW_TO_READ] if is_experiment else [_HOW_TO_READ, _BASELINES_NOTE]
    if not all(result["is_baseline"] for result in results):
        how_to_read.append("Shaded rows are your agents.")
    legend = " ".join([*how_to_read, *wording.legend(results)])
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head>"
        f"<body><h1>{html.escape(title)}</h1>{''.join(summaries)}"
        f"<h2>Details</h2>{_paragraph(legend, 'quiet')}{''.join(details)}"
        f"{_provenance(about, tasks)}"
        f"{_paragraph(' '.join(credits(tasks)), 'quiet')}</body></html>\n"
    )
    table = latex.sweep_table(title, tasks) if is_sweep else latex.table(title, tasks)
    for name, text in (("report.html", page), ("table.tex", table)):
        with files.atomic(folder / name) as scratch:
            scratch.write_text(text, "utf-8", "backslashreplace")
