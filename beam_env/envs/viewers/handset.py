"""The viewer of `HandsetBeamTracking-v0`, in which both ends of the link choose a beam.

A *pair* is a beam of the base station together with a beam of the handset. The picture of a time
slot has four plots:

- A map of the user's trajectory, with the patterns of the two beams that carry the data.
- A close-up of the handset, with its heading, the arriving rays and the blockers round it.
- The tracker's prior over all pairs, with the measured pairs (probes), the best and the chosen one.
- The chosen pair's loss in dB against the best one, in each slot so far.

The base station is also called the *site*. The recorded rays, `drives`, have a row for each
position, and `frame.sample` is the present one. Their angles end in `_t` where a ray leaves the
base station, and in `_r` where it reaches the handset. The `yaw` is the handset's heading.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import (
    BELIEF_DECADES,
    Viewer,
    from_polar,
    loss_title,
    paint_losses,
    ray_lines,
    route_through,
    show_square,
)

_AZIMUTHS = np.linspace(-np.pi, np.pi, 721)  # Beam patterns are drawn at these angles.
_CLOSE_UP_M = 9.0  # The close-up reaches at least this far from the handset.
_UNKNOWN_DISTANCE_M = 30  # The user is drawn this far away if the recording has no positions.


def _outline(gains: Array, reach: float, facing: float) -> Array:
    """Return the x and y of a beam's amplitude pattern, given its power gains at `_AZIMUTHS`.

    The peak lies at the distance `reach`, and the pattern is turned by `facing` radians.
    """
    return from_polar(reach * np.sqrt(gains / (gains.max() or 1)), _AZIMUTHS + facing)


class HandsetViewer(Viewer):
    """Draws the map, the close-up, the prior over the pairs and the loss."""

    def _lay_out(self) -> None:
        self._pairs: Any = self._settings.antenna_array()
        self._figure.set_size_inches(9, 6.2)
        places: Any = [["map", "close"], ["belief", "loss"]]
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(5, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.86, bottom=0.08, hspace=0.3, wspace=0.2
        )

    def _paint(self, frame: Frame) -> None:
        handset_beam, site_beam = divmod(frame.estimated_index.item(0), self._pairs.num_site_beams)
        horizon = unit_vectors(np.full_like(_AZIMUTHS, np.pi / 2), _AZIMUTHS)
        handset_gains = self._pairs.handset.gains(horizon)[:, handset_beam]
        self._paint_map(self._axes["map"], frame, site_beam, handset_gains)
        self._paint_close_up(self._axes["close"], frame, handset_gains)
        self._paint_belief(self._axes["belief"], frame)
        paint_losses(self._axes["loss"], frame)
        self._figure.legend(loc="upper center", ncols=5, frameon=False, fontsize=9)

    def _paint_map(self, axes: Axes, frame: Frame, site_beam: int, handset_gains: Array) -> None:
        """Draw the trajectory from above, with the data beams of the base station and handset."""
        drives = self._settings.rays
        sample = frame.sample or 0
        strongest = np.abs(drives.gain[sample]).argmax()
        if drives.position is not None and drives.bs_position is not None:
            station = drives.bs_position[sample, :2]
            user = drives.position[sample, :2]
            route = route_through(drives, sample)
        else:
            station = np.zeros(2)
            user = from_polar(_UNKNOWN_DISTANCE_M, drives.azimuth_t[sample, strongest])
            route = user[None]
        shown = np.vstack([route, station])
        half_side = 0.62 * np.ptp(shown, axis=0).max() + 1  # Over a half, to leave a margin.
        axes.plot(*route.T, color="0.75", linewidth=3, zorder=0)

        # Cut the base station's pattern at the strongest ray's zenith, or else at the horizon.
        zenith = np.full_like(_AZIMUTHS, drives.zenith_t[sample, strongest] or np.pi / 2)
        gains = self._pairs.site_gains(zenith, _AZIMUTHS)[:, site_beam]
        distance = float(np.linalg.norm(user - station))
        outline = station + _outline(gains, distance, drives.facing_azimuth[sample])
        axes.fill(*outline.T, color="C3", alpha=0.4, linewidth=0, label="base station's beam")
        outline = user + _outline(handset_gains, half_side / 3, frame.surroundings["yaw"])
        axes.fill(*outline.T, color="C0", alpha=0.4, linewidth=0, label="handset's beam")

        axes.plot(*station, "k^")
        axes.plot(*user, "o", color="C0")
        show_square(axes, shown, half_side)
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_title(loss_title(frame), fontsize=10)

    def _paint_close_up(self, axes: Axes, frame: Frame, handset_gains: Array) -> None:
        """Draw the rays, the data beam and the blockers, with the handset at the origin."""
        drives = self._settings.rays
        yaw = frame.surroundings["yaw"]
        reach = max(_CLOSE_UP_M, 1.15 * max(self._settings.blocker_distance_m))
        sample = frame.sample
        rays = ray_lines(np.zeros(2), drives.gain[sample], drives.azimuth_r[sample], reach)
        axes.plot(*rays.T, color="C2", linewidth=1, label="rays as they arrive")
        axes.fill(*_outline(handset_gains, reach / 2, yaw).T, color="C0", alpha=0.4, linewidth=0)
        heading = from_polar(np.array([0, reach / 4]), np.full(2, yaw))
        axes.plot(*heading.T, "k", label="heading")

        # Each blocker is a line at right angles to the direction in which the handset sees it. A
        # NaN after each one breaks the plotted line there.
        centres = frame.surroundings["screen_centres"][:, :2]
        sideways = centres[:, ::-1] * [-1, 1] / np.linalg.norm(centres, axis=1, keepdims=True)
        half_widths = sideways * frame.surroundings["screen_widths"][:, None] / 2
        edges = np.stack([centres - half_widths, centres + half_widths, np.nan * centres], 1)
        axes.plot(*edges.reshape(-1, 2).T, color="C1", linewidth=4, label="blockers")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="m")
        axes.set_title("Round the handset", fontsize=10)

    def _paint_belief(self, axes: Axes, frame: Frame) -> None:
        """Shade each pair by the logarithm of its prior, and mark the pairs of this time slot."""
        # Take the one user's one path, as (handset's beams, base station's beams).
        prior = frame.prior[0, 0].reshape(self._pairs.layout)
        shown = np.log10(prior / prior.max() + 1e-9)
        # The colour scale ends above the peak, which is therefore grey and hides no mark.
        axes.imshow(shown, "Greys", vmin=-BELIEF_DECADES, vmax=2, origin="lower", aspect="auto")
        marks = [
            (frame.true_index[0], "oC2", "best pair"),
            (frame.estimated_index[0], "xC3", "data pair"),
        ]
        if frame.sounding is not None:
            marks.insert(0, (frame.sounding.sent(0), ".C0", "probes"))
        for pairs, style, label in marks:
            rows, columns = np.divmod(pairs[pairs >= 0], prior.shape[1])
            axes.plot(columns, rows, style, fillstyle="none", label=label)
        axes.set(xlabel="Base station's beam (shade: prior)", ylabel="Handset's beam")
