"""Writes the results of a benchmark or a sweep as LaTeX tables for a two-column paper.

The tables need only the booktabs package. Throughout, `tasks` maps names to entries of
`Benchmark.tasks`. In a sweep, each such task is one point of the grid. A gap is an agent's mean
minus the best mean, and a standing is the outcome of its ranking, such as "best" or "behind".
"""

import itertools
import string
import textwrap
from collections.abc import Mapping
from typing import Any

from agents.benchmark.reports import legends, wording
from agents.benchmark.reports.escaping import escape, with_code_points
from agents.benchmark.results import overall
from agents.benchmark.results.result import Result

_PREAMBLE = r"% Needs \usepackage{booktabs}"
_TASKS_PER_TABLE = 2
# A larger sweep is split into several tables.
_AGENTS_PER_TABLE = 6
_POINTS_PER_TABLE = 40
_MAX_NARROW_COLUMNS = 4  # a sweep with more columns spans both columns of the page
# Text is wrapped after this many letters. For an agent's label, the limit is keyed by the number of
# tasks in the table.
_TRACKER_LETTERS = 10
_HEADING_LETTERS = 14
_TITLE_LETTERS = 48
_LABEL_LETTERS = {1: 18, 2: 24}
# Footnote marks take no width, so that numbers stay aligned. This space after a column holds them.
_ROOM_FOR_MARKS = r"@{\hspace{8pt}}"
_LOPSIDED = (
    "A raised and a lowered number give the distances to the ends of an asymmetric interval."
)
# How the notes refer to the look of each standing, keyed by its `word`.
_SIGNS = {"best": "Bold", "tied": "Bold", "unclear": "?", "oracle": "Italic"}


def _number(text: str) -> str:
    """Set the signs in a text of numbers as mathematics."""
    return text.replace("-", "$-$").replace("+", "$+$")


def _mean(result: Result) -> str:
    """A result's mean and interval. The best are bold, and an oracle is in italics."""
    # The arms reach from the mean to the interval's ends. A nearly symmetric interval has one.
    mean, *arms = wording.interval_parts(result)
    if result.standing.leads:
        mean = rf"\textbf{{{mean}}}"
    elif result["standing"] == "reference":  # the stored name of an oracle's standing
        mean = rf"\textit{{{mean}}}"
    if mark := result.standing.mark.replace("†", r"\dagger"):
        mean = f"$^{{{mark}}}${mean}"
    return _with_arms(mean, *arms)


def _with_arms(mean: str, *arms: str) -> str:
    """A mean, followed by the one or two arms of its interval, if it has any."""
    if not arms:
        return mean
    if len(arms) == 1:
        return rf"{mean}$\pm${arms[0]}"
    upper, lower = arms
    return rf"{mean}\,$^{{+{upper}}}_{{-{lower}}}$"


def _footnote(result: Result, with_tracker: bool = False) -> str:
    """The text of a result's footnote: its own env arguments, and any remark on it."""
    scheme = wording.scheme(result) if with_tracker else wording.scheme_beside_tracker(result)
    return ", ".join(filter(None, [scheme, wording.remark(result)]))


def _gap(result: Result) -> str:
    """A result's gap. The leader has none, and is called the best only if that is significant."""
    if result.agent != result.get("best_agent"):
        return _number(wording.gap(result))
    return "best" if result.standing.word == "best" else "best mean"


def _marked_heading(result: Result) -> str:
    """The heading of the column that carries a result's footnote mark."""
    return result.metric.heading if wording.are_predictions([result]) else "Pilots"


def _cells(result: Result, task: Mapping[str, Any], letter: str = "") -> dict[str, str]:
    """One agent's cells for one task, by their headings. `letter` is that of its footnote."""
    mark = f"\\rlap{{$^{{\\mathrm{{{letter}}}}}$}}" if letter else ""
    if wording.are_predictions([result]):
        accuracies = wording.accuracies(result, task["config"])
        cells = {heading: _with_arms(*parts) for heading, parts in accuracies.items()}
    else:
        tracker = _label(wording.tracker(result), _TRACKER_LETTERS)
        cells = {"Tracker": tracker, "Pilots": wording.plain(result, "pilots_per_tti")}
    cells |= {result.metric.heading: _mean(result), "Gap to best": _gap(result)}
    cells[_marked_heading(result)] += mark
    return cells


