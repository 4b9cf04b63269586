"""The viewer of `CellBeamTracking-v0`, in which the users of one base station share its pilots.

The left of the picture is the cell from above, with each user and its data beam. On the right are
the gain of the pilots over direction, the users' priors over the same directions, and each data
beam's loss in dB against that user's best codeword. A user is known by the number of its *seat*,
which is its place along the first axis of the observation.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.rewards import NEAR_BEST_DB
from beam_env.envs.viewers import directions, maps
from beam_env.envs.viewers.base import (
    BELIEF_DECADES,
    BEST_COLOR,
    DATA_COLOR,
    MIN_LOSS_SHOWN_DB,
    PILOT_COLOR,
    Viewer,
    from_polar,
    say_no_belief,
)
from beam_env.recordings import street_map
from beam_env.recordings.records.sequences import site_of_each

_MISSED_COLOR = "#b2182b"
_NO_SIGNAL_COLOR = "0.45"
_PILOT_RANGE_DB = 25  # The plot of the pilots' gain reaches this far under its top.
_BLACK_AT = 2  # A prior peaks at 0 on its scale, and so stays light enough for the marks on it.


def _losses(frame: Frame) -> Array:
    """Return each user's loss in dB. A user starts on its best beam."""
    return np.zeros(len(frame.true_index)) if frame.row_losses is None else frame.row_losses


def _outcomes(frame: Frame) -> list[tuple[str, str, Array]]:
    """Sort the users by how they were served. Each group has a label, a colour and its seats."""
    has_signal = frame.true_index[:, 0] >= 0
    is_near = _losses(frame) <= NEAR_BEST_DB
    return [
        (f"user within {NEAR_BEST_DB:g} dB", BEST_COLOR, np.flatnonzero(has_signal & is_near)),
        ("user beyond that", _MISSED_COLOR, np.flatnonzero(has_signal & ~is_near)),
        ("no signal", _NO_SIGNAL_COLOR, np.flatnonzero(~has_signal)),
    ]


def _title(frame: Frame) -> str:
    if frame.row_losses is None:
        return f"Time slot {frame.tti}: the episode starts"
    (_, _, near), *_ = _outcomes(frame)
    return (
        f"Time slot {frame.tti}: the data beam is within {NEAR_BEST_DB:g} dB of the best beam "
        f"for {len(near)} of {len(frame.true_index)} users"
    )


def _paint_users(axes: Axes, frame: Frame, places: Array) -> None:
    """Draw each user at its place (seats, 2), with the number of its seat."""
    number: dict[str, Any] = {"color": "w", "fontsize": 7, "ha": "center", "va": "center_baseline"}
    for label, color, seats in _outcomes(frame):
        axes.plot([], [], "o", color=color, markersize=9, label=label)
        for seat in seats:
            # A disc is the box of its number, so that it hides the whole of a user behind it.
            disc = {"boxstyle": "circle,pad=0.2", "facecolor": color, "edgecolor": "w", "lw": 0.5}
            x, y = places[seat]
            axes.text(x, y, str(seat), bbox=disc, fontweight="bold", zorder=6, **number)


def _paint_losses(axes: Axes, frame: Frame) -> None:
    """Draw each user's loss as a bar, with a dot on top so that a loss of 0 shows too."""
    losses = _losses(frame)
    for _, color, seats in _outcomes(frame):
        axes.bar(seats, losses[seats], width=0.6, color=color)
        axes.plot(seats, losses[seats], ".", color=color, clip_on=False, zorder=3)
    axes.set(xlim=(-0.6, len(losses) - 0.4), xlabel="User")
    axes.set(ylim=(0, max(MIN_LOSS_SHOWN_DB, 1.1 * losses.max())), ylabel="Loss (dB)")
    axes.xaxis.set_major_locator(MaxNLocator(12, integer=True, min_n_ticks=1))


