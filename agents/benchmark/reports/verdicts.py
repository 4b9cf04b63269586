"""The sentences that sum up a track: who leads, how significantly, and where other agents stand.

A track is a group of benchmark tasks. Throughout, `tasks` maps their names to entries of
`Benchmark.tasks`, whose results are sorted best first. In a user's own sweep, each task is one
`point` of the grid. A standing is the outcome of an agent's ranking, such as "best" or "behind".

A row is one agent's result in a task, and `is_rival` says that it is ranked against the others. The
oracle always uses the best beam.
"""

import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from agents.benchmark.reports import wording
from agents.benchmark.results import overall, ranking
from agents.benchmark.results.result import Result
from agents.common.metrics import Estimate

Tasks = Mapping[str, Any]
# Marks up a name within a sentence. Names are the only text there that may need escaping.
Quote = Callable[[str], str]
_MAX_NAMES = 6  # a sentence names at most this many tasks, and otherwise counts them
_MAX_NAMED_AGENTS = 2  # the same for the agents that a leader does not beat significantly
_NUMBERS = dict(enumerate(("three", "four", "five", "six", "seven", "eight", "nine"), 3))
# The words between "<agent> is" and the names of tasks, by its standing in those tasks.
_PLACES = {
    "best": "the best in",
    "tied": "as good as the best in",
    "unclear": "not significantly behind any other agent in",
    "behind": "significantly behind in",
    "alone": "the only ranked agent in",
    "unranked": "not ranked in",
    "over budget": "over the budget of pilots, and not ranked, in",
    "oracle": "an oracle, and not ranked, in",
}


def listed(names: Iterable[str]) -> str:
    """Join one or more names as in 'a, b and c'."""
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def leader(task: Mapping[str, Any]) -> Result:
    """The result with the best mean in a task."""
    return task["results"][0]


def is_settled(task: Mapping[str, Any]) -> bool:
    """Whether its leader is shown to be the best, or as good as the best."""
    return leader(task).standing.leads


def close_rivals(task: Mapping[str, Any]) -> list[Result]:
    """The ranked results of a task that are not significantly behind its leader."""
    others = task["results"][1:]
    return [result for result in others if result.is_rival and result["standing"] != "behind"]


def _where(names: Sequence[str], tasks: Tasks, quote: Quote) -> str:
    """Name some of the tasks, or count them if they are too many to name."""
    if "point" in tasks[names[0]]:
        if len(names) > 1:
            return f"{len(names)} of the {len(tasks)} points"
        return f"({quote(tasks[names[0]]['title'])})"
    if len(names) > _MAX_NAMES:
        return f"{len(names)} of the {len(tasks)} tasks"
    return listed(map(quote, names))


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    """Collect the names of (key, name) pairs under their keys."""
    groups: dict[str, list[str]] = {}
    for key, name in pairs:
        groups.setdefault(key, []).append(name)
    return groups


def _lacking_seeds(tasks: Tasks, quote: Quote) -> str:
    """A sentence on the learners near the top that have too few training seeds, if any."""
    learners = {
        name: [row.agent for row in (leader(task), *close_rivals(task)) if wording.few_seeds(row)]
        for name, task in tasks.items()
    }
    places = _grouped((listed(map(quote, own)), name) for name, own in learners.items() if own)
    phrases = [
        f"{who} in {_where(names, tasks, quote)}" if len(tasks) > 1 else who
        for who, names in places.items()
    ]
    return f"There are too few training seeds to judge {', or '.join(phrases)}." if phrases else ""


def _metric_name(result: Result) -> str:
    """The name of a result's ranked metric, as it is written within a sentence."""
    name = result.metric.label or result.metric.heading
    return name[0].lower() + name[1:]


def _unit(result: Result) -> str:
    """The unit that follows a value of the ranked metric, such as ' dB'. Its heading states it."""
    stated = re.search(r"\((.+)\)$", result.metric.heading)
    return f" {stated[1]}" if stated else ""


def _lead(task: Mapping[str, Any], quote: Quote) -> str:
    """The start of a verdict, such as 'hybrid has the highest relative rate'."""
    first = leader(task)
    extreme = "highest" if first.metric.higher_is_better else "lowest"
    return f"{quote(first.agent)} has the {extreme} {_metric_name(first)}"


def _significance(task: Mapping[str, Any], quote: Quote) -> str:
    """The end of a verdict, which says whether the leader's lead is significant."""
    close = close_rivals(task)
    if not close:
        return "and all others are significantly behind"
    if len(close) > _MAX_NAMED_AGENTS:
        others = f"{_NUMBERS.get(len(close), len(close))} others"
    else:
        others = " or ".join(quote(result.agent) for result in close)
    finding = f"but it is not significantly better than {others}"
    if not all(result.standing.leads for result in close):
        return finding
    verb = "is" if len(close) == 1 else "are"
    return f"{finding}, which {verb} shown to be within {close[0].metric.tie_margin:.0%} of it"


def who_leads(tasks: Tasks, quote: Quote = str) -> str:
    """Say which agent leads in which tasks, whether significantly, and what casts doubt on it."""
    # A task is contested if several rows are ranked in it. A missing count is taken as several.
    contested = {
        name: task for name, task in tasks.items() if leader(task).get("num_ranked", 2) > 1
    }
    if not contested:
        return "No two agents are ranked against each other."

    # A user's single comparison has only one task, which needs no naming.
    is_comparison = any(
        task.get("is_experiment") and "point" not in task for task in tasks.values()
    )
    # Tasks with the same leader and the same finding share a sentence.
    findings: dict[tuple[str, str], list[str]] = {}
    for name, task in contested.items():
        findings.setdefault((_lead(task, quote), _significance(task, quote)), []).append(name)
    leads = []
    for (lead, significance), names in findings.items():
        where = "" if is_comparison else f" in {_where(names, tasks, quote)}"
        leads.append(f"{lead}{where}, {significance}.")

    few_units = (wording.few_units(leader(task)) for task in contested.values())
    sentences = [
        *leads,
        next(filter(None, few_units), ""),
        _lacking_seeds(contested, quote),
        *_leaders_over_budget(contested, tasks, quote)[:_MAX_NAMES],
    ]
    return " ".join(filter(None, sentences))


