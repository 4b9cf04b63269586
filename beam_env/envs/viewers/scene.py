"""The viewer of `SceneBeamTracking-v0`, which replays ray-traced trajectories through a city.

The left of the picture is a map with the base station, the user's route, the departing rays and the
pattern of the serving beam, which we call the *data beam*. On the right are three plots: the gain
of the pilot beams over direction, the tracker's prior over direction, and the data beam's loss in
dB against the best codeword so far. Directions are the points of the array's fine grid
(`arrays.base.Grid`). They lie along a line for a linear array, and fill an image for a planar one.

The recorded rays, `drives`, have a row for each position, and `frame.sample` is the present one.
`zenith_t` and `azimuth_t` are the angles at which the rays leave the base station.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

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

_MAX_PILOTS_SHOWN = 4
_PILOT_RANGE_DB = 20  # An image of the pilots' gain reaches this far under the array's peak gain.
_AZIMUTHS = np.linspace(-np.pi, np.pi, 1441)  # The data beam's pattern is drawn at these angles.


class SceneViewer(Viewer):
    """Draws the map, the pilot beams, the prior and the loss."""

    def _lay_out(self) -> None:
        self._array = self._settings.antenna_array()
        self._figure.set_size_inches(9, 4.6)
        places: Any = [["map", "beams"], ["map", "belief"], ["map", "loss"]]
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(3, 3, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.87, bottom=0.11, hspace=0.5, wspace=0.22
        )

    def _paint(self, frame: Frame) -> None:
        self._paint_map(self._axes["map"], frame)
        gains_db = self._pilot_gains_db(frame)
        log_prior = self._log_prior(frame)
        if self._array.grid.shape[0] == 1:
            self._paint_line(frame, gains_db, log_prior)
        else:
            self._paint_plane(frame, gains_db, log_prior)
        paint_losses(self._axes["loss"], frame)
        entries = self._axes["map"].get_legend_handles_labels()
        self._figure.legend(*entries, loc="upper center", ncols=5, frameon=False)

    def _pilot_gains_db(self, frame: Frame) -> Array:
        """Return each pilot's gain, shape (pilots, points). An episode starts with no pilots."""
        array = self._array
        if frame.sounding is None:
            weights = np.zeros((array.num_antennas, 0))
        else:
            weights = frame.sounding.sent(0)[:, :_MAX_PILOTS_SHOWN]
        # The responses and the weights have unit norm, so a matched beam gains `num_antennas`.
        gains = array.num_antennas * np.abs(array.grid.responses @ weights.conj()) ** 2
        return 10 * np.log10(gains + 1e-9).T

    def _log_prior(self, frame: Frame) -> Array:
        """Return log₁₀ of the prior at each grid point, relative to its peak."""
        belief = frame.prior[0]
        # A belief of one row has a probability for each codeword, and a point takes that of its
        # best codeword. Any other has a row over the points for each power of the strongest ray.
        # Its last row only remembers where rays were lately, and is left out.
        prior = belief[0, self._array.owners] if len(belief) == 1 else belief[:-1].sum(0)
        return np.log10(prior / prior.max() + 1e-9)

    def _centred(self, values: Array) -> Array:
        """Arrange one value per grid point as an image, with broadside in the middle."""
        grid = self._array.grid
        image = values.reshape(grid.shape)
        # A grid that wraps round starts at broadside, as the frequencies of a DFT start at 0.
        return np.fft.fftshift(image) if grid.wraps else image

    def _marks(self, frame: Frame) -> list[tuple[int, int, str]]:
        """Return the row, column and colour of the best codeword's peak, then the data beam's."""
        gains = self._array.gains()  # (points, codewords)
        num_columns = self._array.grid.shape[1]
        marks = []
        for indices, color in ((frame.true_index, "C2"), (frame.estimated_index, "C3")):
            codeword = indices.item(0)
            if codeword >= 0:
                peak = int(self._centred(gains[:, codeword]).argmax())
                row, column = divmod(peak, num_columns)
                marks.append((row, column, color))
        return marks

    def _paint_line(self, frame: Frame, gains_db: Array, log_prior: Array) -> None:
        """Draw a linear array's pilots and prior as curves, with a vertical line for each mark."""
        beams, prior = self._axes["beams"], self._axes["belief"]
        for gain in gains_db:
            beams.plot(self._centred(gain)[0], linewidth=1.1)
        beams.set(ylim=(-10, 10 * np.log10(self._array.num_antennas) + 2), ylabel="Pilots (dB)")
        prior.fill_between(
            np.arange(len(log_prior)),
            -BELIEF_DECADES,
            self._centred(log_prior)[0],
            color="0.6",
            linewidth=0,
        )
        prior.set(
            ylim=(-BELIEF_DECADES, 0.2),
            ylabel="Prior (log₁₀)",
            xlabel="Direction, from the array's right to its left",
        )
        for axes in (beams, prior):
            axes.set(xlim=(0, len(log_prior) - 1), xticks=[])
            for dashes, (_, column, color) in zip(("-", ":"), self._marks(frame), strict=False):
                axes.axvline(column, color=color, linestyle=dashes)

    def _paint_plane(self, frame: Frame, gains_db: Array, log_prior: Array) -> None:
        """Draw a planar array's prior as an image, and likewise its strongest pilot's gain."""
        peak_db = 10 * np.log10(self._array.num_antennas)
        images = {
            "beams": (gains_db.max(0, initial=-99), peak_db - _PILOT_RANGE_DB, peak_db, "Pilots"),
            "belief": (log_prior, -BELIEF_DECADES, 0, "Prior"),
        }
        for name, (values, low, high, label) in images.items():
            axes = self._axes[name]
            axes.imshow(
                self._centred(values), "Blues", vmin=low, vmax=high, origin="lower", aspect="auto"
            )
            axes.set(
                xticks=[],
                yticks=[],
                ylabel=f"{label}\n(down to up)",
                xlabel="From the array's right to its left",
            )
            for marker, (row, column, color) in zip(("o", "x"), self._marks(frame), strict=False):
                axes.plot(
                    column,
                    row,
                    marker,
                    color=color,
                    fillstyle="none",
                    markersize=9,
                    markeredgewidth=1.5,
                )

    def _paint_map(self, axes: Axes, frame: Frame) -> None:
        """Draw the scene from above, with as much as the recording tells."""
        drives = self._settings.rays
        sample = frame.sample
        # Without positions, the base station stands at the origin, and its beam has length 1.
        station = np.zeros(2)
        reach = 1.0
        shown = np.array([[-0.2, -1], [1, 1]])  # Points that the map must include.
        # Without rays, the array faces along x, and its pattern is cut at the horizon.
        facing = 0.0
        zenith = np.pi / 2

        if drives is not None and sample is not None:
            facing = drives.facing_azimuth[sample]
            gains = drives.gain[sample]
            if gains.any():
                zenith = drives.zenith_t[sample, np.abs(gains).argmax()]
            if drives.position is not None and drives.bs_position is not None:
                station = drives.bs_position[sample, :2]
                user = drives.position[sample, :2]
                reach = float(np.linalg.norm(user - station))
                shown = route_through(drives, sample)
                axes.plot(*shown.T, color="0.7", linewidth=3, label="route")
                axes.plot(*user, "o", color="C0", zorder=4, label="user")
                axes.set(xlabel="x (m)", ylabel="y (m)")
            rays = ray_lines(station, gains, drives.azimuth_t[sample], reach)
            axes.plot(*rays.T, color="C2", linewidth=1, zorder=3, label="rays as they leave")

        pattern = self._data_beam_pattern(frame, zenith)
        outline = station + from_polar(reach * pattern / (pattern.max() or 1), _AZIMUTHS + facing)
        axes.fill(*outline.T, color="C3", alpha=0.35, linewidth=0, label="data beam")
        axes.plot(*station, "^", color="k", zorder=4, label="base station")
        shown = np.vstack([shown, station])
        half_side = 0.58 * np.ptp(shown, axis=0).max() + 1e-3  # Over a half, to leave a margin.
        show_square(axes, shown, half_side)
        axes.set_title(loss_title(frame), fontsize=10)

    def _data_beam_pattern(self, frame: Frame, zenith: float) -> Array:
        """Return the data beam's amplitude at each of `_AZIMUTHS`, for one zenith in radians."""
        codeword = max(frame.estimated_index.item(0), 0)
        weights = np.exp(-1j * self._array.codebook[:, codeword])
        responses = self._array.responses(np.full_like(_AZIMUTHS, zenith), _AZIMUTHS)
        return np.abs(responses @ weights)
