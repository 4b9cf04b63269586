"""A drive from above with its rays and data beam; beside it the pilots, the belief and the loss."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, paint_losses, verdict

_RAY_RANGE_DB, _BELIEF_RANGE = 30.0, 4.0
_MAX_PILOTS_SHOWN = 4


class SceneViewer(Viewer):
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
        array, belief = self._array, frame.prior[0]
        over_cells = belief[0, array.owners] if len(belief) == 1 else belief[:-1].sum(0)
        weights = (
            np.zeros((array.num_antennas, 0)) if frame.sounding is None else frame.sounding.sent(0)
        )
        gains = (
            array.num_antennas
            * np.abs(array.grid.responses @ weights[:, :_MAX_PILOTS_SHOWN].conj()) ** 2
        )
        shown = 10 * np.log10(gains + 1e-9).T, np.log10(over_cells / over_cells.max() + 1e-9)
        (self._paint_line if array.grid.shape[0] == 1 else self._paint_plane)(frame, *shown)
        paint_losses(self._axes["loss"], frame)
        self._figure.legend(
            *self._axes["map"].get_legend_handles_labels(),
            loc="upper center",
            ncols=5,
            frameon=False,
        )

    def _centred(self, values: Array) -> Array:
        """(up, across), with the facing direction in the middle."""
        grid = self._array.grid
        return (
            np.fft.fftshift(values.reshape(grid.shape))
            if grid.wraps
            else values.reshape(grid.shape)
        )

    def _marks(self, frame: Frame) -> list[tuple[int, int, str]]:
        """Where the best codeword and the data beam point, and their colours."""
        words = (frame.true_index.item(0), "C2"), (frame.estimated_index.item(0), "C3")
        gains, across = self._array.gains(), self._array.grid.shape[1]
        return [
            (*divmod(int(self._centred(gains[:, w]).argmax()), across), c)
            for w, c in words
            if w >= 0
        ]

    def _paint_line(self, frame: Frame, gains: Array, belief: Array) -> None:
        beams, prior = self._axes["beams"], self._axes["belief"]
        for gain in gains:
            beams.plot(self._centred(gain)[0], linewidth=1.1)
        beams.set(ylim=(-10, 10 * np.log10(self._array.num_antennas) + 2), ylabel="Pilots (dB)")
        prior.fill_between(
            np.arange(len(belief)),
            -_BELIEF_RANGE,
            self._centred(belief)[0],
            color="0.6",
            linewidth=0,
        )
        prior.set(
            ylim=(-_BELIEF_RANGE, 0.2),
            ylabel="Prior (log₁₀)",
            xlabel="Direction, from the array's right to its left",
        )
        for axes in (beams, prior):
            axes.set(xlim=(0, len(belief) - 1), xticks=[])
            for dashes, (_, column, color) in zip("-:", self._marks(frame), strict=False):
                axes.axvline(column, color=color, linestyle=dashes)

    def _paint_plane(self, frame: Frame, gains: Array, belief: Array) -> None:
        top = 10 * np.log10(self._array.num_antennas)
        images = {
            "beams": (gains.max(0, initial=-99), top - 20, top, "Pilots"),
            "belief": (belief, -_BELIEF_RANGE, 0, "Prior"),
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
            for marker, (row, column, color) in zip("ox", self._marks(frame), strict=False):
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
        drives, at = self._settings.rays, frame.sample
        site, reach, facing, zenith = np.zeros(2), 1.0, 0.0, np.pi / 2
        places = np.array([[-0.2, -1], [1, 1]])
        if drives is not None and at is not None:
            facing, amplitudes = drives.facing_azimuth[at], np.abs(drives.gain[at])
            zenith = drives.zenith_t[at, amplitudes.argmax()] if amplitudes.any() else zenith
            if drives.position is not None and drives.bs_position is not None:
                drive = np.searchsorted(drives.bounds, at, "right")
                places, site = (
                    drives.position[slice(*drives.bounds[drive - 1 : drive + 1]), :2],
                    drives.bs_position[at, :2],
                )
                reach = float(np.linalg.norm(drives.position[at, :2] - site))
                axes.plot(*places.T, color="0.7", linewidth=3, label="route")
                axes.plot(*drives.position[at, :2], "o", color="C0", zorder=4, label="user")
                axes.set(xlabel="x (m)", ylabel="y (m)")
            lengths = 1 + 20 * np.log10(amplitudes / (amplitudes.max() or 1) + 1e-9) / _RAY_RANGE_DB
            ends = _points(site, reach * lengths.clip(0), drives.azimuth_t[at])
            axes.plot(
                *np.stack([0 * ends + site, ends], 1).reshape(-1, 2).T,
                color="C2",
                linewidth=1,
                zorder=3,
                label="rays as they leave",
            )
        azimuths = np.linspace(-np.pi, np.pi, 1441)
        weights = np.exp(-1j * self._array.codebook[:, max(frame.estimated_index.item(0), 0)])
        pattern = np.abs(self._array.responses(np.full_like(azimuths, zenith), azimuths) @ weights)
        outline = _points(site, reach * pattern / (pattern.max() or 1), azimuths + facing)
        axes.fill(*outline.T, color="C3", alpha=0.35, linewidth=0, label="data beam")
        axes.plot(*site, "^", color="k", zorder=4, label="base station")
        corners = np.vstack([places, site])
        middle, half = (
            (corners.min(0) + corners.max(0)) / 2,
            0.58 * np.ptp(corners, axis=0).max() + 1e-3,
        )
        axes.set(
            xlim=(middle[0] - half, middle[0] + half),
            ylim=(middle[1] - half, middle[1] + half),
            aspect="equal",
        )
        axes.set_title(verdict(frame), fontsize=10)


def _points(origin: Array, lengths: Array, azimuths: Array) -> Array:
    return origin + (lengths * [np.cos(azimuths), np.sin(azimuths)]).T
