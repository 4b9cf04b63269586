"""Plots. Import this module only to draw, since it loads matplotlib."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from agents.registry import NAMES
from beam_env.common import files
from beam_env.toolkit import MotionFit

TEP_LABEL = "Tracking error probability"
_AXIS_LABELS = {"beta": "Mobility β", "snr_db": "SNR (dB)", "num_beams": "Pilots per TTI"}
_COLORS = ("C0", "C3", "C1", "C5", "C4", "0.2", "C8", "C9", "C7", "0.7", "C2", "C6")
_MARKERS = "osv^D*Ph<xXp"
_MAX_MARKED_POINTS = 30
Result = Mapping[str, Any]


def canvas(xlabel: str, ylabel: str, title: str, log: bool = True) -> tuple[Figure, Axes]:
    figure = Figure(figsize=(7.6, 4.4), layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=_AXIS_LABELS.get(xlabel, xlabel), ylabel=ylabel)
    axes.set_title(title, fontsize=10, parse_math=False)
    axes.grid(alpha=0.25, which="both")
    if log:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    return figure, axes


def style(agent: str, position: int = 0) -> dict[str, Any]:
    """A built-in agent looks the same in every plot."""
    number = NAMES.index(agent) if agent in NAMES else len(NAMES) - 1 - position % len(NAMES)
    return {
        "color": _COLORS[number],
        "marker": _MARKERS[number if agent in NAMES else position % 5],
    }


def curve(axes: Axes, x: Any, y: Any, limits: Any, label: str, **look: Any) -> None:
    """A line and its interval. A log axis cannot show a zero, so it leaves a gap."""
    y = np.array(y, float)
    low, high = np.array([pair or (np.nan, np.nan) for pair in limits], float).T
    if axes.get_yscale() == "log":
        y[y <= 0] = np.nan
        low = np.where(low > 0, low, y / 10)
    if len(y) > _MAX_MARKED_POINTS:
        look = {**look, "marker": None, "linewidth": 1}
    axes.plot(x, y, label=label, markersize=4.5, **look)
    if len(y) == 1:
        axes.vlines(x, low, high, color=look["color"])
    axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)


def finish(figure: Figure, note: str = "Bands: 95% intervals") -> Figure:
    axes = figure.axes[0]
    lines = [line for line in axes.get_lines() if not str(line.get_label()).startswith("_child")]
    if axes.get_yscale() == "log" and not any(
        np.isfinite(line.get_ydata()).any() for line in lines
    ):
        axes.set_ylim(1e-4, 1)
    legend = figure.legend(
        lines,
        [" "] * len(lines),
        loc="outside right upper",
        fontsize=8,
        frameon=False,
        handlelength=3.5,
    )
    for text, line in zip(legend.get_texts(), lines, strict=True):
        # Set afterwards, so that a user's label is neither parsed as maths nor hidden.
        label = str(line.get_label())
        text.set(text=label if len(label) <= 44 else f"…{label[-43:]}", parse_math=False)
    figure.supxlabel(note, fontsize=7, color="0.35")
    return figure


def save(figure: Figure, path: files.PathLike) -> None:
    with files.atomic(path) as scratch:
        figure.savefig(scratch, dpi=130, format=Path(path).suffix[1:].lower() or "png")


def save_for_print(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_suffix(suffix))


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


def learning_curve(points: Sequence[Result], levels: Mapping[str, float], title: str) -> Figure:
    figure, axes = canvas("Env steps", TEP_LABEL, title)
    steps, teps, limits = ([point[key] for point in points] for key in ("steps", "tep", "tep_ci95"))
    curve(axes, steps, teps, limits, "policy", color="C2", marker="o")
    for agent, level in levels.items():
        axes.axhline(level, linestyle="--", color=style(agent)["color"], label=agent)
    return finish(figure, "Validation episodes, not trained on. Band: 95% interval")
