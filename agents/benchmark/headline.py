"""A benchmark in Markdown: the page of results, and the figures that the README quotes."""

import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from agents.benchmark import overall, ranking, verdicts, wording
from agents.benchmark.result import Result
from agents.common.metrics import METRICS
from beam_env.common import checks

_HEADINGS = ("Task", "Measure", "Our best", "Best rival", "Our paired lead")
# As in "on `narrow`, 0.801 (`hybrid`) against 0.778 (`spread-beams`)", with any words before each.
_QUOTED = re.compile(
    r"(?P<start>[Oo]n\s`(?P<task>[\w-]+)`,[^`\d]*)[\d.]+(?P<unit>\sdB)?\s\(`[^`]+`\)"
    r"(?P<middle>\sagainst\s)[\d.]+(?:\sdB)?\s\(`[^`]+`\)"
)
_INTRODUCTION = (
    "These are the shipped results of the [benchmark](benchmark.md) on its `test` split. "
    "`beam-env benchmark` shows them, with more measures and city by city, and "
    "`python scripts/write_results.py` writes this page. Intervals are 95%. A lead is that of "
    "one [pair](evaluation.md#intervals), and is positive in our favour. A gap to the best is "
    "given where a row is clearly behind, and otherwise its [standing](evaluation.md#standings)."
)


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


def _row(result: Result, budget: int) -> list[str]:
    pilots = result["pilots_per_tti"] not in (0, budget) and wording.plain(result, "pilots_per_tti")
    kind = filter(None, [result.side, pilots and f"{pilots} pilots", wording.remark(result)])
    mean = ("**{}**" if result.standing.leads else "{}").format(wording.with_interval(result))
    return [_code(result.agent), ", ".join(kind), mean, wording.standing(result)]


def _task_section(name: str, task: Mapping[str, Any]) -> list[str]:
    first, config = verdicts.leader(task), task["config"]
    rows = (_row(result, config["num_beams"]) for result in task["results"])
    return [
        f"### `{name}`",
        f"{task['title']}. {config['episodes']:,} episodes; intervals over {wording.units(first)}.",
        _markdown(("Agent", "Kind", first.metric.heading, "Gap to the best"), rows),
    ]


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
    parts = ["# Results", _INTRODUCTION, table(tasks), *_unsettled(tasks)]
    for track, own in overall.by_track(tasks).items():
        parts += [f"## {wording.track_title(track)}", verdicts.who_leads(own, _code)]
        parts += [part for name, task in own.items() for part in _task_section(name, task)]
    fill = textwrap.TextWrapper(120, break_long_words=False, break_on_hyphens=False).fill
    return "\n\n".join(part if part[0] in "|-" else fill(part) for part in parts) + "\n"


def quoted_tasks(text: str) -> list[str]:
    return [match["task"] for match in _QUOTED.finditer(text)]


def with_current_figures(text: str, tasks: Mapping[str, Any]) -> str:
    """Wherever the text quotes a task, with our best result and the best rival's as they are."""

    def current(match: re.Match[str]) -> str:
        pair = _pair(tasks[checks.choice("quoted task", match["task"], tasks)])
        ours, rival = (f"{_mean(x)}{match['unit'] or ''} (`{x and x.agent}`)" for x in pair)
        return match["start"] + ours + match["middle"] + rival

    return _QUOTED.sub(current, text)
