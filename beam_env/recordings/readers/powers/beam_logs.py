"""Logs that name the beam of each reading: one reading to a row, or the strongest few by rank."""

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
    slots_of,
)
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.shuffling import check_order, order_key
from beam_env.recordings.readers.tables.table import canonical, is_gap, to_number
from beam_env.recordings.records import sequences
from beam_env.recordings.records.powers import MAX_READINGS

# The names of a column that tells sweeps apart, in the order in which they are tried.
_SWEEP_COLUMNS = (
    re.compile(
        r"(sample|sweep|report|scan|snapshot|meas|measurement|point|step|tti)(id|idx|index|no)?"
    ),
    re.compile(r".*time.*|(t|ts|utc|epoch|elapsed|seconds)(s|ms|us|ns|sec|elapsed)?"),
    re.compile(r"frame|sfn|slot|date"),
)
_PAUSE_STEPS = 50  # a gap of so many usual steps may be the start of another drive


def sweep_columns(names: Sequence[str]) -> list[int]:
    """The columns that may say which sweep a row belongs to, the likeliest first."""
    tidy = [canonical(name) for name in names]
    return [at for kind in _SWEEP_COLUMNS for at, name in enumerate(tidy) if kind.fullmatch(name)]


def _changing_sweep_columns(columns: LogColumns) -> list[int]:
    """A column with one value throughout, such as a time zone, tells no sweeps apart."""
    return [at for at in sweep_columns(columns.names) if len(np.unique(columns.labels(at))) > 1]


def _filled(columns: LogColumns, at: int) -> Array:
    labels = columns.labels(at)
    if gaps := [x for x in np.unique(labels).tolist() if is_gap(x)]:
        place = columns.place(int(np.isin(labels, gaps).argmax()))
        raise ValueError(f"{place}: the {columns.names[at]} is missing. Fill it in")
    return labels


def _drives(columns: LogColumns) -> Array | None:
    """Each user on each drive is a sequence of its own."""
    found = [columns.find(names) for names in (log_columns.DRIVES, log_columns.USERS)]
    keys = [_filled(columns, at) for at in found if at is not None]
    return sequences.numbered(*keys) if keys else None


def _unit(columns: LogColumns, slots: list[ReadingColumns]) -> str | None:
    stated = {columns.units.get(x.power, meaning_of(columns.names[x.power]).unit) for x in slots}
    words = {word for word in stated if word}
    if len(words) > 1 or not words <= log_columns.UNITS.keys():
        raise ValueError(
            f"{columns.source}: the powers have the units {words}. Give all of them dB, or all "
            "linear"
        )
    return log_columns.UNITS[words.pop()] if words else None


def _notice_lone_beams(columns: LogColumns, slots: list[ReadingColumns]) -> None:
    """A rank whose power has a name of another pattern, such as diff_rsrp_2, is not read."""
    paired = {slot.beam for slot in slots}
    for at, meaning in enumerate(map(meaning_of, columns.names)):
        if meaning.role == "beam" and at not in paired and any(map(str.isdecimal, meaning.slot)):
            warnings.warn(
                f"{columns.source}: {columns.names[at]} is not read, since no column of powers "
                "has its rank. Give it one with absolute powers, named as rsrp_2 is for beam_2",
                stacklevel=2,
            )
            return


def _check_one_kind_of_reading(columns: LogColumns, slots: list[ReadingColumns]) -> None:
    """SSBs and CSI-RS have beams of their own, and a log may hold the powers of both."""
    beams = [columns.names[slot.beam] for slot in slots]
    kinds = [{"ssb", "ssbri", "cri", "csi"}.intersection(log_columns.words_of(x)) for x in beams]
    if any(kind & {"ssb", "ssbri"} for kind in kinds) and any(k & {"cri", "csi"} for k in kinds):
        raise ValueError(
            f"{columns.source}: {', '.join(beams[:6])} name the beams of both SSBs and CSI-RS, "
            "which are two codebooks. Keep the columns of one"
        )
    paired = {slot.power for slot in slots}
    for rivals in log_columns.by_slot(columns.names, "power").values():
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
    """With one reading to a row: the sweep of each of `rows`, and the column that told."""
    candidates = _changing_sweep_columns(columns)
    count = len(np.unique(beams))
    are_cyclic = (
        1 < count < len(beams)
        and len(beams) % count == 0
        and (beams.reshape(-1, count) == beams[:count]).all()
    )
    for at in candidates:
        sweeps = sequences.numbered(drives, _filled(columns, at)[rows])
        if np.mean((sizes := np.bincount(sweeps)) > 1) < 0.5:
            continue
        if are_cyclic and sizes.min() < count:
            warnings.warn(
                f"{columns.source} goes through its {count} beams in a fixed order, but "
                f"{columns.names[at]} changes on the way, and each of its values is read as a "
                "sweep of its own. If a whole round is one sweep, number the rounds in a column "
                "`sample`",
                stacklevel=2,
            )
        return sweeps, at
    # A scanner stamps each reading with its own time, but goes through the beams in a fixed order.
    if are_cyclic:
        return sequences.numbered(drives, np.arange(len(beams)) // count), next(
            iter(candidates), None
        )
    if not candidates and drives.any():  # independent users, with one sweep each
        return sequences.numbered(drives), None
    raise ValueError(
        f"{columns.source} has one reading to a row, and no time that several rows share, so each "
        "sweep would hold a single beam. Add a column `sample` with the same number for the "
        "readings of one sweep. A log of the serving beam alone cannot be used"
    )


