"""The viewer of `HandsetBeamTracking-v0`, in which both ends of the link choose a beam.

A *pair* is a beam of the base station together with a beam of the handset. The picture of a time
slot has four plots:

- A map of the user's trajectory, with the base station's data beam (see `maps.py`).
- A close-up of the handset, with its beam and heading, the arriving rays and the blockers.
- The tracker's prior over all pairs, with the measured pairs (probes), the best and the chosen one.
- The chosen pair's loss in dB against the best one, in each slot so far.

The recorded rays, `drives`, have a row for each position, and `frame.sample` is the present one.
`azimuth_r` is where a ray reaches the handset from, and the `yaw` is the handset's heading.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import (
    BELIEF_DECADES,
    BEST_COLOR,
    DATA_COLOR,
    PILOT_COLOR,
    Viewer,
    from_polar,
    loss_title,
    paint_losses,
    say_no_belief,
)
from beam_env.envs.viewers.maps import AZIMUTHS, beam_outline, paint_map, paint_rays
from beam_env.recordings import site_frame

_CLOSE_UP_M = 9.0  # The close-up reaches at least this far from the handset.
_HANDSET_COLOR = "#f2b233"


class HandsetViewer(Viewer):
    """Draws the map, the close-up, the prior over the pairs and the loss."""

    def _lay_out(self) -> None:
        self._pairs: Any = self._settings.antenna_array()
        self._figure.set_size_inches(10, 7.4)
        places: Any = [["map", "close"], ["belief", "loss"]]
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(5, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.85, bottom=0.07, hspace=0.36, wspace=0.2
        )

    def _paint(self, frame: Frame) -> None:
        paint_map(self._axes["map"], self._settings, frame)
        self._paint_close_up(self._axes["close"], frame)
        self._paint_belief(self._axes["belief"], frame)
        paint_losses(self._axes["loss"], frame)
        self._head(loss_title(frame))

    def _handset_gains(self, pair: int) -> Array:
        """Return the gains at `AZIMUTHS` of a pair's beam at the handset. A pair of -1 has none."""
        if pair < 0:
            return np.zeros_like(AZIMUTHS)
        horizon = unit_vectors(np.full_like(AZIMUTHS, np.pi / 2), AZIMUTHS)
        return self._pairs.handset.gains(horizon)[:, pair // self._pairs.num_site_beams]

    def _paint_close_up(self, axes: Axes, frame: Frame) -> None:
        """Draw the rays, the handset's beam and the blockers, turned in the same way as the map."""
        drives = self._settings.rays
        sample = frame.sample
        facing = drives.facing_azimuth[sample]
        yaw = frame.surroundings["yaw"] - facing
        reach = max(_CLOSE_UP_M, 1.15 * max(self._settings.blocker_distance_m))
        arrivals = drives.azimuth_r[sample] - facing
        paint_rays(axes, drives.gain[sample], arrivals, reach)
        beam = beam_outline(self._handset_gains(frame.estimated_index.item(0)), reach / 2, yaw)
        axes.fill(*beam.T, color=_HANDSET_COLOR, alpha=0.7, linewidth=0, label="handset's beam")
        heading = from_polar(np.array([0, reach / 4]), np.full(2, yaw))
        axes.plot(*heading.T, "k", label="heading")
        axes.plot(0, 0, "o", color="k", mfc="w", mew=2, zorder=5)

        # Each blocker is a line at right angles to the direction in which the handset sees it. A
        # NaN after each one breaks the plotted line there.
        centres = site_frame(frame.surroundings["screen_centres"], np.zeros(3), facing)
        sideways = centres[:, ::-1] * [-1, 1] / np.linalg.norm(centres, axis=1, keepdims=True)
        half_widths = sideways * frame.surroundings["screen_widths"][:, None] / 2
        edges = np.stack([centres - half_widths, centres + half_widths, np.nan * centres], 1)
        axes.plot(*edges.reshape(-1, 2).T, color="0.35", linewidth=4, label="blockers")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="Metres")
        axes.set_title("Close-up of the handset", fontsize=10)

    def _paint_belief(self, axes: Axes, frame: Frame) -> None:
        """Shade each pair by the logarithm of its prior, and mark the pairs of this time slot."""
        # Take the one user's one path, as (handset's beams, base station's beams).
        prior = frame.prior[0, 0].reshape(self._pairs.layout)
        shown = np.log10(prior / prior.max() + 1e-9)
        if not self._has_belief():
            say_no_belief(axes)
            shown = np.full_like(shown, -BELIEF_DECADES)
        # The colour scale ends above the peak, which is therefore grey and hides no mark.
        axes.imshow(shown, "Greys", vmin=-BELIEF_DECADES, vmax=2, origin="lower", aspect="auto")
        marks = [
            (frame.true_index[0], "o", BEST_COLOR, "best pair"),
            (frame.estimated_index[0], "x", DATA_COLOR, "data pair"),
        ]
        if frame.sounding is not None:
            marks.insert(0, (frame.sounding.sent(0), ".", PILOT_COLOR, "probes"))
        for pairs, marker, color, label in marks:
            rows, columns = np.divmod(pairs[pairs >= 0], prior.shape[1])
            axes.plot(columns, rows, marker, color=color, fillstyle="none", mew=1.5, label=label)
        axes.set(xlabel="Base station's beam", ylabel="Handset's beam")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        axes.set_title("The prior of each pair of beams (darker is likelier)", fontsize=10)