def _leaders_over_budget(contested: Tasks, tasks: Tasks, quote: Quote) -> list[str]:
    """A sentence for each contested task whose leader takes more pilots than the task sets."""
    sentences = []
    for name, task in contested.items():
        first = leader(task)
        budget = overall.budget(task)
        taken = overall.pilots_taken(task, first)
        if taken > budget:
            number = f"{taken:g}" if taken == first["pilots_per_tti"] else f"up to {taken:g}"
            sentences.append(
                f"In {_where([name], tasks, quote)}, {quote(first.agent)} takes "
                f"{number} measurements per time slot in place of {budget}."
            )
    return sentences


def _finding(limits: list[float] | None, is_close: bool) -> str:
    """Put the interval of an agent's lead over the best baselines into words.

    `is_close` says that its standing is unclear in every task. Standings use a stricter test than
    this interval, so the lead is then not called significant.
    """
    if limits is None:
        return "which has no interval"
    if limits[0] <= 0 <= limits[1]:
        return "which is not significant"
    if is_close:
        return "which is not significant once the number of comparisons is allowed for"
    return f"so it is significantly {'better' if limits[0] > 0 else 'worse'}"


def _in_one_task(entry: Result, tasks: Tasks, is_close: bool, quote: Quote) -> str:
    """Compare an agent with the best other baseline of its only task, in that task's metric."""
    (name,), (baseline,) = entry["tasks"], entry["best_baselines"]
    results = {result.agent: result for result in tasks[name]["results"]}
    own = results[entry.agent]
    metric = own.metric
    opening = f"In {_where([name], tasks, quote)}, its" if len(tasks) > 1 else "Its"
    unit = _unit(own)
    sentence = f"{opening} {_metric_name(own)} is {wording.interval_parts(own)[0]}{unit}"
    if baseline is None:
        return f"{sentence}."
    other = results[baseline]
    lead = ranking.lead(own, other, metric.name)
    # A positive lead is better, but the table's gap is the agent's mean minus the other's.
    difference = lead
    if not metric.higher_is_better:
        difference = Estimate(-lead.value, lead.limits and [-end for end in reversed(lead.limits)])
    return (
        f"{sentence}, against {wording.interval_parts(other)[0]}{unit} for {quote(baseline)}, "
        f"the best other built-in agent in this report. The difference is "
        f"{difference.text(f'+{metric.form}')}{unit}, {_finding(lead.limits, is_close)}."
    )


def _over_tasks(entry: Result, tasks: Tasks, is_close: bool, quote: Quote) -> str:
    """Give an agent's score over several tasks, and compare it with the best other baselines'."""
    count = len(entry["tasks"])
    covered = f"the {count}" if count == len(tasks) else f"{count} of the {len(tasks)}"
    sentence = (
        f"Its score is {entry['score']:.3f}, which is its result as a fraction of the oracle's, "
        f"averaged over {covered} tasks."
    )
    # The lead is the agent's score minus that of the best other baseline in each task.
    lead = entry.stored("lead")
    if lead.value is None:
        return sentence
    baselines = listed(map(quote, dict.fromkeys(entry["best_baselines"])))
    return (
        f"{sentence} Against each task's best other built-in agent in this report ({baselines}), "
        f"the difference in score is {lead.text('+.3f')}, {_finding(lead.limits, is_close)}."
    )


def where_it_stands(agent: str, tasks: Tasks, scores: Sequence[Result], quote: Quote) -> str:
    """Say how one agent stands in each task, and compare it with the best other baselines.

    Args:
        agent: The agent's label.
        tasks: The tasks of one track.
        scores: The overall scores in that track, from `overall.scores`.
        quote: Marks up the names of agents and tasks.
    """
    standings = _grouped(
        (result.standing.word, name)
        for name, task in tasks.items()
        for result in task["results"]
        if result.agent == agent
    )
    places = [
        f"{phrase} {_where(standings[word], tasks, quote)}"
        for word, phrase in _PLACES.items()
        if word in standings
    ]
    sentence = f"{quote(agent)} is {'. It is '.join(places)}."
    entry = next((each for each in scores if each.agent == agent), None)
    if entry is None:
        return f"{sentence} It has no score, which needs the task's own settings and pilots."
    compare = _in_one_task if len(entry["tasks"]) == 1 else _over_tasks
    is_close = standings.keys() == {"unclear"}
    return f"{sentence} {compare(entry, tasks, is_close, quote)}"


def of_track(
    tasks: Tasks, scores: Sequence[Result], named: Collection[str] = (), quote: Quote = str
) -> list[str]:
    """Sum up one track.

    Args:
        tasks: The track's tasks.
        scores: The overall scores in that track, from `overall.scores`.
        named: The labels of baselines to discuss as if they were the user's agents.
        quote: Marks up the names of agents and tasks.

    Returns:
        A paragraph on who leads, and then one for each of the user's agents.
    """
    rows = [result for task in tasks.values() for result in task["results"]]
    wanted = dict.fromkeys(
        row.agent for row in rows if not row["is_baseline"] or row.agent in named
    )
    return [
        who_leads(tasks, quote),
        *(where_it_stands(agent, tasks, scores, quote) for agent in wanted),
    ]
