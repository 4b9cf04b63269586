"""Reads the base stations (sites) and the users' routes along which rays are traced or looked up.

Sites come from a table. Routes come from a table of waypoints, or from the output of the traffic
simulator SUMO. Each route is resampled to one position per period, the time step of the env.
Coordinates are metres in the scene's frame. docs/how-to/trace-rays.md describes the tables.
"""

import warnings
from typing import NamedTuple

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.readers.mobility import sumo
from beam_env.recordings.readers.tables import file_kinds
from beam_env.recordings.readers.tables.columns import columns_of, read_columns
from beam_env.recordings.readers.tables.table import SEQUENCE_COLUMNS, TextTable, read_packed_text
from beam_env.recordings.readers.tables.unread import notice_unread
from beam_env.recordings.records import sequences

MAX_POSITIONS = 100_000  # of one route
_MAX_TOTAL_POSITIONS = 50_000_000
_MAX_MEGABYTES = 1024
_MAX_DEGREES_PER_S = 0.002  # slower motion is taken for degrees, where this is 220 m/s
_READABLE = "a text table such as CSV, or SUMO's floating car data (--fcd-output) as XML or CSV"
_REMEDY = "A table of routes needs the columns x, y, sequence"
# The possible headings of each column.
_PLACE = {axis: (axis, f"{axis}_m") for axis in "xyz"}
_SITE = {"site": ("site", "site_id", "bs")}
_WAYPOINT: dict[str, tuple[str, ...]] = {
    **_PLACE,
    **_SITE,
    "sequence": (*SEQUENCE_COLUMNS, "route", "drive"),
    "time": ("time_s", "time", "t", "t_s"),
}


class Site(NamedTuple):
    """A base station."""

    position: Array  # (3,), metres; z is NaN if it is yet to be set from the ground's height
    facing_azimuth: float  # the array's broadside, in radians from +x towards +y
    label: str = ""  # its name in the table of sites


class Route(NamedTuple):
    """The positions of one user, one for each period."""

    points: Array  # (positions, 3), metres; z is NaN if the file gives no height
    site: str | None = None  # the label of its base station, if the table names one
    is_timed: bool = False  # whether its file gave times, which then set its speed


def sample_line(corners: Array, stride: float) -> Array:
    """Place points along a polyline, at equal horizontal distances from its start.

    Args:
        corners: Shape (count, 2) or (count, 3). The polyline, in metres.
        stride: The distance between two points, in metres.

    Returns:
        Shape (points, 2) or (points, 3).
    """
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners[:, :2], axis=0), axis=1)))
    return _sample(corners, along, stride)


def _sample(corners: Array, along: Array, stride: float, name: str = "A route") -> Array:
    """Interpolate a polyline at every `stride` of `along`, the distance or time at each corner."""
    count = int((along[-1] - along[0]) / stride + 1e-9) + 1
    if count > MAX_POSITIONS:
        raise ValueError(
            f"{name} would have {count:,} positions, over the limit of {MAX_POSITIONS:,}. "
            "Check that it is in metres and seconds, or split it"
        )
    targets = along[0] + stride * np.arange(count)
    return np.column_stack([np.interp(targets, along, values) for values in corners.T])


def _points(values: dict[str, Array]) -> Array:
    """Stack a table's x, y and z as (rows, 3), with NaN for z if it has no such column."""
    heights = values.get("z", np.full(len(values["x"]), np.nan))
    return np.column_stack([values["x"], values["y"], heights])


def read_sites(path: files.PathLike) -> list[Site]:
    """Read a table of base stations.

    Args:
        path: A table with the columns x, y and facing_deg (from +x towards +y), and optionally z
            and site, which is a label.

    Returns:
        One site for each row. Without labels, they are numbered from 0.
    """
    names = _PLACE | {"facing": ("facing_deg", "facing_azimuth_deg")} | _SITE
    synonyms = {"site": ("id", "name", "label")}
    # The columns z and site are optional, and site is read as text.
    table = read_columns(path, "table of sites", names, ("z", "site"), ("site",), synonyms)
    points, facing = _points(table.values), np.radians(table.values["facing"] % 360)
    labels = table.values.get("site", np.arange(len(points))).astype(str).tolist()
    for row, label in enumerate(labels):
        if label in labels[:row]:
            raise ValueError(f"{table.place(row)}: the site {label} appears twice. Rename one")
    return [Site(*entry) for entry in zip(points, facing.tolist(), labels, strict=True)]


def read_routes(path: files.PathLike, speed_m_per_s: float, period_s: float) -> list[Route]:
    """Read routes, and resample them to one position per period.

    Args:
        path: SUMO's floating car data, or a table of waypoints with the columns sequence, x and y,
            and optionally z, site and time_s. The file may be compressed with gzip.
        speed_m_per_s: The speed along waypoints that have no times.
        period_s: The time between two positions.

    Returns:
        The routes, in order of their first appearance.

    Raises:
        ValueError: If the file is malformed, out of order, or seems to be in degrees.
    """
    file = files.existing(path, "table of routes", _MAX_MEGABYTES)
    text = read_packed_text(file, _MAX_MEGABYTES, _READABLE)
    is_xml = file_kinds.kind_of_text(text) == file_kinds.XML
    if is_xml and (tracks := sumo.tracks_from_xml(file, text)) is not None:
        return _from_tracks(tracks, period_s)
    # The header is the line with any of these headings. An error names only the first two.
    table = TextTable(
        file, (*_PLACE["x"], *sumo.HEADINGS), _REMEDY, named=2, readable=_READABLE, text=text
    )
    if sumo.is_fcd_table(table):
        tracks = sumo.tracks_from_table(table)
        if (column := table.column(_SITE["site"])) is not None:
            warnings.warn(
                f"{file}: the column {table.header[column]!r} is not read in floating car data. To "
                "choose sites, name the columns sequence, time_s, x, y and site",
                stacklevel=2,
            )
        return _from_tracks(tracks, period_s)
    routes = _from_waypoints(table, speed_m_per_s, period_s)
    notice_unread(table, _WAYPOINT.values())
    return routes


