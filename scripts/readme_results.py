"""Write the README's list of findings in plain words, from the shipped results.

scripts/write_results.py calls this module. Throughout, `tasks` is the attribute of that name of a
`Benchmark`: for each task's name, a dictionary with its `metric` and the `results` of its agents.

The README says that the differences in the list are significant unless it states otherwise. Each
finding checks that of the results that it quotes, so new results cannot leave a false sentence.
"""

import textwrap
from collections.abc import Mapping
from typing import Any

import headline

from agents.benchmark.results import ranking
from agents.benchmark.results.result import Result

START = "<!-- scripts/write_results.py writes this list. -->"
END = "<!-- End of the list. -->"
_REWORD = "Reword that finding in scripts/readme_results.py"

Tasks = Mapping[str, Any]


def _results(tasks: Tasks, task: str, *agents: str) -> list[Result]:
    """The results of some agents in one task."""
    by_agent = {result.agent: result for result in tasks[task]["results"]}
    return [by_agent[agent] for agent in agents]


def require_lead(first: Result, second: Result) -> None:
    """Refuse to go on unless the first result is significantly better than the second."""
    is_ahead = ranking.lead(first, second, first.metric.name).value > 0
    if not (is_ahead and headline.differ_significantly(first, second)):
        raise ValueError(f"{first.agent} is not significantly ahead of {second.agent}. {_REWORD}")


def require_no_lead(first: Result, second: Result) -> None:
    """Refuse to go on if two results differ significantly."""
    if headline.differ_significantly(first, second):
        raise ValueError(f"{first.agent} and {second.agent} differ significantly. {_REWORD}")


def _rate(result: Result) -> str:
    return f"{result['rate_share']:.0%}"


def _pilots(result: Result) -> str:
    return f"{result['pilots_per_tti']:.0f}"


def _how_many_pilots(tasks: Tasks) -> str:
    two, fixed, chosen = _results(tasks, "priced", "hybrid", "fixed-number", "budgeted")
    require_lead(fixed, two)
    require_lead(chosen, fixed)
    (dearer,) = _results(tasks, "crowded", "fixed-number")
    return (
        f"**About {_pilots(fixed)} pilots are enough for one car,** if the base station has 128 "
        f"antennas and each pilot costs 0.5% of a time slot. They give a data rate of "
        f"{_rate(fixed)}, where our best agent with two pilots reaches {_rate(two)}. Sending more "
        f"only when they are needed reaches {_rate(chosen)}. At four times that price, the best "
        f"fixed number is {_pilots(dearer)}."
    )


def _sharing(tasks: Tasks) -> str:
    names = "own-pilots", "random", "quantile-beams", "shared-beams"
    own, unaimed, heard, joint = results = _results(tasks, "cell", *names)
    for result in results[:-1]:
        require_lead(joint, result)
    require_lead(heard, own)
    require_lead(unaimed, own)
    return (
        f"**Sharing pilots is worth more than aiming them.** If each of eight users listens only "
        f"to the pilots that are aimed at it, they reach {_rate(own)}. If all listen to every "
        f"pilot, even random ones give {_rate(unaimed)}, and aimed ones {_rate(heard)}. Designing "
        f"the pilots for all eight together gives {_rate(joint)}, with {_pilots(joint)} pilots."
    )


def _survey(tasks: Tasks) -> str:
    without, surveyed = _results(tasks, "site", "hybrid", "mapped")
    require_lead(surveyed, without)
    unaided, located = _results(tasks, "site-position", "hybrid", "mapped")
    require_lead(located, unaided)
    return (
        "**Knowing the streets makes two pilots go further.** A *survey* is what 18 earlier cars "
        "measured near the same base station. It raises the data rate with two pilots from "
        f"{_rate(without)} to {_rate(surveyed)}, and to {_rate(located)} if the car also reports "
        "its GPS position."
    )


def _learning_to_track(tasks: Tasks) -> str:
    names = "hybrid", "untrained-hybrid", "end-to-end-recurrent-ppo"
    trained, untrained, from_rewards = _results(tasks, "narrow", *names)
    require_no_lead(trained, untrained)
    require_lead(untrained, from_rewards)
    on_panel, untrained_on_panel = _results(tasks, "panel", *names[:2])
    require_lead(on_panel, untrained_on_panel)
    return (
        "**What learning is worth depends on the task.** With two pilots and those 128 antennas, a "
        f"hand-made agent reaches {untrained['rate_share']:.1%}, and {trained['rate_share']:.1%} "
        "after it has also learned from examples, which is *not* a significant gain. Standard RL, "
        f"which starts from nothing, reaches {_rate(from_rewards)}. With 256 antennas in a square, "
        f"the same learning raises the hand-made agent from {_rate(untrained_on_panel)} to "
        f"{_rate(on_panel)}."
    )


def _learning_to_predict(tasks: Tasks) -> str:
    learned, modelled = _results(tasks, "case1-quarter", "predictor", "ray-model")
    require_lead(learned, modelled)
    return (
        "**Learning also helps to predict beams.** In a test that follows a study by 3GPP, the "
        "body that sets the 5G standard, 8 of 32 beams are measured. Our learned agent then names "
        f"the best of all 32 for {learned['top_1_accuracy']:.0%} of the users, and a hand-made "
        f"one for {modelled['top_1_accuracy']:.0%}."
    )


def _the_paper(tasks: Tasks) -> str:
    ours, _ = headline.our_best_and_best_rival(tasks["paper"])
    (published,) = _results(tasks, "paper", "psa-tep")
    require_lead(ours, published)
    return (
        "**We improve slightly on the published method that we started from.** For a simulated "
        f"user, it gets the direction wrong in {published.estimate().value:.1%} of the time slots, "
        f"and our best agent in {ours.estimate().value:.1%}."
    )


def _where_we_lose(tasks: Tasks) -> str:
    for name in ("crowded", "two-paths"):
        ours, rule = headline.our_best_and_best_rival(tasks[name])
        require_lead(rule, ours)
    return (
        "**Simple rules sometimes beat our agents.** One does so at four times the price of a "
        "pilot, and another if a simulated signal arrives from two directions."
    )


_FINDINGS = (
    _how_many_pilots,
    _sharing,
    _survey,
    _learning_to_track,
    _learning_to_predict,
    _the_paper,
    _where_we_lose,
)


def with_current_results(readme: str, tasks: Tasks) -> str:
    """The README's text, with the list between `START` and `END` written anew."""
    wrapper = textwrap.TextWrapper(120, "- ", "  ", break_long_words=False, break_on_hyphens=False)
    before, _, rest = readme.partition(START)
    _, _, after = rest.partition(END)
    items = (wrapper.fill(finding(tasks)) for finding in _FINDINGS)
    return "\n".join([before + START, *items, END + after])
