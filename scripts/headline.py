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

from agents import catalogue
from agents.benchmark.reports import latex, legends, verdicts, wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common.metrics import METRICS

_HEADINGS = ("Task", "What it is", "Metric", "Our best", "Best baseline", "Our lead")
_INTRODUCTION = (
    "This page shows how well our methods and the baselines do in the "
    "[benchmark](how-to/run-the-benchmark.md). A *task* is an env with fixed settings and "
    "episodes, and a *track* is a group of tasks. An *agent* is a method, and [the last "
    "section](#the-agents) says what each one does. "
    "[Concepts](concepts.md) explains pilots, beams and trackers.",
    "All figures are from the `test` split of the data. `beam-env benchmark` shows them with more "
    "metrics and city by city. `python scripts/write_results.py` writes this page.",
    "Each task ranks the agents by one of three metrics.",
    "- The **TEP**, or tracking error probability, is how often the estimated direction is wrong. "
    "Lower is better.\n"
    "- The **loss**, or beamforming loss, is how many dB weaker the chosen beam is than the best "
    "one. Lower is better.\n"
    "- The **relative rate** is the data rate after paying for the pilots, divided by that of an "
    "*oracle*, which is told\n  the best beam. Higher is better.",
    "## Our best agent against the best baseline",
    "Our lead is the difference between the two agents on the same episodes, and is positive where "
    "ours is better. Its 95% confidence interval follows in brackets. A lead is *significant* if "
    "that interval excludes zero, and the table marks those that are not. A baseline that sends "
    "more pilots than the task allows counts here only if the metric charges it for them. That "
    "leaves out `nr-sweep` in `handset`, which comes close to our best agent.",
)
_STRICTER_TEST = (
    "## All agents",
    "The rest of this page compares all the agents of a task at once. Its [test of "
    "significance](reference/statistics.md) allows for the number of comparisons, and so is "
    "stricter than the one above.",
)
_KEY = (
    "In the tables below, the number after ± reaches the ends of a 95% interval. A result in bold "
    "is the best, or is shown to be as good. Two intervals can overlap although the difference is "
    "significant, because both agents play the same episodes. An empty cell means that the task "
    "does not list that agent. If an agent takes another number of measurements per time slot than "
    "the task sets, that number follows in brackets. In the track `overhead`, it is the mean.",
    f"{legends.KINDS} Oracles are not ranked. Nor is `quantile-beams+pilots`, which shows what "
    "more pilots would bring after their cost is paid.",
)
_EACH_LEAD = (
    "In this track an agent chooses how many pilots to send, and [pays for each]"
    "(models/prices.md). The next table gives the lead of `budgeted` over each baseline, with the "
    "95% interval of that one pair. `fixed-number` sends the same kind of beams, but always the "
    "same number, which was tuned for each price. The lead over it is what adapting the number "
    "gains."
)
_CELL = (
    "In the task `cell`, eight users [share one set of pilots](models/cell.md), so it has a table "
    "of its own. A user's throughput is its mean rate in bit/s/Hz, and Jain's index is 1 if all "
    "users have the same. The last column is the lead of `shared-beams` in the relative rate. "
    "`budgeted` counts as a baseline here, since it designs for one user. The three sweeps are "
    "`blind-sweep`: `narrow-sweep` has narrow beams, `sector-sweep` has beams that just overlap, "
    "and `wide-sweep` has a tuned width, at which each of its beams covers all directions."
)
_CELL_METRICS = ("user_throughput", "user_throughput_p5", "jain_index")
# The labels that are no agent's name. `_EACH_LEAD` and `_CELL` explain them.
_OTHER_LABELS = {"fixed-number": "budgeted"} | dict.fromkeys(
    ("narrow-sweep", "sector-sweep", "wide-sweep"), "blind-sweep"
)
_AGENTS = (
    "## The agents",
    "[The reference](reference/agents.md) describes each agent in full. A name that starts with "
    "`untrained-` is the same network before any training. A name that ends in `+ours` uses the "
    "task's tracker in place of its own, `+drive` uses the tracker `drive`, and `+pilots` sends "
    "more pilots.",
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


def our_best_and_best_rival(task: Mapping[str, Any]) -> tuple[Result | None, Result | None]:
    """Return the best ranked result of each of the two sides, or None where it has none."""
    contenders = overall.contenders(task)
    return _first_on_side(contenders, "ours"), _first_on_side(contenders, "rival")


def differ_significantly(first: Result, second: Result) -> bool:
    """Whether the 95% interval of the paired difference between two results excludes zero."""
    limits = ranking.lead(first, second, first.metric.name).limits
    return limits is not None and not limits[0] <= 0 <= limits[1]


def _lead_cell(ours: Result, rival: Result) -> str:
    """Format our lead with its interval, and say so unless it is significantly in our favour."""
    lead = ranking.lead(ours, rival, ours.metric.name)
    text = lead.text(f"+{ours.metric.form}")  # `form` is a number format
    if not differ_significantly(ours, rival):
        return f"{text}, **not significant**"
    return text if lead.value > 0 else f"{text}, **significantly behind**"


def _summary_cells(name: str, task: Mapping[str, Any]) -> list[str]:
    """Return one task's line of the summary table, in the order of `_HEADINGS`."""
    ours, rival = our_best_and_best_rival(task)
    metric = METRICS[task["metric"]]
    lead = _lead_cell(ours, rival) if ours and rival else ""
    sides = _mean_and_name(ours), _mean_and_name(rival)
    return [f"`{name}`", task["title"], metric.heading, *sides, lead]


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
        kind = ", ".join(
            dict.fromkeys(filter(None, [wording.kind(played[0]), *remarks]))
        )  # without repeats
        cells = map(_cell, results, tasks.values())
        lines.append((_SIDES.index(side), [_code(agent), kind, *cells]))
    in_order = (cells for _, cells in sorted(lines, key=itemgetter(0)))
    headings = [f"{_code(name)}: {METRICS[task['metric']].heading}" for name, task in tasks.items()]
    return _markdown(("Agent", "Kind", *headings), in_order)


def _leads_table(tasks: Mapping[str, Any], agent: str) -> str:
    """Format a table of one agent's lead over each rival, with a column for each task."""
    by_agent = wording.by_agent(tasks)
    lines = []
    for label, results in by_agent.items():
        if any(result and result.side == "rival" for result in results):
            pairs = zip(by_agent[agent], results, strict=True)
            leads = (_lead_cell(ours, rival) if ours and rival else "" for ours, rival in pairs)
            lines.append([_code(label), *leads])
    return _markdown(("Baseline", *(f"Lead in {_code(name)}" for name in tasks)), lines)


def _cell_table(task: Mapping[str, Any]) -> str:
    """Format the table of the task `cell`, with its users' throughputs and our leads."""
    ours, _ = our_best_and_best_rival(task)
    lines = []
    for result in ranking.in_order(task["results"]):
        kind = ", ".join(filter(None, [wording.kind(result), wording.remark(result)]))
        by_user = (wording.with_interval(result, name) for name in _CELL_METRICS)
        lead = _lead_cell(ours, result) if result.side in ("rival", "floor") else ""
        lines.append([_code(result.agent), kind, _cell(result, task), *by_user, lead])
    headings = (METRICS[name].heading for name in (task["metric"], *_CELL_METRICS))
    return _markdown(("Agent", "Kind", *headings, "Our lead"), lines)


def _overhead_tables(tasks: Mapping[str, Any]) -> list[str]:
    """Format the tables of the track `overhead`, with the paragraphs that explain them."""
    parts = []
    if lone := {name: task for name, task in tasks.items() if name != "cell"}:
        parts += [_agents_by_tasks_table(lone), _EACH_LEAD, _leads_table(lone, "budgeted")]
    if "cell" in tasks:
        parts += [_CELL, _cell_table(tasks["cell"])]
    return parts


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
    count = (
        f"In {settled} of the {len(tasks)} tasks, the agent with the best mean is significantly "
        "better than the others, or is shown to trail none of them by more than "
        "[a small margin](reference/statistics.md)."
    )
    if not lines:
        return [count]
    return [f"{count} In the rest, these agents do not differ significantly:", "\n".join(lines)]


def _agents_table(tasks: Mapping[str, Any]) -> str:
    """Format a table that says in a sentence what each agent in these tasks does."""
    labels = [_OTHER_LABELS.get(label, label) for label in wording.by_agent(tasks)]
    names = sorted({label.removeprefix("untrained-").partition("+")[0] for label in labels})
    entries = catalogue.entries()
    return _markdown(("Agent", "What it does"), ([_code(x), entries[x].summary] for x in names))


def page(tasks: Mapping[str, Any]) -> str:
    """Return the text of docs/results.md: the summary table, each track, and the agents."""
    parts = ["# Results", *_INTRODUCTION, table(tasks)]
    parts += [*_STRICTER_TEST, *_unsettled(tasks), *_KEY]
    for track, track_tasks in overall.by_track(tasks).items():
        parts += [f"### {wording.track_title(track)}", verdicts.who_leads(track_tasks, _code)]
        if track == "overhead":
            parts += _overhead_tables(track_tasks)
        else:
            parts += map(_agents_by_tasks_table, _split_into_tables(track_tasks))
    parts += [*_AGENTS, _agents_table(tasks)]
    fill = textwrap.TextWrapper(120, break_long_words=False, break_on_hyphens=False).fill
    # Tables and lists start with "|" or "-", and must not be wrapped.
    return "\n\n".join(part if part[0] in "|-" else fill(part) for part in parts) + "\n"