def _label(agent: str, width: int, align: str = "l") -> str:
    """Escape a label, and wrap it after `width` letters so that the table keeps to its column."""
    agent = with_code_points(agent)
    lines = textwrap.wrap(agent, width) if len(agent) > width else [agent]
    if len(lines) == 1:
        return escape(lines[0])
    stacked = r"\\".join(map(escape, lines))
    return rf"\begin{{tabular}}[t]{{@{{}}{align}@{{}}}}{stacked}\end{{tabular}}"


def _tabular(tasks: dict[str, Any], letters: dict[str, str]) -> list[str]:
    """The lines of a `tabular` with a row for each agent, and a group of columns for each task."""
    headings = [list(_cells(task["results"][0], task)) for task in tasks.values()]
    titles, rules = [], []
    first = 2  # the number of a group's first column
    for task, own in zip(tasks.values(), headings, strict=True):
        title = _label(task["title"], _TITLE_LETTERS, "c")
        titles.append(rf"\multicolumn{{{len(own)}}}{{c}}{{{title}}}")
        rules.append(rf"\cmidrule(l){{{first}-{first + len(own) - 1}}}")
        first += len(own)
    lines = []
    for agent, results in wording.by_agent(tasks).items():
        cells = [_label(agent, _LABEL_LETTERS[len(tasks)])]
        for result, task, own in zip(results, tasks.values(), headings, strict=True):
            if result is None:
                cells += [""] * len(own)
            else:
                cells += _cells(result, task, letters.get(_footnote(result), "")).values()
        lines.append(" & ".join(cells) + r" \\")
    all_headings = list(itertools.chain(*headings))
    marked = {_marked_heading(task["results"][0]) for task in tasks.values() if letters}
    alignment = ""
    for heading in all_headings:
        alignment += "l" if heading == "Tracker" else "r"
        if heading in marked:
            alignment += _ROOM_FOR_MARKS
    wrapped = [_label(heading, _HEADING_LETTERS, "r") for heading in all_headings]
    return [
        rf"\begin{{tabular}}{{@{{}}l{alignment}@{{}}}}",
        r"\toprule",
        " & ".join(["", *titles]) + r" \\",
        "".join(rules),
        " & ".join(["Agent", *wrapped]) + r" \\",
        r"\midrule",
        *lines,
        r"\bottomrule",
        r"\end{tabular}",
    ]


def _notes(tasks: dict[str, Any], results: list[Result], letters: dict[str, str]) -> str:
    """The small print under a table: its intervals, its marks and its footnotes."""
    notes = []
    for name, task in tasks.items():
        first = task["results"][0]
        few = " (too few to trust)" if wording.few_units(first) else ""
        place = "" if task.get("is_experiment") else f"{name}: "
        about = f"{place}95% intervals over {wording.units(first)}{few}."
        notes += [escape(about), escape(wording.tep_estimate(task["results"]))]
    notes += wording.unit_meanings(results)
    if not any("point" in task for task in tasks.values()):
        notes.append("Significance allows for all comparisons, by Holm's method.")
    notes += map(escape, map(wording.few_seeds, results))
    meanings = wording.meanings(results).items()
    notes += [
        escape(f"{_SIGNS[standing.word]}: {text}.")
        for standing, text in meanings
        if standing.word in _SIGNS
    ]
    notes += [rf"$\dagger$: {escape(text)}" for text in map(wording.unranked, results) if text]
    notes += [f"{letter}: {escape(scheme)}." for scheme, letter in letters.items()]
    return " ".join(filter(None, dict.fromkeys(notes)))


