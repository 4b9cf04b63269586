"""A benchmark's files for people: one self-contained page, a LaTeX table and figures."""

import base64
import html
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from agents.benchmark import figures, latex, overall, views, wording
from agents.benchmark.result import Result
from agents.common import plotting
from agents.common.metrics import METRICS
from agents.common.tables import Bold, Columns, Page, Table
from beam_env.common import files

DEEPSENSE_CREDIT = (
    "Measured powers: DeepSense 6G (Alkhateeb et al., CC BY-NC-SA 4.0). Models are fitted to the "
    "odd drives, and tested on the even ones. Best and worst beam differ by only 3 to 10 dB in "
    "this data, so losses are small."
)
DRIVES_CREDIT = (
    "Drives: traced with Sionna RT in scenes that derive from OpenStreetMap (© OpenStreetMap "
    "contributors, ODbL)."
)
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto;
  padding: 0 1rem; color: #1d2430; }
h2 { margin-top: 2.5rem; } .scroll { overflow-x: auto; } img { max-width: 100%; }
table { font-size: 0.85rem; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 0.25rem 0.7rem; text-align: right; white-space: nowrap;
  border-bottom: 1px solid #dde1e7; }
th:first-child { text-align: left; white-space: normal; overflow-wrap: anywhere; min-width: 9rem; }
section td:last-child { text-align: left; white-space: normal; min-width: 11rem; }
thead th { white-space: pre; } tbody th { font-weight: normal; } .own { background: #fff4d6; }
.reference, .quiet { color: #5b6472; } code { overflow-wrap: anywhere; }
"""
_HOW_TO_READ = (
    "Every agent meets the same episodes. ± reaches the ends of a 95% interval; a lopsided one "
    "shows both arms. Gaps to the best are paired, and their intervals hold for all agents of a "
    "task at once. Baselines' times come from the machine that made them."
)


def _section(name: str, task: dict[str, Any], drawing: Figure) -> str:
    results = task["results"]
    metric = results[0].metric
    others = [
        each.name
        for each in METRICS.values()
        if each is not metric
        and (each.tie_margin is not None or each.shown == "always")
        and any(result.get(each.name) is not None for result in results)
    ]
    columns: Columns = {
        "Tracker": wording.tracker,
        "Kind": lambda result: result.side,
        metric.heading: wording.with_interval,
        "Standing": wording.standing,
        "Gap to the best": wording.gap,
        **views.with_intervals(others),
        **views.columns(["pilots_per_tti", "seconds_per_decision"]),
        "Runs with": wording.scheme_beside_tracker,
    }
    about = [
        f"Task {name}, {task['config']['episodes']} episodes,",
        f"with intervals over {wording.units(results[0])}.",
        wording.tep_estimate(results),
        *wording.legend(results),
    ]
    doubts = [wording.few_units(results[0]), *map(wording.unranked, results)]
    page = Page([" ".join(about), Table(results, views.AGENT, columns, views.style)])
    page += filter(None, [*doubts, *wording.refusals(task, "this task")])
    image = base64.b64encode(plotting.rendered(drawing, "png")).decode()
    return (
        f'<section><h2 id="{name}">{html.escape(task["title"])}</h2>{page.html()}'
        '<p><img width="520" alt="The table as a plot" '
        f'src="data:image/png;base64,{image}"></p></section>'
    )


def _brief(result: Result | None) -> str:
    if result is None:
        return ""
    has_scheme = bool(wording.scheme(result)) and not result["told_the_truth"]
    parts = wording.interval_parts(result)[0], result.standing.mark, "*" * has_scheme
    text = " ".join(filter(None, parts))
    return Bold(text) if result.standing.leads else text


def _overview(tasks: dict[str, Any]) -> str:
    by_agent = wording.by_agent(tasks)
    firsts = [next(filter(None, results)) for results in by_agent.values()]

    def cell(place: int, first: Result) -> str:
        return _brief(by_agent[first.agent][place])

    columns: Columns = {
        f"{name}\n{METRICS[task['metric']].heading}": partial(cell, place)
        for place, (name, task) in enumerate(tasks.items())
    }
    return Table(firsts, views.AGENT, columns, views.style).html()


def _overall(tasks: dict[str, Any]) -> str:
    def played(entry: Result) -> str:
        return "all" if len(entry["tasks"]) == len(tasks) else ", ".join(entry["tasks"])

    page = views.overall_scores(overall.scores(tasks), {"Tasks": played})
    return f"<section><h2>Overall</h2>{page.html()}</section>"


def credits(tasks: dict[str, Any]) -> list[str]:
    configs = [task["config"] for task in tasks.values()]
    notes = {"rays": DRIVES_CREDIT, "powers": DEEPSENSE_CREDIT}
    return [note for key, note in notes.items() if any(config.get(key) for config in configs)]


def write(about: dict[str, Any], tasks: dict[str, Any], folder: Path) -> None:
    sections = []
    for name, task in tasks.items():
        plotting.save(drawing := figures.standings(task), folder / f"{name}.pdf")
        sections.append(_section(name, task, drawing))
    title = wording.suite_title(about)
    code = f" (code {about['beam_env_sha256'][:12]})" if "beam_env_sha256" in about else ""
    made = f"Release {about['beam_env_version']}{code}, seed {about['seed']}."
    command = f" Made by <code>{html.escape(about['command'])}</code>" if about["command"] else ""
    page = (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{html.escape(title)}</title><style>{_STYLE}</style></head>"
        f"<body><h1>{html.escape(title)}</h1><p>{html.escape(made)}{command}</p>"
        "<p>Bold is the best, or shown to be as good. With ?, the episodes cannot tell it from "
        "the best. With *, it runs with env arguments of its own, which its task's table lists. "
        "With †, it changed the task and is not ranked. Shaded rows are yours.</p>"
        f"{_overview(tasks)}"
        f'<p class="quiet">{_HOW_TO_READ}</p>{_overall(tasks)}{"".join(sections)}'
        f'<p class="quiet">{html.escape(" ".join(credits(tasks)))}</p></body></html>\n'
    )
    for name, text in (("report.html", page), ("table.tex", latex.table(title, tasks))):
        with files.atomic(folder / name) as scratch:
            scratch.write_text(text, "utf-8", "backslashreplace")
