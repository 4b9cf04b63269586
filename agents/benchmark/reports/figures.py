"""The plots of comparisons, sweeps, benchmark tasks and fitted models.

The TEP is the tracking error probability, and a TTI is a time slot. An agent's gap is its mean
minus the best agent's mean. A `config` is the description of a run that a `Comparison` holds, and
gives a plot its title. A `task` is an entry of `Benchmark.tasks`.

Importing this module loads Matplotlib, which is slow, so import it only where a plot is drawn.

A result's `told_the_truth` marks an oracle, and its `world_changes` are the env arguments by which
its agent changed the task. Its `standing` is the outcome of its ranking, such as "best", and
`is_rival` says that it was ranked at all. Its `tep_key` is "tep" if errors were counted, and
otherwise "tep_low_variance".
"""

import textwrap
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from agents.benchmark.reports import wording
from agents.benchmark.reports.wording import conditions
from agents.benchmark.results.result import STANDINGS, Result
from agents.common import plotting
from agents.common.metrics import METRICS, Estimate, Metric
from agents.common.plotting import canvas, curve, finish, style
from beam_env import PowerModel
from beam_env.fitting import MotionFit

Config = Mapping[str, Any]
_LEADING_ROWS = 4  # the number of best agents in a summary plot
_ROW_INCHES = 0.17  # the height of one agent's row
_AGENT_LETTERS = 28  # longer labels are shortened. Those of all baselines fit
_TICK_LETTERS = 24
_PANEL_LETTERS = 16  # the label of one of two panels is wrapped after so many letters
_FIRST_TTI = 2  # the first TTI belongs to the reset, so lists by TTI start with the second


def estimate_note(results: Sequence[Result]) -> str:
    """The note under a plot of the TEP, which says how the TEP was estimated."""
    counted = [result for result in results if result.tep_key == "tep"]
    if len(counted) == len(results):
        return "Errors are counted."
    # An agent without any error has no line, so its kind of estimate is of no interest.
    names = dict.fromkeys(result["agent"] for result in counted if result["tep"])
    others = f", but counted errors for {', '.join(names)}" if names else ""
    return f"These are low-variance estimates{others}."


def _legend_label(result: Result, label: str | None = None) -> str:
    """A line's label, by default the agent's. It marks an oracle, and a change of the task."""
    label = label or result["agent"]
    if result.get("world_changes"):
        return f"{label} (other task)"
    return f"{label} (oracle)" if result.get("told_the_truth") else label


def overview(results: Sequence[Result], config: Config) -> Figure:
    """The main plot of a comparison: the TEP by TTI if that ranks it, and otherwise the losses."""
    if results[0].metric.name == "tep":
        return by_tti(results, config)
    return losses(results, config)


def losses(results: Sequence[Result], config: Config) -> Figure:
    """Plot the complementary distribution of each agent's beamforming loss."""
    steps = "predictions" if wording.are_predictions(results) else "time slots"
    figure, axes = canvas(
        "Beamforming loss (dB)", f"Fraction of {steps}\nwith a larger loss", conditions(config)
    )
    for position, result in enumerate(results):
        # The entry maps each threshold in dB, as text, to the fraction of TTIs that lose more.
        losses_db, fractions = np.array(list(result["share_losing_over_db"].items()), float).T
        no_bands = [None] * len(fractions)
        look = _look(result, position)
        curve(axes, losses_db, fractions, no_bands, _legend_label(result), **look)
    return finish(figure)


def _look(result: Result, position: int, label: str | None = None) -> dict[str, Any]:
    """A line's style. It is dashed for an oracle, and dotted for an agent that changed the task."""
    if result.get("told_the_truth"):
        dashes = "--"
    elif result.get("world_changes"):
        dashes = ":"
    else:
        dashes = "-"
    return {**style(label or result["agent"], position), "linestyle": dashes}


def by_tti(results: Sequence[Result], config: Config) -> Figure:
    """Plot each agent's TEP against the TTI within an episode."""
    figure, axes = canvas("Time slot", METRICS["tep"].axis_label, conditions(config))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(1.5, len(results[0]["tep_by_tti"]) + 1.5)  # even if every TEP is zero
    for position, result in enumerate(results):
        key = f"{result.tep_key}_by_tti"
        ttis = np.arange(len(result[key])) + _FIRST_TTI
        values, limits = result.stored(key)
        curve(axes, ttis, values, limits, _legend_label(result), **_look(result, position))
    return finish(figure, estimate_note(results))


