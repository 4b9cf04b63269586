"""The look of every plot. Import this module only to draw, since it loads matplotlib."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from beam_env.common import files

TEP_LABEL = "Tracking error probability"
METRIC_LABELS = {
    "tep": TEP_LABEL,
    "gain_loss_db": "Mean gain loss (dB)",
    "spectral_efficiency": "Net spectral efficiency (bit/s/Hz)",
}
_AXIS_LABELS = {"beta": "Mobility β", "snr_db": "SNR (dB)", "num_beams": "Pilots per TTI"}
_COLORS = ("C0", "C3", "C1", "C5", "C4", "0.2", "C8", "C9", "C7", "0.7", "C2", "C6")
_MARKERS = "osv^D*Ph<xXp"
# Agents that meet in one plot differ in colour.
_LOOKS = {
    **{
        name: number
        for number, name in enumerate(
            (
                "psa-tep",
                "gradient-tep",
                "directional",
                "directional-pf",
                "crb",
                "sweep-omp",
                "posterior-matching",
                "ekf",
                "top-prior",
                "random",
                "neural",
                "ppo",
            )
        )
    },
    **{"min-loss": 0, "neural-loss": 10, "periodic-sweep": 3, "neighbour-search": 4},
    **{"told-last": 8, "told-best": 9, "adaptive": 1, "fixed": 2, "best-fixed": 6},
    **{"tabu": 7, "bandit": 3, "history-network": 0, "full-sweep": 5},
}
_MAX_MARKED_POINTS = 30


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
    number = _LOOKS.get(agent, len(_COLORS) - 1 - position % len(_COLORS))
    return {
        "color": _COLORS[number],
        "marker": _MARKERS[number if agent in _LOOKS else position % 5],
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


def shortened(label: str, length: int) -> str:
    """The end of a path says the most."""
    return label if len(label) <= length else f"…{label[1 - length :]}"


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
        text.set(text=shortened(str(line.get_label()), 44), parse_math=False)
    figure.supxlabel(note, fontsize=7, color="0.35")
    return figure


def rendered(figure: Figure, form: str) -> bytes:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")  # a label's letter that the font lacks is a box
        figure.savefig(content := io.BytesIO(), dpi=130, format=form)
    return content.getvalue()


def save(figure: Figure, path: files.PathLike) -> None:
    with files.atomic(path) as scratch:
        scratch.write_bytes(rendered(figure, Path(path).suffix[1:].lower() or "png"))


def save_for_print(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_suffix(suffix))
