"""A handset's drive from above, and close up; beside them the belief over pairs, and the loss."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beam_env.arrays.handset import unit_vectors
from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import Viewer, paint_losses, verdict

_AZIMUTHS = np.linspace(-np.pi, np.pi, 721)
_RAY_RANGE_DB, _BELIEF_RANGE = 30.0, 4.0
_CLOSE_UP_M = 9.0


def _points(lengths: Any, azimuths: Any) -> Array:
    return (lengths * np.array([np.cos(azimuths), np.sin(azimuths)])).T


def _lobe(gains: Array, reach: float, facing: float) -> Array:
    return _points(reach * np.sqrt(gains / (gains.max() or 1)), _AZIMUTHS + facing)


class HandsetViewer(Viewer):
    def _lay_out(self) -> None:
        self._pairs: Any = self._settings.antenna_array()
        self._figure.set_size_inches(9, 6.2)
        places: Any = [["map", "close"], ["belief", "loss"]]
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(5, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.86, bottom=0.08, hspace=0.3, wspace=0.2
        )

    def _paint(self, frame: Frame) -> None:
        handset_beam, site_beam = divmod(frame.estimated_index.item(0), self._pairs.layout[1])
        ring = unit_vectors(np.full_like(_AZIMUTHS, np.pi / 2), _AZIMUTHS)
        handset_gains = self._pairs.handset.gains(ring)[:, handset_beam]
        self._paint_map(self._axes["map"], frame, site_beam, handset_gains)
        self._paint_close_up(self._axes["close"], frame, handset_gains)
        self._paint_belief(self._axes["belief"], frame)
        paint_losses(self._axes["loss"], frame)
        self._figure.legend(loc="upper center", ncols=5, frameon=False, fontsize=9)

    def _paint_map(self, axes: Axes, frame: Frame, site_beam: int, handset_gains: Array) -> None:
        drives = self._settings.rays
        at = frame.sample or 0
        site = np.zeros(2)
        strongest = np.abs(drives.gain[at]).argmax()
        user = _points(30, drives.azimuth_t[at, strongest])  # where drives have no positions
        route = user[None]
        if drives.position is not None and drives.bs_position is not None:
            drive = np.searchsorted(drives.bounds, at, "right")
            route = drives.position[slice(*drives.bounds[drive - 1 : drive + 1]), :2]
            site = drives.bs_position[at, :2]
            user = drives.position[at, :2]
        corners = np.vstack([route, site])
        half = 0.62 * np.ptp(corners, axis=0).max() + 1
        zenith = np.full_like(_AZIMUTHS, drives.zenith_t[at, strongest] or np.pi / 2)
        gains = self._pairs.site_gains(zenith, _AZIMUTHS)[:, site_beam]
        lobe = site + _lobe(gains, float(np.linalg.norm(user - site)), drives.facing_azimuth[at])
        axes.plot(*route.T, color="0.75", linewidth=3, zorder=0)
        axes.fill(*lobe.T, color="C3", alpha=0.4, linewidth=0, label="base station's beam")
        lobe = user + _lobe(handset_gains, half / 3, frame.surroundings["yaw"])
        axes.fill(*lobe.T, color="C0", alpha=0.4, linewidth=0, label="handset's beam")
        axes.plot(*site, "k^")
        axes.plot(*user, "o", color="C0")
        low, high = (corners.min(0) + corners.max(0)) / 2 + np.array([[-half], [half]])
        axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
        axes.set(xlabel="x (m)", ylabel="y (m)")
        axes.set_title(verdict(frame), fontsize=10)

    def _paint_close_up(self, axes: Axes, frame: Frame, handset_gains: Array) -> None:
        drives = self._settings.rays
        yaw = frame.surroundings["yaw"]
        reach = max(_CLOSE_UP_M, 1.15 * max(self._settings.blocker_distance_m))
        amplitudes = np.abs(drives.gain[frame.sample])
        lengths = 1 + 20 * np.log10(amplitudes / (amplitudes.max() or 1) + 1e-9) / _RAY_RANGE_DB
        ends = _points(reach * lengths.clip(0), drives.azimuth_r[frame.sample])
        rays = np.stack([0 * ends, ends], 1).reshape(-1, 2)
        axes.plot(*rays.T, color="C2", linewidth=1, label="rays as they arrive")
        axes.fill(*_lobe(handset_gains, reach / 2, yaw).T, color="C0", alpha=0.4, linewidth=0)
        axes.plot(*_points(np.array([0, reach / 4]), np.full(2, yaw)).T, "k", label="heading")
        centres = frame.surroundings["screen_centres"][:, :2]
        sideways = centres[:, ::-1] * [-1, 1] / np.linalg.norm(centres, axis=1, keepdims=True)
        half_widths = sideways * frame.surroundings["screen_widths"][:, None] / 2
        edges = np.stack([centres - half_widths, centres + half_widths, np.nan * centres], 1)
        axes.plot(*edges.reshape(-1, 2).T, color="C1", linewidth=4, label="blockers")
        axes.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", xlabel="m")
        axes.set_title("Round the handset", fontsize=10)

    def _paint_belief(self, axes: Axes, frame: Frame) -> None:
        prior = frame.prior[0, 0].reshape(self._pairs.layout)
        shown = np.log10(prior / prior.max() + 1e-9)
        axes.imshow(shown, "Greys", vmin=-_BELIEF_RANGE, vmax=2, origin="lower", aspect="auto")
        marks = [
            (frame.true_index[0], "oC2", "best pair"),
            (frame.estimated_index[0], "xC3", "data pair"),
        ]
        if frame.sounding is not None:
            marks.insert(0, (frame.sounding.sent(0), ".C0", "probes"))
        for pairs, look, label in marks:
            rows, columns = np.divmod(pairs[pairs >= 0], prior.shape[1])
            axes.plot(columns, rows, look, fillstyle="none", label=label)
        axes.set(xlabel="Base station's beam (shade: prior)", ylabel="Handset's beam")
