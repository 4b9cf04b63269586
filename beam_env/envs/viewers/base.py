"""The base class of the viewers, and the plots that several of them draw.

A viewer draws one picture for each time slot (TTI) from a `Frame`, the env's record of that TTI.
The *data beam* is the beam that was chosen to serve the user, and its *loss* is how many dB weaker
it is than the best beam of the codebook. An index of -1 in a frame means that there is no such beam
or angle, as when no signal arrives.
"""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.settings import Settings

DATA_COLOR = "#e66100"
BEST_COLOR = "#00795a"
PILOT_COLOR = "#1f77b4"  # also that of probes
BELIEF_DECADES = 4.0  # Logarithmic plots of a prior reach this many powers of ten under its peak.
_MIN_TTIS_SHOWN = 40
MIN_LOSS_SHOWN_DB = 10
_TITLE_INCHES = 0.3
_LEGEND_COLUMNS = 7


class Viewer:
    """A matplotlib figure that is shown in a window, or returned as an array of pixels.

    A subclass writes `_lay_out` and `_paint`.

    Args:
        settings: The env's settings.
        seconds_on_screen: How long a window shows each picture. With None, there is no window.
    """

    def __init__(self, settings: Settings, seconds_on_screen: float | None) -> None:
        self._settings = settings
        self._seconds = seconds_on_screen
        if seconds_on_screen:
            from matplotlib import pyplot

            self._figure = pyplot.figure(dpi=100)
        else:
            self._figure = Figure(dpi=100)
            FigureCanvasAgg(self._figure)
        self._lay_out()

    def _lay_out(self) -> None:
        """Set the figure's size and create its axes. This is called once."""
        raise NotImplementedError

    def _paint(self, frame: Frame) -> None:
        """Draw one TTI on the axes, which have just been cleared."""
        raise NotImplementedError

    def _head(self, title: str) -> None:
        """Write a title over the figure, and under it a legend that has each label once."""
        handles: dict[str, Any] = {}
        for axes in self._figure.axes:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                handles.setdefault(label, handle)
        self._figure.suptitle(title, y=0.985, fontsize=12)
        self._figure.legend(
            handles.values(),
            handles.keys(),
            loc="upper center",
            bbox_to_anchor=(0.5, 1 - _TITLE_INCHES / self._figure.get_figheight()),
            ncols=min(len(handles), _LEGEND_COLUMNS),
            frameon=False,
            fontsize=9,
            columnspacing=1.2,
        )

    def _has_belief(self) -> bool:
        """Tell whether the env's tracker keeps a belief. Some agents bring their own instead."""
        return bool(self._settings.tracker()[0].has_belief)

    def draw(self, frame: Frame) -> Array | None:
        """Draw one TTI.

        Args:
            frame: The env's record of the TTI.

        Returns:
            The picture as RGB bytes of shape (height, width, 3), or None if it goes to a window.
        """
        for axes in self._figure.axes:
            axes.clear()
        self._figure.legends.clear()
        self._paint(frame)
        canvas: Any = self._figure.canvas
        canvas.draw()
        if not self._seconds:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:  # It is None when there is no display.
            self._figure.show()
            canvas.start_event_loop(self._seconds)
        return None

    def close(self) -> None:
        """Close the window, if there is one."""
        if self._seconds:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def paint_belief(
    axes: Axes, frame: Frame, prior: Array, places: Array, names: tuple[str, str], user: int = 0
) -> None:
    """Draw the prior and the posterior as bars, and mark the true and the estimated index.

    Args:
        axes: Where to draw.
        frame: The env's record of the TTI. The first TTI has no posterior, and its prior is that
            of the next TTI.
        prior: Shape (num_angles,). The probability of each angle bin or beam.
        places: Shape (num_angles,). Where each of those lies along the axis, one unit apart.
        names: What the legend calls the true index and the estimated one.
        user: Which of the frame's users to show.
    """
    prior_label = "next prior" if frame.posterior is None else "prior"
    axes.bar(places, prior, width=1.0, color="0.75", label=prior_label)
    if frame.posterior is not None:
        posterior = frame.posterior[user].max(0)  # With several paths, show the largest.
        axes.bar(places, posterior, width=0.5, color="0.2", label="posterior")
    # The marks stand above a probability of 1, so that no bar hides them.
    for indices, height, marker, color, label in (
        (frame.true_index[user], 1.17, "v", BEST_COLOR, names[0]),
        (frame.estimated_index[user], 1.07, "^", DATA_COLOR, names[1]),
    ):
        marked = places[indices[indices >= 0]]
        axes.plot(marked, np.full(len(marked), height), marker, color=color, label=label)
    axes.set(xlim=(places.min() - 0.5, places.max() + 0.5), ylim=(0, 1.25), yticks=(0, 0.5, 1))


def paint_pilots(axes: Axes, places: Array, gains_db: Array) -> None:
    """Plot the gains (pilots, points) of the pilots, in alternating shades."""
    for gain, color in zip(gains_db, itertools.cycle((PILOT_COLOR, "#6fc0ee"))):
        axes.plot(places, gain, color=color, linewidth=1.2, label="pilots")


def say_no_belief(axes: Axes) -> None:
    """Explain why a plot of the belief is empty."""
    middle: dict[str, Any] = {"transform": axes.transAxes, "ha": "center", "va": "center"}
    axes.text(0.5, 0.5, "The env's tracker keeps no belief", color="0.4", **middle)


def paint_history(axes: Axes, last_tti: int, values: Sequence[float]) -> None:
    """Plot one value for each TTI so far, ending with `last_tti`."""
    edges = last_tti + 0.5 - np.arange(len(values), -1, -1)
    axes.stairs(values, edges, fill=True, color=DATA_COLOR)
    axes.set(xlim=(edges[0] - 0.5, max(edges[-1], _MIN_TTIS_SHOWN)), xlabel="Time slot")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 5, 10]))


def paint_losses(axes: Axes, frame: Frame) -> None:
    """Plot the data beam's loss in each TTI so far, ending with the frame's own."""
    paint_history(axes, frame.tti, frame.losses)
    axes.set(ylim=(0, max([MIN_LOSS_SHOWN_DB, *frame.losses])), ylabel="Loss (dB)")


def loss_title(frame: Frame, beam: str = "data beam") -> str:
    """Return a title that gives the TTI and the loss in it. `beam` is the chosen beam's name."""
    if frame.true_index[0, 0] < 0:
        outcome = "no signal reaches the user"
    elif not frame.losses:
        outcome = "the episode starts"
    elif frame.estimated_index[0, 0] == frame.true_index[0, 0]:
        outcome = f"the {beam} is the best beam"
    else:
        outcome = f"the {beam} loses {frame.losses[-1]:.1f} dB against the best beam"
    return f"Time slot {frame.tti}: {outcome}"


def from_polar(lengths: Any, azimuths: Any) -> Array:
    """Return the x and y, along the last axis, of points at these distances and azimuths."""
    return (lengths * np.array([np.cos(azimuths), np.sin(azimuths)])).T
