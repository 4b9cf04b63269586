"""Plots. Import this module only to draw, since it loads matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from agents.benchmark import ranking, wording
from agents.benchmark.ranking import best_estimate
from agents.benchmark.wording import conditions
from agents.common import plotting
from agents.common.plotting import METRIC_LABELS, TEP_LABEL, canvas, curve, finish, style
from beam_env import PowerModel
from beam_env.fitting import MotionFit

Result = Mapping[str, Any]
# Marker, whether it is filled, and its key. Shapes carry the meaning, so that grey loses nothing.
_STANDING_LOOKS = {
    "best": ("o", True, "● best"),
    "tied": ("o", True, "● as good as the best"),
    "unclear": ("o", False, "○ cannot tell"),
    "alone": ("d", False, "◇ the only ranked row"),
    "behind": ("s", False, "□ behind"),
    "unranked": ("x", False, "× changed the task"),
    "reference": ("^", False, "△ told the truth"),
}


def estimate_note(results: Sequence[Result]) -> str:
    counted = dict.fromkeys(r["agent"] for r in results if best_estimate(r) == "tep")
    if all(best_estimate(result) == "tep" for result in results):
        return "Counted errors; a count of zero is not drawn. Bands: 95% intervals"
    others = f" (counted errors for {', '.join(counted)})" if counted else ""
    return f"Low-variance estimate{others}. Bands: 95% intervals"


def _named(result: Result, label: str | None = None) -> str:
    return (label or result["agent"]) + " (other task)" * bool(result.get("world_changes"))


def overview(results: Sequence[Result], config: Result) -> Figure:
    return (by_tti if results[0].get("ranked_by", "tep") == "tep" else losses)(results, config)


def losses(results: Sequence[Result], config: Result) -> Figure:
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


def by_tti(results: Sequence[Result], config: Result) -> Figure:
    figure, axes = canvas("TTI", TEP_LABEL, conditions(config))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(1.5, len(results[0]["tep_by_tti"]) + 1.5)  # even if every TEP is zero
    for position, result in enumerate(results):
        key = f"{best_estimate(result)}_by_tti"
        ttis = np.arange(len(result[key])) + 2
        curve(
            axes,
            ttis,
            result[key],
            result[f"{key}_ci95"],
            _named(result),
            **_look(result, position),
        )
    return finish(figure, estimate_note(results))


def against(rows: Sequence[Result], varied: Sequence[str], config: Result) -> Figure:
    """The ranked metric against the first varied argument, with a line per agent and value of
    the others."""
    metric = rows[0].get("ranked_by", "tep")
    figure, axes = canvas(
        varied[0], METRIC_LABELS[metric], conditions(config, varied), metric == "tep"
    )
    groups: dict[str, list[Result]] = {}
    for row in rows:
        label = ", ".join([row["agent"], *(f"{name}={row[name]}" for name in varied[1:])])
        groups.setdefault(label, []).append(row)
    numeric = all(type(row[varied[0]]) in (int, float) for row in rows)
    for position, (label, group) in enumerate(groups.items()):
        x = [
            row[varied[0]] if numeric else str(row[varied[0]])[-24:].replace("$", r"\$")
            for row in group
        ]
        y, limits = zip(*(ranking.value(row) for row in group), strict=True)
        curve(axes, x, y, limits, _named(group[0], label), **_look(group[0], position, label))
    return finish(figure, estimate_note(rows)) if metric == "tep" else finish(figure)


def standings(task: Result) -> Figure:
    """A benchmark task: each agent's mean and interval, and the paired gap beside it."""
    results = task["results"][::-1]
    metric = task["metric"]
    figure, axes = plotting.column_figure(1.25 + 0.17 * len(results))
    grid = figure.add_gridspec(1, 2)
    axes.set_subplotspec(grid[0])
    paired = figure.add_subplot(grid[1], sharey=axes)
    paired.axvline(0, color="0.6", linewidth=0.6)
    for place, result in enumerate(results):
        marker, is_filled, _ = _STANDING_LOOKS[ranking.shown_standing(result)]
        color = "0.15" if result["is_baseline"] else "C3"
        gap = result[f"{metric}_minus_best"], result[f"{metric}_minus_best_ci95"]
        for panel, (mean, limits) in ((axes, ranking.value(result, metric)), (paired, gap)):
            if mean is not None:
                panel.plot(limits or [mean] * 2, [place] * 2, color=color, linewidth=0.9)
                face = color if is_filled else "white"
                panel.plot(mean, place, marker, color=color, markerfacecolor=face, markersize=4)
    labels = [plotting.shortened(result["agent"], 20) for result in results]
    axes.set_yticks(range(len(results)), labels, parse_math=False)
    for tick, result in zip(axes.get_yticklabels(), results, strict=True):
        tick.set_fontstyle("normal" if result["is_baseline"] else "italic")
    axes.set(xlabel=wording.SHORT_NAMES[metric], ylim=(-0.6, len(results) - 0.4))
    paired.set_xlabel("Gap to the best", fontsize=plotting.FONT_POINTS)
    paired.tick_params(labelsize=plotting.FONT_POINTS, labelleft=False)
    for panel in (axes, paired):
        panel.xaxis.set_major_locator(MaxNLocator(3, min_n_ticks=2, steps=[1, 2, 5, 10]))
        panel.grid(alpha=0.25)
    present = set(map(ranking.shown_standing, results))
    keys = [
        look[2].replace(" ", "\u00a0") for name, look in _STANDING_LOOKS.items() if name in present
    ]
    rival = next(filter(ranking.is_rival, results), results[0])
    plotting.entitle(figure, task["title"])
    plotting.annotate(figure, f"95% intervals over {wording.units(rival)}. {', '.join(keys)}")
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
        "Probes", METRIC_LABELS["gain_loss_db"], "On drives that were held back", False
    )
    for position, (agent, results) in enumerate(losses.items()):
        y, limits = zip(*map(ranking.value, results.values()), strict=True)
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