def _exact_time(text: str) -> float | None:
    """A number as it is, or the seconds of an ISO 8601 date and time."""
    if (number := to_number(text)) is not None:
        return number
    try:
        moment = datetime.datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or datetime.UTC).timestamp()


def _times(columns: LogColumns, at: int, rows: Array) -> tuple[Array, bool]:
    """The times of these rows, and whether they are exact. Other dates give only a rough order."""
    texts = columns.labels(at)[rows].tolist()
    exact = np.array([_exact_time(text) for text in texts], float)
    if not np.isnan(exact).any():
        return exact, True
    rough = np.array([order_key(text) for text in texts])
    is_unread = np.isnan(exact if np.isnan(exact).mean() < 0.5 else rough)
    is_stray = is_unread & ~np.array([is_gap(text) for text in texts])
    if is_stray.any() and not is_unread.all():
        raise ValueError(
            f"{columns.place(rows[is_stray.argmax()])}: {columns.names[at]} is "
            f"{texts[is_stray.argmax()][:40]!r}, unlike the other times. Correct it, or remove the "
            "row"
        )
    return rough, False


def _in_time_order(
    columns: LogColumns, at: int, rows: Array, drives: Array, may_sort: bool
) -> Array:
    """The order of the sweeps that start at `rows`, with each drive's together."""
    (times, are_exact), name = _times(columns, at, rows), columns.names[at]
    order = np.lexsort((times, drives)) if may_sort and are_exact else sequences.gathered(drives)
    times, drives, rows = times[order], drives[order], rows[order]
    check_order(times, drives, name, lambda sweep: columns.place(rows[sweep]))
    steps = np.where(np.diff(drives) == 0, np.diff(times), np.nan)
    if are_exact and (steps > 0).any():
        is_break = (steps < 0) | (steps > _PAUSE_STEPS * np.median(steps[steps > 0]))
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
        columns: They hold at least one of `slots_of`.
        position: Shape (rows, 2), or None.
        labels: The drive of each row or of each sweep, in place of the log's own.
        cell: The one cell to keep, or None.

    Returns:
        `values` and `beams` of the shape (sweeps, readings), padded with NaN.

    Raises:
        ValueError: If the log does not say which sweep or which cell a reading belongs to.
    """
    slots = slots_of(columns.names)
    _notice_lone_beams(columns, slots)
    _check_one_kind_of_reading(columns, slots)
    beams = np.stack([columns.numbers(slot.beam) for slot in slots], 1)
    values = np.stack([columns.numbers(slot.power) for slot in slots], 1)
    labels_rows = labels is not None and len(labels) == len(values)
    drives = sequences.numbered(labels) if labels is not None and labels_rows else _drives(columns)
    drives = np.zeros(len(values), np.int64) if drives is None else drives

    is_kept = one_cell_of_readings(columns, slots, ~np.isnan(values) & (beams >= 0), drives, cell)
    rows = np.flatnonzero(is_kept.any(1))
    beams, values = (np.where(is_kept, each, np.nan)[rows] for each in (beams, values))
    if len(slots) == 1:
        sweeps, time_at = _sweeps_of_readings(columns, rows, drives[rows], beams[:, 0])
    else:
        sweeps, time_at = np.arange(len(rows)), next(iter(_changing_sweep_columns(columns)), None)

    by_sweep, sizes = np.argsort(sweeps, kind="stable"), np.bincount(sweeps)
    starts = np.cumsum(sizes) - sizes
    first_rows = rows[by_sweep[starts]]
    if time_at is None:
        order = sequences.gathered(drives[first_rows])
    else:
        # Scattered sweeps come from a log that was sorted by something else, such as the beam.
        are_scattered = bool((np.diff(sweeps) < 0).any())
        order = _in_time_order(columns, time_at, first_rows, drives[first_rows], are_scattered)
    size = len(sizes) * sizes.max() * len(slots)
    checks.whole(f"{columns.source}: the number of readings", size, 1, MAX_READINGS)

    def stacked(by_row: Array) -> Array:
        """(sweeps, rows of a sweep, columns)"""
        table = np.full((len(sizes), sizes.max(), by_row.shape[1]), np.nan)
        table[sweeps[by_sweep], np.arange(len(rows)) - starts.repeat(sizes)] = by_row[by_sweep]
        return table[order]

    if position is not None and len(position) == len(drives):
        fixes = stacked(position[rows])
        position = fixes[np.arange(len(fixes)), np.isfinite(fixes).all(2).argmax(1)]
    first_rows = first_rows[order]
    return Samples(
        stacked(values).reshape(len(sizes), -1),
        drives[first_rows] if labels is None or labels_rows else labels,
        lambda sweep: columns.place(first_rows[sweep]),
        _unit(columns, slots),
        position=position,
        beams=stacked(beams).reshape(len(sizes), -1),
    )
