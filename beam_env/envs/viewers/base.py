"""The base class of the viewers, and the plots that several of them draw.

A viewer draws one picture for each time slot (TTI) from a `Frame`, the env's record of that TTI.
The *data beam* is the beam that was chosen to serve the user, and its *loss* is how many dB weaker
it is than the best beam of the codebook. An index of -1 in a frame means that there is no such beam
or angle, as when no signal arrives.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.settings import Settings

RAY_RANGE_DB = 30.0  # A ray this much weaker than the strongest is drawn with no length.
BELIEF_DECADES = 4.0  # Logarithmic plots of a prior reach this many powers of ten under its peak.
_MIN_TTIS_SHOWN = 40
_MIN_LOSS_SHOWN_DB = 10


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


def paint_belief(axes: Axes, frame: Frame, prior: Array, user: int = 0) -> None:
    """Draw the prior and the posterior as bars, and mark the true and the estimated index.

    Args:
        axes: Where to draw.
        frame: The env's record of the TTI. The first TTI has no posterior, and its prior is that
            of the next TTI.
        prior: Shape (num_angles,). The probability of each angle bin or beam.
        user: Which of the frame's users to show.
    """
    bins = np.arange(len(prior))
    prior_label = "next prior" if frame.posterior is None else "prior"
    axes.bar(bins, prior, width=1.0, color="0.78", label=prior_label)
    if frame.posterior is not None:
        posterior = frame.posterior[user].max(0)  # With several paths, show the largest.
        axes.bar(bins, posterior, width=0.5, color="C4", label="posterior")
    # The marks stand above a probability of 1, so that no bar hides them.
    for indices, height, style, label in (
        (frame.true_index[user], 1.17, "vC2", "truth"),
        (frame.estimated_index[user], 1.07, "^C3", "estimate"),
    ):
        present = indices[indices >= 0]
        axes.plot(present, np.full(len(present), height), style, label=label)
    axes.set(xlim=(-0.5, len(bins) - 0.5), ylim=(0, 1.25))


def paint_losses(axes: Axes, frame: Frame) -> None:
    """Plot the data beam's loss in each TTI so far, ending with the frame's own."""
    ttis = frame.tti + 1 - np.arange(len(frame.losses), 0, -1)
    axes.fill_between(ttis, frame.losses, step="mid", color="C3", linewidth=0)
    axes.set(
        xlim=(frame.tti - len(ttis), max(frame.tti, _MIN_TTIS_SHOWN)),
        ylim=(0, max([_MIN_LOSS_SHOWN_DB, *frame.losses])),
        xlabel="TTI",
        ylabel="Loss (dB)",
    )


def loss_title(frame: Frame) -> str:
    """Return a title that gives the TTI and the data beam's loss in it."""
    if frame.true_index[0, 0] < 0:
        return f"TTI {frame.tti}: no signal"
    if not frame.losses:
        return f"TTI {frame.tti}: start"
    return f"TTI {frame.tti}: {frame.losses[-1]:.1f} dB lost"


def from_polar(lengths: Any, azimuths: Any) -> Array:
    """Return the x and y, along the last axis, of points at these distances and azimuths."""
    return (lengths * np.array([np.cos(azimuths), np.sin(azimuths)])).T


def ray_lines(origin: Array, gains: Array, azimuths: Array, longest: float) -> Array:
    """Return a line that goes out from a point along each ray, and back.

    Args:
        origin: Shape (2,). The x and y of the point.
        gains: Shape (rays,). Complex gains. A ray's length falls linearly with its power in dB.
        azimuths: Shape (rays,). The rays' directions in radians.
        longest: The length of the strongest ray.

    Returns:
        Shape (2 × rays, 2). The x and y of the line's corners.
    """
    amplitudes = np.abs(gains)
    relative_db = 20 * np.log10(amplitudes / (amplitudes.max() or 1) + 1e-9)
    lengths = longest * (1 + relative_db / RAY_RANGE_DB).clip(0)
    ends = origin + from_polar(lengths, azimuths)
    return np.stack([np.broadcast_to(origin, ends.shape), ends], 1).reshape(-1, 2)


def route_through(drives: Any, sample: int) -> Array:
    """Return the x and y, shape (positions, 2), of the trajectory that holds a recorded sample.

    `drives` holds the positions of all trajectories end to end, and `sample` is an index into them.
    Its `bounds` says where each trajectory starts.
    """
    drive = np.searchsorted(drives.bounds, sample, "right") - 1
    first, end = drives.bounds[drive : drive + 2]
    return drives.position[first:end, :2]


def show_square(axes: Axes, points: Array, half_side: float) -> None:
    """Limit a map to a square, centred on the box round some points of shape (count, 2)."""
    x, y = (points.min(0) + points.max(0)) / 2
    axes.set(xlim=(x - half_side, x + half_side), ylim=(y - half_side, y + half_side))
    axes.set_aspect("equal")
