"""The tasks of suite 4 in which an agent chooses how many pilots to send, and pays for each.

They are the task `narrow` with `variable_pilots`, at two prices. A pilot takes one of a time slot's
`channel_uses`, and the rest carry data.

The options given here are where the tuning starts. tuned.json holds the values that were tuned for
each price. A baseline's `options` are the agent's keyword arguments, and its `scheme` holds env
arguments, of which `num_beams` is the number of pilots that an agent without a rule for it sends.
"""

import dataclasses
from typing import NamedTuple

from agents.benchmark.suites import learner_rows, suite_2, suite_3
from agents.benchmark.suites.baseline import OUR_TRACKER, Baseline, floor, genie, ours, rival
from agents.benchmark.suites.task import Task

_MOST_PILOTS = 32
_CHANNEL_USES = {"priced": 200, "crowded": 50}
# How often a full run plays each drive, as chosen with scripts/measure_plays.py.
_PLAYS = {"priced": 3, "crowded": 4}


class _Start(NamedTuple):
    """The numbers of pilots at which the rivals' tuning starts, which suit one price."""

    fixed: int  # of the agents that always send the same number
    swept: int  # of a sweep that ignores the belief
    few: int
    many: int
    scale: float  # of `perplexity-rule`


def _baselines(start: _Start) -> tuple[Baseline, ...]:
    """The baselines at one price. All but `hybrid`, which is its own, use the task's tracker."""
    few_or_many = {"few": start.few, "many": start.many}
    return (
        ours("budgeted"),
        ours("hybrid"),
        rival(
            "quantile-beams",
            options={"cover": 40.0, "flatness": 0.2, "overlap": 0.1},
            scheme={"num_beams": start.fixed},
        ),
        rival(
            "budgeted",
            label="fixed-number",
            scheme={"variable_pilots": False, "num_beams": start.fixed},
            note="the beams of budgeted, always as many",
        ),
        rival(
            "spread-beams",
            options={"width": 2.5, "spacing": 0.38, "growth": 1.3, "mass": 0.3},
            scheme={"num_beams": start.fixed},
        ),
        rival(
            "periodic-sweep",
            OUR_TRACKER,
            label="periodic-sweep",
            options={"period": 1},
            scheme={"num_beams": start.swept},
            note="on the task's tracker",
        ),
        rival("recovery-sweep", options=few_or_many),
        rival("entropy-threshold", options=few_or_many),
        rival("perplexity-rule", options={"scale": start.scale}),
        floor("random"),
        genie("told-best"),
    )


BASELINES = {
    "priced": _baselines(_Start(fixed=10, swept=24, few=4, many=18, scale=5.0)),
    "crowded": _baselines(_Start(fixed=5, swept=12, few=3, many=10, scale=2.5)),
}


def tasks(split: str) -> dict[str, Task]:
    """The tasks by name, on the drives of one split."""
    narrow = suite_3.SUITE.tasks(split)["narrow"]
    shared = narrow.arguments | {"variable_pilots": True, "num_beams": _MOST_PILOTS}
    return {
        name: dataclasses.replace(
            narrow,
            title=f"Narrow beams in a city: up to {_MOST_PILOTS} pilots, each of which costs "
            f"{100 / uses:g}% of a slot",
            arguments=shared | {"channel_uses": uses},
            # `hybrid` plays as in `narrow`, so its untrained twin is not listed again.
            baselines=(*suite_2.tuned(name, BASELINES[name]), *learner_rows.rows(name, ())),
            plays=_PLAYS[name],
            track="overhead",
        )
        for name, uses in _CHANNEL_USES.items()
    }
