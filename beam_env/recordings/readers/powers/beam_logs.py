"""Gathers the readings of a drive-test log into sweeps.

A log gives a beam's index beside each power. A reading is one such pair, a sweep is the readings of
one moment, and a drive is the sweeps along one trajectory. There are two layouts:

- Each row is one sweep, with a pair of columns for the strongest beam, the next, and so on.
- Each row is one reading. The rows of a sweep then share a time or a number, or the log goes
  through its beams in a fixed order.

Here, `pairs` has an entry for each reading of a row, which pairs the index of its column of beams
(`beam`) with that of its column of powers (`power`). `columns.place(row)` names a row's file and
line for messages, whereas `position` is where the user was. A canonical heading is one in lower
case, without spaces or punctuation.
"""

import datetime
import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.powers import log_columns
from beam_env.recordings.readers.powers.log_cells import one_cell_of_readings
from beam_env.recordings.readers.powers.log_columns import (
    LogColumns,
    ReadingColumns,
    meaning_of,
    reading_columns,
)
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.shuffling import check_order, order_key
from beam_env.recordings.readers.tables.table import canonical, is_gap, to_number
from beam_env.recordings.records import sequences
from beam_env.recordings.records.powers import MAX_READINGS

# The canonical headings of a column that tells sweeps apart, in the order in which they are tried:
# a sweep's number, a time, and then coarser counters.
_SWEEP_COLUMNS = (
    re.compile(
        r"(sample|sweep|report|scan|snapshot|meas|measurement|point|step|tti)(id|idx|index|no)?"
    ),
    re.compile(r".*time.*|(t|ts|utc|epoch|elapsed|seconds)(s|ms|us|ns|sec|elapsed)?"),
    re.compile(r"frame|sfn|slot|date"),
)
_PAUSE_STEPS = 50  # a pause of this many median time steps may be the start of another drive
_SSB_WORDS = {"ssb", "ssbri"}
_CSI_RS_WORDS = {"cri", "csi"}


def sweep_columns(names: Sequence[str]) -> list[int]:
    """Return the indices of the columns that may identify a row's sweep, the likeliest first."""
    tidy = [canonical(name) for name in names]
    return [
        column
        for pattern in _SWEEP_COLUMNS
        for column, name in enumerate(tidy)
        if pattern.fullmatch(name)
    ]


def _changing_sweep_columns(columns: LogColumns) -> list[int]:
    """Return the `sweep_columns`, without the constant ones such as a time zone."""
    return [
        column
        for column in sweep_columns(columns.names)
        if len(np.unique(columns.labels(column))) > 1
    ]


def _filled(columns: LogColumns, column: int) -> Array:
    """Return a column as text labels, and refuse it if one is missing."""
    labels = columns.labels(column)
    if gaps := [label for label in np.unique(labels).tolist() if is_gap(label)]:
        place = columns.place(int(np.isin(labels, gaps).argmax()))
        raise ValueError(f"{place}: the {columns.names[column]} is missing. Fill it in")
    return labels


def _drives(columns: LogColumns) -> Array | None:
    """Number each row's pair of a drive and a user. Return None if the log names neither."""
    found = [columns.find(names) for names in (log_columns.DRIVES, log_columns.USERS)]
    keys = [_filled(columns, column) for column in found if column is not None]
    return sequences.numbered(*keys) if keys else None


def _unit(columns: LogColumns, pairs: list[ReadingColumns]) -> str | None:
    """Return the unit that the log states for its powers: "db", "linear" or None."""
    stated = {
        columns.units.get(pair.power, meaning_of(columns.names[pair.power]).unit) for pair in pairs
    }
    words = {word for word in stated if word}
    if len(words) > 1 or not words <= log_columns.UNITS.keys():
        raise ValueError(
            f"{columns.source}: the powers have the units {words}. Give all of them dB, or all "
            "linear"
        )
    return log_columns.UNITS[words.pop()] if words else None


def _notice_lone_beams(columns: LogColumns, pairs: list[ReadingColumns]) -> None:
    """Warn of a numbered column of beams that has no powers, as beam_2 beside diff_rsrp_2."""
    paired = {pair.beam for pair in pairs}
    for column, meaning in enumerate(map(meaning_of, columns.names)):
        is_numbered = any(map(str.isdecimal, meaning.qualifier))
        if meaning.role == "beam" and is_numbered and column not in paired:
            warnings.warn(
                f"{columns.source}: {columns.names[column]} is not read, since no column of powers "
                "has its rank. Give it one with absolute powers, named as rsrp_2 is for beam_2",
                stacklevel=2,
            )
            return


