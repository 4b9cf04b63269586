"""A figure that goes to a window or to an array."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.settings import Settings


class Viewer:
    """seconds_on_screen: of each frame, in a window; None draws to arrays."""

    def __init__(self, settings: Settings, seconds_on_screen: float | None) -> None:
        self._settings, self._seconds = settings, seconds_on_screen
        if seconds_on_screen:
            from matplotlib import pyplot

            self._figure = pyplot.figure(dpi=100)
        else:
            self._figure = Figure(dpi=100)
            FigureCanvasAgg(self._figure)
        self._lay_out()

    def _lay_out(self) -> None:
        raise NotImplementedError

    def _paint(self, frame: Frame) -> None:
        raise NotImplementedError

    def draw(self, frame: Frame) -> Array | None:
        for axes in self._figure.axes:
            axes.clear()
        self._figure.legends.clear()
        self._paint(frame)
        canvas: Any = self._figure.canvas
        canvas.draw()
        if not self._seconds:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:  # None when there is no display
            self._figure.show()
            canvas.start_event_loop(self._seconds)
        return None

    def close(self) -> None:
        if self._seconds:
            from matplotlib import pyplot

            pyplot.close(self._figure)


def paint_belief(axes: Axes, frame: Frame, prior: Array, user: int = 0) -> None:
    """Prior, posterior, truth and estimate over the bins."""
    bins = np.arange(len(prior))
    axes.bar(
        bins, prior, 1.0, color="0.78", label="next prior" if frame.posterior is None else "prior"
    )
    if frame.posterior is not None:
        axes.bar(bins, frame.posterior[user].max(0), 0.5, color="C4", label="posterior")
    for indices, height, look, label in (
        (frame.true_index[user], 1.17, "vC2", "truth"),
        (frame.estimated_index[user], 1.07, "^C3", "estimate"),
    ):
        axes.plot(indices[indices >= 0], np.full((indices >= 0).sum(), height), look, label=label)
    axes.set(xlim=(-0.5, len(bins) - 0.5), ylim=(0, 1.25))


def paint_losses(axes: Axes, frame: Frame) -> None:
    ttis = frame.tti + 1 - np.arange(len(frame.losses), 0, -1)
    axes.fill_between(ttis, frame.losses, step="mid", color="C3", linewidth=0)
    axes.set(
        xlim=(frame.tti - len(ttis), max(frame.tti, 40)),
        ylim=(0, max([10, *frame.losses])),
        xlabel="TTI",
        ylabel="Loss (dB)",
    )


def verdict(frame: Frame) -> str:
    if frame.true_index[0, 0] < 0:
        return f"TTI {frame.tti}: no signal"
    return f"TTI {frame.tti}: " + (f"{frame.losses[-1]:.1f} dB lost" if frame.losses else "start")
