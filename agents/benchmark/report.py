"""A benchmark's files for people: one self-contained page, a LaTeX table and figures."""

import base64
import html
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from agents.benchmark import figures, latex, overall, ranking, wording
from agents.common import plotting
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
tbody th { font-weight: normal; } .lead { font-weight: bold; } .own { background: #fff4d6; }
.reference, .quiet { color: #5b6472; } code { overflow-wrap: anywhere; }
"""
_HOW_TO_READ = (
    "Every agent meets the same episodes. ± reaches the ends of a 95% interval; a lopsided one "
    "shows both arms. Gaps to the best are paired, and their intervals hold for all agents of a "
    "task at once. Baselines' times come from the machine that made them."
)


def _row(label: str, cells: list[tuple[str, bool]], kind: str = "") -> str:
    data = "".join(
        f'<td class="{"lead" * leads}">{html.escape(text)}</td>' for text, leads in cells
    )
    return f'<tr class="{kind}"><th scope="row">{html.escape(label)}</th>{data}</tr>'


def _table(headings: list[str], rows: list[str]) -> str:
    head = "".join(f'<th scope="col">{html.escape(heading)}</th>' for heading in headings)
    table = f"<table><thead><tr>{head}</tr></thead><tbody>{''.join(rows)}</tbody></table>"
    return f'<div class="scroll">{table}</div>'


def _kind(result: dict[str, Any]) -> str:
    return (
        "reference" if result["standing"] == "reference" else "" if result["is_baseline"] else "own"
    )


def _section(name: str, task: dict[str, Any], drawing: Figure) -> str:
    metric, rows = task["metric"], []
    others = [
        each
        for each in wording.SHORT_NAMES
        if each != metric and task["results"][0].get(each) is not None
    ]
    for result in task["results"]:
        leads = ranking.leads(result)
        cells = [
            (wording.tracker(result), False),
            (wording.side(result), False),
            (wording.with_interval(result, metric), leads),
            (wording.standing(result), leads),
        ]
        rest = [
            f"{wording.gap(result)} {wording.gap_interval(result)}",
            *(wording.with_interval(result, each) for each in others),
            wording.pilots(result),
            wording.duration(result["seconds_per_decision"]),
            wording.scheme_beside_tracker(result),
        ]
        rows.append(_row(result["agent"], cells + [(text, False) for text in rest], _kind(result)))
    headings = [
        "Agent",
        "Tracker",
        "Kind",
        wording.SHORT_NAMES[metric],
        "Standing",
        "Gap to the best",
        *map(wording.SHORT_NAMES.__getitem__, others),
        "Pilots",
        "Per decision",
        "Runs with",
    ]
    image = base64.b64encode(plotting.rendered(drawing, "png")).decode()
    results = task["results"]
    doubts = [
        wording.few_units(results[0]),
        *map(wording.unranked, results),
        *(
            f"{agent} {wording.refusal(task, agent)} this task: {why}"
            for agent, why in task["cannot_play"].items()
        ),
    ]
    skipped = "".join(f"<li>{html.escape(text)}</li>" for text in doubts if text)
    about = [
        f"{task['config']['episodes']} episodes, with intervals over {wording.units(results[0])}.",
        wording.tep_estimate(results),
        *wording.legend(results),
    ]
    return (
        f'<section><h2 id="{name}">{html.escape(task["title"])}</h2>'
        f'<p class="quiet">Task <code>{name}</code>, {html.escape(" ".join(about))}</p>'
        f"{_table(headings, rows)}{skipped and f'<ul>{skipped}</ul>'}"
        '<p><img width="520" alt="The table as a plot" '
        f'src="data:image/png;base64,{image}"></p></section>'
    )


def _marks(result: dict[str, Any]) -> str:
    mark = {"unclear": " ?", "unranked": " †"}.get(result["standing"], "")
    return mark + " *" * bool(wording.scheme(result) and not result["told_the_truth"])


def _overview(tasks: dict[str, Any]) -> str:
    rows = []
    for agent, by_task in wording.by_agent(tasks).items():
        cells = [
            ("", False)
            if r is None
            else (
                wording.interval_parts(r, r["ranked_by"])[0] + _marks(r),
                ranking.leads(r),
            )
            for r in by_task
        ]
        rows.append(_row(agent, cells, _kind(next(filter(None, by_task)))))
    units = [(wording.SHORT_NAMES[task["metric"]], False) for task in tasks.values()]
    return _table(["Agent", *tasks], [_row("", units, "quiet"), *rows])


def _overall(tasks: dict[str, Any]) -> str:
    rows = []
    entries = overall.scores(tasks)
    note = " ".join([wording.OVERALL_NOTE, *wording.feedback_notes(entries)])
    for entry in entries:
        cells = [wording.overall_cell(entry, key) for key in wording.OVERALL_HEADINGS]
        cells.append("all" if len(entry["tasks"]) == len(tasks) else ", ".join(entry["tasks"]))
        kind = "" if entry["is_baseline"] else "own"
        rows.append(_row(wording.overall_label(entry), [(text, False) for text in cells], kind))
    return (
        f'<section><h2>Overall</h2><p class="quiet">{html.escape(note)}</p>'
        f"{_table(['Agent', *wording.OVERALL_HEADINGS.values(), 'Tasks'], rows)}</section>"
    )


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
