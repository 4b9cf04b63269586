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
    # The same agent on the same drives, as the other findings quote it.
    (usual_two,) = _results(tasks, "narrow", "hybrid")
    (dearer,) = _results(tasks, "crowded", "fixed-number")
    return (
        f"**About {_pilots(fixed)} pilots in a time slot are enough.** Suppose that 128 antennas "
        "serve so many users that each gets little time, and a pilot takes 0.5% of it. Two pilots "
        f"then give a data rate of {_rate(usual_two)}, and {_pilots(fixed)} give {_rate(fixed)}. "
        "More cost as much as they gain. It is better still to vary the number, and send more when "
        f"the car is lost, which gives {_rate(chosen)}. If a pilot takes 2% of the time, "
        f"{_pilots(dearer)} pilots are enough."
    )


def _sharing(tasks: Tasks) -> str:
    names = "own-pilots", "random", "shared-beams"
    own, unaimed, joint = _results(tasks, "cell", *names)
    require_lead(unaimed, own)
    require_lead(joint, unaimed)
    return (
        "**Users gain by sharing their pilots.** A pilot can be wide, and so reach many cars. If "
        f"each of eight cars listens only to its own pilots, they reach {_rate(own)}. If all "
        f"listen to every pilot, even pilots of random shape give {_rate(unaimed)}. Aiming one set "
        f"of pilots for all eight together gives {_rate(joint)}."
    )


def _survey(tasks: Tasks) -> str:
    without, surveyed = _results(tasks, "site", "hybrid", "mapped")
    require_lead(surveyed, without)
    unaided, located = _results(tasks, "site-position", "hybrid", "mapped")
    require_lead(located, unaided)
    return (
        "**Knowing the streets makes two pilots go further.** A *survey* records how strong each "
        "beam was for 18 earlier cars near the same base station. It raises the data rate with two "
        f"pilots from {_rate(without)} to {_rate(surveyed)}, and to {_rate(located)} if the car "
        "also reports its GPS position."
    )


def _learning_to_track(tasks: Tasks) -> str:
    names = "hybrid", "untrained-hybrid", "end-to-end-recurrent-ppo"
    trained, untrained, from_rewards = _results(tasks, "narrow", *names)
    require_no_lead(trained, untrained)
    require_lead(untrained, from_rewards)
    on_panel, untrained_on_panel, designed = _results(tasks, "panel", *names[:2], "min-loss")
    require_lead(on_panel, designed)
    require_lead(designed, untrained_on_panel)
    return (
        "**Learning sometimes helps.** One of our agents follows the car by hand-made formulas, "
        "and learns to correct them in another city. With two pilots and beams that must be aimed "
        "both sideways and up or down, learning raises its data rate from "
        f"{_rate(untrained_on_panel)} to {_rate(on_panel)}, where our best hand-made agent reaches "
        f"{_rate(designed)}. If the beams are only aimed sideways, the learning agent "
        f"stays at about {_rate(trained)}, and the gain is *not* significant. There, RL with no "
        f"formulas reaches only {_rate(from_rewards)}."
    )


def _learning_to_predict(tasks: Tasks) -> str:
    learned, modelled = _results(tasks, "case1-quarter", "predictor", "ray-model")
    require_lead(learned, modelled)
    return (
        "**Learning helps to predict beams.** In a test that follows a study by 3GPP, the body "
        "that sets the 5G standard, only 8 of 32 beams are measured. An agent that has learned "
        f"then names the best of all 32 for {100 * learned['top_1_accuracy']:.0f} of 100 users, "
        f"and a hand-made one for {100 * modelled['top_1_accuracy']:.0f}."
    )


def _where_we_lose(tasks: Tasks) -> str:
    for name in ("crowded", "two-paths"):
        ours, rule = headline.our_best_and_best_rival(tasks[name])
        require_lead(rule, ours)
    return (
        "**The agents that we designed do not always win.** We also compare them with rules of a "
        "few lines. Such rules win if a pilot takes 2% of the time, and in a task whose signal "
        "also arrives as a reflection."
    )


_FINDINGS = (
    _how_many_pilots,
    _sharing,
    _survey,
    _learning_to_track,
    _learning_to_predict,
    _where_we_lose,
)


def with_current_results(readme: str, tasks: Tasks) -> str:
    """The README's text, with the list between `START` and `END` written anew."""
    wrapper = textwrap.TextWrapper(120, "- ", "  ", break_long_words=False, break_on_hyphens=False)
    before, _, rest = readme.partition(START)
    _, _, after = rest.partition(END)
    items = (wrapper.fill(finding(tasks)) for finding in _FINDINGS)
    return "\n".join([before + START, *items, END + after])
