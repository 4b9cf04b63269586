"""Loads a handset's orientations from a table of angles, a phone's sensor log, or an array.

Our angles turn the handset by Rz(yaw) Ry(pitch) Rx(roll). Phone apps disagree on what those three
words mean, so where a table has a quaternion, that is read in place of its angles.
"""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.antennas import quaternions
from beam_env.recordings.readers.tables.columns import MAX_MEGABYTES, columns_of
from beam_env.recordings.readers.tables.table import TextTable
from beam_env.recordings.readers.tables.unread import notice_unread
from beam_env.recordings.records.orientations import Orientations, rotations_of, to_angles

MAX_SAMPLES = 10_000_000
_LONGEST_STEP_S = 5.0  # rows this far apart suggest that the times are in ms
_ANGLES = {name: (f"{name}_deg",) for name in ("yaw", "pitch", "roll")}
_TIME = ("time_s", "t_s", "seconds_elapsed")
_REMEDY = "A table of orientations needs the column yaw_deg, or a quaternion as qw, qx, qy and qz"
_AGREEMENT_DEG = 2.0  # a table's angles may differ from its quaternion by this much


def _radians(degrees: Array, source: str) -> Array:
    """Convert degrees (samples, 3) to radians, with a warning if they look like radians already."""
    if degrees.any() and np.abs(degrees).max() <= TWO_PI and np.ptp(degrees[:, 0]) > 1:
        warnings.warn(
            f"{source} stays within ±6.3°. If these are radians, write degrees", stacklevel=2
        )
    return np.radians(degrees)


def _refuse_unclear(table: TextTable, wanted: tuple[str, ...], unclear: tuple[str, ...]) -> None:
    """Refuse a table that lacks a `wanted` heading, but has that quantity in an `unclear` unit."""
    if table.column(wanted) is None and (column := table.column(unclear)) is not None:
        raise ValueError(
            f"{table.file} has a column of {unclear[0]}, {table.header[column].strip()!r}, that "
            f"is not named {wanted[0]}. Convert it to that unit, and rename it"
        )


def _stated_degrees(table: TextTable) -> Array:
    """Read yaw, pitch and roll as (rows, 3) in degrees. An absent pitch or roll is 0."""
    values = columns_of(table, _REMEDY, _ANGLES, ("pitch", "roll")).values
    return np.column_stack([values.get(name, 0 * values["yaw"]) for name in _ANGLES])


def _from_angles(table: TextTable) -> Array:
    """Read a table's columns of angles as (rows, 3) in radians."""
    if table.column(("direct_deg",)) is not None:
        raise ValueError(
            f"{table.file} looks like a log of phyphox, whose yaw and roll are about other axes "
            "than ours. Keep its columns w, x, y and z"
        )
    for name, wanted in _ANGLES.items():
        _refuse_unclear(table, wanted, (name, f"{name}_rad"))
    degrees = _stated_degrees(table)
    # Warn of ignored columns that resemble these headings. qw is listed so that an incomplete or
    # misnamed quaternion brings that warning too.
    notice_unread(table, [*_ANGLES.values(), _TIME, ("qw",)])
    return _radians(degrees, str(table.file))


def _from_quaternions(table: TextTable, columns: list[int]) -> Array:
    """Convert a table's quaternions to angles (rows, 3) in radians, with NaN for a missing one."""
    parts = quaternions.read_quaternions(table, columns)
    notice_unread(table, [_TIME], columns)
    is_read = np.isfinite(parts).all(1)
    if not is_read.any():
        raise ValueError(f"{table.file} holds no reading of its quaternion. Record it again")
    angles = np.full((len(parts), 3), np.nan)
    angles[is_read] = to_angles(parts[is_read])
    # An app's own angles may follow another convention, but a column yaw_deg claims to follow ours.
    if "yaw_deg" in map(str.strip, table.header) and is_read.all():
        # This is the rotation from each row's stated angles to its quaternion.
        errors = rotations_of(np.radians(_stated_degrees(table))).inv() * rotations_of(angles)
        if (worst := np.degrees(errors.magnitude().max())) > _AGREEMENT_DEG:
            warnings.warn(
                f"{table.file}: the quaternion is read, and yaw_deg, pitch_deg and roll_deg are up "
                f"to {worst:.0f}° from it. To use the angles, remove the quaternion's columns",
                stacklevel=2,
            )
    return angles


