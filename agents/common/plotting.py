"""The shared look of all plots, sized for one column of an IEEE paper.

A line plot starts with `canvas`, gains a `curve` for each agent, and ends with `finish` and `save`.
Importing this module loads Matplotlib, which is slow, so import it only where a plot is drawn.
"""

import io
import itertools
import math
import re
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

_COLORS = ("C0", "C3", "C1", "C5", "C4", "black", "olive", "teal", "navy", "C9", "C2", "C6")
_MARKERS = "osv^D*Ph<xXp"
_DASHES = ("-", (0, (4, 1.5)), (0, (1, 1)), (0, (5, 1, 1, 1)))
_HAS_ZEROS = "has-zeros"  # marks a line of which a logarithmic axis hides some points
# Matches the spaces in "SNR 10 dB" or "β 0.6", at which a title must not be broken.
_SPACE_IN_QUANTITY = re.compile(r"(?<=\d) (?=dB|ms)|(?<=β) |(?<=SNR) ")
_MAX_MARKERS = 12  # the most markers that are drawn along one line
COLUMN_INCHES = 3.5  # the width of a column of an IEEE paper
FONT_POINTS = 8  # the size of its captions
# How many letters fit across the column in a title, in a note and in a legend's label.
_TITLE_LETTERS = 56
_NOTE_LETTERS = 62
_LABEL_LETTERS = 48
_HALF_LABEL_LETTERS = 22  # labels up to this length fit in a legend of two columns
_LEGEND_ROW_INCHES = 0.16
_NOTE_ROW_INCHES = 0.12
_MARGIN_INCHES = 0.9  # the height that the title, the tick labels and the note take
# Type 42 is TrueType. Publishers' checkers refuse Matplotlib's default, Type 3.
_FOR_PRINT: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


def column_figure(height_inches: float) -> tuple[Figure, Axes]:
    """An empty figure of the given height and one column wide, with its axes."""
    figure = Figure(figsize=(COLUMN_INCHES, height_inches), layout="constrained")
    axes = figure.subplots()
    axes.tick_params(which="both", labelsize=FONT_POINTS)
    for text in (axes.xaxis.label, axes.yaxis.label, axes.xaxis.offsetText, axes.yaxis.offsetText):
        text.set_fontsize(FONT_POINTS)
    return figure, axes


def entitle(figure: Figure, title: str) -> None:
    """Put a title above a figure, wrapped to the column's width."""
    title = _SPACE_IN_QUANTITY.sub("\N{NO-BREAK SPACE}", title)
    figure.suptitle(textwrap.fill(title, _TITLE_LETTERS), fontsize=FONT_POINTS, parse_math=False)


def annotate(figure: Figure, note: str) -> None:
    """Put a note in small print below a figure, wrapped to the column's width."""
    wrapped = textwrap.fill(note, _NOTE_LETTERS)
    figure.supxlabel(wrapped, fontsize=FONT_POINTS - 1, color="0.25", parse_math=False)


def canvas(xlabel: str, ylabel: str, title: str, log: bool = True) -> tuple[Figure, Axes]:
    """Start a line plot.

    Args:
        xlabel: The label of the x axis.
        ylabel: The label of the y axis.
        title: The text above the plot.
        log: Whether the y axis is logarithmic.

    Returns:
        The figure and its axes.
    """
    figure, axes = column_figure(2.8)
    axes.set(xlabel=xlabel, ylabel=ylabel)
    entitle(figure, title)
    axes.grid(alpha=0.25, which="both")
    if log:
        axes.set_yscale("log")
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_formatter(NullFormatter())
    return figure, axes


def style(agent: str, position: int = 0) -> dict[str, Any]:
    """Choose the colour and marker of an agent's line.

    Args:
        agent: The agent's label. The main built-in agents look the same in every plot.
        position: The line's number within the plot, which decides the look of any other agent.

    Returns:
        Keyword arguments for `curve`.
    """
    entry = catalogue.entries().get(agent)
    if entry and entry.plot_style is not None:
        return {"color": _COLORS[entry.plot_style], "marker": _MARKERS[entry.plot_style]}
    # A built-in agent's `plot_style` is an index into the colours and markers. Other agents take
    # their colours from the far end, and have hollow markers.
    color = _COLORS[-1 - position % len(_COLORS)]
    return {"color": color, "marker": _MARKERS[position % 5], "markerfacecolor": "white"}


def curve(axes: Axes, x: Any, y: Any, limits: Any, label: str, **look: Any) -> None:
    """Draw a line with a shaded confidence band.

    A logarithmic axis cannot show zero. There a zero value leaves a gap in the line, and a band
    that reaches zero is drawn down to a tenth of the value.

    Args:
        axes: The axes to draw in.
        x: The horizontal position of each point.
        y: The value at each point.
        limits: The lower and upper end of the band at each point, or None where it has none.
        label: The line's name in the legend.
        **look: Matplotlib's line properties, as from `style`. If another line already has this
            `color`, a free one is taken.
    """
    y = np.array(y, float)
    low, high = np.array([pair or (np.nan, np.nan) for pair in limits], float).T
    if axes.get_yscale() == "log":
        look["gid"] = _HAS_ZEROS if (y <= 0).any() else None
        y[y <= 0] = np.nan
        low = np.where(low > 0, low, y / 10)
    used = {line.get_color() for line in axes.get_lines()}
    look["color"] = next((x for x in (look["color"], *_COLORS) if x not in used), look["color"])
    every = math.ceil(len(y) / _MAX_MARKERS)
    axes.plot(x, y, label=label, markersize=3.5, markevery=every, linewidth=1, **look)
    if len(y) == 1:
        axes.vlines(x, low, high, color=look["color"])
    axes.fill_between(x, low, high, color=look["color"], alpha=0.15, linewidth=0)


