"""The figure of `beam-env pilot-curves`: the relative rate against the mean number of pilots.

The upper panel has the rate before the pilots' cost. If the env charges for pilots, a lower panel
has the rate at its price. Importing this module loads Matplotlib, which is slow.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullLocator, StrMethodFormatter

from agents.benchmark.reports import pilot_tables, wording
from agents.benchmark.results.result import Result
from agents.common import plotting
from agents.common.metrics import METRICS

_LOWER_PANEL_INCHES = 1.4
_LOOK = ("color", "marker", "markerfacecolor", "linestyle")


def _curve(axes: Axes, points: Sequence[Result], metric: str, label: str, **look: Any) -> None:
    """Draw one agent's points, with a band for the rate and a bar for the number of pilots."""
    sending = [point for point in points if point["pilots_per_tti"] > 0]
    if (
        not sending
    ):  # a logarithmic axis has no place for an agent without pilots, such as an oracle
        axes.axhline(points[0][metric], label=f"{label} (no pilots)", color=look["color"], lw=1)
        return
    rates, limits = zip(*(point.stored(metric) for point in sending), strict=True)
    plotting.curve(axes, [each["pilots_per_tti"] for each in sending], rates, limits, label, **look)
    color = axes.get_lines()[-1].get_color()
    for point in sending:
        pilots, ends = point.stored("pilots_per_tti")
        if ends:
            axes.hlines(point[metric], ends[0] or pilots, ends[1], color=color, linewidth=0.6)


def _add_net_rates(figure: Figure, curves: pilot_tables.Curves, price: str) -> None:
    """Put a panel of the net rates under a finished plot, with its lines in the same styles."""
    upper = figure.axes[0]
    place = upper.get_subplotspec()
    assert place is not None
    grid = place.subgridspec(2, 1, height_ratios=[3, 2])
    upper.set_subplotspec(grid[0])
    lower = figure.add_subplot(grid[1], sharex=upper)
    for line, (label, points) in zip(upper.get_lines(), curves.items(), strict=True):
        look = {name: line.properties()[name] for name in _LOOK}
        _curve(lower, points, "rate_share", label, **look)
    lower.set_xlabel(upper.get_xlabel(), fontsize=plotting.FONT_POINTS)
    lower.set_ylabel(f"Relative rate at\n{price}", fontsize=plotting.FONT_POINTS)
    lower.tick_params(labelsize=plotting.FONT_POINTS)
    lower.grid(alpha=0.25)
    upper.set_xlabel("")
    upper.tick_params(labelbottom=False)


def draw(curves: pilot_tables.Curves, level: float, config: Mapping[str, Any]) -> Figure:
    """Plot each agent's curve.

    Args:
        curves: Each agent's points by its label, with the fewest pilots first.
        level: The gross relative rate to mark with a line.
        config: The description of the run.
    """
    figure, axes = plotting.canvas(
        "Mean pilots per time slot",
        METRICS["gross_rate_share"].axis_label,
        wording.conditions(config),
        log=False,
    )
    for position, (label, points) in enumerate(curves.items()):
        name = f"{label} (other task)" if points[0]["world_changes"] else label
        _curve(axes, points, "gross_rate_share", name, **plotting.style(label, position))
    price = pilot_tables.price(config)
    if price:
        figure.set_figheight(figure.get_figheight() + _LOWER_PANEL_INCHES)
    first = next(iter(curves.values()))[0]
    plotting.finish(
        figure,
        "The gross rate is before the pilots' cost. The dotted line marks "
        f"{pilot_tables.percent(level)} of the oracle's rate.",
        bands=f"Bands and bars are 95% intervals over {wording.units(first)}.",
    )
    if price:
        _add_net_rates(figure, curves, price)
    axes.axhline(level, color="0.3", linestyle=":", linewidth=0.8)
    axes.set_xscale("log")
    axes.xaxis.set_major_locator(LogLocator(base=2))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.xaxis.set_minor_locator(NullLocator())
    return figure
