"""The viewer of the envs in which a user's angle lies on a grid of bins.

These are `BeamTracking-v0` and its variants with several paths or users. Each user gets a column of
two plots over the bins. The upper one shows the gain of the pilot beams that were sent in this time
slot (TTI). The lower one shows the tracker's prior and posterior, the true bin and the estimate.
"""

import numpy as np
from matplotlib.axes import Axes

from beam_env.arrays.line import sensing_matrix
from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, paint_belief

_MAX_USERS = 4  # Further users are not drawn.
_POINTS_PER_BIN = 8  # Beam patterns are drawn more finely than the grid, so that they look smooth.


def _outcome(true_bins: Array, estimated_bins: Array) -> str:
    """Say in a word whether the tracker found every path that exists."""
    if len(true_bins) == 0:
        return "outage"
    return "found" if set(true_bins) <= set(estimated_bins) else "missed"


class BinViewer(Viewer):
    """Draws the pilot beams above the tracker's probabilities, for each user."""

    def _lay_out(self) -> None:
        columns = min(self._settings.num_users, _MAX_USERS)
        self._figure.set_size_inches(3.6 + 3.6 * columns, 4.4)
        self._axes = self._figure.subplots(2, columns, sharex=True, sharey="row", squeeze=False)
        self._figure.subplots_adjust(left=0.1, right=0.98, top=0.86, bottom=0.11, hspace=0.08)

    def _paint(self, frame: Frame) -> None:
        tracker, options = self._settings.tracker()
        for user, (upper, lower) in enumerate(self._axes.T):
            self._paint_beams(upper, frame, user)
            prior_by_path = tracker.angle_priors(options, frame.prior[user])
            paint_belief(lower, frame, prior_by_path.max(0), user)
            truth = frame.true_index[user][frame.true_index[user] >= 0]
            upper.vlines(truth, 0, 1, "C2", ":", transform=upper.get_xaxis_transform())
            lower.set_xlabel("Angle bin")
            outcome = _outcome(truth, frame.estimated_index[user])
            who = f"user {user}, " if self._settings.num_users > 1 else ""
            upper.set_title(f"TTI {frame.tti}: {who}{outcome}", fontsize=10)
        self._axes[0, 0].set_ylabel("Beam gain (dB)")
        self._axes[1, 0].set_ylabel("Probability")
        entries = self._axes[1, 0].get_legend_handles_labels()
        self._figure.legend(*entries, loc="upper center", ncols=4, frameon=False)

    def _paint_beams(self, axes: Axes, frame: Frame, user: int) -> None:
        """Plot the gain of each pilot beam over the angle. The first TTI has no pilots to show."""
        axes.set_ylim(-15, 10 * np.log10(self._settings.num_antennas) + 2)
        axes.tick_params(labelbottom=False)
        if frame.sounding is not None:
            points = _POINTS_PER_BIN * self._settings.num_angles
            # `sent` gives the pilots' complex weights, (antennas, pilots).
            phases = np.angle(frame.sounding.sent(user))
            gain = np.abs(sensing_matrix(phases, points).T) ** 2
            # Each grid's angles lie at the centres of its bins. Express the fine ones in coarse
            # bins.
            bins = (np.arange(points) + 0.5) / _POINTS_PER_BIN - 0.5
            axes.plot(bins, 10 * np.log10(gain + 1e-9), linewidth=1.2)
