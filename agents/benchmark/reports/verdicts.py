"""A track's answer in sentences: who leads, where the user's agents stand, and how surely."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from typing import Any

from agents.benchmark.reports import wording
from agents.benchmark.results import overall
from agents.benchmark.results.result import Result

Tasks = Mapping[str, Any]
Quote = Callable[[str], str]  # sets a name apart. All else in a sentence is our own text
_MAX_NAMES = 6  # of tasks in a sentence
_FINDINGS = {"best": "certain", "tied": "certain up to a tie", "unclear": "too close to call"}
_PLACES = {
    "best": "the best in",
    "tied": "as good as the best in",
    "unclear": "too close to call in",
    "behind": "behind in",
    "alone": "the only ranked row in",
    "unranked": "not ranked in",
    "over budget": "over the budget of pilots, and not ranked, in",
    "told": "told the truth in",
}


def listed(names: Iterable[str]) -> str:
    *others, last = names
    return f"{', '.join(others)} and {last}" if others else last


def leader(task: Mapping[str, Any]) -> Result:
    """A task lists its results best first."""
    return task["results"][0]


def is_settled(task: Mapping[str, Any]) -> bool:
    """Whether its leader is shown to be the best, or as good as the best."""
    return leader(task).standing.leads


def close_rivals(task: Mapping[str, Any]) -> list[Result]:
    """Those that are not clearly behind the leader."""
    return [x for x in task["results"][1:] if x.is_rival and x["standing"] != "behind"]


def _where(names: Sequence[str], tasks: Tasks, quote: Quote) -> str:
    is_sweep = "point" in tasks[names[0]]
    if len(names) > (1 if is_sweep else _MAX_NAMES):
        return f"{len(names)} of the {len(tasks)} {'points' if is_sweep else 'tasks'}"
    return listed(f"({quote(tasks[x]['title'])})" if is_sweep else quote(x) for x in names)


def _grouped(pairs: Iterable[tuple[str, str]]) -> dict[str, list[str]]:
    groups: dict[str, list[str]] = {}
    for key, name in pairs:
        groups.setdefault(key, []).append(name)
    return groups


def _lacking_seeds(tasks: Tasks, quote: Quote) -> str:
    """A sentence on the learners near the top that have too few training seeds, if any."""
    learners = {
        name: [x.agent for x in (leader(task), *close_rivals(task)) if wording.few_seeds(x)]
        for name, task in tasks.items()
    }
    places = _grouped((listed(map(quote, own)), name) for name, own in learners.items() if own)
    phrases = [
        f"{who} in {_where(names, tasks, quote)}" if len(tasks) > 1 else who
        for who, names in places.items()
    ]
    return f"There are too few training seeds to judge {'; '.join(phrases)}." if phrases else ""


def who_leads(tasks: Tasks, quote: Quote = str) -> str:
    contested = {x: task for x, task in tasks.items() if leader(task).get("num_ranked", 2) > 1}
    if not contested:
        return "No two rows are ranked against each other."
    led = _grouped((leader(task).agent, name) for name, task in contested.items())
    is_experiment = any(
        task.get("is_experiment") and "point" not in task for task in tasks.values()
    )
    leads = [
        f"{quote(agent)} leads" + f" in {_where(names, tasks, quote)}" * (not is_experiment)
        for agent, names in sorted(led.items(), key=lambda each: -len(each[1]))
    ]
    standings = _grouped((leader(task).standing.word, name) for name, task in contested.items())
    findings = [
        text + f" in {_where(standings[word], tasks, quote)}" * (len(standings) > 1)
        for word, text in _FINDINGS.items()
        if word in standings
    ]
    extravagant = [
        f" In {_where([name], tasks, quote)}, {quote(first.agent)} takes "
        f"{first['pilots_per_tti']:g} measurements per TTI in place of {budget}."
        for name, task in contested.items()
        if (first := leader(task))["pilots_per_tti"] > (budget := overall.budget(task))
    ]
    doubt = next(filter(None, (wording.few_units(leader(x)) for x in contested.values())), "")
    doubts = [doubt, _lacking_seeds(contested, quote)]
    remarks = "".join([*(f" {text}" for text in doubts if text), *extravagant[:_MAX_NAMES]])
    return f"{'; '.join(leads)}. That is {'; '.join(findings)}.{remarks}"


def _certainty(limits: list[float] | None, is_close: bool) -> str:
    """is_close: in every task. Standings allow for all rivals at once, so they doubt for longer."""
    if limits is None or limits[0] <= 0 <= limits[1]:
        return "not certainly ahead of or behind"
    return f"{'probably' if is_close else 'certainly'} {'ahead of' if limits[0] > 0 else 'behind'}"


def where_it_stands(agent: str, tasks: Tasks, scores: Sequence[Result], quote: Quote) -> str:
    """scores: the overall ones of these tasks."""
    own = {x: r for x, task in tasks.items() for r in task["results"] if r.agent == agent}
    standings = _grouped((result.standing.word, name) for name, result in own.items())
    places = [
        f"{x} {_where(standings[y], tasks, quote)}" for y, x in _PLACES.items() if y in standings
    ]
    sentence = f"{quote(agent)} is {'; '.join(places)}."
    entry = next((each for each in scores if each.agent == agent), None)
    if entry is None:
        return f"{sentence} It has no score, which needs the task's own world and pilots."
    count = len(entry["tasks"])
    over = f" over {count} of the {len(tasks)} tasks" * (count < len(tasks))
    sentence += f" It scores {entry['score']:.3f} of the genie's result{over}"
    if (lead := entry.stored("lead")).value is None:
        return f"{sentence}."
    certainty = _certainty(lead.limits, standings.keys() == {"unclear"})
    return f"{sentence}, {certainty} the best baselines: {lead.text('+.3f')}."


def of_track(
    tasks: Tasks, scores: Sequence[Result], named: Collection[str] = (), quote: Quote = str
) -> list[str]:
    """named: baselines to speak of as the user's."""
    rows = [result for task in tasks.values() for result in task["results"]]
    wanted = dict.fromkeys(x.agent for x in rows if not x["is_baseline"] or x.agent in named)
    return [
        who_leads(tasks, quote),
        *(where_it_stands(agent, tasks, scores, quote) for agent in wanted),
    ]
