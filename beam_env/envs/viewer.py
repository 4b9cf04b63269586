"""Draws one TTI: beam patterns above; prior, posterior, truth and estimate below."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from beam_env.arrays.line import sensing_matrix
from beam_env.common.jit import Array
from beam_env.envs.settings import Settings

_MAX_USERS = 4
_POINTS_PER_BIN = 8
_SECONDS_PER_FRAME = 0.5


class Viewer:
    def __init__(self, settings: Settings, window: bool) -> None:
        self._settings, self._window = settings, window
        columns = min(settings.num_users, _MAX_USERS)
        options: dict[str, Any] = {"figsize": (3.6 + 3.6 * columns, 4.4), "dpi": 100}
        if window:
            from matplotlib import pyplot

            self._figure = pyplot.figure(**options)
        else:
            self._figure = Figure(**options)
            FigureCanvasAgg(self._figure)
        self._axes = self._figure.subplots(2, columns, sharex=True, sharey="row", squeeze=False)
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.86, bottom=0.11, hspace=0.08)

    def draw(
        self,
        tti: int,
        prior: Array,
        true_index: Array,
        estimated_index: Array,
        posterior: Array | None = None,
        phases: Array | None = None,
    ) -> Array | None:
        """Arrays have a leading user axis; beliefs and indices then a path axis."""
        for user, (upper, lower) in enumerate(self._axes.T):
            upper.clear()
            lower.clear()
            self._draw_beams(upper, None if phases is None else phases[user])
            bins = np.arange(prior.shape[-1])
            label = "next prior" if phases is None else "prior"
            lower.bar(bins, prior[user].max(0), 1.0, color="0.78", label=label)
            if posterior is not None:
                lower.bar(bins, posterior[user].max(0), 0.5, color="C4", label="posterior")
            truth, estimate = true_index[user], estimated_index[user]
            truth, estimate = truth[truth >= 0], estimate[estimate >= 0]
            lower.plot(truth, np.full(len(truth), 1.17), "v", color="C2", label="true angle")
            lower.plot(estimate, np.full(len(estimate), 1.07), "^", color="C3", label="estimate")
            upper.vlines(truth, 0, 1, "C2", ":", transform=upper.get_xaxis_transform())
            lower.set(xlim=(-0.5, len(bins) - 0.5), ylim=(0, 1.25), xlabel="Angle bin")
            verdict = "found" if set(truth) <= set(estimate) else "missed"
            who = f"user {user}, " if self._settings.num_users > 1 else ""
            upper.set_title(f"TTI {tti}: {who}{verdict if len(truth) else 'outage'}", fontsize=10)
        self._axes[0, 0].set_ylabel("Beam gain (dB)")
        self._axes[1, 0].set_ylabel("Probability")
        self._figure.legends.clear()
        entries = self._axes[1, 0].get_legend_handles_labels()
        self._figure.legend(*entries, loc="upper center", ncols=4, frameon=False)
        return self._show()

    def _draw_beams(self, axes: Axes, phases: Array | None) -> None:
        axes.set_ylim(-15, 10 * np.log10(self._settings.num_antennas) + 2)
        axes.tick_params(labelbottom=False)
        if phases is not None:
            points = _POINTS_PER_BIN * self._settings.num_angles
            gain = np.abs(sensing_matrix(phases, points).T) ** 2
            bins = (np.arange(points) + 0.5) / _POINTS_PER_BIN - 0.5
            axes.plot(bins, 10 * np.log10(gain + 1e-9), linewidth=1.2)

    def _show(self) -> Array | None:
        canvas: Any = self._figure.canvas
        canvas.draw()
        if not self._window:
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:  # None when there is no display
            self._figure.show()
            canvas.start_event_loop(_SECONDS_PER_FRAME)
        return None

    def close(self) -> None:
        if self._window:
            from matplotlib import pyplot

            pyplot.close(self._figure)
