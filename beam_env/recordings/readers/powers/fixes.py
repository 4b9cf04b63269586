"""GPS fixes beside measured powers. A fix is one measured position of the user.

This module converts latitude and longitude to metres, reads the fixes of the DeepSense 6G data set,
and fills the gaps where a fix is missing. In DeepSense 6G, unit 1 is the base station (the site)
and unit 2 is the user. A drive is one trajectory of the user.
"""

import functools
import re
import warnings
from pathlib import Path

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.table import TextTable, clean, read_plain_text

# The WGS 84 ellipsoid: its radius at the equator, a, and its squared eccentricity, e².
_EQUATOR_M = 6_378_137.0
_ECCENTRICITY_SQUARED = 6.69437999014e-3
# DeepSense 6G's names for the positions. The user's calibrated ones are preferred.
_SITE = ("unit1_loc",)
_USER = ("unit2_loc_cal", "unit2_loc")
_FARTHEST_M = 100_000.0  # a fix that is farther from the site is taken to be missing


def east_and_north(user: Array, site: Array) -> Array:
    """Convert latitude and longitude to metres on the plane that touches the earth at the site.

    With W² = 1 − e² sin²(latitude), a radian of longitude is a cos(latitude) / W metres long, and a
    radian of latitude a (1 − e²) / W³.

    Args:
        user: Shape (samples, 2). The latitude and longitude in degrees.
        site: The same for the base station, of the shape (2,) or (samples, 2).

    Returns:
        Shape (samples, 2), in metres east and north. A fix over 100 km away becomes NaN.
    """
    latitude = np.radians(site[..., 0])
    w_squared = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    # Wrap the differences to ±180°, in case the date line runs between the user and the site.
    north, east = np.radians((user - site + 180) % 360 - 180).T
    east *= _EQUATOR_M / w_squared**0.5 * np.cos(latitude)
    north *= _EQUATOR_M * (1 - _ECCENTRICITY_SQUARED) / w_squared**1.5
    metres = np.stack([east, north], 1)
    # A receiver without a fix writes zeros, which lie far from any site.
    return np.where(np.hypot(east, north)[:, None] < _FARTHEST_M, metres, np.nan)


def left_out(cause: object) -> None:
    """Warn that the positions cannot be read. The powers can still be used without them."""
    warnings.warn(f"{cause}. The positions are left out", stacklevel=3)


def beside(sweeps: Path, prefix: str, suffix: str) -> Array | None:
    """Read the fixes from DeepSense 6G's .npy files, such as scenario1_unit2_loc_1-2422.npy.

    Args:
        sweeps: The file of powers, in whose folder the files of fixes lie.
        prefix: The start that their names share, such as "scenario1_".
        suffix: The end that they share, such as "_1-2422".

    Returns:
        Shape (samples, 2), in metres east and north. None if the files are absent or faulty.
    """

    def degrees(names: tuple[str, ...]) -> Array | None:
        for file in (sweeps.with_name(f"{prefix}{name}{suffix}.npy") for name in names):
            if file.is_file():
                files.existing(file, "file of fixes", matrix_files.MAX_MEGABYTES)
                values = checks.real_array(str(file), *matrix_files.read_matrices(file).values())
                if values.shape[-1:] != (2,) or values.ndim > 2:
                    raise ValueError(f"{file} has the shape {values.shape}, not (samples, 2)")
                return values
        return None

    try:
        site, user = degrees(_SITE), degrees(_USER)
        return None if site is None or user is None else east_and_north(np.atleast_2d(user), site)
    except ValueError as error:
        left_out(error)
        return None


def listed_in(table: TextTable) -> Array | None:
    """Read the fixes from the text files that each row of a DeepSense 6G table names.

    Returns:
        Shape (rows, 2), in metres east and north, with NaN where a file cannot be read. If none
        can, the result is None without a warning, since many people copy only the powers' files.
    """
    site_column, user_column = table.column(_SITE), table.column(_USER[:1])
    user_column = table.column(_USER[1:]) if user_column is None else user_column
    if site_column is None or user_column is None:
        return None

    @functools.cache
    def degrees(cell: str) -> list[float]:
        file = table.file.parent / clean(cell).replace("\\", "/")
        try:
            text = read_plain_text(
                files.existing(file, "file of a fix", max_megabytes=1), "a text file"
            )
            latitude, longitude = map(float, re.split(r"[\s,;]+", text.strip()))
        except (OSError, ValueError):
            return [np.nan, np.nan]
        return [latitude, longitude]

    # The axes are the row, the user and then the site, and the latitude and then the longitude.
    found = np.array(
        [[degrees(row[user_column]), degrees(row[site_column])] for _, row in table.rows()]
    )
    if not np.isfinite(found).all((-1, -2)).any():
        return None
    return east_and_north(found[:, 0], found[:, 1])


def of_drives(position: Array | None, kept: Array, bounds: Array, name: str) -> Array | None:
    """Select the positions of the kept samples, and replace each missing fix by the one before.

    A later fix is never used, because it would tell a predictor about the future.

    Args:
        position: Shape (samples, 2), with NaN for a missing fix, or None.
        kept: Shape (samples,). Whether each sample is kept.
        bounds: Where each drive starts among the kept samples, followed by their number.
        name: The source, for messages.

    Returns:
        Shape (kept samples, 2). None if there are no positions or, after a warning, if their number
        is wrong or a drive begins without a fix.
    """
    if position is None:
        return None
    if len(position) != len(kept):
        left_out(f"{name} has {len(kept):,} samples, but {len(position):,} positions")
        return None
    position = position[kept]
    is_known = np.asarray(np.isfinite(position).all(1))
    has_start = is_known[bounds[:-1]]
    if not has_start.all():
        left_out(f"{name}: drive {has_start.argmin()} (from 0) begins without a fix")
        return None
    latest_known = np.maximum.accumulate(np.where(is_known, np.arange(len(position)), 0))
    return position[latest_known]