def _check_one_kind_of_reading(columns: LogColumns, pairs: list[ReadingColumns]) -> None:
    """Refuse a log of both SSB and CSI-RS beams, and warn if two columns could be one power."""
    beams = [columns.names[pair.beam] for pair in pairs]
    words = {word for name in beams for word in log_columns.words_of(name)}
    if words & _SSB_WORDS and words & _CSI_RS_WORDS:
        raise ValueError(
            f"{columns.source}: {', '.join(beams[:6])} name the beams of both SSBs and CSI-RS, "
            "which are two codebooks. Keep the columns of one"
        )
    paired = {pair.power for pair in pairs}
    # Each list holds the columns that have an equal claim to be the power of one reading.
    for rivals in log_columns.preferred_columns(columns.names, "power").values():
        if rivals[0] in paired and rivals[-1] not in paired:
            warnings.warn(
                f"{columns.source}: {columns.names[rivals[0]]} is read as the power, and "
                f"{columns.names[rivals[-1]]} is not. Remove the column that you do not want",
                stacklevel=2,
            )
            return


def _sweeps_of_readings(
    columns: LogColumns, rows: Array, drives: Array, beams: Array
) -> tuple[Array, int | None]:
    """Find the sweep of each row, in a log with one reading to a row.

    Args:
        columns: The log.
        rows: The indices of the rows that are used.
        drives: The drive of each of those rows.
        beams: The beam of each of those rows.

    Returns:
        The number of each row's sweep, and the index of the column that puts the sweeps in order of
        time, or None.
    """
    candidates = _changing_sweep_columns(columns)
    num_beams = len(np.unique(beams))
    # The log is cyclic if it consists of whole rounds through its beams, all in the same order.
    are_cyclic = (
        1 < num_beams < len(beams)
        and len(beams) % num_beams == 0
        and (beams.reshape(-1, num_beams) == beams[:num_beams]).all()
    )
    for column in candidates:
        sweeps = sequences.numbered(drives, _filled(columns, column)[rows])
        sizes = np.bincount(sweeps)
        if np.mean(sizes > 1) < 0.5:  # most sweeps would have one reading, so try the next column
            continue
        if are_cyclic and sizes.min() < num_beams:
            warnings.warn(
                f"{columns.source} goes through its {num_beams} beams in a fixed order, but "
                f"{columns.names[column]} changes on the way, and each of its values is read as a "
                "sweep of its own. If a whole round is one sweep, number the rounds in a column "
                "`sample`",
                stacklevel=2,
            )
        return sweeps, column
    # A scanner stamps each reading with its own time, but goes through the beams in a fixed order.
    if are_cyclic:
        rounds = np.arange(len(beams)) // num_beams
        return sequences.numbered(drives, rounds), next(iter(candidates), None)
    if not candidates and drives.any():  # independent users, with one sweep each
        return sequences.numbered(drives), None
    raise ValueError(
        f"{columns.source} has one reading to a row, and no time that several rows share, so each "
        "sweep would hold a single beam. Add a column `sample` with the same number for the "
        "readings of one sweep. A log of the serving beam alone cannot be used"
    )


def _exact_time(text: str) -> float | None:
    """Read a time as a plain number, or an ISO 8601 date as seconds. Return None for other text."""
    if (number := to_number(text)) is not None:
        return number
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _times(columns: LogColumns, column: int, rows: Array) -> tuple[Array, bool]:
    """Return the times of some rows, and whether they are exact.

    Dates in a format other than ISO 8601 are not exact: their numbers give only a rough order.
    """
    texts = columns.labels(column)[rows].tolist()
    exact = np.array([_exact_time(text) for text in texts], float)
    if not np.isnan(exact).any():
        return exact, True
    rough = np.array([order_key(text) for text in texts])
    # A stray cell, such as "Total", cannot be read in the way that most of the times can.
    is_unread = np.isnan(exact if np.isnan(exact).mean() < 0.5 else rough)
    is_stray = is_unread & ~np.array([is_gap(text) for text in texts])
    if is_stray.any() and not is_unread.all():
        raise ValueError(
            f"{columns.place(rows[is_stray.argmax()])}: {columns.names[column]} is "
            f"{texts[is_stray.argmax()][:40]!r}, unlike the other times. Correct it, or remove the "
            "row"
        )
    return rough, False


