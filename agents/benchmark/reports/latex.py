"""A benchmark as booktabs tables for a two-column paper."""

import itertools
import string
import textwrap
from collections.abc import Mapping
from typing import Any

from agents.benchmark.reports import wording
from agents.benchmark.reports.escaping import escape, with_code_points
from agents.benchmark.results import overall
from agents.benchmark.results.result import Result

_PREAMBLE = r"% Needs \usepackage{booktabs}"
_TASKS_PER_TABLE = 2
_AGENTS_PER_TABLE, _POINTS_PER_TABLE = 6, 40  # of a sweep
_COLUMNS = 4  # of each task
_TRACKER_LETTERS = 10
_LABEL_LETTERS = (18, 24)  # on a line of the first column, beside one task and beside two
_SIGNS = {"best": "Bold", "tied": "Bold", "unclear": "?", "told": "Italic"}


def _number(text: str) -> str:
    return text.replace("-", "$-$").replace("+", "$+$")


def _mean(result: Result) -> str:
    mean, *arms = wording.interval_parts(result)
    if result.standing.leads:
        mean = rf"\textbf{{{mean}}}"
    elif result["standing"] == "reference":
        mean = rf"\textit{{{mean}}}"
    if mark := result.standing.mark.replace("†", r"\dagger"):
        mean = f"$^{{{mark}}}${mean}"
    return mean + ("", r"$\pm${}", r"\,$^{{+{}}}_{{-{}}}$")[len(arms)].format(*arms)


def _footnote(result: Result, with_tracker: bool = False) -> str:
    scheme = wording.scheme(result) if with_tracker else wording.scheme_beside_tracker(result)
    return ", ".join(filter(None, [scheme, wording.remark(result)]))


def _cells(result: Result | None, letters: dict[str, str]) -> list[str]:
    if result is None:
        return [""] * _COLUMNS
    letter = letters.get(_footnote(result))
    pilots = wording.plain(result, "pilots_per_tti")
    pilots += f"\\rlap{{$^{{\\mathrm{{{letter}}}}}$}}" if letter else ""
    gap = wording.gap(result)
    return [_label(wording.tracker(result), _TRACKER_LETTERS), pilots, _mean(result), _number(gap)]


def _label(agent: str, width: int) -> str:
    """A long label is folded, so that the table keeps to its column."""
    agent = with_code_points(agent)
    lines = textwrap.wrap(agent, width) if len(agent) > width else [agent]
    if len(lines) == 1:
        return escape(lines[0])
    stacked = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}l@{{}}}}{stacked}\end{{tabular}}"


