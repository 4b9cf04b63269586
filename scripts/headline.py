"""Format a benchmark's results as Markdown, for docs/results.md.

scripts/write_results.py calls this module, and writes the files. Throughout, `tasks` is the
attribute of that name of a `Benchmark`: for each task's name, a dictionary with its `metric` and
the `results` of its agents. Each result has a `side`:

- "ours": a method of this project.
- "rival": a method from the literature or from practice.
- "floor": a trivial method, such as random beams.
- "reference": a method that sends more pilots than the task allows, and is not ranked.
- "genie": an oracle that is told the true channel.

A track is a group of tasks. A result's standing is the ranking's verdict on it, such as `best`.
"""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from agents.benchmark.reports import latex, verdicts, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common.metrics import METRICS

_HEADINGS = ("Task", "Measure", "Our best", "Best rival", "Our paired lead")
_INTRODUCTION = (
    "These are the shipped results of the [benchmark](how-to/run-the-benchmark.md#the-tasks) on "
    "its `test` split, "
    "with [95% intervals](how-to/compare-agents.md#intervals). `beam-env benchmark` shows them "
    "with more "
    "measures and city by city, and `python scripts/write_results.py` writes this page.",
    "TEP is the tracking error probability, and the loss is against the best beam: lower is "
    "better. The share is of the rate of a genie that knows that beam: higher is better. A lead is "
    "paired, and positive in our favour. Its interval is that of the one comparison, whereas the "
    "[standings](how-to/compare-agents.md#standings) allow for all the comparisons of a task. The "
    "episodes "
    "of `off-grid` and `two-paths` were [increased after a look at their test "
    "intervals](how-to/run-the-benchmark.md#the-tasks).",
)
_KEY = (
    "Below, bold is `best` or `tied`. Means can overlap where their paired gap is clear. A row "
    "that takes its own number of measurements per time slot has it in brackets. A reference row "
    "shows what more pilots would bring after their cost is paid, and is not ranked."
)
_SIDES = ("ours", "rival", "floor", "reference", "genie")  # in the order of a table's lines
_MAX_COLUMNS = 5  # the most tasks that one table shows side by side


def _mean(result: Result | None) -> str:
    """Format a result's mean without its interval. A missing result gives an empty cell."""
    return wording.interval_parts(result)[0] if result else ""


def _mean_and_name(result: Result | None) -> str:
    return f"{_mean(result)} `{result['agent']}`" if result else ""


def _first_on_side(results: list[Any], side: str) -> Result | None:
    return next((result for result in results if result.side == side), None)


def _our_best_and_best_rival(task: Mapping[str, Any]) -> tuple[Result | None, Result | None]:
    """Return the best ranked result of each of the two sides, or None where it has none."""
    contenders = overall.contenders(task)
    return _first_on_side(contenders, "ours"), _first_on_side(contenders, "rival")


def _summary_cells(name: str, task: Mapping[str, Any]) -> list[str]:
    """Return one task's line of the summary table, in the order of `_HEADINGS`."""
    ours, rival = _our_best_and_best_rival(task)
    metric = METRICS[task["metric"]]
    # A lead is the paired difference between two agents, and `metric.form` is a number format.
    lead = ranking.lead(ours, rival, metric.name).text(f"+{metric.form}") if ours and rival else ""
    return [f"`{name}`", metric.heading, _mean_and_name(ours), _mean_and_name(rival), lead]


def _markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Format a Markdown table."""
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])


def table(tasks: Mapping[str, Any]) -> str:
    """Format the summary table, which compares our best agent with the best rival in each task.

    A rival counts if it keeps to the task's number of pilots, or if the task's metric charges it
    for the extra ones.
    """
    return _markdown(_HEADINGS, (_summary_cells(name, task) for name, task in tasks.items()))


def _code(name: str) -> str:
    return f"`{name}`"


def _cell(result: Result | None, task: Mapping[str, Any]) -> str:
    """Format one agent's result in one task, as `_KEY` explains to the page's reader."""
    if result is None:
        return ""
    if result.side == "genie" and result.estimate().value in (0, 1):
        return _mean(result)  # an oracle's perfect score is exact, and needs no interval
    text = wording.with_interval(result)
    if result.standing.leads:  # it is `best` or `tied`
        text = f"**{text}**"
    budget = overall.budget(task)  # infinite in prediction, where agents choose no measurements
    # The pilots per time slot are shown only if the agent sends some, and not the task's number.
    if budget == math.inf or result["pilots_per_tti"] in (0, budget):
        return text
    return f"{text} ({wording.plain(result, 'pilots_per_tti')})"


def _agents_by_tasks_table(tasks: Mapping[str, Any]) -> str:
    """Format a table with a line for each agent, and a column for each task."""
    lines = []
    for agent, results in wording.by_agent(tasks).items():
        played = [result for result in results if result]
        side = played[0].side
        remarks = [wording.remark(result) for result in played]
        kind = ", ".join(dict.fromkeys(filter(None, [side, *remarks])))  # without repeats
        cells = map(_cell, results, tasks.values())
        lines.append((_SIDES.index(side), [_code(agent), kind, *cells]))
    in_order = (cells for _, cells in sorted(lines, key=itemgetter(0)))
    return _markdown(("Agent", "Kind", *map(_code, tasks)), in_order)


def _split_into_tables(tasks: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Split a track's tasks into groups, one for each table.

    The tasks of a long track have different agents, so a single table would be half empty.
    """
    size = len(tasks) if len(tasks) <= _MAX_COLUMNS else _MAX_COLUMNS - 1
    return latex.in_groups(tasks, size)


def _unsettled(tasks: Mapping[str, Any]) -> list[str]:
    """Return paragraphs that count the tasks with a clear leader, and list the other tasks."""
    lines = []
    for name, task in tasks.items():
        if not verdicts.is_settled(task):
            close = [verdicts.leader(task), *verdicts.close_rivals(task)]
            lines.append(f"- `{name}`: " + verdicts.listed(_code(each.agent) for each in close))
    settled = len(tasks) - len(lines)
    count = f"{settled} of the {len(tasks)} tasks have a leader that is `best` or `tied`."
    if not lines:
        return [count]
    return [f"{count} In the rest, these rows cannot be told apart:", "\n".join(lines)]


def page(tasks: Mapping[str, Any]) -> str:
    """Return the text of docs/results.md: the summary table, then a section for each track."""
    parts = ["# Results", *_INTRODUCTION, table(tasks), *_unsettled(tasks), _KEY]
    for track, track_tasks in overall.by_track(tasks).items():
        parts += [f"## {wording.track_title(track)}", verdicts.who_leads(track_tasks, _code)]
        parts += map(_agents_by_tasks_table, _split_into_tables(track_tasks))
    fill = textwrap.TextWrapper(120, break_long_words=False, break_on_hyphens=False).fill
    # Tables and lists start with "|" or "-", and must not be wrapped.
    return "\n\n".join(part if part[0] in "|-" else fill(part) for part in parts) + "\n"