def _in_time_order(
    columns: LogColumns, column: int, rows: Array, drives: Array, may_sort: bool
) -> Array:
    """Order the sweeps by drive, and check that the time runs forwards within each drive.

    Args:
        columns: The log.
        column: The index of its column of times.
        rows: The first row of each sweep.
        drives: The drive of each sweep.
        may_sort: Whether to sort each drive by time too, if the times are exact.

    Returns:
        The indices that put the sweeps in order.
    """
    times, are_exact = _times(columns, column, rows)
    name = columns.names[column]
    order = np.lexsort((times, drives)) if may_sort and are_exact else sequences.gathered(drives)
    times, drives, rows = times[order], drives[order], rows[order]
    check_order(times, drives, name, lambda sweep: columns.place(rows[sweep]))
    steps = np.where(np.diff(drives) == 0, np.diff(times), np.nan)
    if are_exact and (steps > 0).any():
        is_break = (steps < 0) | (steps > _PAUSE_STEPS * np.median(steps[steps > 0]))
        # Drives are numbered from 0, so all zeros mean that the log has only one.
        if is_break.any() and not drives.any():
            warnings.warn(
                f"{columns.place(rows[is_break.argmax() + 1])}: {name} jumps, but the log is read "
                "as one drive. If another starts here, add a column `sequence` that labels each",
                stacklevel=2,
            )
    return order


def read_log(
    columns: LogColumns, position: Array | None, labels: Array | None, cell: Any
) -> Samples:
    """Gather a log's readings into sweeps.

    Args:
        columns: The log, with at least one column of beam indices and its column of powers.
        position: Shape (rows, 2). The user's position in metres, or None.
        labels: The drive of each row or of each sweep, in place of the log's own labels.
        cell: The one radio cell whose readings to keep, or None.

    Returns:
        Samples whose `values` and `beams` have the shape (sweeps, readings), padded with NaN.

    Raises:
        ValueError: If the log does not say which sweep or which cell a reading belongs to.
    """
    pairs = reading_columns(columns.names)
    _notice_lone_beams(columns, pairs)
    _check_one_kind_of_reading(columns, pairs)
    beams = np.stack([columns.numbers(pair.beam) for pair in pairs], 1)
    values = np.stack([columns.numbers(pair.power) for pair in pairs], 1)
    drives: Array | None
    if labels is not None and len(labels) == len(values):
        drives, sweep_labels = sequences.numbered(labels), None
    else:
        drives, sweep_labels = _drives(columns), labels
    if drives is None:
        drives = np.zeros(len(values), np.int64)

    # Keep the readings of one radio cell, and find the sweep of each remaining row.
    is_read = ~np.isnan(values) & (beams >= 0)
    is_kept = one_cell_of_readings(columns, pairs, is_read, drives, cell)
    rows = np.flatnonzero(is_kept.any(1))
    beams, values = (np.where(is_kept, each, np.nan)[rows] for each in (beams, values))
    if len(pairs) == 1:
        sweeps, time_column = _sweeps_of_readings(columns, rows, drives[rows], beams[:, 0])
    else:
        sweeps = np.arange(len(rows))
        time_column = next(iter(_changing_sweep_columns(columns)), None)

    # Put the sweeps in order. The first row of each gives its drive and its time.
    by_sweep = np.argsort(sweeps, kind="stable")
    sizes = np.bincount(sweeps)
    starts = np.cumsum(sizes) - sizes
    first_rows = rows[by_sweep[starts]]
    if time_column is None:
        order = sequences.gathered(drives[first_rows])
    else:
        # Scattered sweeps come from a log that was sorted by something else, such as the beam.
        are_scattered = bool((np.diff(sweeps) < 0).any())
        order = _in_time_order(columns, time_column, first_rows, drives[first_rows], are_scattered)
    size = len(sizes) * sizes.max() * len(pairs)
    checks.whole(f"{columns.source}: the number of readings", size, 1, MAX_READINGS)

    def stacked(by_row: Array) -> Array:
        """Regroup (rows, columns) as (sweeps, rows of a sweep, columns), padded with NaN."""
        table = np.full((len(sizes), sizes.max(), by_row.shape[1]), np.nan)
        table[sweeps[by_sweep], np.arange(len(rows)) - starts.repeat(sizes)] = by_row[by_sweep]
        return table[order]

    if position is not None and len(position) == len(drives):
        # A sweep takes the first valid position among its rows.
        fixes = stacked(position[rows])
        position = fixes[np.arange(len(fixes)), np.isfinite(fixes).all(2).argmax(1)]
    first_rows = first_rows[order]
    return Samples(
        stacked(values).reshape(len(sizes), -1),
        drives[first_rows] if sweep_labels is None else sweep_labels,
        lambda sweep: columns.place(first_rows[sweep]),
        _unit(columns, pairs),
        position=position,
        beams=stacked(beams).reshape(len(sizes), -1),
    )
