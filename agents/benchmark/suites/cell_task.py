"""The task `cell` of suite 4, in which the users of a base station share one set of pilots.

It has the array and the SNR of `narrow`, and the price of a pilot in `priced`. An episode is one
base station, or site, with all its drives.

The options given here are where the tuning starts, and tuned.json holds the tuned values. A
baseline's `options` are the agent's keyword arguments, and its `scheme` holds env arguments, of
which `num_beams` is the number of pilots that an agent without a rule for it sends.
"""

import dataclasses

from agents.benchmark.suites import suite_2, suite_3
from agents.benchmark.suites.baseline import Baseline, floor, genie, ours, rival
from agents.benchmark.suites.task import Task

_USERS = 8
_MOST_PILOTS = 64
_CHANNEL_USES = 200
_PLAYS = 1  # how often a full run plays each site, as chosen with scripts/measure_plays.py
_QUICK_SITES = 16
_SIDE_BY_SIDE = "one for each user, heard by all"

BASELINES: dict[str, tuple[Baseline, ...]] = {
    "cell": (
        ours("shared-beams"),
        rival(
            "budgeted",
            # These came from a first round of trials, which ended at the edge of its ranges.
            options={"horizon": 0.4, "urgency": 0.567, "threshold_db": 3.02},
            note=_SIDE_BY_SIDE,
        ),
        rival(
            "budgeted",
            label="fixed-number",
            scheme={"variable_pilots": False, "num_beams": 16},
            note=f"the beams of budgeted, always as many, {_SIDE_BY_SIDE}",
        ),
        rival("perplexity-rule", options={"scale": 1.5, "exponent": 0.55}, note=_SIDE_BY_SIDE),
        rival(
            "quantile-beams",
            options={"cover": 21.0, "overlap": 0.1},
            scheme={"num_beams": 16},
            note=_SIDE_BY_SIDE,
        ),
        rival("own-pilots"),
        rival("blind-sweep", label="wide-sweep", options={"width": 12.0}, scheme={"num_beams": 26}),
        rival("blind-sweep", label="sector-sweep", scheme={"num_beams": 32}),
        rival(
            "blind-sweep", label="narrow-sweep", options={"width": 0.0}, scheme={"num_beams": 40}
        ),
        floor("random", scheme={"num_beams": 24}),
        genie("told-best"),
    )
}


def tasks(split: str) -> dict[str, Task]:
    """The task by its name, on the sites of one split."""
    # The task `position` has `narrow`'s link on the sets with many drives at each site.
    position = suite_3.SUITE.tasks(split)["position"]
    link = {name: value for name, value in position.arguments.items() if "position" not in name}
    sharing = {"num_users": _USERS, "variable_pilots": True, "num_beams": _MOST_PILOTS}
    task = dataclasses.replace(
        position,
        title=f"A cell of {_USERS} users who share up to {_MOST_PILOTS} pilots, each of which "
        f"costs {100 / _CHANNEL_USES:g}% of a slot",
        kind="cell",
        arguments=link | sharing | {"channel_uses": _CHANNEL_USES},
        baselines=suite_2.tuned("cell", BASELINES["cell"]),
        plays=_PLAYS,
        quick_sites=_QUICK_SITES,
        track="overhead",
    )
    return {"cell": task}
