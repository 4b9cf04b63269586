"""A benchmark as booktabs tables for a two-column paper."""

import string
import textwrap
from typing import Any

from agents.benchmark import wording
from agents.benchmark.escaping import escape, with_code_points
from agents.benchmark.result import Result

_TASKS_PER_TABLE = 2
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


def _cells(result: Result | None, letters: dict[str, str]) -> list[str]:
    if result is None:
        return [""] * _COLUMNS
    letter = letters.get(wording.scheme_beside_tracker(result))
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
        about = f"{name}: 95% intervals over {wording.units(first)}{few}."
        notes += [escape(about), escape(wording.tep_estimate(task["results"]))]
    notes.append("The gaps' intervals hold for all agents at once.")
    meanings = wording.meanings(results).items()
    notes += [escape(f"{_SIGNS[x.word]}: {text}.") for x, text in meanings if x.word in _SIGNS]
    notes += [rf"$\dagger$: {escape(text)}" for text in map(wording.unranked, results) if text]
    notes += [f"{letter}: {escape(scheme)}." for scheme, letter in letters.items()]
    return " ".join(filter(None, dict.fromkeys(notes)))


def _float(title: str, tasks: dict[str, Any], label: str) -> list[str]:
    results = [result for task in tasks.values() for result in task["results"]]
    schemes = dict.fromkeys(map(wording.scheme_beside_tracker, results))
    letters = {
        scheme: string.ascii_lowercase[number % 26] * (1 + number // 26)
        for number, scheme in enumerate(filter(None, schemes))
    }
    kind, gap = ("table", 1.5) if len(tasks) == 1 else ("table*", 3)
    return [
        rf"\begin{{{kind}}}",
        rf"\caption{{{escape(title)}: {escape(', '.join(tasks))}}}",
        rf"\label{{{label}}}",
        rf"\centering\scriptsize\setlength{{\tabcolsep}}{{{gap}pt}}\def\arraystretch{{1.3}}",
        *_tabular(tasks, letters),
        r"\par\smallskip",
        rf"\parbox{{\linewidth}}{{\scriptsize\raggedright {_notes(tasks, results, letters)}}}",
        rf"\end{{{kind}}}",
    ]


def table(title: str, tasks: dict[str, Any]) -> str:
    """One task fits a column. More stand two to a table, across the page."""
    lines = [r"% Needs \usepackage{booktabs}"]
    entries = list(tasks.items())
    for first in range(0, len(entries), _TASKS_PER_TABLE):
        group = dict(entries[first : first + _TASKS_PER_TABLE])
        lines += _float(title, group, f"tab:beam-env-{'-'.join(group)}")
    return "\n".join([*lines, ""])
