"""Plots. Import this module only to draw, since it loads matplotlib."""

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
from agents.common.metrics import METRICS, Estimate
from agents.common.plotting import canvas, curve, finish, style
from beam_env import PowerModel
from beam_env.fitting import MotionFit

Config = Mapping[str, Any]
_LEADING_ROWS = 4


def estimate_note(results: Sequence[Result]) -> str:
    counted = dict.fromkeys(r["agent"] for r in results if r.tep_key == "tep")
    if all(result.tep_key == "tep" for result in results):
        return "Counted errors; a count of zero is not drawn. Bands: 95% intervals"
    others = f" (counted errors for {', '.join(counted)})" if counted else ""
    return f"Low-variance estimate{others}. Bands: 95% intervals"


def _named(result: Result, label: str | None = None) -> str:
    return (label or result["agent"]) + " (other task)" * bool(result.get("world_changes"))


def overview(results: Sequence[Result], config: Config) -> Figure:
    return (by_tti if results[0].metric.name == "tep" else losses)(results, config)


def losses(results: Sequence[Result], config: Config) -> Figure:
    figure, axes = canvas("Gain loss (dB)", "Share of TTIs that lose more", conditions(config))
    for position, result in enumerate(results):
        steps, shares = np.array(list(result["share_losing_over_db"].items()), float).T
        if shares.any():
            curve(
                axes, steps, shares, [None] * len(steps), _named(result), **_look(result, position)
            )
    return finish(figure, "Dashed: told the truth. An agent that never loses is not drawn")


def _look(result: Result, position: int, label: str | None = None) -> dict[str, Any]:
    dashes = "--" if result.get("told_the_truth") else ":" if result.get("world_changes") else "-"
    return {**style(label or result["agent"], position), "linestyle": dashes}


def by_tti(results: Sequence[Result], config: Config) -> Figure:
    figure, axes = canvas("TTI", METRICS["tep"].axis_label, conditions(config))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(1.5, len(results[0]["tep_by_tti"]) + 1.5)  # even if every TEP is zero
    for position, result in enumerate(results):
        key = f"{result.tep_key}_by_tti"
        ttis = np.arange(len(result[key])) + 2
        values, limits = result.stored(key)
        curve(axes, ttis, values, limits, _named(result), **_look(result, position))
    return finish(figure, estimate_note(results))


def against(results: Sequence[Result], varied: Sequence[str], config: Config) -> Figure:
    """The ranked metric against the first varied argument, with a line per agent and value of
    the others."""
    metric = results[0].metric
    figure, axes = canvas(
        varied[0], metric.axis_label, conditions(config, varied), metric.can_be_tiny
    )
    groups: dict[str, list[Result]] = {}
    for result in results:
        label = ", ".join([result["agent"], *(f"{name}={result[name]}" for name in varied[1:])])
        groups.setdefault(label, []).append(result)
    numeric = all(type(result[varied[0]]) in (int, float) for result in results)
    for position, (label, group) in enumerate(groups.items()):
        x = [
            result[varied[0]] if numeric else str(result[varied[0]])[-24:].replace("$", r"\$")
            for result in group
        ]
        y, limits = zip(*(result.estimate() for result in group), strict=True)
        curve(axes, x, y, limits, _named(group[0], label), **_look(group[0], position, label))
    return finish(figure, estimate_note(results)) if metric.name == "tep" else finish(figure)


def _dots(
    axes: Axes, results: Sequence[Result], estimates: list[Estimate], own: list[bool]
) -> None:
    """A row for each result, from the top."""
    for place, (result, (mean, limits)) in enumerate(zip(results, estimates, strict=True)):
        if mean is not None:
            color = "C3" if own[place] else "0.15"
            face = color if result.standing.leads else "white"
            look: dict[str, Any] = {"color": color, "markerfacecolor": face, "markersize": 4}
            axes.plot(limits or [mean] * 2, [place] * 2, color=color, linewidth=0.9)
            axes.plot(mean, place, result.standing.marker, **look)
    axes.set_ylim(len(results) - 0.4, -0.6)
    axes.xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2, steps=[1, 2, 5, 10]))
    axes.grid(alpha=0.25)


