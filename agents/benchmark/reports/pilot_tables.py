"""The tables of `beam-env pilot-curves`: each agent's points, and the pilots that it needs.

A point is the result of one agent at one `setting`, and a curve is all the points of one agent.
"""

from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any

from agents.benchmark.reports import views, wording
from agents.benchmark.results.needed_pilots import PilotsNeeded
from agents.benchmark.results.result import Result
from agents.common.tables import Columns, Page, Table

Curves = Mapping[str, Sequence[Result]]  # each agent's points by its label, the fewest pilots first


def setting(point: Result) -> str:
    """The values that were varied for a point, as 'name=value'."""
    return wording.arguments(point["setting"])


def price(config: Mapping[str, Any]) -> str:
    """The env's price of a pilot, as in '200 channel uses', or nothing if it charges none."""
    return f"{config['channel_uses']} channel uses" if config.get("channel_uses") else ""


def percent(level: float) -> str:
    """A level such as 0.9 or 0.975, as '90%' or '97.5%'."""
    return f"{100 * level:g}%"


def _value(needed: PilotsNeeded) -> str:
    """The cell of the number of pilots that an agent needs."""
    if needed.value is None:
        return "not reached"
    return f"{'at most ' if needed.is_upper_bound else ''}{needed.value:.1f}"


def _interval(needed: PilotsNeeded) -> str:
    """The cell of its interval, whose ends may lie beyond the points."""
    low, high = needed.limits or (None, None)
    if low is None:
        return "-" if high is None else f"up to {high:.1f}"
    return f"{low:.1f} or more" if high is None else f"{low:.1f} to {high:.1f}"


def _own_ways(curves: Curves) -> list[str]:
    """The notes on what each agent does its own way, without what its settings already show."""
    shown = []
    for label, points in curves.items():
        common = {
            name: value
            for name, value in points[0]["scheme_changes"].items()
            if name not in points[0]["setting"]
            and all(each["scheme_changes"].get(name) == value for each in points)
        }
        shown += [each | {"agent": label, "scheme_changes": common} for each in points]
    return wording.differences(shown)


def page(
    curves: Curves, needed: Mapping[str, PilotsNeeded], level: float, config: Mapping[str, Any]
) -> Page:
    """The page that the curves print.

    Args:
        curves: Each agent's points.
        needed: The pilots that each agent needs.
        level: The fraction of the oracle's rate that they are needed for.
        config: The description of the run.
    """
    points = [point for each in curves.values() for point in each]
    metrics = ["pilots_per_tti", "gross_rate_share"]
    about = [
        "The gross relative rate is the rate before the pilots' cost, divided by the oracle's."
    ]
    if price(config):
        metrics.append("rate_share")
        about.append(f"The relative rate is after that cost, in a time slot of {price(config)}.")
    about += [
        "For any number of channel uses, the relative rate is about the gross one × (1 − pilots / "
        "uses).",
        "Pilots are the mean number in a time slot, without any opening sweep.",
        f"Intervals are 95%, over {wording.units(points[0])}.",
        *wording.unit_meanings(points),
        wording.few_units(points[0]) if points[0]["interval_unit"] == "episode" else "",
    ]
    labels: Columns = {"Agent": itemgetter("curve"), "Setting": setting}
    counts: Columns = {
        "Pilots needed": lambda label: _value(needed[label]),
        "95% interval": lambda label: _interval(needed[label]),
    }
    return Page(
        [
            f"{wording.conditions(config)}, seed {config['seed']}",
            Table(points, labels, views.with_intervals(metrics, config)),
            " ".join(filter(None, about)),
            *_own_ways(curves),
            Table(list(curves), {"Agent": str}, counts),
            f"These are the pilots per time slot for a gross relative rate of {percent(level)}, "
            "interpolated between an agent's points, and never beyond them. An interval whose "
            "ends both lie beyond the points is shown as a dash.",
        ]
    )
