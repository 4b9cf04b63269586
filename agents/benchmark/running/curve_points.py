"""Chooses the settings at which an agent is played for its curve of rate against pilots.

Each setting makes one point, which enters a comparison like any other agent. All points play in the
same env, so their net rates are all at that env's price. To trace an agent that weighs the price,
the agent is only told another `channel_uses`.

The env argument `num_beams` is the number of pilots per time slot, or with `variable_pilots` the
most that an agent may send. An entry is an agent as the user named it.
"""

import dataclasses
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from agents.benchmark.reports import wording
from agents.benchmark.running.changes import SCHEME_ARGUMENTS
from agents.benchmark.running.contestant import Contestant
from agents.benchmark.running.pieces import Piece, run_piece
from agents.benchmark.suites.baseline import Baseline
from agents.catalogue import options_of
from agents.classical.baselines.pilot_rules import PerplexityRule
from agents.classical.baselines.quantile_beams import QuantileBeams
from beam_env import Settings
from beam_env.common import checks
from beam_env.envs import muted

PILOTS = (1, 2, 3, 4, 6, 8, 12, 16)
PRICES = (12, 25, 50, 100, 200, 800)  # as `channel_uses`, so the dearest comes first
MAX_POINTS = 100  # of one curve
_TRIAL_STEPS = 200
_USUAL_PILOTS = 2  # the number that an agent's options suit, unless a task's row states another


@dataclasses.dataclass(frozen=True, kw_only=True)
class Point(Baseline):
    """An agent at one setting. It is a `Baseline`, so that a task's row keeps its tracker.

    Attributes:
        curve: The agent's own label, which all its points share.
        setting: The values that make this point, by name.
    """

    curve: str
    setting: dict[str, Any]

    def settings(self, shared: Settings) -> Settings:
        """The settings that it plays in. The agent's own changes start from the point's number."""
        if "num_beams" in self.setting:
            shared = shared.replace(num_beams=self.setting["num_beams"])
        return super().settings(shared)

    def agent(self, settings: Settings, seed: int) -> Any:
        """Make a fresh agent, which finds the point's price in its settings."""
        if "channel_uses" in self.setting:
            with muted():  # the env's own settings have already drawn any warning
                settings = settings.replace(channel_uses=self.setting["channel_uses"])
        return super().agent(settings, seed)


def _point(entry: Contestant, **setting: Any) -> Point:
    """An entry at a setting, whose values win over the entry's own options and env arguments."""
    own = {name: value for name, value in setting.items() if name != "channel_uses"}
    arguments = {name: value for name, value in own.items() if name in SCHEME_ARGUMENTS}
    options = {name: value for name, value in own.items() if name not in SCHEME_ARGUMENTS}
    changed = {
        "label": f"{entry.label} ({wording.arguments(setting)})" if setting else entry.label,
        "options": entry.options | options,
        "scheme": entry.scheme | arguments,
    }
    fields: dict[str, Any] = {"side": "rival"} | vars(entry) | changed
    return Point(**fields, curve=entry.label, setting=setting)


def _checked_settings(point: Point, shared: Settings) -> Settings:
    """The settings that a point plays in, provided that its gross rate will be known."""
    own = point.players()[0].checked_settings(shared)
    most = max(own.num_beams, own.initial_pilots or 0)
    if own.channel_uses is not None and most >= own.channel_uses:
        raise ValueError(
            f"{point.curve} may send {most} pilots, which leave no rate in a time slot of "
            f"{own.channel_uses} channel uses. Send fewer, or raise channel_uses"
        )
    return own


def _as_given(entry: Contestant, shared: Settings, values: Mapping[str, Any]) -> list[Point]:
    """The points that the user lists: the first value of each name, then the second, and so on."""
    is_list = isinstance(values, Mapping) and all(
        hasattr(each, "__len__") and not isinstance(each, str) for each in values.values()
    )
    if not is_list or len({len(each) for each in values.values()}) != 1:
        raise ValueError(
            f"Cannot vary {entry.label} over {values}. Give each name a list with one value for "
            "each point, so that all lists are equally long"
        )
    # NumPy's numbers become Python's, which JSON can store.
    lists = [[getattr(x, "item", lambda x=x: x)() for x in each] for each in values.values()]
    checks.whole(f"The number of points of {entry.label}", len(lists[0]), 1, MAX_POINTS)
    points = [_point(entry, **dict(zip(values, x, strict=True))) for x in zip(*lists, strict=True)]
    for point in points:
        _checked_settings(point, shared)
    return list({point.label: point for point in points}.values())


