"""The baselines of suite 3, which are those of suite 2 with a few changes.

Suite 2 has too many baselines for one table. So a task of suite 3 shows only random beams, the
oracles, this project's methods, the classical methods and the strongest heuristics. The others are
marked as extra, and appear on request. docs/reference/agents.md describes the agents.

A row is one baseline. Its `source` is the agent's name, and its `side` is its kind, such as "ours"
or "rival" (see baseline.py). A label such as 'ekf+ours' is an agent on the task's own tracker.
"""

import dataclasses

from agents.benchmark.suites import suite_2
from agents.benchmark.suites.baseline import Baseline, genie, reference

# This oracle is told every earlier best beam. It shows roughly what better tracking could gain.
ORACLE = genie("told-past", note="told only the earlier best beams")
# These unranked baselines show what a heuristic gains by paying for more pilots than the task
# allows. Only their number of pilots is tuned.
REFERENCES: dict[str, tuple[Baseline, ...]] = {
    "narrow": (
        reference(
            "quantile-beams",
            label="quantile-beams+pilots",
            # `num_beams` is the number of pilots per time slot.
            scheme={"num_beams": 4},
            note="more pilots than the task allows",
        ),
    ),
}
_SWEEPS = "neighbour-search periodic-sweep"
# For each task, the labels of the methods that it shows, separated by spaces.
_SHOWN = {
    "paper": "gradient-tep neural psa-tep ppo ekf ekf+ours wide-beams",
    "fast": "gradient-tep neural psa-tep ppo ekf+ours spread-beams",
    "off-grid": "min-loss neural-loss ekf ekf+ours posterior-matching wide-beams spread-beams",
    "two-paths": "gradient-tep sweep-omp posterior-matching wide-beams spread-beams quantile-beams",
    "drives": f"neural-loss+drive recurrent min-loss quantile-beams {_SWEEPS}",
    "narrow": f"hybrid min-loss spread-beams hierarchical+ours {_SWEEPS}",
    "one-pilot": f"hybrid min-loss quantile-beams spread-beams {_SWEEPS}",
    "panel": f"hybrid recurrent min-loss eigen-beams hierarchical+ours {_SWEEPS}",
    "selection": "recurrent adaptive spaced-prior top-prior neighbour-search bandit "
    "history-network",
    "handset": "recurrent adaptive spaced-prior nr-sweep neighbour-search bandit",
    "deepsense": "adaptive spaced-prior top-prior neighbour-search neighbour-search+ours tabu "
    "bandit best-fixed history-network",
}
# In these tasks `hybrid` is the same network as `recurrent`, so it is listed only once.
_HYBRID_IS_RECURRENT = ("drives", "selection", "handset")
# The tasks that get the oracle of the past: those that design pilots on city drives.
_WITH_PILOTS = ("drives", "narrow", "one-pilot", "panel")


def rows(task: str, earlier: tuple[Baseline, ...]) -> tuple[Baseline, ...]:
    """The baselines of a task in suite 3.

    Args:
        task: The task's name.
        earlier: Its tuned baselines in suite 2.
    """
    shown = _SHOWN[task].split()
    kept = [
        dataclasses.replace(
            row,
            # Suite 2 lists `recurrent` as a rival. Here it counts as this project's own method.
            side="ours" if row.source == "recurrent" else row.side,
            is_extra=row.side in ("ours", "rival") and row.label not in shown,
        )
        for row in earlier
        if not (row.label == "hybrid" and task in _HYBRID_IS_RECURRENT)
    ]
    oracles = [ORACLE] if task in _WITH_PILOTS else []
    return (*kept, *oracles, *suite_2.tuned(task, REFERENCES.get(task, ())))
