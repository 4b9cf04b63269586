"""The look of every plot. Import this module only to draw, since it loads matplotlib."""

import io
import itertools
import textwrap
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from matplotlib.transforms import blended_transform_factory

from agents import catalogue
from beam_env.common import files

_AXIS_LABELS = {"beta": "Mobility β", "snr_db": "SNR (dB)", "num_beams": "Pilots per TTI"}
_COLORS = ("C0", "C3", "C1", "C5", "C4", "black", "olive", "teal", "navy", "C9", "C2", "C6")
_MARKERS = "osv^D*Ph<xXp"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))
_MAX_MARKERS = 12  # along one line
COLUMN_INCHES, FONT_POINTS = 3.5, 8  # an IEEE paper's column, and the size of its captions
_NOTE_LETTERS = 62  # that fit across the column
# Type 42 is TrueType. Publishers' checkers refuse Matplotlib's default, Type 3.
_FOR_PRINT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


def column_figure(height_inches: float) -> tuple[Figure, Axes]:
    """A figure that a paper can set in one column, unscaled."""
    figure = Figure(figsize=(COLUMN_INCHES, height_inches), layout="constrained")
    axes = figure.subplots()
    axes.tick_params(which="both", labelsize=FONT_POINTS)
    for text in (axes.xaxis.label, axes.yaxis.label, axes.xaxis.offsetText, axes.yaxis.offsetText):
        text.set_fontsize(FONT_POINTS)
    return figure, axes


def entitle(figure: Figure, title: str) -> None:
    figure.suptitle(textwrap.fill(title, 56), fontsize=FONT_POINTS, parse_math=False)


def annotate(figure: Figure, note: str) -> None:
    """A note at the foot."""
    wrapped = textwrap.fill(note, _NOTE_LETTERS)
    figure.supxlabel(wrapped, fontsize=FONT_POINTS - 1, color="0.25", parse_math=False)


def canvas(xlabel: str, ylabel: str, title: str, log: bool = True) -> tuple[Figure, Axes]:
    figure, axes = column_figure(2.8)
    axes.set(xlabel=_AXIS_LABELS.get(xlabel, xlabel), ylabel=ylabel)
    entitle(figure, title)
    axes.grid(alpha=0.25, which="both")
    if log:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    return figure, axes


def style(agent: str, position: int = 0) -> dict[str, Any]:
    """A built-in agent looks the same in every plot."""
    entry = catalogue.entries().get(agent)
    if entry and entry.look is not None:
        return {"color": _COLORS[entry.look], "marker": _MARKERS[entry.look]}
    color = _COLORS[-1 - position % len(_COLORS)]
    return {"color": color, "marker": _MARKERS[position % 5], "markerfacecolor": "white"}


def curve(axes: Axes, x: Any, y: Any, limits: Any, label: str, **look: Any) -> None:
    """A line and its interval. A log axis cannot show a zero, so it leaves a gap."""
    y = np.array(y, float)
    low, high = np.array([pair or (np.nan, np.nan) for pair in limits], float).T
    if axes.get_yscale() == "log":
        y[y <= 0] = np.nan
        low = np.where(low > 0, low, y / 10)
    used = {line.get_color() for line in axes.get_lines()}
    look["color"] = next((x for x in (look["color"], *_COLORS) if x not in used), look["color"])
    every = -(-len(y) // _MAX_MARKERS)
    axes.plot(x, y, label=label, markersize=3.5, markevery=every, linewidth=1, **look)
    if len(y) == 1:
        axes.vlines(x, low, high, color=look["color"])
    axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)


def shortened(label: str, length: int) -> str:
    """The end of a path says the most."""
    return label if len(label) <= length else f"…{label[1 - length :]}"


def _tell_apart_in_grey(lines: list[Any]) -> None:
    """No two lines may differ in colour alone."""
    taken = set()
    for line in lines:
        is_hollow = line.get_markerfacecolor() == "white"
        dashes = (line.get_linestyle(), *_DASHES)
        for marker, dash in itertools.product((line.get_marker(), *_MARKERS), dashes):
            if (marker, is_hollow, dash) not in taken:
                taken.add((marker, is_hollow, dash))
                line.set(marker=marker, linestyle=dash)
                break


def finish(figure: Figure, note: str = "Bands: 95% intervals") -> Figure:
    axes = figure.axes[0]
    lines = [line for line in axes.get_lines() if not str(line.get_label()).startswith("_child")]
    if axes.get_yscale() == "log" and not any(
        np.isfinite(line.get_ydata()).any() for line in lines
    ):
        axes.set_ylim(1e-4, 1)
    _tell_apart_in_grey(lines)
    labels = [shortened(str(line.get_label()), 48) for line in lines]
    columns = 2 if max(map(len, labels), default=0) <= 22 else 1
    # An axes of its own keeps the legend between the plot and the note.
    plot_inches = figure.get_figheight()
    legend_inches = 0.16 * -(-len(lines) // columns) + 0.02
    figure.set_figheight(plot_inches + legend_inches)
    grid = figure.add_gridspec(2, 1, height_ratios=[plot_inches - 0.9, legend_inches])
    axes.set_subplotspec(grid[0])
    below = figure.add_subplot(grid[1])
    below.set_axis_off()
    legend = below.legend(
        lines,
        [" "] * len(lines),
        loc="center",
        bbox_to_anchor=(0.5, 0.5),
        bbox_transform=blended_transform_factory(figure.transFigure, below.transAxes),
        ncols=columns,
        fontsize=FONT_POINTS,
        frameon=False,
        labelspacing=0.3,
        columnspacing=1,
    )
    legend.set_in_layout(False)
    for text, label in zip(legend.get_texts(), labels, strict=True):
        # Set afterwards, so that a user's label is neither parsed as maths nor hidden.
        text.set(text=label, parse_math=False)
    annotate(figure, note)
    return figure


def rendered(figure: Figure, form: str) -> bytes:
    with warnings.catch_warnings(), matplotlib.rc_context(_FOR_PRINT):
        warnings.filterwarnings("ignore", "Glyph")  # a label's letter that the font lacks is a box
        figure.savefig(content := io.BytesIO(), dpi=220, format=form)
    return content.getvalue()


def save(figure: Figure, path: files.PathLike) -> None:
    with files.atomic(path) as scratch:
        scratch.write_bytes(rendered(figure, Path(path).suffix[1:].lower() or "png"))


def save_for_print(figure: Figure, stem: Path) -> None:
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_suffix(suffix))