def _options_for(entry: Contestant, count: int) -> dict[str, Any]:
    """The options that must follow the number of pilots, lest an agent's curve be unfairly weak.

    Of the built-in agents, only `quantile-beams` has one. With a constant `cover`, further pilots
    would all look in the same directions. Away from the number for which it was tuned, the cover
    moves to what the rules in pilot_rules.py give so many pilots.
    """
    if entry.source != "quantile-beams":
        return {}
    tuned_count = entry.scheme.get("num_beams", _USUAL_PILOTS)
    tuned = entry.options.get("cover", options_of(QuantileBeams)["cover"].default)
    suited = min(count * options_of(PerplexityRule)["cover"].default, checks.MAX_ANTENNAS)
    if count == tuned_count:
        return {"cover": tuned}
    return {"cover": max(tuned, suited) if count > tuned_count else min(tuned, suited)}


def _by_number(entry: Contestant, shared: Settings, pilots: Sequence[int]) -> list[Point]:
    """A point for each number that the agent can play. One that sets its own number keeps it."""
    points: dict[int, Point] = {}
    errors = {}
    for asked in pilots:
        try:
            # A task's row may state a number for the agent, which is then ours to replace.
            is_stated = "num_beams" in entry.scheme
            count = (
                asked if is_stated else entry.settings(shared.replace(num_beams=asked)).num_beams
            )
            point = _point(entry, num_beams=count, **_options_for(entry, count))
            _checked_settings(point, shared)
            points[count] = point
        except ValueError as error:
            errors[asked] = error
    if not points:
        raise errors[pilots[0]]
    if errors:
        first, *_ = errors.values()
        numbers = ", ".join(map(str, errors))
        warnings.warn(f"{entry.label} is left out at {numbers} pilots: {first}", stacklevel=2)
    return list(points.values())


def _by_price(entry: Contestant, shared: Settings, seed: int) -> list[Point]:
    """A point for each price, if the agent chooses its number of pilots, and otherwise none.

    Only playing tells whether it does, so it is tried on one episode at the two extreme prices.
    """
    points = [_point(entry, channel_uses=price) for price in PRICES]
    try:
        own = _checked_settings(points[0], shared)
    except ValueError:
        return []  # it may still play with fewer pilots than the env allows
    trials = [
        Piece(points[end].players()[0], own, seed, range(1), 1, _TRIAL_STEPS) for end in (0, -1)
    ]
    dear, cheap = (run_piece(trial)["pilots_per_tti"] for trial in trials)
    if (dear != cheap).any():
        return points
    # Pilots are due at the end of each sounding period.
    if (dear[own.sounding_period - 1 :: own.sounding_period] == own.num_beams).all():
        return []
    warnings.warn(
        f"{entry.label} chooses its number of pilots but ignores their price, so it gets a single "
        f"point. For a curve, vary one of its options: --vary {entry.label}.OPTION=1,2,4",
        stacklevel=2,
    )
    return [_point(entry)]


def points_of(
    entry: Contestant,
    shared: Settings,
    values: Mapping[str, Sequence[Any]] | None,
    pilots: Sequence[int],
    seed: int,
) -> list[Point]:
    """Choose and check the points of one agent's curve.

    Args:
        entry: The agent.
        shared: The settings of the env.
        values: What the user wants varied, with a value for each point. With None, the price is
            varied if the agent chooses its number of pilots, and otherwise that number.
        pilots: The numbers of pilots for an agent that does not choose them.
        seed: The seed of the episodes.
    """
    if values is not None:
        return _as_given(entry, shared, values)
    own = entry.settings(shared)
    # `tracker()` gives the tracker's class and its options, and `is_told` marks an oracle.
    if own.tracker()[0].is_told:
        return [_point(entry)]  # it sends no pilots
    by_price = _by_price(entry, shared, seed) if own.variable_pilots else []
    return by_price or _by_number(entry, shared, pilots)