def _from_table(path: Path) -> Orientations:
    """Read a table of angles or quaternions, with its times if it has any."""
    file = files.existing(path, "table of orientations", MAX_MEGABYTES)
    headings = ("yaw_deg", *quaternions.HEADINGS, "yaw", "yaw_rad", *_TIME)
    # The header is the line with any of these headings. An error names only the first two.
    table = TextTable(file, headings, _REMEDY, named=2)
    _refuse_unclear(table, _TIME, ("time", "t", "time_ms", "timestamp"))
    # The last argument lists the optional columns. `clock.place(row)` names a row in messages.
    clock = columns_of(table, _REMEDY, {"time": _TIME}, ("time",))
    quaternion_columns = quaternions.columns_in(table)
    angles = (
        _from_angles(table)
        if quaternion_columns is None
        else _from_quaternions(table, quaternion_columns)
    )
    is_read = np.isfinite(angles[:, 0])
    gap = f"{clock.place(int(is_read.argmin()))}: the quaternion is missing"
    if (times := clock.values.get("time")) is None:
        if not is_read.all():
            raise ValueError(f"{gap}. Fill it in, or add a column time_s")
        return Orientations(angles, np.zeros(0), str(path))
    if not is_read.all():
        warnings.warn(f"{gap}. Left out {(~is_read).sum()} such row(s)", stacklevel=2)
    rows = np.flatnonzero(is_read)
    if quaternion_columns is not None:  # phones now and then stamp two readings with one time
        rows = rows[np.append(True, np.diff(times[rows]) != 0)]
    if len(rows) == 1:
        raise ValueError(f"{path} has one time, and so no span. Add rows")
    steps = np.diff(times[rows])
    if (steps <= 0).any():
        place = clock.place(rows[(steps <= 0).argmax() + 1])
        raise ValueError(f"{place}: the time is out of order. Sort the rows by time")
    if (step := np.median(steps)) >= _LONGEST_STEP_S:
        warnings.warn(f"{path} has a row every {step:g} s. Write seconds, not ms", stacklevel=2)
    return Orientations(angles[rows], times[rows], str(path))


def load_orientations(source: Any) -> Orientations:
    """Read the orientations of a handset.

    Args:
        source: A table as in docs/models/handset.md, or an array in degrees with a row for each
            position along the users' trajectories (the drives). The array is the yaw (positions,),
            or yaw, pitch and roll (positions, 3). `Orientations` are returned as they are.

    Returns:
        The orientations, in radians. Their `times` are empty if the source has none.

    Raises:
        ValueError: If a unit is unclear, the times are out of order, or the shape is wrong.
    """
    if isinstance(source, Orientations):
        return source
    if isinstance(source, str | os.PathLike):
        return _from_table(Path(source))
    degrees = checks.finite("orientations", checks.real_array("orientations", source))
    if degrees.ndim == 1:
        degrees = degrees[:, None] * [1, 0, 0]  # the yaw, with a pitch and a roll of 0
    if degrees.ndim != 2 or degrees.shape[1] != 3 or len(degrees) > MAX_SAMPLES:
        raise ValueError(
            f"orientations has shape {degrees.shape}. Pass degrees of yaw as (positions,), or "
            f"yaw, pitch and roll as (positions, 3), for up to {MAX_SAMPLES:,} positions"
        )
    return Orientations(_radians(degrees, "orientations"), np.zeros(0))
