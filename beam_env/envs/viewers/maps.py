"""The map of a time slot, with the data beam and the rays as seen from above.

The base station stands at the origin and faces along x. The recorded rays, `drives`, have a row for
each position, and `frame.sample` is the present one.
"""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from beam_env.arrays.handset import BeamPairs
from beam_env.common.types import Array
from beam_env.envs.frame import Frame
from beam_env.envs.settings import Settings
from beam_env.envs.viewers.base import BEST_COLOR, DATA_COLOR, from_polar
from beam_env.recordings.street_map import paint_streets, strongest_path

AZIMUTHS = np.linspace(-np.pi, np.pi, 1441)  # Beam patterns are drawn at these angles.
RAY_COLOR = "#7b3294"
_RAY_RANGE_DB = 30.0  # A ray this much weaker than the strongest is drawn with no length.
# A beam's outline reaches this far under its peak, which shows its main lobe and little else.
_BEAM_RANGE_DB = 15.0


def _lengths(powers: Array, range_db: float) -> Array:
    """Map powers to lengths that fall linearly in dB, from 1 for the largest to 0."""
    relative_db = 10 * np.log10(powers / (powers.max() or 1) + 1e-12)
    return (1 + relative_db / range_db).clip(0)


def beam_outline(gains: Array, reach: float, facing: float = 0.0) -> Array:
    """Return the x and y of a beam's outline, given its power gains at `AZIMUTHS`.

    The peak lies at the distance `reach`, and the beam is turned by `facing` radians.
    """
    return from_polar(reach * _lengths(gains, _BEAM_RANGE_DB), AZIMUTHS + facing)


def paint_rays(axes: Axes, gains: Array, azimuths: Array, longest: float) -> None:
    """Draw a line from the origin along each ray, whose length shows its power in dB.

    Args:
        axes: Where to draw.
        gains: Shape (rays,). Complex gains.
        azimuths: Shape (rays,). The rays' directions in radians.
        longest: The length of the strongest ray.
    """
    ends = from_polar(longest * _lengths(np.abs(gains) ** 2, _RAY_RANGE_DB), azimuths)
    out_and_back = np.stack([np.zeros_like(ends), ends], 1).reshape(-1, 2)
    axes.plot(*out_and_back.T, color=RAY_COLOR, linewidth=0.7, zorder=3, label="rays")


def station_gains(array: Any, codeword: int, zenith: float) -> Array:
    """Return the power gains of the base station's beam at `AZIMUTHS`, for one zenith.

    A codeword of -1, which is no beam, has no gain.
    """
    zeniths = np.full_like(AZIMUTHS, zenith)
    if codeword < 0:
        return np.zeros_like(AZIMUTHS)
    if isinstance(array, BeamPairs):
        return array.site_gains(zeniths, AZIMUTHS)[:, codeword % array.num_site_beams]
    weights = np.exp(-1j * array.codebook[:, codeword])
    return np.abs(array.responses(zeniths, AZIMUTHS) @ weights) ** 2


def paint_lone_station(axes: Axes) -> None:
    """Draw the base station of a recording without positions, with room for beams of length 1."""
    axes.plot(0, 0, "k>", markersize=9, zorder=5, label="base station")
    axes.set(xlim=(-0.6, 1.6), ylim=(-1.1, 1.1), aspect="equal", xticks=[], yticks=[])
    axes.set_title("From above", fontsize=10)


def strongest_zenith(drives: Any, sample: int | None) -> float:
    """Return the zenith at which beams are cut: the strongest ray's, or else the horizon's."""
    if drives is None or sample is None or not drives.gain[sample].any():
        return np.pi / 2
    zeniths, _ = drives.departures(sample)
    return float(zeniths[np.abs(drives.gain[sample]).argmax()])


def _paint_place(axes: Axes, drives: Any, sample: int | None) -> float:
    """Draw what the recording tells of the place, and return the length at which to draw beams."""
    if sample is None or drives is None or drives.position is None or drives.bs_position is None:
        paint_lone_station(axes)
        return 1.0
    paint_streets(axes, drives, sample)
    title = "From above"
    if drives.los is not None:
        title += ": line of sight" if drives.los[sample] else ": no line of sight"
    axes.set_title(title, fontsize=10)
    path = strongest_path(drives, sample)
    corners = np.zeros((0, 2)) if path is None else path  # An empty line keeps the legend steady.
    axes.plot(*corners.T, color=RAY_COLOR, linewidth=1.6, zorder=3, label="strongest path")
    if path is not None:
        return float(np.linalg.norm(path[1]))
    return float(np.linalg.norm((drives.position[sample] - drives.bs_position[sample])[:2]))


def paint_map(axes: Axes, settings: Settings, frame: Frame) -> None:
    """Draw the data beam and the best beam from above, with as much as the recording tells."""
    drives, sample = settings.rays, frame.sample
    reach = _paint_place(axes, drives, sample)
    if drives is not None and sample is not None:
        _, azimuths = drives.departures(sample)
        paint_rays(axes, drives.gain[sample], azimuths, reach / 2)
    zenith = strongest_zenith(drives, sample)
    array = settings.antenna_array()
    data = beam_outline(station_gains(array, frame.estimated_index.item(0), zenith), reach)
    best = beam_outline(station_gains(array, frame.true_index.item(0), zenith), reach)
    axes.fill(*data.T, color=DATA_COLOR, alpha=0.75, linewidth=2, zorder=2, label="data beam")
    axes.plot(*best.T, color=BEST_COLOR, linestyle="--", linewidth=1, zorder=2, label="best beam")