def against(results: Sequence[Result], varied: Sequence[str], config: Config) -> Figure:
    """Plot the ranked metric of a sweep against its first varied argument.

    If that is `ray_stride`, and the sweep knows the users' speed, the axis shows the speed.

    Args:
        results: The sweep's rows, from `Sweep.rows`.
        varied: The names of the varied arguments. There is one line for each agent and each
            combination of values of all but the first.
        config: The description of any one of the sweep's comparisons.
    """
    metric = results[0].metric
    shows_speed = varied[0] == "ray_stride" and "speed_kmh" in config
    across = "speed_kmh" if shows_speed else varied[0]
    title = conditions(config, varied)
    figure, axes = canvas(
        wording.argument_name(across), metric.axis_label, title, metric.can_be_tiny
    )
    groups: dict[str, list[Result]] = {}
    for result in results:
        label = ", ".join([result["agent"], *(f"{name}={result[name]}" for name in varied[1:])])
        groups.setdefault(label, []).append(result)
    numeric = all(type(result[across]) in (int, float) for result in results)
    for position, (label, group) in enumerate(groups.items()):
        x = [result[across] for result in group]
        if not numeric:  # Matplotlib would read dollar signs as mathematics
            x = [str(value)[-_TICK_LETTERS:].replace("$", r"\$") for value in x]
        y, limits = zip(*(result.estimate() for result in group), strict=True)
        curve(
            axes, x, y, limits, _legend_label(group[0], label), **_look(group[0], position, label)
        )
    if numeric and all(type(result[across]) is int for result in results):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    notes = [
        estimate_note(results) if metric.name == "tep" else "",
        wording.speed_note(config) if shows_speed else "",
    ]
    return finish(figure, " ".join(filter(None, notes)))


def _dots(
    axes: Axes, results: Sequence[Result], estimates: list[Estimate], own: list[bool]
) -> None:
    """Draw each estimate as a marker with its interval, top down. The user's `own` are in red."""
    for place, (result, (mean, limits)) in enumerate(zip(results, estimates, strict=True)):
        if mean is not None:
            color = "C3" if own[place] else "0.15"
            face = color if result.standing.leads else "white"
            look: dict[str, Any] = {"color": color, "markerfacecolor": face, "markersize": 4}
            axes.plot(limits or [mean] * 2, [place] * 2, color=color, linewidth=0.9)
            axes.plot(mean, place, result.standing.marker, **look)
    # The limits are reversed, so that the first result is at the top.
    axes.set_ylim(len(results) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.25)


def _name_rows(axes: Axes, results: Sequence[Result], own: list[bool]) -> None:
    """Label the rows of `_dots` with their agents. The user's `own` are in italics."""
    labels = [plotting.shortened(result["agent"], _AGENT_LETTERS) for result in results]
    axes.set_yticks(range(len(results)), labels, parse_math=False)
    for tick, is_own in zip(axes.get_yticklabels(), own, strict=True):
        tick.set_fontstyle("italic" if is_own else "normal")


def _key(results: Sequence[Result], own: list[bool]) -> str:
    """The legend of the markers of these results. No entry is broken across lines."""
    present = {result.standing for result in results}
    keys = [standing.key for standing in STANDINGS.values() if standing in present]
    if any(own):
        keys.append("red: yours")
    return ", ".join(key.replace(" ", "\N{NO-BREAK SPACE}") for key in keys)


def _gap_label(metric: Metric) -> str:
    """The label of an axis of gaps in this metric, with its unit."""
    return f"Gap to the best ({metric.unit})" if metric.unit else "Gap to the best"


