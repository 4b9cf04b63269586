"""Base stations and the routes past them, as tables give them."""

from typing import NamedTuple

import numpy as np

from beam_env.common import files
from beam_env.common.jit import Array
from beam_env.recordings import sequences
from beam_env.recordings.columns import read_columns
from beam_env.recordings.table import SEQUENCE_COLUMNS

MAX_POSITIONS = 100_000  # of one route
_PLACE = {axis: (axis, f"{axis}_m") for axis in "xyz"}
_SITE = {"site": ("site", "site_id", "bs")}


class Site(NamedTuple):
    position: Array  # (3,), metres; a height of NaN is left to the scene
    facing_azimuth: float  # radians
    label: str = ""


class Route(NamedTuple):
    points: Array  # (positions, 3), one per period; a height of NaN is left to the scene
    site: str | None = None  # the label of its base station, if the table names one


def sample_line(corners: Array, stride: float) -> Array:
    """Points `stride` apart along a line through `corners` (count, 2 or 3)."""
    along = np.append(0, np.cumsum(np.linalg.norm(np.diff(corners[:, :2], axis=0), axis=1)))
    return _sample(corners, along, stride)


def _sample(corners: Array, along: Array, stride: float) -> Array:
    count = int((along[-1] - along[0]) / stride + 1e-9) + 1
    if count > MAX_POSITIONS:
        raise ValueError(
            f"A route would have {count:,} positions, over the limit of {MAX_POSITIONS:,}. "
            "Check that it is in metres and seconds, or split it"
        )
    at = along[0] + stride * np.arange(count)
    return np.column_stack([np.interp(at, along, values) for values in corners.T])


def _points(values: dict[str, Array]) -> Array:
    heights = values.get("z", np.full(len(values["x"]), np.nan))
    return np.column_stack([values["x"], values["y"], heights])


def read_sites(path: files.PathLike) -> list[Site]:
    """A table of x, y, facing_deg (from +x towards +y), and optionally z and site."""
    names = _PLACE | {"facing": ("facing_deg", "facing_azimuth_deg")} | _SITE
    table = read_columns(path, "table of sites", names, optional=("z", "site"), labels=("site",))
    points, facing = _points(table.values), np.radians(table.values["facing"] % 360)
    labels = table.values.get("site", np.arange(len(points))).astype(str).tolist()
    for row, label in enumerate(labels):
        if label in labels[:row]:
            raise ValueError(f"{table.place(row)}: the site {label} appears twice. Rename one")
    return [Site(*entry) for entry in zip(points, facing.tolist(), labels, strict=True)]


def read_routes(path: files.PathLike, speed_m_per_s: float, period_s: float) -> list[Route]:
    """A table of waypoints: sequence, x, y, and optionally z, site and time_s.

    They are driven at the given speed, or by their times.
    """
    names: dict[str, tuple[str, ...]] = {**_PLACE, **_SITE}
    names["sequence"] = (*SEQUENCE_COLUMNS, "route", "drive")
    names["time"] = ("time_s", "time", "t", "t_s")
    table = read_columns(
        path, "table of routes", names, optional=("z", "site", "time"), labels=("sequence", "site")
    )
    kept, bounds = sequences.group(table.values["sequence"], table.place)
    points, routes = _points(table.values), []
    for rows in np.split(np.flatnonzero(kept), bounds[1:-1]):
        if "time" in table.values:
            times = table.values["time"][rows]
            if (backwards := np.diff(times) <= 0).any():
                place = table.place(rows[backwards.argmax() + 1])
                raise ValueError(f"{place}: the time is out of order. Sort each route by time")
            sampled = _sample(points[rows], times, period_s)
        else:
            sampled = sample_line(points[rows], speed_m_per_s * period_s)
        if len(sampled) < 2:
            raise ValueError(
                f"{table.place(rows[0])}: this route ends within one period. Check that it is in "
                "metres, or shorten the period"
            )
        site = str(table.values["site"][rows[0]]) if "site" in table.values else None
        routes.append(Route(sampled, site))
    return routes
