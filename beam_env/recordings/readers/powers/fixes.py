"""GPS fixes beside measured sweeps: DeepSense 6G's files of them, and gaps between them."""

import functools
import re
import warnings
from pathlib import Path

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.table import TextTable, clean, read_plain_text

_EQUATOR_M, _ECCENTRICITY_SQUARED = 6_378_137.0, 6.69437999014e-3  # WGS 84
_SITE, _USER = ("unit1_loc",), ("unit2_loc_cal", "unit2_loc")  # the corrected fixes come first
_FARTHEST_M = 100_000.0


def east_and_north(user: Array, site: Array) -> Array:
    """(samples, 2) metres, from degrees of latitude and longitude. The earth is flat so near."""
    latitude = np.radians(site[..., 0])
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    north, east = np.radians((user - site + 180) % 360 - 180).T
    east *= _EQUATOR_M / squeeze**0.5 * np.cos(latitude)
    north *= _EQUATOR_M * (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    metres = np.stack([east, north], 1)
    # A receiver without a fix writes zeros.
    return np.where(np.hypot(east, north)[:, None] < _FARTHEST_M, metres, np.nan)


def left_out(cause: object) -> None:
    """Warn that the positions cannot be read. The powers serve without them."""
    warnings.warn(f"{cause}. The positions are left out", stacklevel=3)


def beside(sweeps: Path, prefix: str, suffix: str) -> Array | None:
    """From the published arrays, such as scenario1_unit2_loc_1-2422.npy."""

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
    """From the text files that each row names. Many people copy only the files of powers."""
    site_at, user_at = table.column(_SITE), table.column(_USER[:1])
    user_at = table.column(_USER[1:]) if user_at is None else user_at
    if site_at is None or user_at is None:
        return None

    @functools.cache
    def degrees(cell: str) -> list[float]:
        file = table.file.parent / clean(cell).replace("\\", "/")
        try:
            text = read_plain_text(files.existing(file, "file of a fix", 1), "a text file")
            latitude, longitude = map(float, re.split(r"[\s,;]+", text.strip()))
        except (OSError, ValueError):
            return [np.nan, np.nan]
        return [latitude, longitude]

    found = np.array([[degrees(row[user_at]), degrees(row[site_at])] for _, row in table.rows()])
    if not np.isfinite(found).all((-1, -2)).any():
        return None
    return east_and_north(found[:, 0], found[:, 1])


def of_drives(position: Array | None, kept: Array, bounds: Array, name: str) -> Array | None:
    """Those of the kept samples. A missing fix holds the one before it, and never a later one."""
    if position is None:
        return None
    if len(position) != len(kept):
        left_out(f"{name} has {len(kept):,} samples, but {len(position):,} positions")
        return None
    position = position[kept]
    is_known = np.asarray(np.isfinite(position).all(1))
    if not (has_start := is_known[bounds[:-1]]).all():
        left_out(f"{name}: drive {has_start.argmin()} (from 0) begins without a fix")
        return None
    return position[np.maximum.accumulate(np.arange(len(position)) * is_known)]