def notice_idle_speed(routes: list[Route], path: files.PathLike, option: str) -> None:
    """Warn that the speed which the user set as `option` is unused, if the routes have times."""
    if routes[0].is_timed:
        warnings.warn(
            f"{option} has no effect, since the times in {path} set the speed. Leave it out",
            stacklevel=3,
        )


def _from_tracks(tracks: list[sumo.SumoTrajectory], period_s: float) -> list[Route]:
    """Resample SUMO's trajectories. They get no height, since SUMO's z is that of the road.

    Each has `times` (records,) in seconds, `points` (records, 2) in metres, and a `place` in its
    file for messages.
    """
    _refuse_degrees([(track.times, track.points) for track in tracks], tracks[0].place)
    num_positions = sum(np.ptp(track.times) for track in tracks) / period_s
    if num_positions > _MAX_TOTAL_POSITIONS:
        raise ValueError(
            f"{tracks[0].place} and the others would have {num_positions:,.0f} positions, over the "
            f"limit of {_MAX_TOTAL_POSITIONS:,}. Export fewer vehicles, or lengthen the period"
        )
    routes = []
    too_short = []
    for track in tracks:
        points = _sample(track.points, track.times, period_s, track.place)
        if len(points) < 2:
            too_short.append(track.place)
        else:
            heights = np.full(len(points), np.nan)
            routes.append(Route(np.column_stack([points, heights]), is_timed=True))
    if too_short:
        problem = f"{too_short[0]}: this route ends within one period"
        if not routes:
            raise ValueError(f"{problem}, as do all. Shorten the period, or run SUMO for longer")
        warnings.warn(f"{problem}. Left out {len(too_short)} such route(s)", stacklevel=3)
    return routes


def _refuse_degrees(timed: list[tuple[Array, Array]], place: str) -> None:
    """Refuse routes that move so little that they must be in longitude and latitude.

    `timed` holds the times and the points of each route, and `place` starts the error message.
    """
    speeds = np.concatenate(
        [np.linalg.norm(np.diff(points[:, :2], axis=0), axis=1) / np.diff(t) for t, points in timed]
    )
    extent = max(np.abs(points[:, :2]).max() for _, points in timed)
    if extent <= 360 and 0 < speeds.max(initial=0) < _MAX_DEGREES_PER_S:
        raise ValueError(
            f"{place}: nothing moves faster than {speeds.max():.2g} per second, so x and y look "
            "like degrees of longitude and latitude. Give the scene's metres and seconds; in SUMO, "
            "leave out --fcd-output.geo"
        )


def _from_waypoints(table: TextTable, speed_m_per_s: float, period_s: float) -> list[Route]:
    """Resample a table's waypoints by their times, or at the given speed if they have none."""
    # The first tuple lists the optional columns, and the second those that are read as text.
    columns = columns_of(table, _REMEDY, _WAYPOINT, ("z", "site", "time"), ("sequence", "site"))
    labels = columns.values["sequence"]
    times = columns.values.get("time")
    # With times, the routes' rows may be interleaved.
    order = np.arange(len(labels)) if times is None else sequences.gathered(labels)
    # `kept` masks out the routes of a single waypoint, and `bounds` separates the others.
    kept, bounds = sequences.group(labels[order], lambda row: columns.place(order[row]))
    rows_by_route = np.split(order[kept], bounds[1:-1])
    points = _points(columns.values)
    if times is not None:
        for rows in rows_by_route:
            if (backwards := np.diff(times[rows]) <= 0).any():
                place = columns.place(rows[backwards.argmax() + 1])
                raise ValueError(f"{place}: the time is out of order. Sort each route by time")
        _refuse_degrees([(times[rows], points[rows]) for rows in rows_by_route], columns.place(0))
    routes = []
    for rows in rows_by_route:
        place = columns.place(rows[0])
        if times is None:
            sampled = sample_line(points[rows], speed_m_per_s * period_s)
        else:
            sampled = _sample(points[rows], times[rows], period_s, place)
        if len(sampled) < 2:
            raise ValueError(
                f"{place}: this route ends within one period. Check that it is in metres and not "
                "degrees, or shorten the period"
            )
        site = str(columns.values["site"][rows[0]]) if "site" in columns.values else None
        if site is not None and (is_other := columns.values["site"][rows] != site).any():
            warnings.warn(
                f"{columns.place(rows[is_other.argmax()])}: the site changes, but the route keeps "
                f"its first, {site}. Start another sequence there",
                stacklevel=3,
            )
        routes.append(Route(sampled, site, times is not None))
    return routes
