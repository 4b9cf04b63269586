"""The tasks of suite 3 in which a base station has more to go on than its pilots.

A survey is a set of earlier drives (passages of a user) past the same base station, or site, with
the beam powers and positions along them. A fix is a noisy estimate of the user's position. The
three tasks give a survey, fixes, or both, and are otherwise like the task `narrow` of suite 2.
docs/how-to/use-a-survey.md describes them and their baselines.

Among the baselines, `mapped` is a particle filter on a map made from the survey, and `site-tracker`
a Bayes filter fitted to the survey. `fingerprint` looks up the beams that served earlier users
nearby, and `pointing` aims by the fixes. `hybrid`, a filter with learned corrections, and
`spread-beams`, which widens its beams as the belief spreads, are also baselines of `narrow`.
"""

from typing import Any

from agents.benchmark.suites import suite_2
from agents.benchmark.suites.baseline import Baseline, floor, genie, ours, rival
from agents.benchmark.suites.task import Task

_DRIVES_PER_SITE = 24  # those that the survey does not take are played
_SURVEY = {"survey_drives": 18}
_FIXES = {"position_error_m": 3.0}
# The end of each task's title, and the env arguments that provide its aids.
_AIDS: dict[str, tuple[str, dict[str, Any]]] = {
    "site": ("a survey of 18 earlier drives", _SURVEY),
    "position": ("position estimates that err by 3 m", _FIXES),
    "site-position": ("a survey and position estimates", _SURVEY | _FIXES),
}
# baseline.py explains the kinds of baseline: `ours`, `rival`, `floor` and `genie`.
_IN_EVERY_TASK = (
    *map(ours, ("mapped", "hybrid")),
    rival("spread-beams"),
    floor("random"),
    genie("told-best"),
)
_NEED_SURVEY = (
    # Its number of pilots is tuned, starting from nine, and its rate is charged for them.
    rival("fingerprint", options={"pilots": 9}),
    # A second argument names a tracker, and "ours" stands for the task's own.
    rival("fingerprint", "ours"),
    rival("site-tracker"),
)
_NEED_FIXES = (rival("pointing"), rival("pointing", "ours"))
BASELINES: dict[str, tuple[Baseline, ...]] = {
    "site": (*_IN_EVERY_TASK, *_NEED_SURVEY),
    "position": (*_IN_EVERY_TASK, *_NEED_FIXES),
    "site-position": (*_IN_EVERY_TASK, *_NEED_SURVEY, *_NEED_FIXES),
}


def tasks(split: str) -> dict[str, Task]:
    """The three tasks by name, on the drives of one split."""
    narrow = suite_2.SUITE.tasks(split)["narrow"].arguments
    # These drives already have the 160 ms between positions that `narrow` gets from its stride.
    shared = narrow | {"rays": f"sites-{split}", "ray_stride": 1}
    return {
        name: Task(
            title=f"Narrow beams with {title}: 128 antennas, 2 pilots, SNR 0 dB",
            kind="scene",
            arguments=shared | aids,
            metric="rate_share",
            episodes=None,
            baselines=suite_2.tuned(name, BASELINES[name]),
            charges_pilots=True,
            drives_per_site=_DRIVES_PER_SITE - int(aids.get("survey_drives", 0)),
        )
        for name, (title, aids) in _AIDS.items()
    }
