"""A benchmark in Markdown: the page of results, and the figures that the README quotes."""

import math
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from operator import itemgetter
from typing import Any

from agents.benchmark.reports import latex, verdicts, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common.metrics import METRICS
from beam_env.common import checks

_HEADINGS = ("Task", "Measure", "Our best", "Best rival", "Our paired lead")
# As in "on `narrow`, 0.801 (`hybrid`) against 0.778 (`spread-beams`)", with any words before each.
_QUOTED = re.compile(
    r"(?P<start>[Oo]n\s`(?P<task>[\w-]+)`,[^`\d]*)[\d.]+(?P<unit>\sdB)?\s\(`[^`]+`\)"
    r"(?P<middle>\sagainst\s)[\d.]+(?:\sdB)?\s\(`[^`]+`\)"
)
# One row's result, as in "0.801 on `narrow` (`hybrid`)".
_QUOTED_ROW = re.compile(r"[\d.]+(?P<rest>\son\s`(?P<task>[\w-]+)`\s\(`(?P<agent>[^`]+)`\))")
_INTRODUCTION = (
    "These are the shipped results of the [benchmark](benchmark.md#the-tasks) on its `test` split, "
    "with [95% intervals](evaluation.md#intervals). `beam-env benchmark` shows them with more "
    "measures and city by city, and `python scripts/write_results.py` writes this page.",
    "TEP is the tracking error probability, and the loss is against the best beam: lower is "
    "better. The share is of the rate of a genie that knows that beam: higher is better. A lead is "
    "paired, and positive in our favour. Its interval is that of the one comparison, whereas the "
    "[standings](evaluation.md#standings) allow for all the comparisons of a task. The episodes "
    "of `off-grid` and `two-paths` were [increased after a look at their test "
    "intervals](benchmark.md#the-tasks).",
)
_KEY = (
    "Below, bold is `best` or `tied`. Means can overlap where their paired gap is clear. A row "
    "that takes its own number of measurements per time slot has it in brackets. A reference row "
    "shows what more pilots would bring after their cost is paid, and is not ranked."
)
_SIDES = ("ours", "rival", "floor", "reference", "genie")
_MAX_COLUMNS = 5  # of tasks


def _mean(result: Result | None) -> str:
    return wording.interval_parts(result)[0] if result else ""


def _named(result: Result | None) -> str:
    return f"{_mean(result)} `{result['agent']}`" if result else ""


def _first(results: list[Any], side: str) -> Result | None:
    return next((result for result in results if result.side == side), None)


def _pair(task: Mapping[str, Any]) -> tuple[Result | None, Result | None]:
    """Our best and the best rival."""
    contenders = overall.contenders(task)
    return _first(contenders, "ours"), _first(contenders, "rival")


def _cells(name: str, task: Mapping[str, Any]) -> list[str]:
    ours, rival = _pair(task)
    metric = METRICS[task["metric"]]
    lead = ranking.lead(ours, rival, metric.name).text(f"+{metric.form}") if ours and rival else ""
    return [f"`{name}`", metric.heading, _named(ours), _named(rival), lead]


def _markdown(headings: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [f"| {' | '.join(cells)} |" for cells in (headings, *rows)]
    return "\n".join([lines[0], "|" + "---|" * len(headings), *lines[1:]])


def table(tasks: Mapping[str, Any]) -> str:
    """Our best beside the best rival that keeps to the task's pilots, or pays for its own."""
    return _markdown(_HEADINGS, (_cells(name, task) for name, task in tasks.items()))


def _code(name: str) -> str:
    return f"`{name}`"


def _cell(result: Result | None, task: Mapping[str, Any]) -> str:
    if result is None:
        return ""
    if result.side == "genie" and result.estimate().value in (0, 1):  # by its definition
        return _mean(result)
    mean = ("**{}**" if result.standing.leads else "{}").format(wording.with_interval(result))
    is_usual = (
        result["pilots_per_tti"] in (0, overall.budget(task)) or overall.budget(task) == math.inf
    )
    return mean if is_usual else f"{mean} ({wording.plain(result, 'pilots_per_tti')})"


def _rows_by_task(tasks: Mapping[str, Any]) -> str:
    """A line for each agent, and a column for each task."""
    lines = []
    for agent, results in wording.by_agent(tasks).items():
        played = list(filter(None, results))
        kind = dict.fromkeys(filter(None, [played[0].side, *map(wording.remark, played)]))
        cells = map(_cell, results, tasks.values())
        lines.append((_SIDES.index(played[0].side), [_code(agent), ", ".join(kind), *cells]))
    in_order = (cells for _, cells in sorted(lines, key=itemgetter(0)))
    return _markdown(("Agent", "Kind", *map(_code, tasks)), in_order)


def _in_tables(tasks: Mapping[str, Any]) -> list[dict[str, Any]]:
    """A long track's tasks differ in their agents, so one table would be half empty."""
    size = len(tasks) if len(tasks) <= _MAX_COLUMNS else _MAX_COLUMNS - 1
    return latex.in_groups(tasks, size)


def _unsettled(tasks: Mapping[str, Any]) -> list[str]:
    lines = [
        f"- `{name}`: "
        + verdicts.listed(
            _code(x.agent) for x in (verdicts.leader(task), *verdicts.close_rivals(task))
        )
        for name, task in tasks.items()
        if not verdicts.is_settled(task)
    ]
    settled = len(tasks) - len(lines)
    count = f"{settled} of the {len(tasks)} tasks have a leader that is `best` or `tied`."
    return (
        [f"{count} In the rest, these rows cannot be told apart:", "\n".join(lines)]
        if lines
        else [count]
    )


def page(tasks: Mapping[str, Any]) -> str:
    """tasks: those of a `Benchmark`."""
    parts = ["# Results", *_INTRODUCTION, table(tasks), *_unsettled(tasks), _KEY]
    for track, own in overall.by_track(tasks).items():
        parts += [f"## {wording.track_title(track)}", verdicts.who_leads(own, _code)]
        parts += map(_rows_by_task, _in_tables(own))
    fill = textwrap.TextWrapper(120, break_long_words=False, break_on_hyphens=False).fill
    return "\n\n".join(part if part[0] in "|-" else fill(part) for part in parts) + "\n"


def quoted_tasks(text: str) -> list[str]:
    return [match["task"] for match in _QUOTED.finditer(text)]


def with_current_figures(text: str, tasks: Mapping[str, Any]) -> str:
    """The text, with the present figures wherever it quotes one of these tasks or their rows."""

    def current(match: re.Match[str]) -> str:
        if match["task"] not in tasks:
            return match[0]
        pair = _pair(tasks[match["task"]])
        ours, rival = (f"{_mean(x)}{match['unit'] or ''} (`{x and x.agent}`)" for x in pair)
        return match["start"] + ours + match["middle"] + rival

    def current_row(match: re.Match[str]) -> str:
        if match["task"] not in tasks:
            return match[0]
        rows = {result.agent: result for result in tasks[match["task"]]["results"]}
        agent = checks.choice(f"the quoted row of {match['task']}", match["agent"], rows)
        return _mean(rows[agent]) + match["rest"]

    return _QUOTED_ROW.sub(current_row, _QUOTED.sub(current, text))
