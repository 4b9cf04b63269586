"""A benchmark in one Markdown table: in each task, our best row beside the best rival."""

from collections.abc import Mapping
from typing import Any

from agents.benchmark import overall, ranking, wording
from agents.benchmark.ranking import Result
from agents.common import statistics

_HEADINGS = ("Task", "Measure", "Our best", "Best rival", "Our paired lead", "Floor", "Genie")


def _mean(row: Result | None) -> str:
    return wording.interval_parts(row, row["ranked_by"])[0] if row else ""


def _named(row: Result | None) -> str:
    return f"{_mean(row)} `{row['agent']}`" if row else ""


def _lead(ours: Result | None, rival: Result | None) -> str:
    """Positive where ours is better, whichever way the metric runs."""
    if not (ours and rival):
        return ""
    metric = ours["ranked_by"]
    own, counts = ranking.unit_totals(ours, metric)
    theirs = ranking.unit_totals(rival, metric)[0]
    mean, limits = statistics.mean_interval(ranking.SIGNS[metric] * (theirs - own), counts)
    form = f"+.{wording.DIGITS[metric]}f"
    ends = ", ".join(format(end, form) for end in limits or ())
    return format(mean, form) + f" [{ends}]" * bool(ends)


def _first(rows: list[Any], side: str) -> Result | None:
    return next((row for row in rows if wording.side(row) == side), None)


def _cells(name: str, task: Mapping[str, Any]) -> list[str]:
    contenders = overall.contenders(task)
    ours, rival, floor = (_first(contenders, side) for side in ("ours", "rival", "floor"))
    genie = _first(task["results"], "genie")
    measure = wording.SHORT_NAMES[task["metric"]]
    lead = _lead(ours, rival)
    return [f"`{name}`", measure, _named(ours), _named(rival), lead, _mean(floor), _mean(genie)]


def _over_budget(name: str, task: Mapping[str, Any]) -> list[str]:
    """The table leaves these out, and must not hide one that would lead it."""
    ranked = list(filter(ranking.is_rival, task["results"]))
    ahead = ranked[: ranked.index(overall.contenders(task)[0])]
    return [
        f"On `{name}`, `{row['agent']}` reaches {_mean(row)} with {wording.pilots(row)} "
        f"measurements per TTI in place of {task['config']['num_beams']}."
        for row in ahead
    ]


def table(tasks: Mapping[str, Any]) -> str:
    """tasks: those of a `Benchmark`, with each task's best row first."""
    rows = [_HEADINGS, *(_cells(name, task) for name, task in tasks.items())]
    lines = [f"| {' | '.join(cells)} |" for cells in rows]
    lines.insert(1, "|" + "---|" * len(_HEADINGS))
    notes = [note for name, task in tasks.items() for note in _over_budget(name, task)]
    return "\n".join([*lines, *[""] * bool(notes), *notes])
