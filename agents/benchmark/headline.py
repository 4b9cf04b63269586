"""A benchmark in one Markdown table: in each task, our best result beside the best rival."""

from collections.abc import Mapping
from typing import Any

from agents.benchmark import overall, ranking, wording
from agents.benchmark.result import Result
from agents.common.metrics import METRICS

_HEADINGS = ("Task", "Measure", "Our best", "Best rival", "Our paired lead", "Floor", "Genie")


def _mean(result: Result | None) -> str:
    return wording.interval_parts(result)[0] if result else ""


def _named(result: Result | None) -> str:
    return f"{_mean(result)} `{result['agent']}`" if result else ""


def _first(results: list[Any], side: str) -> Result | None:
    return next((result for result in results if result.side == side), None)


def _cells(name: str, task: Mapping[str, Any]) -> list[str]:
    contenders = overall.contenders(task)
    ours, rival, floor = (_first(contenders, side) for side in ("ours", "rival", "floor"))
    genie = _first(task["results"], "genie")
    metric = METRICS[task["metric"]]
    lead = ranking.lead(ours, rival, metric.name).text(f"+{metric.form}") if ours and rival else ""
    best = _named(ours), _named(rival)
    return [f"`{name}`", metric.heading, *best, lead, _mean(floor), _mean(genie)]


def _over_budget(name: str, task: Mapping[str, Any]) -> list[str]:
    """The table leaves these out, and must not hide one that would lead it."""
    ranked = [result for result in task["results"] if result.is_rival]
    ahead = ranked[: ranked.index(overall.contenders(task)[0])]
    return [
        f"On `{name}`, `{result.agent}` reaches {_mean(result)} with "
        f"{wording.plain(result, 'pilots_per_tti')} measurements per TTI "
        f"in place of {task['config']['num_beams']}."
        for result in ahead
    ]


def table(tasks: Mapping[str, Any]) -> str:
    """tasks: those of a `Benchmark`, with each task's best result first."""
    table = [_HEADINGS, *(_cells(name, task) for name, task in tasks.items())]
    lines = [f"| {' | '.join(cells)} |" for cells in table]
    lines.insert(1, "|" + "---|" * len(_HEADINGS))
    notes = [note for name, task in tasks.items() for note in _over_budget(name, task)]
    return "\n".join([*lines, *[""] * bool(notes), *notes])
