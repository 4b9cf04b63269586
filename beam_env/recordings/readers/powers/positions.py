"""Reads the user's positions beside measured powers, as metres east and north of the base station.

A log may give metres, UTM coordinates, or latitude and longitude. The origin is the base station
(the site), from the option `power_origin` or from the log's own columns. It is never taken from the
user's positions, since a training file and a test file would then lie in different frames.
A fix is one measured position of the user.

Positions are optional, so those that cannot be read bring a warning and no error.

A canonical heading is one in lower case, without spaces or punctuation.
"""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.powers import fixes
from beam_env.recordings.readers.powers.log_columns import ArrayColumns, LogColumns, words_of
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.table import canonical

# The names of an array that holds all coordinates of the user, or of the site.
ARRAYS = (
    "position",
    "position_m",
    "positions",
    "pos",
    "location",
    "ue_position",
    "user_position",
    "utm",
)
SITE_ARRAYS = ("bs_position", "site_position")
# Parts of a coordinate's canonical heading, such as "gps_pos_lat_deg": whose coordinate it is, and
# an optional word for "position".
_USER = "(?:ue|user|rx|gps|gnss|veh|vehicle|car|enu|rel|local){0,2}"
_SITE = "(?:site|bs|gnb|cell|tx)"
_PLACE = "(?:pos|position|loc|location|coord|utm|wgs84)?"
# A heading with one of these words brings a warning if no positions could be read.
_COORDINATE_WORDS = {"lat", "latitude", "latlon", "east", "easting", "utm"}
_METRES_PER = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
# Patterns for the names of a pair of axes.
_METRIC_AXES = (("east(?:ing)?|utme", "north(?:ing)?|utmn"), ("x", "y"))
_GEOGRAPHIC_AXES = (("lat(?:itude)?", "lon(?:g|gitude)?|lng"),)
_NO_FIX = (-999.0, -9999.0)  # what loggers write while they have no position
_MAX_DEGREES_WIDE = 0.2  # about 20 km, which is wider than any radio cell
_NEAREST_UTM_M = 100_000.0  # every UTM easting exceeds this, and no distance within a cell does


class _Coordinates(NamedTuple):
    """A pair of coordinates for each row, before an origin is subtracted."""

    values: Array  # (rows, 2): east and north, or latitude and longitude
    name: str  # of the columns or the array, for messages
    unit: str | None  # "m" or "deg", if the names state it


def stated_origin(origin: Any) -> Array | None:
    """Check the argument `power_origin`, and return its two coordinates without any height."""
    if origin is None:
        return None
    values = checks.finite("power_origin", checks.real_array("power_origin", origin))
    if values.shape not in ((2,), (3,)):
        raise ValueError(
            f"power_origin is {origin!r}. Give the site's latitude and longitude, or its east and "
            "north in metres, as the positions have them"
        )
    return values[:2]


def _with_short_unit(name: str) -> str:
    """Make a heading canonical, and shorten its unit: "East (metres)" becomes "eastm"."""
    name = re.sub("met(er|re)s?$", "m", canonical(name)).replace("feet", "ft")
    return re.sub("(dd|decimaldeg|deg(rees)?[ne])$", "deg", name)


def _axis_column(columns: LogColumns, pattern: str) -> tuple[int, str | None] | None:
    """Return the index and unit of the first matching column. The pattern's group is the unit."""
    for column, name in enumerate(columns.names):
        if match := re.fullmatch(pattern, _with_short_unit(name)):
            return column, match[1] or columns.units.get(column)
    return None


def _in_columns(columns: LogColumns, owner: str, in_degrees: bool) -> _Coordinates | None:
    """Read a pair of columns in degrees or in metres. `owner` is `_USER` or `_SITE`."""
    units = "deg" if in_degrees else "|".join(_METRES_PER)
    for axes in _GEOGRAPHIC_AXES if in_degrees else _METRIC_AXES:
        patterns = [f"{owner}{_PLACE}(?:{axis}){_PLACE}({units})?" for axis in axes]
        found = [match for pattern in patterns if (match := _axis_column(columns, pattern))]
        if len(found) < 2:
            continue
        values = [
            columns.numbers(column) * _METRES_PER.get(unit or "m", 1) for column, unit in found
        ]
        name = " and ".join(columns.names[column] for column, _ in found)
        if in_degrees:
            return _Coordinates(np.stack(values, 1), name, "deg")
        are_metres = all(unit in _METRES_PER for _, unit in found)
        return _Coordinates(np.stack(values, 1), name, "m" if are_metres else None)
    return None


def _in_array(content: Mapping[str, Any], key: str, count: int) -> _Coordinates:
    """Read an array of 2 or 3 coordinates for each of `count` samples, which may be transposed."""
    values = np.atleast_2d(checks.real_array(repr(key), content[key]))
    if len(values) != count and values.shape[1] in (1, count):
        values = values.T
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise ValueError(f"{key!r} has the shape {values.shape}, not (samples, 2) or (samples, 3)")
    return _Coordinates(values[:, :2], repr(key), "m" if canonical(key) == "positionm" else None)


def _look_like_degrees(values: Array) -> bool:
    """Tell whether coordinates are under 360 and, compared with their size, barely change."""
    known = values[np.isfinite(values).all(1) & values.any(1)]
    if not len(known):
        return False
    farthest = np.abs(known).max()
    width = np.ptp(known, axis=0).max()
    return bool(farthest <= 360 and 0 < width < min(_MAX_DEGREES_WIDE, farthest / 10))


