"""The user's positions in a log, as metres east and north of an origin that the user fixes.

No origin is ever taken from the positions themselves, since a training file and a test file would
then lie in different frames.
"""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers import fixes, matrix_files
from beam_env.recordings.readers.log_columns import ArrayColumns, LogColumns
from beam_env.recordings.readers.table import canonical

ARRAYS = ("position", "position_m", "positions", "pos", "location", "ue_position", "user_position")
SITE_ARRAYS = ("bs_position", "site_position")
_USER = "(?:ue|user|rx|gps|gnss)?"
_SITE = "(?:site|bs|gnb|cell|tx)"
_METRES_PER = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048}
_AXES = (("east(?:ing)?", "north(?:ing)?"), ("x", "y"), ("lat(?:itude)?", "lon(?:g|gitude)?|lng"))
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


def _in_columns(columns: LogColumns, owner: str, in_degrees: bool) -> _Coordinates | None:
    """owner: a pattern for the word that says whose coordinates they are."""
    units = "deg" if in_degrees else "|".join(_METRES_PER)
    for axes in _AXES[2:] if in_degrees else _AXES[:2]:
        found = []
        for axis in axes:
            pattern = f"{owner}(?:pos|position|loc|location|utm)?(?:{axis})(?:pos|utm)?({units})?"
            names = (re.sub("met(er|re)s?$", "m", canonical(name)) for name in columns.names)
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
    if user.unit == "deg":
        return _from_degrees(user, site)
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
    return values if site is None else values - site


def in_columns(columns: LogColumns, origin: Array | None) -> Array | None:
    """The positions in a pair of columns, such as east_m and north_m, or lat and lon.

    Args:
        columns: The log's columns, which may also hold the site's coordinates.
        origin: The site, in the log's coordinates. It takes the place of such columns.

    Returns:
        Shape (rows, 2), in metres east and north, with NaN for a missing fix. None if there are no
        positions, or, after a warning, if they cannot be read.
    """
    try:
        for in_degrees in (False, True):
            if user := _in_columns(columns, _USER, in_degrees):
                site = _in_columns(columns, _SITE, in_degrees) if origin is None else None
                return _in_metres(user, site.values if site else origin)
    except ValueError as error:
        fixes.left_out(f"{columns.source}: {error}")
    return None


def in_arrays(
    content: Mapping[str, Any], name: str, count: int, origin: Array | None
) -> Array | None:
    """As `in_columns`, from vectors of `count` rows, or from an array with 2 or 3 coordinates."""
    if (key := matrix_files.first_named(content, ARRAYS)) is None:
        return in_columns(ArrayColumns(content, name, count), origin)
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