def shortened(label: str, length: int) -> str:
    """Cut a label to at most `length` letters. Its end is kept, since labels are often paths."""
    return label if len(label) <= length else f"…{label[1 - length :]}"


def _tell_apart_in_grey(lines: list[Any]) -> None:
    """Change markers and dashes until no two lines differ in colour alone."""
    taken = set()
    for line in lines:
        is_hollow = line.get_markerfacecolor() == "white"
        dashes = (line.get_linestyle(), *_DASHES)
        for marker, dash in itertools.product((line.get_marker(), *_MARKERS), dashes):
            if (marker, is_hollow, dash) not in taken:
                taken.add((marker, is_hollow, dash))
                line.set(marker=marker, linestyle=dash)
                break


def _zeros_note(named: list[Any], drawn: list[Any]) -> str:
    """Explain the values of zero that a logarithmic axis left out of these lines, if any."""
    with_zeros = [line for line in named if line.get_gid() == _HAS_ZEROS]
    sentences = []
    if any(line in drawn for line in with_zeros):
        sentences.append("A line stops where its value is zero.")
    if labels := [str(line.get_label()) for line in with_zeros if line not in drawn]:
        names = ", ".join(shortened(label, _LABEL_LETTERS) for label in labels)
        sentences.append(f"The value is always zero for {names}.")
    return " ".join(sentences)


def _has_bands(axes: Axes) -> bool:
    """Whether any curve has a confidence band. A band without limits has no vertices."""
    return any(len(path) for band in axes.collections for path in band.get_paths())


def finish(figure: Figure, note: str = "", bands: str = "Bands are 95% intervals.") -> Figure:
    """Complete a line plot with its legend and a note, both below the axes.

    The legend lists only the lines that have a point to show.

    Args:
        figure: A figure from `canvas`, with all its curves drawn.
        note: The small print at the bottom, in whole sentences.
        bands: The sentence that explains the confidence bands. It is added if any is drawn.

    Returns:
        The same figure, made taller to hold the legend.
    """
    axes = figure.axes[0]
    # Matplotlib gives a line without a label one that starts with "_child".
    named = [line for line in axes.get_lines() if not str(line.get_label()).startswith("_child")]
    lines = [line for line in named if np.isfinite(line.get_ydata()).any()]
    notes = [note, bands if _has_bands(axes) else "", _zeros_note(named, lines)]
    note = " ".join(filter(None, notes))
    if axes.get_yscale() == "log" and not lines:
        axes.set_ylim(1e-4, 1)  # an empty logarithmic axis cannot choose its own range
    _tell_apart_in_grey(lines)
    labels = [shortened(str(line.get_label()), _LABEL_LETTERS) for line in lines]
    columns = 2 if max(map(len, labels), default=0) <= _HALF_LABEL_LETTERS else 1
    # An axes of its own keeps the legend between the plot and the note.
    plot_inches = figure.get_figheight()
    legend_inches = _LEGEND_ROW_INCHES * math.ceil(len(lines) / columns) + 0.02
    further_note_lines = max(len(textwrap.wrap(note, _NOTE_LETTERS)) - 1, 0)
    figure.set_figheight(plot_inches + legend_inches + _NOTE_ROW_INCHES * further_note_lines)
    grid = figure.add_gridspec(2, 1, height_ratios=[plot_inches - _MARGIN_INCHES, legend_inches])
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
        # Labels are set afterwards, because `legend` would hide one that starts with an underscore,
        # and would parse dollar signs as mathematics.
        text.set(text=label, parse_math=False)
    annotate(figure, note)
    return figure


def rendered(figure: Figure, form: str) -> bytes:
    """The content of a figure's file in a format such as "png", "pdf" or "svg"."""
    content = io.BytesIO()
    with warnings.catch_warnings(), matplotlib.rc_context(_FOR_PRINT):
        # A letter that the font lacks is drawn as a box, which needs no warning.
        warnings.filterwarnings("ignore", "Glyph")
        figure.savefig(content, dpi=220, format=form)
    return content.getvalue()


def save(figure: Figure, path: files.PathLike) -> None:
    """Write a figure in the format that the path's suffix names, or as PNG if it has none."""
    with files.atomic(path) as scratch:
        scratch.write_bytes(rendered(figure, Path(path).suffix[1:].lower() or "png"))


def save_for_print(figure: Figure, stem: Path) -> None:
    """Write a figure twice, as `stem.png` and as `stem.pdf`."""
    for suffix in (".png", ".pdf"):
        save(figure, stem.with_suffix(suffix))