def _float(title: str, tasks: dict[str, Any], label: str) -> list[str]:
    """The lines of one whole table of one or two tasks, with its caption and notes."""
    results = [result for task in tasks.values() for result in task["results"]]
    schemes = dict.fromkeys(map(_footnote, results))
    # Footnotes are marked a to z, then aa to zz, and so on.
    letters = {
        scheme: string.ascii_lowercase[number % 26] * (1 + number // 26)
        for number, scheme in enumerate(filter(None, schemes))
    }
    is_experiment = any(task.get("is_experiment") for task in tasks.values())
    caption = title if is_experiment else f"{title}: {', '.join(tasks)}"
    headings = [heading for task in tasks.values() for heading in _cells(task["results"][0], task)]
    notes = f"{escape(legends.of_columns(headings))} {_notes(tasks, results, letters)}"
    return _framed(caption, label, _tabular(tasks, letters), notes, is_wide=len(tasks) > 1)


def _framed(caption: str, label: str, tabular: list[str], notes: str, is_wide: bool) -> list[str]:
    """Put a `tabular` into a floating table, which spans the whole page if `is_wide`."""
    kind = "table*" if is_wide else "table"
    padding_pt = 3 if is_wide else 1.5
    if any("}_{-" in line for line in tabular):  # the two arms, as `_with_arms` sets them
        notes = f"{notes} {_LOPSIDED}"
    return [
        rf"\begin{{{kind}}}",
        rf"\caption{{{escape(caption)}}}",
        rf"\label{{tab:beam-env-{label}}}",
        rf"\centering\scriptsize\setlength{{\tabcolsep}}{{{padding_pt}pt}}\def\arraystretch{{1.3}}",
        *tabular,
        r"\par\smallskip",
        rf"\parbox{{\linewidth}}{{\scriptsize\raggedright {notes}}}",
        rf"\end{{{kind}}}",
    ]


def in_groups(entries: Mapping[str, Any], size: int) -> list[dict[str, Any]]:
    """Split a mapping into dictionaries of at most `size` entries, in order."""
    pairs = list(entries.items())
    return [dict(pairs[first : first + size]) for first in range(0, len(pairs), size)]


def table(title: str, tasks: dict[str, Any]) -> str:
    """The LaTeX source of a benchmark's tables, whose captions start with `title`.

    A table holds up to two tasks of the same track, which is a group of related tasks. With one
    task it fits a column of the page, and with two it spans both columns.
    """
    lines = [_PREAMBLE]
    for track in overall.by_track(tasks).values():
        for group in in_groups(track, _TASKS_PER_TABLE):
            lines += _float(title, group, "-".join(group))
    return "\n".join([*lines, ""])


def _point_cells(task: Mapping[str, Any]) -> dict[str, str]:
    """The cells that name one point of a sweep, by their headings."""
    speed = {name: round(value) for name, value in wording.speed(task["config"]).items()}
    values = task["point"] | speed
    return {wording.argument_name(name): str(value) for name, value in values.items()}


def _sweep_float(
    title: str, points: dict[str, Any], by_agent: dict[str, list[Any]], label: str
) -> list[str]:
    """The lines of one whole table of a sweep, for some of its points and agents.

    `points` holds tasks by name, and `by_agent` each agent's result at each of them, or None.
    """
    values = [_point_cells(task) for task in points.values()]
    headings = [_label(name, _HEADING_LETTERS) for name in (*values[0], *by_agent)]
    lines = [
        [_label(value, _TRACKER_LETTERS) for value in point.values()]
        + [_mean(result) if result else "" for result in results]
        for point, *results in zip(values, *by_agent.values(), strict=True)
    ]
    head, *body = (" & ".join(cells) + r" \\" for cells in (headings, *lines))
    start = rf"\begin{{tabular}}{{@{{}}{'l' * len(values[0])}{'r' * len(by_agent)}@{{}}}}"
    tabular = [start, r"\toprule", head, r"\midrule", *body, r"\bottomrule", r"\end{tabular}"]
    shown = [result for results in by_agent.values() for result in results if result]
    footnotes = [(result.agent, _footnote(result, with_tracker=True)) for result in shown]
    schemes = dict.fromkeys(f"{agent}: {text}." for agent, text in footnotes if text)
    speed = wording.speed_note(next(iter(points.values()))["config"])
    notes = " ".join([_notes(points, shown, {}), *map(escape, filter(None, [speed, *schemes]))])
    caption = f"{title}: {shown[0].metric.axis_label}"
    return _framed(caption, label, tabular, notes, is_wide=len(headings) > _MAX_NARROW_COLUMNS)


def sweep_table(title: str, tasks: dict[str, Any]) -> str:
    """The LaTeX source of a sweep's tables, with a row for each point and a column per agent."""
    lines = [_PREAMBLE]
    numbers = itertools.count(1)
    for points in in_groups(tasks, _POINTS_PER_TABLE):
        for agents in in_groups(wording.by_agent(points), _AGENTS_PER_TABLE):
            lines += _sweep_float(title, points, agents, f"sweep-{next(numbers)}")
    return "\n".join([*lines, ""])