def _from_degrees(user: _Coordinates, site: Array | None) -> Array:
    """Convert latitude and longitude to metres from the site, which is also in degrees."""
    if site is None:
        raise ValueError(
            f"{user.name} are degrees, which need an origin to become metres. Pass the site's "
            "latitude and longitude as power_origin (--power-origin), the same for every file"
        )
    metres = fixes.east_and_north(user.values, site)
    if np.isnan(metres).all() and np.isfinite(user.values).any():
        raise ValueError(
            f"none of {user.name} lies within 100 km of the origin. Give both in decimal degrees, "
            "and power_origin (--power-origin) as the latitude and then the longitude"
        )
    return metres


def _in_metres(user: _Coordinates, site: Array | None) -> Array:
    """Subtract the site from coordinates in metres, and put NaN where a position is missing."""
    values = np.where(np.isin(user.values, _NO_FIX).all(1, keepdims=True), np.nan, user.values)
    if user.unit is None and _look_like_degrees(values):
        raise ValueError(
            f"the values of {user.name} look like degrees. If they are, name them latitude and "
            "longitude, and pass the site's as power_origin (--power-origin). If they are metres, "
            "name them east_m and north_m, or position_m"
        )
    # Among UTM coordinates, zeros are what a receiver without a fix writes.
    is_zero = ~values.any(1)
    if not is_zero.all() and not (np.abs(values[~is_zero]).max(1) < _NEAREST_UTM_M).any():
        values[is_zero] = np.nan
    if site is None:
        return values
    distances = np.hypot(*(values - site).T)
    if np.isfinite(distances).any() and np.nanmin(distances) > _NEAREST_UTM_M:
        raise ValueError(
            f"none of {user.name} lies within 100 km of the origin. Give power_origin "
            "(--power-origin) as the site's east and north in metres, in the same UTM zone"
        )
    return values - site


def _best_in_columns(columns: LogColumns, origin: Array | None) -> Array | None:
    """Read the positions from a log that may have them in metres, in degrees, or in both.

    If it has both, the degrees are read if the site is given in degrees, and else the metres.
    """

    def site(in_degrees: bool) -> Array | None:
        """Return the stated origin, or else the site's own columns in this unit, or else None."""
        found = _in_columns(columns, _SITE, in_degrees) if origin is None else None
        return found.values if found else origin

    metres = _in_columns(columns, _USER, in_degrees=False)
    if metres is None:
        degrees = _in_columns(columns, _USER, in_degrees=True)
        return _from_degrees(degrees, site(in_degrees=True)) if degrees else None
    site_in_metres = site(in_degrees=False)
    if origin is not None or site_in_metres is None:
        # A stated origin has no unit. It is in degrees if that puts the user near the site.
        site_in_degrees = site(in_degrees=True)
        may_be_degrees = site_in_degrees is not None and (np.abs(site_in_degrees) <= 360).all()
        if may_be_degrees and (degrees := _in_columns(columns, _USER, in_degrees=True)):
            converted = fixes.east_and_north(degrees.values, np.asarray(site_in_degrees))
            if np.isfinite(converted).any():
                return converted
    return _in_metres(metres, site_in_metres)


def _notice_unread(source: str, names: Iterable[str], origin: Array | None) -> None:
    """Warn that no positions were found, if a heading or a stated origin suggests some."""
    likely = [name for name in names if _COORDINATE_WORDS.intersection(words_of(name))]
    likely = [name for name in likely if not re.match(_SITE, canonical(name))]
    if likely or origin is not None:
        cause = f"{likely[0]} is not read" if likely else "power_origin has no positions to move"
        fixes.left_out(
            f"{source}: {cause}. Name the user's two coordinates latitude and longitude, or "
            "east_m and north_m"
        )


def in_columns(
    columns: LogColumns, origin: Array | None, other_names: Iterable[str] = ()
) -> Array | None:
    """The positions in a pair of columns, such as east_m and north_m, or lat and lon.

    Args:
        columns: The log's columns, which may also hold the site's coordinates.
        origin: The site, in the log's coordinates. It takes the place of such columns.
        other_names: The names of the source's other arrays. A warning may point to one of them.

    Returns:
        Shape (rows, 2), in metres east and north, with NaN for a missing fix. None if there are no
        positions, or, after a warning, if they cannot be read.
    """
    try:
        position = _best_in_columns(columns, origin)
    except ValueError as error:
        has_source = str(error).startswith(columns.source)
        fixes.left_out(error if has_source else f"{columns.source}: {error}")
        return None
    if position is None:
        _notice_unread(columns.source, [*columns.names, *other_names], origin)
    return position


def in_arrays(
    content: Mapping[str, Any], name: str, count: int, origin: Array | None
) -> Array | None:
    """Read the positions among named arrays: one array of coordinates, or a vector for each axis.

    Args:
        content: The arrays by name.
        name: The source, for messages.
        count: The number of samples.
        origin: The site, in the arrays' coordinates, or None.

    Returns:
        The positions in metres, as from `in_columns`.
    """
    if (key := matrix_files.first_named(content, ARRAYS)) is None:
        return in_columns(ArrayColumns(content, name, count), origin, content)
    try:
        user = _in_array(content, key, count)
        # An array of two coordinates is what `Powers.save` writes, and counts from the site
        # already. So an array with the site's position applies only beside three coordinates.
        has_height = 2 not in np.shape(content[key])
        site_key = matrix_files.first_named(content, SITE_ARRAYS)
        if origin is None and has_height and site_key:
            origin = _in_array(content, site_key, count).values
        return _in_metres(user, origin)
    except ValueError as error:
        fixes.left_out(f"{name}: {error}")
        return None
