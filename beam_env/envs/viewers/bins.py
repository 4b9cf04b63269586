"""The viewer of the envs in which a user's angle lies on a grid of bins.

These are `BeamTracking-v0` and its variants with several paths or users. Each user gets a column of
two plots over the direction. The upper one shows the gain of the pilots that were sent in this time
slot (TTI), and of the codeword at each estimate. The lower one shows the tracker's prior and
posterior, the true bin and the estimate.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beam_env.arrays.line import codebook, sensing_matrix
from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import BEST_COLOR, DATA_COLOR, Viewer, paint_belief, paint_pilots
from beam_env.envs.viewers.directions import DEGREES, SIDEWAYS_LABEL, degree_label

_MAX_USERS = 4  # Further users are not drawn.
_POINTS_PER_BIN = 8  # Beam patterns are drawn more finely than the grid, so that they look smooth.
_LOWEST_GAIN_DB = -10


def _outcome(true_bins: Array, estimated_bins: Array) -> str:
    """Say whether the tracker found every path that exists."""
    if len(true_bins) == 0:
        return "no signal reaches the user"
    is_found = set(true_bins) <= set(estimated_bins)
    return "the estimate is correct" if is_found else "the estimate is wrong"


def _places(count: int, num_angles: int) -> Array:
    """Return where `count` even steps of the spatial angle lie, in bins from straight ahead.

    The spatial angle starts straight ahead and wraps round, so its second half lies to the right.
    """
    bins = (np.arange(count) + 0.5) * num_angles / count
    return (bins + num_angles / 2) % num_angles - num_angles / 2


class BinViewer(Viewer):
    """Draws the beams above the tracker's probabilities, for each user."""

    def _lay_out(self) -> None:
        columns = min(self._settings.num_users, _MAX_USERS)
        width = 4 + 4 * columns
        self._figure.set_size_inches(width, 5)
        self._axes = self._figure.subplots(2, columns, sharex=True, sharey="row", squeeze=False)
        self._figure.subplots_adjust(
            left=0.8 / width, right=0.98, top=0.81, bottom=0.1, hspace=0.08, wspace=0.06
        )

    def _paint(self, frame: Frame) -> None:
        settings = self._settings
        tracker, options = settings.tracker()
        places = _places(settings.num_angles, settings.num_angles)
        # The antennas are half a wavelength apart, so the spatial angle is π sin(direction).
        ticks = np.sin(np.radians(DEGREES)) * settings.num_angles / 2
        for user, (upper, lower) in enumerate(self._axes.T):
            self._paint_beams(upper, frame, user)
            prior = tracker.angle_priors(options, frame.prior[user]).max(0)  # over the paths
            paint_belief(lower, frame, prior, places, ("true direction", "estimate"), user)
            truth = frame.true_index[user][frame.true_index[user] >= 0]
            upper.vlines(places[truth], *upper.get_ylim(), BEST_COLOR, ":", zorder=3)
            lower.set_xticks(ticks, map(degree_label, DEGREES))
            lower.set_xlabel(SIDEWAYS_LABEL)
            outcome = _outcome(truth, frame.estimated_index[user])
            title = f"User {user}: {outcome}" if settings.num_users > 1 else outcome.capitalize()
            upper.set_title(title, fontsize=10)
        self._axes[0, 0].set_ylabel("Beam gain (dB)")
        self._axes[1, 0].set_ylabel("Probability")
        self._head(f"Time slot {frame.tti}")

    def _paint_beams(self, axes: Axes, frame: Frame, user: int) -> None:
        """Plot the gain of each beam over the direction. The first TTI has no pilots to show."""
        num_antennas, num_angles = self._settings.num_antennas, self._settings.num_angles
        axes.set_ylim(_LOWEST_GAIN_DB, 10 * np.log10(num_antennas) + 2)
        axes.tick_params(labelbottom=False)
        places = _places(_POINTS_PER_BIN * num_angles, num_angles)
        order = places.argsort()

        def gains_db(phases: Array) -> Array:
            """Return the gains (beams, points) of beams (antennas, beams), from right to left."""
            return 20 * np.log10(np.abs(sensing_matrix(phases, len(places))[:, order]) + 1e-9)

        estimates = frame.estimated_index[user]
        label = "data beam" if len(estimates) == 1 else "beams at the estimates"
        for gain in gains_db(codebook(num_antennas, num_angles)[:, estimates[estimates >= 0]]):
            look: dict[str, Any] = {"color": DATA_COLOR, "alpha": 0.55, "linewidth": 0}
            axes.fill_between(places[order], _LOWEST_GAIN_DB - 1, gain, label=label, **look)
        if frame.sounding is not None:
            # `sent` gives the pilots' complex weights, (antennas, pilots).
            paint_pilots(axes, places[order], gains_db(np.angle(frame.sounding.sent(user))))
