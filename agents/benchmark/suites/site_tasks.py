"""The tasks in which a base station remembers its streets, or knows roughly where the user is."""

from typing import Any

from agents.benchmark.suites import suite_2
from agents.benchmark.suites.baseline import Baseline, floor, genie, ours, rival
from agents.benchmark.suites.task import Task

_DRIVES_PER_SITE = 24
_SURVEY, _FIXES = {"survey_drives": 18}, {"position_error_m": 3.0}
_AIDS: dict[str, tuple[str, dict[str, Any]]] = {
    "site": ("a survey of 18 drives", _SURVEY),
    "position": ("fixes within 3 m", _FIXES),
    "site-position": ("a survey and fixes", _SURVEY | _FIXES),
}
_ALWAYS = (
    *map(ours, ("mapped", "hybrid")),
    rival("spread-beams"),
    floor("random"),
    genie("told-best"),
)
_LOOKUPS = (
    # Like `neighbour-search`, it tunes its number of pilots from nine, and pays for them.
    rival("fingerprint", options={"pilots": 9}),
    rival("fingerprint", "ours"),
    rival("site-tracker"),
)
_POINTERS = (rival("pointing"), rival("pointing", "ours"))
BASELINES: dict[str, tuple[Baseline, ...]] = {
    "site": (*_ALWAYS, *_LOOKUPS),
    "position": (*_ALWAYS, *_POINTERS),
    "site-position": (*_ALWAYS, *_LOOKUPS, *_POINTERS),
}


def tasks(split: str) -> dict[str, Task]:
    """`narrow`, on drives that already lie 160 ms apart."""
    narrow = suite_2.SUITE.tasks(split)["narrow"].arguments
    shared = narrow | {"rays": f"sites-{split}", "ray_stride": 1}
    return {
        name: Task(
            f"A line of 128, 2 pilots, 0 dB, {title}",
            "scene",
            shared | aids,
            "rate_share",
            None,
            suite_2.tuned(name, BASELINES[name]),
            charges_pilots=True,
            drives_per_site=_DRIVES_PER_SITE - int(aids.get("survey_drives", 0)),
        )
        for name, (title, aids) in _AIDS.items()
    }
