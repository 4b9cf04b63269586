"""The paper's envs: beam patterns above; prior, posterior, truth and estimate below."""

import numpy as np
from matplotlib.axes import Axes

from beam_env.arrays.line import sensing_matrix
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, paint_belief

_MAX_USERS = 4
_POINTS_PER_BIN = 8


class BinViewer(Viewer):
    def _lay_out(self) -> None:
        columns = min(self._settings.num_users, _MAX_USERS)
        self._figure.set_size_inches(3.6 + 3.6 * columns, 4.4)
        self._axes = self._figure.subplots(2, columns, sharex=True, sharey="row", squeeze=False)
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.86, bottom=0.11, hspace=0.08)

    def _paint(self, frame: Frame) -> None:
        tracker, options = self._settings.tracker()
        for user, (upper, lower) in enumerate(self._axes.T):
            self._paint_beams(upper, frame, user)
            paint_belief(
                lower, frame, tracker.angle_priors(options, frame.prior[user]).max(0), user
            )
            truth = frame.true_index[user][frame.true_index[user] >= 0]
            upper.vlines(truth, 0, 1, "C2", ":", transform=upper.get_xaxis_transform())
            lower.set_xlabel("Angle bin")
            verdict = "found" if set(truth) <= set(frame.estimated_index[user]) else "missed"
            who = f"user {user}, " if self._settings.num_users > 1 else ""
            upper.set_title(
                f"TTI {frame.tti}: {who}{verdict if len(truth) else 'outage'}", fontsize=10
            )
        self._axes[0, 0].set_ylabel("Beam gain (dB)")
        self._axes[1, 0].set_ylabel("Probability")
        entries = self._axes[1, 0].get_legend_handles_labels()
        self._figure.legend(*entries, loc="upper center", ncols=4, frameon=False)

    def _paint_beams(self, axes: Axes, frame: Frame, user: int) -> None:
        axes.set_ylim(-15, 10 * np.log10(self._settings.num_antennas) + 2)
        axes.tick_params(labelbottom=False)
        if frame.sounding is not None:
            points = _POINTS_PER_BIN * self._settings.num_angles
            gain = np.abs(sensing_matrix(np.angle(frame.sounding.sent(user)), points).T) ** 2
            bins = (np.arange(points) + 0.5) / _POINTS_PER_BIN - 0.5
            axes.plot(bins, 10 * np.log10(gain + 1e-9), linewidth=1.2)