def _name_rows(axes: Axes, results: Sequence[Result], own: list[bool]) -> None:
    labels = [plotting.shortened(result["agent"], 20) for result in results]
    axes.set_yticks(range(len(results)), labels, parse_math=False)
    for tick, is_own in zip(axes.get_yticklabels(), own, strict=True):
        tick.set_fontstyle("italic" if is_own else "normal")


def _key(results: Sequence[Result]) -> str:
    present = {result.standing for result in results}
    return ", ".join(x.key.replace(" ", "\u00a0") for x in STANDINGS.values() if x in present)


def standings(task: Mapping[str, Any]) -> Figure:
    """A benchmark task: each agent's mean and interval, and the paired gap beside it."""
    results = task["results"]
    own = [not result["is_baseline"] for result in results]
    figure, axes = plotting.column_figure(1.25 + 0.17 * len(results))
    grid = figure.add_gridspec(1, 2)
    axes.set_subplotspec(grid[0])
    paired = figure.add_subplot(grid[1], sharey=axes)
    paired.axvline(0, color="0.6", linewidth=0.6)
    _dots(axes, results, [result.estimate() for result in results], own)
    _dots(paired, results, [result.gap for result in results], own)
    _name_rows(axes, results, own)
    axes.set(xlabel=results[0].metric.heading)
    paired.set_xlabel("Gap to the best", fontsize=plotting.FONT_POINTS)
    paired.tick_params(labelsize=plotting.FONT_POINTS, labelleft=False)
    plotting.entitle(figure, task["title"])
    plotting.annotate(figure, f"95% intervals over {wording.units(results[0])}. {_key(results)}")
    return figure


def gaps(task: Mapping[str, Any], title: str, named: Collection[str] = ()) -> Figure:
    """The paired gaps of a task's first few rows, and of the user's."""

    def is_own(result: Result) -> bool:
        return not result["is_baseline"] or result.agent in named

    rivals = [result for result in task["results"] if result.is_rival] or task["results"]
    results = [x for place, x in enumerate(rivals) if place < _LEADING_ROWS or is_own(x)]
    own = list(map(is_own, results))
    figure, axes = plotting.column_figure(0.9 + 0.17 * len(results))
    axes.axvline(0, color="0.6", linewidth=0.6)
    _dots(axes, results, [result.gap for result in results], own)
    _name_rows(axes, results, own)
    axes.set_xlabel(f"{results[0].metric.heading}: gap to the best")
    plotting.entitle(figure, title)
    plotting.annotate(figure, _key(results))
    return figure


def moves(fit: MotionFit) -> Figure:
    title = f"{fit.model.kind} model of {fit.report['all']['moves']} moves"
    figure, axes = canvas("Move (bins per TTI)", "Share of moves", title)
    axes.yaxis.set_major_locator(LogLocator())
    observed = np.where(fit.observed > 0, fit.observed, np.nan)
    axes.plot(fit.moves, observed, "o", color="0.3", markersize=4.5, label="observed")
    axes.plot(
        fit.moves, np.maximum(fit.modelled, 1e-12), "C3", drawstyle="steps-mid", label="modelled"
    )
    axes.set_ylim(np.nanmin(observed) / 10, 1.2)
    return finish(figure, "Modelled: each move's predicted law given the earlier moves, averaged")


def power_fit(model: PowerModel, losses: Mapping[str, Mapping[int, Result]]) -> Figure:
    """losses: by agent and number of probes, on drives that were held back."""
    figure, axes = canvas(
        "Probes", METRICS["gain_loss_db"].axis_label, "On drives that were held back", False
    )
    for position, (agent, results) in enumerate(losses.items()):
        y, limits = zip(*map(Result.estimate, results.values()), strict=True)
        curve(axes, list(results), y, limits, agent, **style(agent, position))
    axes.set(xticks=list(results), ylim=(0, None))
    image = axes.inset_axes((0.58, 0.55, 0.36, 0.35))
    image.imshow(
        model.templates.reshape(2, model.num_beams, -1).mean(0), origin="lower", aspect="auto"
    )
    image.set_xlabel("Beam", fontsize=7, labelpad=0)
    image.set_ylabel("Best beam", fontsize=7)
    image.set_title("Learned sweeps (dB)", fontsize=7, pad=2)
    image.tick_params(labelsize=7)
    return finish(figure)
