"""Write the README's list of headline results in plain words, from the shipped results.

scripts/write_results.py calls this module. Throughout, `tasks` is the attribute of that name of a
`Benchmark`: for each task's name, a dictionary with its `metric` and the `results` of its agents.
"""

import textwrap
from collections.abc import Mapping
from typing import Any

import headline

from agents.benchmark.results.result import Result

START = "<!-- scripts/write_results.py writes this list. -->"
END = "<!-- End of the list. -->"

# The README describes the other methods, since a newcomer does not know their names.
_IN_WORDS = {
    "fingerprint": "a look-up of the beams that worked nearby",
    "hierarchical+ours": "a rule that splits the directions into ever smaller groups",
    "lstm": "a widely used learning method",
    "perplexity-rule": "a rule that sends more pilots when it is unsure",
    "psa-tep": "the paper's method",
    "quantile-beams": "a simple rule",
}
# For each quoted task, its sentence and how its metric is written. `{ours}` is the result of our
# best agent, and `{theirs}` that of the best other method, which `{other}` describes and which
# sends `{pilots}` pilots per time slot.
_SENTENCES = {
    "paper": (
        "**The paper's simulated user.** Our best agent gets the direction wrong in {ours} of the "
        "time slots, and {other} in {theirs}.",
        "{:.2%}",
    ),
    "two-paths": (
        "**A signal and its reflection.** Here we lose. Our best agent gets {ours} of the "
        "directions wrong, and {other} gets {theirs} wrong.",
        "{:.2%}",
    ),
    "narrow": (
        "**A city, with 128 antennas and two pilots.** Our best agent reaches a data rate of "
        "{ours}, and {other} reaches {theirs}.",
        "{:.0%}",
    ),
    "priced": (
        "**The same city, where the agent chooses how many pilots to pay for.** Our best agent "
        "reaches {ours}, and {other} reaches {theirs}.",
        "{:.1%}",
    ),
    "crowded": (
        "**The same, with pilots that cost four times as much.** Here we lose. Our best agent "
        "reaches {ours}, and {other} reaches {theirs}.",
        "{:.1%}",
    ),
    "site-position": (
        "**A city with GPS, and with measurements from earlier cars.** Our best agent reaches "
        "{ours} with two pilots. With the {pilots:g} pilots that suit it best, {other} reaches "
        "{theirs}.",
        "{:.0%}",
    ),
    "city-space": (
        "**Predicting the best of 64 beams after measuring 16.** The beam that our agent names is "
        "on average {ours} weaker than the best one. (Each decibel, or dB, takes away about a "
        "fifth of the power.) For {other}, it is {theirs}.",
        "{:.2f} dB",
    ),
}


def _result_of(task: Mapping[str, Any], agent: str) -> Result:
    return next(result for result in task["results"] if result.agent == agent)


def _verdict(first: Result, second: Result) -> str:
    is_significant = headline.differ_significantly(first, second)
    return f"The difference is {'significant' if is_significant else '*not* significant'}."


def comparison(name: str, task: Mapping[str, Any]) -> str:
    """The sentences that set our best agent beside the best other method, in one task."""
    sentence, form = _SENTENCES[name]
    ours, other = headline.our_best_and_best_rival(task)
    if other.agent not in _IN_WORDS:
        raise ValueError(f"Describe {other.agent!r} in _IN_WORDS, in scripts/readme_results.py")
    figures = sentence.format(
        ours=form.format(ours.estimate().value),
        theirs=form.format(other.estimate().value),
        other=_IN_WORDS[other.agent],
        pilots=other["pilots_per_tti"],
    )
    return f"{figures} {_verdict(ours, other)}"


def _more_pilots(task: Mapping[str, Any]) -> str:
    """What a heuristic gains on the task `narrow` if it may send more pilots than the task has."""
    richer = _result_of(task, "quantile-beams+pilots")
    ours, _ = headline.our_best_and_best_rival(task)
    return (
        f"**The same city, with more pilots.** A simple rule that sends "
        f"{richer['pilots_per_tti']:g} pilots reaches {richer['rate_share']:.0%}, against our "
        f"{ours['rate_share']:.0%} with two. {_verdict(richer, ours)} The "
        "benchmark does not rank that rule, since that task fixes the number of pilots."
    )


def _standard_rl(task: Mapping[str, Any]) -> str:
    """How the end-to-end PPO baseline does on the task `drives`."""
    learner = _result_of(task, "end-to-end-ppo")
    ours, _ = headline.our_best_and_best_rival(task)
    return (
        f"**Standard RL has room to improve.** In the task `drives`, which has 32 antennas, PPO "
        f"reaches a data rate of {learner['rate_share']:.0%}, and our best agent reaches "
        f"{ours['rate_share']:.0%}. {_verdict(ours, learner)} They did not learn on equal terms: "
        "PPO had only a million steps of rewards, and ours also used the simulator's equations."
    )


def with_current_results(readme: str, tasks: Mapping[str, Any]) -> str:
    """The README's text, with the list between `START` and `END` written anew."""
    items = {name: [comparison(name, tasks[name])] for name in _SENTENCES}
    items["narrow"].append(_more_pilots(tasks["narrow"]))
    sentences = [each for of_task in items.values() for each in of_task]
    sentences.append(_standard_rl(tasks["drives"]))
    wrapper = textwrap.TextWrapper(120, "- ", "  ", break_long_words=False, break_on_hyphens=False)
    before, _, rest = readme.partition(START)
    _, _, after = rest.partition(END)
    return "\n".join([before + START, *map(wrapper.fill, sentences), END + after])