def _tabular(tasks: dict[str, Any], letters: dict[str, str]) -> list[str]:
    titles = [
        rf"\multicolumn{{{_COLUMNS}}}{{c}}{{{escape(task['title'])}}}" for task in tasks.values()
    ]
    rules = [
        rf"\cmidrule(l){{{_COLUMNS * place + 2}-{_COLUMNS * (place + 1) + 1}}}"
        for place in range(len(tasks))
    ]
    headings = ["Agent"]
    for task in tasks.values():
        headings += ["Tracker", "Pilots", task["results"][0].metric.heading, "Paired gap"]
    lines = []
    for agent, results in wording.by_agent(tasks).items():
        cells = [cell for result in results for cell in _cells(result, letters)]
        lines.append(" & ".join([_label(agent, _LABEL_LETTERS[len(tasks) - 1]), *cells]) + r" \\")
    return [
        rf"\begin{{tabular}}{{@{{}}l{'lrrr' * len(tasks)}@{{}}}}",
        r"\toprule",
        " & ".join(["", *titles]) + r" \\",
        "".join(rules),
        " & ".join(headings) + r" \\",
        r"\midrule",
        *lines,
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _notes(tasks: dict[str, Any], results: list[Result], letters: dict[str, str]) -> str:
    notes = []
    for name, task in tasks.items():
        first = task["results"][0]
        few = " (too few to trust)" if wording.few_units(first) else ""
        place = "" if task.get("is_experiment") else f"{name}: "
        about = f"{place}95% intervals over {wording.units(first)}{few}."
        notes += [escape(about), escape(wording.tep_estimate(task["results"]))]
    if not any("point" in task for task in tasks.values()):
        notes.append("Gaps are to the best mean. Standings use Holm's correction.")
    notes += map(escape, map(wording.few_seeds, results))
    meanings = wording.meanings(results).items()
    notes += [escape(f"{_SIGNS[x.word]}: {text}.") for x, text in meanings if x.word in _SIGNS]
    notes += [rf"$\dagger$: {escape(text)}" for text in map(wording.unranked, results) if text]
    notes += [f"{letter}: {escape(scheme)}." for scheme, letter in letters.items()]
    return " ".join(filter(None, dict.fromkeys(notes)))


def _float(title: str, tasks: dict[str, Any], label: str) -> list[str]:
    results = [result for task in tasks.values() for result in task["results"]]
    schemes = dict.fromkeys(map(_footnote, results))
    letters = {
        scheme: string.ascii_lowercase[number % 26] * (1 + number // 26)
        for number, scheme in enumerate(filter(None, schemes))
    }
    is_experiment = any(task.get("is_experiment") for task in tasks.values())
    caption = title if is_experiment else f"{title}: {', '.join(tasks)}"
    notes = _notes(tasks, results, letters)
    return _framed(caption, label, _tabular(tasks, letters), notes, is_wide=len(tasks) > 1)


def _framed(caption: str, label: str, tabular: list[str], notes: str, is_wide: bool) -> list[str]:
    kind, gap = ("table*", 3) if is_wide else ("table", 1.5)
    return [
        rf"\begin{{{kind}}}",
        rf"\caption{{{escape(caption)}}}",
        rf"\label{{tab:beam-env-{label}}}",
        rf"\centering\scriptsize\setlength{{\tabcolsep}}{{{gap}pt}}\def\arraystretch{{1.3}}",
        *tabular,
        r"\par\smallskip",
        rf"\parbox{{\linewidth}}{{\scriptsize\raggedright {notes}}}",
        rf"\end{{{kind}}}",
    ]


def in_groups(entries: Mapping[str, Any], size: int) -> list[dict[str, Any]]:
    pairs = list(entries.items())
    return [dict(pairs[first : first + size]) for first in range(0, len(pairs), size)]


def table(title: str, tasks: dict[str, Any]) -> str:
    """One task fits a column. More stand two to a table, across the page, within their track."""
    lines = [_PREAMBLE]
    for track in overall.by_track(tasks).values():
        for group in in_groups(track, _TASKS_PER_TABLE):
            lines += _float(title, group, "-".join(group))
    return "\n".join([*lines, ""])


def _sweep_float(
    title: str, points: dict[str, Any], by_agent: dict[str, list[Any]], label: str
) -> list[str]:
    values = [task["point"] for task in points.values()]
    headings = [_label(name, _TRACKER_LETTERS + 4) for name in (*values[0], *by_agent)]
    lines = [
        [_label(str(value), _TRACKER_LETTERS) for value in point.values()]
        + [_mean(result) if result else "" for result in results]
        for point, *results in zip(values, *by_agent.values(), strict=True)
    ]
    head, *body = (" & ".join(cells) + r" \\" for cells in (headings, *lines))
    start = rf"\begin{{tabular}}{{@{{}}{'l' * len(values[0])}{'r' * len(by_agent)}@{{}}}}"
    tabular = [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    shown = [result for results in by_agent.values() for result in results if result]
    schemes = dict.fromkeys(
        f"{x.agent}: {text}." for x in shown if (text := _footnote(x, with_tracker=True))
    )
    notes = " ".join([_notes(points, shown, {}), *map(escape, schemes)])
    caption = f"{title}: {shown[0].metric.axis_label}"
    return _framed(caption, label, tabular, notes, is_wide=len(headings) > 4)


def sweep_table(title: str, tasks: dict[str, Any]) -> str:
    """A line for each point, and a column for each agent."""
    lines, numbers = [_PREAMBLE], itertools.count(1)
    for points in in_groups(tasks, _POINTS_PER_TABLE):
        for agents in in_groups(wording.by_agent(points), _AGENTS_PER_TABLE):
            lines += _sweep_float(title, points, agents, f"sweep-{next(numbers)}")
    return "\n".join([*lines, ""])