class CellViewer(Viewer):
    """Draws the map, the shared pilots, and each user's prior and loss."""

    def _lay_out(self) -> None:
        self._array = self._settings.antenna_array()
        self._sideways_ticks = directions.degree_ticks(self._array)
        self._figure.set_size_inches(11, 6.4)
        places: Any = [["map", "beams"], ["map", "belief"], ["map", "loss"]]
        self._is_line = self._array.grid.shape[0] == 1
        heights = (2, 4, 1.3) if self._is_line else (3, 3, 1.3)
        self._axes = self._figure.subplot_mosaic(places, height_ratios=heights)
        self._figure.subplots_adjust(
            left=0.07, right=0.98, top=0.83, bottom=0.08, hspace=0.55, wspace=0.2
        )

    def _paint(self, frame: Frame) -> None:
        beams, belief = self._axes["beams"], self._axes["belief"]
        self._paint_map(self._axes["map"], frame)
        gains_db = directions.pilot_gains_db(self._array, frame.sounding)
        if self._is_line:
            self._paint_line(frame, gains_db)
        else:
            self._paint_plane(frame, gains_db)
        for axes in (beams, belief):
            axes.set_xticks(*self._sideways_ticks)
        beams.set_title("Where the pilots point", fontsize=10)
        belief.set_title("Where the trackers expected the signals", fontsize=10)
        belief.set_xlabel(directions.SIDEWAYS_LABEL)
        if not self._has_belief():
            say_no_belief(belief)
        _paint_losses(self._axes["loss"], frame)
        self._head(_title(frame))

    def _paint_map(self, axes: Axes, frame: Frame) -> None:
        """Draw the users and their data beams from above, with as much as the recording tells."""
        drives, samples = self._settings.rays, frame.surroundings["samples"]
        if drives.position is None or drives.bs_position is None:
            places, reaches = self._paint_directions(axes, samples)
        else:
            places, reaches = self._paint_streets(axes, samples)
        for sample, codeword, reach in zip(
            samples, frame.estimated_index[:, 0], reaches, strict=True
        ):
            gains = maps.station_gains(self._array, codeword, maps.strongest_zenith(drives, sample))
            outline = maps.beam_outline(gains, reach)
            axes.fill(*outline.T, color=DATA_COLOR, alpha=0.4, zorder=2, label="data beam")
        _paint_users(axes, frame, places)

    def _paint_streets(self, axes: Axes, samples: Array) -> tuple[Array, Array]:
        """Draw the site and the strongest paths. Return the users' places and beams' lengths."""
        drives = self._settings.rays
        street_map.paint_buildings(axes, drives, samples[0])
        # The map holds all the site's drives, so that it stays still as the users come and go.
        sites = site_of_each(drives).repeat(np.diff(drives.bounds))
        of_site = drives.position[sites == sites[samples[0]]]
        street_map.paint_station(axes, street_map.seen_from_station(drives, samples[0], of_site))
        axes.set_title("From above", fontsize=10)
        places = street_map.seen_from_station(drives, samples[0], drives.position[samples])
        reaches = np.linalg.norm(places, axis=1)
        look: dict[str, Any] = {"color": maps.RAY_COLOR, "linewidth": 0.8, "zorder": 3}
        axes.plot([], [], label="strongest path", **look)
        for seat, sample in enumerate(samples):
            if (path := street_map.strongest_path(drives, sample)) is not None:
                axes.plot(*path.T, **look)
                reaches[seat] = np.linalg.norm(path[1])  # up to where the path bounces
        return places, reaches

    def _paint_directions(self, axes: Axes, samples: Array) -> tuple[Array, Array]:
        """Stand in for `_paint_streets` without positions: a user lies along its strongest ray."""
        drives = self._settings.rays
        maps.paint_lone_station(axes)
        axes.set_title("From above, with each user along its strongest ray", fontsize=10)
        azimuths = [drives.departures(each)[1][abs(drives.gain[each]).argmax()] for each in samples]
        reaches = np.linspace(1, 0.5, len(samples))  # They differ, to keep neighbours apart.
        return from_polar(reaches, np.array(azimuths)), reaches

    def _log_priors(self, frame: Frame) -> Array:
        """Return log₁₀ of each user's prior relative to its peak, (seats, rows, columns)."""
        grid = self._array.grid
        if not self._has_belief():
            return np.full((len(frame.true_index), *grid.shape), -BELIEF_DECADES)
        log_priors = (directions.log_prior_of(self._array, belief) for belief in frame.prior)
        return np.array([directions.centred(grid, each) for each in log_priors])

    def _mark_beams(self, axes: Axes, frame: Frame) -> None:
        """Mark where each user's data beam and best beam peak. A line has a row for each user."""
        for codewords, marker, color, label in (
            (frame.estimated_index[:, 0], "x", DATA_COLOR, "data beam's peak"),
            (frame.true_index[:, 0], "o", BEST_COLOR, "best beam's peak"),
        ):
            seats = np.flatnonzero(codewords >= 0)
            peaks = [directions.peak_of_codeword(self._array, each) for each in codewords[seats]]
            rows, columns = np.reshape(peaks, (-1, 2)).T
            look: dict[str, Any] = {"fillstyle": "none", "markersize": 6, "mew": 1.2}
            heights = seats if self._is_line else rows
            axes.plot(columns, heights, marker, color=color, label=label, **look)

    def _paint_line(self, frame: Frame, gains_db: Array) -> None:
        """Draw a linear array's pilots as curves, above an image with one row for each prior."""
        beams, belief = self._axes["beams"], self._axes["belief"]
        grid = self._array.grid
        for gain in gains_db:
            beams.plot(directions.centred(grid, gain)[0], color=PILOT_COLOR, linewidth=0.7)
        beams.plot([], [], color=PILOT_COLOR, label="pilots")
        top_db = 10 * np.log10(self._array.num_antennas) + 2
        beams.set(xlim=(-0.5, grid.shape[1] - 0.5), ylim=(top_db - _PILOT_RANGE_DB, top_db))
        beams.set_ylabel("Gain (dB)")
        image = self._log_priors(frame)[:, 0]
        belief.imshow(
            image,
            "Greys",
            vmin=-BELIEF_DECADES,
            vmax=_BLACK_AT,
            aspect="auto",
            interpolation="nearest",
        )
        belief.set_ylabel("User")
        belief.yaxis.set_major_locator(MaxNLocator(8, integer=True, min_n_ticks=1))
        self._mark_beams(belief, frame)

    def _paint_plane(self, frame: Frame, gains_db: Array) -> None:
        """Draw a planar array's images: the strongest pilot's gain, and the largest prior."""
        peak_db = 10 * np.log10(self._array.num_antennas)
        strongest = directions.centred(self._array.grid, gains_db.max(0, initial=-99))
        images = {
            "beams": (strongest, "Blues", peak_db - _PILOT_RANGE_DB, peak_db + 5),
            "belief": (self._log_priors(frame).max(0), "Greys", -BELIEF_DECADES, _BLACK_AT),
        }
        places, labels = directions.degree_ticks(self._array, upwards=True)
        for name, (image, colors, low, high) in images.items():
            axes = self._axes[name]
            axes.imshow(image, colors, vmin=low, vmax=high, origin="lower", aspect="auto")
            axes.set_yticks(places[1::2], labels[1::2])  # There is no room for all.
            axes.set_ylabel("Elevation")
            self._mark_beams(axes, frame)
