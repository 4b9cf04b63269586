"""The viewer of `SceneBeamTracking-v0`, which replays ray-traced trajectories through a city.

The left of the picture is the map of `maps.py`. On the right are three plots: the gain of the
pilots over direction, the tracker's prior over direction, and the data beam's loss in dB against
the best codeword so far. Directions are the points of the array's fine grid (`arrays.base.Grid`).
They lie along a line for a linear array, and fill an image for a planar one.
"""

from typing import Any, NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.viewers.base import (
    BELIEF_DECADES,
    BEST_COLOR,
    DATA_COLOR,
    Viewer,
    loss_title,
    paint_losses,
    paint_pilots,
    say_no_belief,
)
from beam_env.envs.viewers.directions import (
    SIDEWAYS_LABEL,
    centred,
    degree_ticks,
    log_prior_of,
    peak_of_codeword,
    pilot_gains_db,
)
from beam_env.envs.viewers.maps import paint_map

_MAX_PILOTS_SHOWN = 4
_PILOT_RANGE_DB = 20  # An image of the pilots' gain reaches this far under the array's peak gain.


class _Mark(NamedTuple):
    """Where a beam peaks in the image of the directions, and how that is drawn."""

    row: int
    column: int
    color: str
    line_style: str
    marker: str
    label: str


class SceneViewer(Viewer):
    """Draws the map, the pilot beams, the prior and the loss."""

    def _lay_out(self) -> None:
        self._array = self._settings.antenna_array()
        self._sideways_ticks = degree_ticks(self._array)
        self._figure.set_size_inches(10, 5.6)
        places: Any = [["map", "beams"], ["map", "belief"], ["map", "loss"]]
        self._axes = self._figure.subplot_mosaic(places, height_ratios=(3, 3, 2))
        self._figure.subplots_adjust(
            left=0.08, right=0.98, top=0.8, bottom=0.09, hspace=0.65, wspace=0.22
        )

    def _paint(self, frame: Frame) -> None:
        paint_map(self._axes["map"], self._settings, frame)
        gains_db = pilot_gains_db(self._array, frame.sounding)[:_MAX_PILOTS_SHOWN]
        log_prior = self._log_prior(frame)
        if self._array.grid.shape[0] == 1:
            self._paint_line(frame, gains_db, log_prior)
        else:
            self._paint_plane(frame, gains_db, log_prior)
        for name in ("beams", "belief"):
            self._axes[name].set_xticks(*self._sideways_ticks)
        self._axes["beams"].set_title("Where the pilots point", fontsize=10)
        self._axes["belief"].set_title("Where the tracker expected the signal", fontsize=10)
        self._axes["belief"].set_xlabel(SIDEWAYS_LABEL)
        if not self._has_belief():
            say_no_belief(self._axes["belief"])
        paint_losses(self._axes["loss"], frame)
        self._head(loss_title(frame))

    def _log_prior(self, frame: Frame) -> Array:
        """Return log₁₀ of the prior at each grid point, relative to its peak."""
        if not self._has_belief():
            return np.full(len(self._array.owners), -BELIEF_DECADES)
        return log_prior_of(self._array, frame.prior[0])

    def _marks(self, frame: Frame) -> list[_Mark]:
        """Return the marks of the data beam and of the best beam, where there are such beams."""
        marks = []
        for codeword, look in (
            (frame.estimated_index.item(0), (DATA_COLOR, "-", "x", "data beam")),
            (frame.true_index.item(0), (BEST_COLOR, "--", "o", "best beam")),
        ):
            if codeword >= 0:
                marks.append(_Mark(*peak_of_codeword(self._array, codeword), *look))
        return marks

    def _paint_line(self, frame: Frame, gains_db: Array, log_prior: Array) -> None:
        """Draw a linear array's pilots and prior as curves, with a vertical line for each mark."""
        beams, prior = self._axes["beams"], self._axes["belief"]
        grid = self._array.grid
        columns = np.arange(len(log_prior))
        paint_pilots(beams, columns, np.array([centred(grid, gain)[0] for gain in gains_db]))
        beams.set(ylim=(-5, 10 * np.log10(self._array.num_antennas) + 2), ylabel="Gain (dB)")
        prior.fill_between(
            columns, -BELIEF_DECADES, centred(grid, log_prior)[0], color="0.6", linewidth=0
        )
        prior.set(ylim=(-BELIEF_DECADES, 0.2), ylabel="Prior (log₁₀)")
        for axes in (beams, prior):
            axes.set_xlim(0, columns[-1])
            for mark in self._marks(frame):
                axes.axvline(
                    mark.column, color=mark.color, linestyle=mark.line_style, label=mark.label
                )

    def _paint_plane(self, frame: Frame, gains_db: Array, log_prior: Array) -> None:
        """Draw a planar array's prior as an image, and likewise its strongest pilot's gain."""
        peak_db = 10 * np.log10(self._array.num_antennas)
        places, labels = degree_ticks(self._array, upwards=True)
        images = {
            "beams": (gains_db.max(0, initial=-99), "Blues", peak_db - _PILOT_RANGE_DB, peak_db),
            "belief": (log_prior, "Greys", -BELIEF_DECADES, 1),
        }
        for name, (values, colors, low, high) in images.items():
            axes = self._axes[name]
            image = centred(self._array.grid, values)
            axes.imshow(image, colors, vmin=low, vmax=high, origin="lower", aspect="auto")
            axes.set_yticks(places[1::2], labels[1::2])  # There is no room for all.
            axes.set_ylabel("Elevation")
            for mark in self._marks(frame):
                look: dict[str, Any] = {"fillstyle": "none", "markersize": 9, "mew": 1.5}
                axes.plot(mark.column, mark.row, mark.marker, color=mark.color, **look)
