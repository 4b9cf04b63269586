"""Plots. Import this module only to draw, since it loads matplotlib."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from agents.benchmark import ranking
from agents.benchmark.ranking import best_estimate
from agents.benchmark.wording import conditions
from agents.common.plotting import METRIC_LABELS, TEP_LABEL, canvas, curve, finish, style
from beam_env import PowerModel
from beam_env.toolkit import PAPER_KINDS, MotionFit

Result = Mapping[str, Any]


def estimate_note(results: Sequence[Result]) -> str:
    counted = dict.fromkeys(r["agent"] for r in results if best_estimate(r) == "tep")
    if all(best_estimate(result) == "tep" for result in results):
        return "Counted errors; a count of zero is not drawn. Bands: 95% intervals"
    others = f" (counted errors for {', '.join(counted)})".replace("$", r"\$") if counted else ""
    return f"Low-variance estimate{others}. Bands: 95% intervals"


def overview(results: Sequence[Result], config: Result) -> Figure:
    return (by_tti if config["env"] in PAPER_KINDS else losses)(results, config)


def losses(results: Sequence[Result], config: Result) -> Figure:
    figure, axes = canvas("Gain loss (dB)", "Share of TTIs that lose more", conditions(config))
    for position, result in enumerate(results):
        steps, shares = np.array(list(result["share_losing_over_db"].items()), float).T
        if shares.any():
            curve(
                axes, steps, shares, [None] * len(steps), result["agent"], **_look(result, position)
            )
    return finish(figure, "Dashed: told the truth. An agent that never loses is not drawn")


def _look(result: Result, position: int, label: str | None = None) -> dict[str, Any]:
    dashes = "--" if result.get("told_the_truth") else "-"
    return {**style(label or result["agent"], position), "linestyle": dashes}


def by_tti(results: Sequence[Result], config: Result) -> Figure:
    figure, axes = canvas("TTI", TEP_LABEL, conditions(config))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlim(1.5, len(results[0]["tep_by_tti"]) + 1.5)  # even if every TEP is zero
    for position, result in enumerate(results):
        key, agent = f"{best_estimate(result)}_by_tti", result["agent"]
        ttis = np.arange(len(result[key])) + 2
        curve(axes, ttis, result[key], result[f"{key}_ci95"], agent, **style(agent, position))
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
        curve(axes, x, y, limits, label, **_look(group[0], position, label))
    return finish(figure, estimate_note(rows)) if metric == "tep" else finish(figure)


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
    image = axes.inset_axes((0.6, 0.5, 0.37, 0.42))
    image.imshow(
        model.templates.reshape(2, model.num_beams, -1).mean(0), origin="lower", aspect="auto"
    )
    image.set_xlabel("Beam", fontsize=8)
    image.set_ylabel("Usual best beam", fontsize=8)
    image.set_title("Learned sweeps (dB)", fontsize=8)
    image.tick_params(labelsize=7)
    return finish(figure)
