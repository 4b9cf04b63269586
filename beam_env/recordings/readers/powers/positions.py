"""The user's positions in a log, as metres east and north of an origin that the user fixes.

No origin is ever taken from the positions themselves, since a training file and a test file would
then lie in different frames.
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
_USER = "(?:ue|user|rx|gps|gnss|veh|vehicle|car|enu|rel|local){0,2}"
_SITE = "(?:site|bs|gnb|cell|tx)"
_PLACE = "(?:pos|position|loc|location|coord|utm|wgs84)?"
_COORDINATE_WORDS = {"lat", "latitude", "latlon", "east", "easting", "utm"}
_METRES_PER = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_AXES = (
    ("east(?:ing)?|utme", "north(?:ing)?|utmn"),
    ("x", "y"),
    ("lat(?:itude)?", "lon(?:g|gitude)?|lng"),
)
_NO_FIX = (-999.0, -9999.0)
_MAX_DEGREES_WIDE = 0.2  # about 20 km, which is more than any cell
_NEAREST_UTM_M = 100_000.0


class _Coordinates(NamedTuple):
    values: Array  # (rows, 2): east and north, or latitude and longitude
    name: str
    unit: str | None  # "m" or "deg", if the names state it


def stated_origin(origin: Any) -> Array | None:
    """The two coordinates in the argument `power_origin`. A height after them is dropped."""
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
    name = re.sub("met(er|re)s?$", "m", canonical(name)).replace("feet", "ft")
    return re.sub("(dd|decimaldeg|deg(rees)?[ne])$", "deg", name)


def _in_columns(columns: LogColumns, owner: str, in_degrees: bool) -> _Coordinates | None:
    """owner: a pattern for the word that says whose coordinates they are."""
    units = "deg" if in_degrees else "|".join(_METRES_PER)
    for axes in _AXES[2:] if in_degrees else _AXES[:2]:
        found = []
        for axis in axes:
            pattern = f"{owner}{_PLACE}(?:{axis}){_PLACE}({units})?"
            names = map(_with_short_unit, columns.names)
            matches = ((at, re.fullmatch(pattern, name)) for at, name in enumerate(names))
            found += [(at, m[1] or columns.units.get(at)) for at, m in matches if m][:1]
        if len(found) == 2:
            values = [columns.numbers(at) * _METRES_PER.get(unit or "m", 1) for at, unit in found]
            are_metres = all(unit in _METRES_PER for _, unit in found)
            unit = "deg" if in_degrees else "m" if are_metres else None
            name = " and ".join(columns.names[at] for at, _ in found)
            return _Coordinates(np.stack(values, 1), name, unit)
    return None


def _in_array(content: Mapping[str, Any], key: str, count: int) -> _Coordinates:
    values = np.atleast_2d(checks.real_array(repr(key), content[key]))
    if len(values) != count and values.shape[1] in (1, count):
        values = values.T
    if values.ndim != 2 or values.shape[1] not in (2, 3):
        raise ValueError(f"{key!r} has the shape {values.shape}, not (samples, 2) or (samples, 3)")
    return _Coordinates(values[:, :2], repr(key), "m" if canonical(key) == "positionm" else None)


def _look_like_degrees(values: Array) -> bool:
    """Taken for metres, degrees put a whole campaign within a hand's breadth, off the origin."""
    known = values[np.isfinite(values).all(1) & values.any(1)]
    if not len(known) or (farthest := np.abs(known).max()) > 360:
        return False
    return bool(0 < np.ptp(known, axis=0).max() < min(_MAX_DEGREES_WIDE, farthest / 10))


def _from_degrees(user: _Coordinates, site: Array | None) -> Array:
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
    """Of metres and degrees, those are read in which the site is given, or else the metres."""

    def site(in_degrees: bool) -> Array | None:
        found = _in_columns(columns, _SITE, in_degrees) if origin is None else None
        return found.values if found else origin

    if (metres := _in_columns(columns, _USER, in_degrees=False)) is None:
        degrees = _in_columns(columns, _USER, in_degrees=True)
        return _from_degrees(degrees, site(in_degrees=True)) if degrees else None
    site_in_metres = site(in_degrees=False)
    if origin is not None or site_in_metres is None:
        site_in_degrees = site(in_degrees=True)
        may_be_degrees = site_in_degrees is not None and (np.abs(site_in_degrees) <= 360).all()
        if may_be_degrees and (degrees := _in_columns(columns, _USER, in_degrees=True)):
            converted = fixes.east_and_north(degrees.values, np.asarray(site_in_degrees))
            if np.isfinite(converted).any():
                return converted
    return _in_metres(metres, site_in_metres)


def _notice_unread(source: str, names: Iterable[str], origin: Array | None) -> None:
    """Where no positions were found, although a name or an origin suggests them."""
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
        other_names: Those of arrays beside the columns, to name one that may hold positions.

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
    """As `in_columns`, from vectors of `count` rows, or from an array with 2 or 3 coordinates."""
    if (key := matrix_files.first_named(content, ARRAYS)) is None:
        return in_columns(ArrayColumns(content, name, count), origin, content)
    try:
        user = _in_array(content, key, count)
        # Two coordinates are the standard form, which is measured from the site already.
        has_height = 2 not in np.shape(content[key])
        site_key = matrix_files.first_named(content, SITE_ARRAYS)
        if origin is None and has_height and site_key:
            origin = _in_array(content, site_key, count).values
        return _in_metres(user, origin)
    except ValueError as error:
        fixes.left_out(f"{name}: {error}")
        return None
