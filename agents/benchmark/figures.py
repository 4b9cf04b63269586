"""Plots. Import this module only to draw, since it loads matplotlib."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from agents.common.plotting import TEP_LABEL, canvas, curve, finish, style
from beam_env.toolkit import MotionFit

Result = Mapping[str, Any]


def best_estimate(result: Result) -> str:
    """The key of the TEP with the tightest valid interval."""
    return "tep" if result["tep_low_variance"] is None else "tep_low_variance"


def estimate_note(results: Sequence[Result]) -> str:
    counted = dict.fromkeys(r["agent"] for r in results if best_estimate(r) == "tep")
    if all(best_estimate(result) == "tep" for result in results):
        return "Counted errors; a count of zero is not drawn. Bands: 95% intervals"
    others = f" (counted errors for {', '.join(counted)})".replace("$", r"\$") if counted else ""
    return f"Low-variance estimate{others}. Bands: 95% intervals"


def conditions(config: Result, varied: Sequence[str] = ()) -> str:
    parts = {"beta": f"β = {config['beta']}", "snr_db": f"{config['snr_db']} dB"}
    if recording := config.get("trace") or config.get("rays"):
        parts["trace" if config.get("trace") else "rays"] = Path(recording).name
    shown = [text for name, text in parts.items() if name not in varied]
    return ", ".join([*shown, f"{config['episodes']} episodes"])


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
    """TEP against the first varied argument, with a line per agent and value of the others."""
    figure, axes = canvas(varied[0], TEP_LABEL, conditions(config, varied))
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
        y, limits = ([row[best_estimate(row) + end] for row in group] for end in ("", "_ci95"))
        curve(axes, x, y, limits, label, **style(label, position))
    return finish(figure, estimate_note(rows))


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
