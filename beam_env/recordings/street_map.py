"""Draws a drive from above: the base station, the user's route, and any known buildings.

Every map is in the base station's own frame. The base station stands at the origin and faces along
x, so a point is given in metres ahead of it and to its left. Agents that know positions use the
same frame. matplotlib is imported only when a map is drawn.
"""

from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings import footprints
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives, site_frame

_MARGIN_M = 15.0  # round the route and the base station
_PATH_TOLERANCE_M = 1.5  # the stored angles and delays are rounded


def seen_from_station(drives: Drives, sample: int, points: Array) -> Array:
    """Convert points of the scene, (count, 2 or 3), to the frame of one position's base station."""
    station = np.asarray(drives.bs_position)[sample, :2]
    return site_frame(points[:, :2], station, drives.facing_azimuth[sample])


def buildings_round(drives: Drives, sample: int) -> list[Array]:
    """Return the outlines of the buildings in the frame of one position's base station.

    The list is empty unless that base station is one of those in the shipped cities.
    """
    keys = footprints.station_keys(drives)
    city = None if keys is None else footprints.city_of(keys[sample])
    if city is None:
        return []
    return [seen_from_station(drives, sample, outline) for outline in footprints.outlines_of(city)]


def _unit_vector(zenith: float, azimuth: float) -> Array:
    return np.sin(zenith) * np.array([np.cos(azimuth), np.sin(azimuth), 0]) + [0, 0, np.cos(zenith)]


def strongest_path(drives: Any, sample: int) -> Array | None:
    """Reconstruct the strongest ray's way from the base station to the user at one position.

    A ray is stored as its two directions and its delay. Those fix its way if it bounces at most
    once, since it then bounces where the two directions cross.

    Returns:
        Shape (2 or 3, 2). Its corners in the base station's frame. None if there is no ray, if it
        bounces more often, or if the drives lack positions, delays or angles of arrival.
    """
    needed = (drives.position, drives.bs_position, drives.delay, drives.zenith_r, drives.azimuth_r)
    if any(array is None for array in needed) or not drives.gain[sample].any():
        return None
    ray = sample, np.abs(drives.gain[sample]).argmax()
    station, user = drives.bs_position[sample], drives.position[sample]
    leaving = _unit_vector(drives.zenith_t[ray], drives.azimuth_t[ray])
    arriving = _unit_vector(drives.zenith_r[ray], drives.azimuth_r[ray])  # it points to the source
    length = LIGHT_SPEED * drives.delay[ray]
    if np.linalg.norm(station + length * leaving - user) < _PATH_TOLERANCE_M:
        return seen_from_station(drives, sample, np.array([station, user]))
    # Solve station + a × leaving = user + b × arriving for the lengths a and b of the two legs.
    legs = np.linalg.lstsq(np.column_stack([leaving, -arriving]), user - station)[0]
    bounce = station + legs[0] * leaving
    miss = np.linalg.norm(user + legs[1] * arriving - bounce)
    if legs.min() <= 0 or max(miss, abs(legs.sum() - length)) > _PATH_TOLERANCE_M:
        return None
    return seen_from_station(drives, sample, np.array([station, bounce, user]))


def paint_buildings(axes: Any, drives: Drives, sample: int) -> None:
    """Draw the buildings round one position's base station, with their credit, if any are known."""
    from matplotlib.patches import PathPatch
    from matplotlib.path import Path

    outlines = buildings_round(drives, sample)
    if not outlines:
        return
    city = Path.make_compound_path(*(Path(outline, closed=True) for outline in outlines))
    look = {"facecolor": "#dcd7cf", "edgecolor": "#a39d93", "linewidth": 0.7}
    # `add_patch` would be slow, since it walks through every corner to widen the axes' limits.
    axes.add_artist(PathPatch(city, zorder=0, label="buildings", **look))
    corner = {"transform": axes.transAxes, "ha": "right", "va": "bottom"}
    axes.text(0.99, 0.01, footprints.CREDIT, fontsize=6.5, color="0.25", **corner)


def paint_streets(axes: Any, drives: Any, sample: int) -> None:
    """Draw the buildings, the route, the user and the base station, on a square that holds them.

    Args:
        axes: Matplotlib axes.
        drives: `Drives` with `position` and `bs_position`.
        sample: The user's present position, as an index into the positions of all the drives.
    """
    paint_buildings(axes, drives, sample)
    drive = np.searchsorted(drives.bounds, sample, "right") - 1
    first, end = drives.bounds[drive : drive + 2]
    route = seen_from_station(drives, sample, drives.position[first:end])
    axes.plot(*route.T, color="0.45", linestyle=":", zorder=1, label="route")
    axes.plot(*route[sample - first], "o", color="k", mfc="w", mew=2, zorder=5, label="user")
    paint_station(axes, route)


def paint_station(axes: Any, places: Array) -> None:
    """Draw the base station, on a square that holds it and these places (count, 2)."""
    axes.plot(0, 0, "k>", markersize=9, zorder=5, label="base station")
    low, high = np.minimum(places.min(0), 0), np.maximum(places.max(0), 0)
    ahead, left = (low + high) / 2
    half_side = (high - low).max() / 2 + _MARGIN_M
    axes.set(
        xlim=(ahead - half_side, ahead + half_side),
        ylim=(left - half_side, left + half_side),
        xlabel="Ahead of the base station (m)",
        ylabel="To its left (m)",
        aspect="equal",
    )