def standings(task: Mapping[str, Any]) -> Figure:
    """Plot one task: each agent's mean on the left, and its gap to the best on the right."""
    results = task["results"]
    own = [not result["is_baseline"] for result in results]
    figure, axes = plotting.column_figure(1.65 + _ROW_INCHES * len(results))
    grid = figure.add_gridspec(1, 2)
    axes.set_subplotspec(grid[0])
    paired = figure.add_subplot(grid[1], sharey=axes)
    paired.axvline(0, color="0.6", linewidth=0.6)
    _dots(axes, results, [result.estimate() for result in results], own)
    _dots(paired, results, [result.gap for result in results], own)
    _name_rows(axes, results, own)
    metric = results[0].metric
    axes.set(xlabel=textwrap.fill(metric.axis_label, _PANEL_LETTERS))
    paired.set_xlabel(
        textwrap.fill(_gap_label(metric), _PANEL_LETTERS), fontsize=plotting.FONT_POINTS
    )
    paired.tick_params(labelsize=plotting.FONT_POINTS, labelleft=False)
    for panel in (axes, paired):  # long names leave too little width for level numbers
        panel.tick_params(axis="x", labelrotation=45)
    plotting.entitle(figure, task["title"])
    plotting.annotate(
        figure, f"95% intervals over {wording.units(results[0])}. {_key(results, own)}"
    )
    return figure


def gaps(task: Mapping[str, Any], title: str, named: Collection[str] = ()) -> Figure:
    """Plot the gaps of a task's best few agents and of the user's agents.

    Args:
        task: The task, with its results best first.
        title: The text above the plot.
        named: The labels of baselines to show as if they were the user's.
    """

    def is_own(result: Result) -> bool:
        return not result["is_baseline"] or result.agent in named

    rivals = [result for result in task["results"] if result.is_rival] or task["results"]
    results = [each for place, each in enumerate(rivals) if place < _LEADING_ROWS or is_own(each)]
    own = list(map(is_own, results))
    figure, axes = plotting.column_figure(1.15 + _ROW_INCHES * len(results))
    axes.axvline(0, color="0.6", linewidth=0.6)
    _dots(axes, results, [result.gap for result in results], own)
    _name_rows(axes, results, own)
    axes.set_xlabel(f"{results[0].metric.axis_label},\nminus the best agent's")
    plotting.entitle(figure, title)
    plotting.annotate(figure, _key(results, own))
    return figure


def moves(fit: MotionFit) -> Figure:
    """Plot how far the angle moves per TTI, as observed and under a fitted motion model."""
    title = f"{fit.model.kind} model of {fit.report['all']['moves']} moves"
    figure, axes = canvas("Move (bins per time slot)", "Fraction of moves", title)
    axes.yaxis.set_major_locator(LogLocator())
    # `fit.moves` lists the possible moves, and `observed` and `modelled` the frequency of each.
    # Moves that were never observed are left out, since the axis is logarithmic.
    observed = np.where(fit.observed > 0, fit.observed, np.nan)
    axes.plot(fit.moves, observed, "o", color="0.3", markersize=4.5, label="observed")
    axes.plot(
        fit.moves, np.maximum(fit.modelled, 1e-12), "C3", drawstyle="steps-mid", label="modelled"
    )
    axes.set_ylim(np.nanmin(observed) / 10, 1.2)
    return finish(figure, "The modelled line is the mean of each move's predicted distribution.")


def power_fit(model: PowerModel, losses: Mapping[str, Mapping[int, Result]]) -> Figure:
    """Plot how well agents do with a fitted model of beam powers, with the model as an inset.

    Args:
        model: The fitted model.
        losses: For each agent and number of probed beams, its result on data that was not fitted.
    """
    figure, axes = canvas(
        "Probes per time slot",
        METRICS["gain_loss_db"].axis_label,
        "On drives that were held back",
        False,
    )
    for position, (agent, results) in enumerate(losses.items()):
        y, limits = zip(*map(Result.estimate, results.values()), strict=True)
        curve(axes, list(results), y, limits, agent, **style(agent, position))
    axes.set(xticks=list(results), ylim=(0, None))
    image = axes.inset_axes((0.58, 0.55, 0.36, 0.35))
    # `templates` holds the mean dB of all beams for each direction of travel and each best beam, as
    # (2 × best beams, beams). The inset shows the mean over the two directions.
    image.imshow(
        model.templates.reshape(2, model.num_beams, -1).mean(0), origin="lower", aspect="auto"
    )
    image.set_xlabel("Beam", fontsize=7, labelpad=0)
    image.set_ylabel("Best beam", fontsize=7)
    image.set_title("Learned powers (dB)", fontsize=7, pad=2)
    image.tick_params(labelsize=7)
    return finish(figure)
