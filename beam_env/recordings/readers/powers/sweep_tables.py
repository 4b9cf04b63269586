"""Sweeps from text: a column per beam, a log that names its beams, or a file per sample."""

import array
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.powers import (
    beam_indices,
    beam_logs,
    fixes,
    listed_files,
    log_cells,
    log_columns,
    positions,
)
from beam_env.recordings.readers.powers.headerless import read_bare_sweeps
from beam_env.recordings.readers.powers.log_columns import LABELS, TableColumns, meaning_of
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.shuffling import check_order, order_column, order_key
from beam_env.recordings.readers.tables.table import (
    NoHeaderError,
    TextTable,
    canonical,
    clean,
    is_numbered_in_full,
    read_plain_text,
    to_number,
    to_reading,
)
from beam_env.recordings.readers.tables.unread import notice_unread

READABLE = "a text table such as CSV, or a .npz, .npy or .mat file"
_ARRAY_COLUMNS = ("array", "array_id", "array_index", "panel", "panel_id", "panel_index")
_STEMS = ("beam", "b", "power", "pwr", "p", "rsrp", "array1_beam", "panel1_beam")
_UNIT = "dbm|dbw|db|mw|w|linear|lin"
_BEAM = re.compile(
    r"(?:(?:array|panel)(?P<array>\d+)(?=\D))?(?:beam|b|power|pwr|p|rsrp|beampower|powerbeam)?"
    rf"(?P<before>{_UNIT})?(?P<beam>\d+)(?P<after>{_UNIT})?"
)
_REMEDY = (
    "Name the columns sequence, beam_0, beam_1 and so on. For one reading to a row, name them "
    "time, beam and power, and for the strongest few beams, beam_1, power_1, beam_2 and so on"
)
_OTHER_LABELS = (*log_columns.DRIVES, *log_columns.USERS)
_LABEL_NAMES = set(map(canonical, _OTHER_LABELS))


def _numbered_powers(header: list[str]) -> list[tuple[tuple[int, int], int, str | None]]:
    """The array and beam, the position and the unit of each column that is named for one beam."""
    found = [
        ((int(m["array"] or -1), int(m["beam"])), at, m["before"] or m["after"])
        for at, name in enumerate(header)
        if (m := _BEAM.fullmatch(canonical(name)))
    ]
    if found:
        return found
    numbered = [
        (at, meaning)
        for at, meaning in enumerate(map(meaning_of, header))
        if meaning.role == "power" and len(meaning.slot) == 1 and meaning.slot[0].isdecimal()
    ]
    preferred = min((meaning.preference for _, meaning in numbered), default=0)
    return [((-1, int(x.slot[0])), at, x.unit) for at, x in numbered if x.preference == preferred]


def _is_header(cells: list[str]) -> bool:
    """A title may speak of beams and powers too, but not of a time or of several of each."""
    if len(cells) < 3 or any(to_number(clean(cell)) is not None for cell in cells):
        return False
    slots = log_columns.slots_of(cells)
    has_key = beam_logs.sweep_columns(cells) or _LABEL_NAMES & set(map(canonical, cells))
    return len(slots) > 1 or bool(has_key and (slots or len(_numbered_powers(cells)) > 1))


def _is_log(table: TextTable) -> bool:
    """Beside a column for every beam, a beam's index and power only repeat the best of them."""
    slots = log_columns.slots_of(table.header)
    paired = {at for slot in slots for at in (slot.beam, slot.power)}
    numbered = {at for _, at, _ in _numbered_powers(table.header)}
    if not slots or not numbered <= paired:
        return False
    if slots[0].beam not in numbered:
        return True
    # beam_1 beside snr_1 may hold an index or a power, which only its values tell.
    numbers = (to_number(clean(cells[slots[0].beam])) for _, cells in table.rows())
    values = np.array([number for number in numbers if number is not None])
    return bool((values >= 0).any() and not (values % 1).any())


def _beam_columns(table: TextTable) -> tuple[list[int], str | None]:
    """Several arrays' beams follow each other."""
    found = _numbered_powers(table.header)
    if not found:
        raise ValueError(
            f"{table.file}, line {table.header_line}: expected one column for each beam, or a "
            f"beam's index beside its power, and found {table.header[:12]}. {_REMEDY}"
        )
    for array_number in {key[0] for key, _, _ in found}:
        numbers = sorted(beam for (owner, beam), _, _ in found if owner == array_number)
        if len(numbers) < 2 or not is_numbered_in_full(numbers):
            raise ValueError(
                f"{table.file}, line {table.header_line}: expected one column for each beam, "
                f"numbered without gaps, and found the numbers {numbers[:70]}. {_REMEDY}"
            )
    words = {table.units.get(at, word) for _, at, word in found}
    if len(words) > 1 or not words <= {None, *log_columns.UNITS}:
        raise ValueError(
            f"{table.file}: the beams have the units {words}. Give all of them dB, or all linear"
        )
    return [at for _, at, _ in sorted(found)], log_columns.UNITS.get(words.pop() or "")


def _notice_rows_by_array(table: TextTable, label_at: int | None) -> None:
    if (array_at := table.column(_ARRAY_COLUMNS)) is None:
        return
    arrays: dict[str, str] = {}
    for line, cells in table.rows():
        drive = "" if label_at is None else clean(cells[label_at])
        name = clean(cells[array_at])
        if arrays.setdefault(drive, name) != name:
            warnings.warn(
                f"{table.file}, line {line}: {table.header[array_at].strip()} changes within a "
                "drive, but each row is read as the next sample. Put the arrays side by side, as "
                "array1_beam_0 and so on, or keep the rows of one",
                stacklevel=2,
            )
            return


def _notice_ranks(table: TextTable, places: list[int], values: Array) -> None:
    """Powers that never rise along a row may be ranks, if they count from 1 or have partners."""
    counts_from_one = min(key for key, _, _ in _numbered_powers(table.header))[1] == 1
    num_numbered = sum(bool(re.search(r"\d", name)) for name in table.header)
    has_partners = num_numbered > len(places)
    if beam_indices.are_ranked(values) and (counts_from_one or has_partners):
        warnings.warn(
            f"{table.file}: {table.header[places[0]].strip()} and the columns after it are read as "
            "one beam each, but every row has the strongest first. If they are ranks, give each a "
            "column with its beam's index, named as beam_1 is for power_1",
            stacklevel=2,
        )


def from_table(file: Path, given_labels: Array | None, cell: Any, origin: Array | None) -> Samples:
    """Read a text table in any layout of docs/selection.md.

    Args:
        file: The table.
        given_labels: The drives, if they are given apart. The table then needs no column for them.
        cell: The one cell to keep, or None.
        origin: The site, in the coordinates of the table's positions, or None.

    Returns:
        The readings as the table has them, in their own unit and with any codes.
    """
    first_beams = [
        f"{stem}_1{unit}" for stem in _STEMS for unit in ("", "_db", "_dbm", "_mw", "_linear")
    ]
    headings = (*LABELS, *listed_files.HEADINGS, *first_beams)
    text = read_plain_text(file, READABLE)
    try:
        table = TextTable(file, headings, _REMEDY, 1, READABLE, text, _is_header)
    except NoHeaderError:
        if (bare := read_bare_sweeps(file, text)) is None:
            raise
        return log_cells.one_cell_of_sweeps(bare, None, given_labels, cell, str(file))
    if next(table.rows(), None) is None:
        raise ValueError(f"{file} has a header and no rows. Fill it in")
    named_files = listed_files.SweepFiles.of(table)
    if named_files is None and _is_log(table):
        columns = TableColumns(table)
        log = beam_logs.read_log(columns, positions.in_columns(columns, origin), given_labels, cell)
        notice_unread(table, [_ARRAY_COLUMNS])
        return log
    return _from_rows_of_sweeps(table, named_files, given_labels, cell, origin)


def _from_rows_of_sweeps(
    table: TextTable,
    named_files: listed_files.SweepFiles | None,
    given_labels: Array | None,
    cell: Any,
    origin: Array | None,
) -> Samples:
    file, has_labels = table.file, given_labels is not None
    label_at = table.column(LABELS if has_labels else _OTHER_LABELS)
    if label_at is None and not has_labels:
        raise ValueError(
            f"{file}, line {table.header_line}: no column sequence. Add one that labels each "
            "drive, or each user if they are independent"
        )
    _notice_rows_by_array(table, label_at)
    places, unit = _beam_columns(table) if named_files is None else ([], "linear")
    order_at = order_column(table)
    readings = array.array("d")
    width = len(places)
    labels, keys, lines = [], [], []
    for line, cells in table.rows():
        label = "" if label_at is None else table.label(line, label_at, clean(cells[label_at]))
        if named_files is None:
            place = f"{file}, line {line}"
            sweeps = [
                [
                    to_reading(clean(cells[at]), f"{place}: {table.header[at].strip()}")
                    for at in places
                ]
            ]
        else:
            sweeps = named_files.sweeps(line, cells, label)
        for sweep in sweeps:
            if len(sweep) != (width := width or len(sweep)):
                raise ValueError(
                    f"{file}, line {line}: {len(sweep)} powers, where earlier samples have "
                    f"{width}. Copy it again"
                )
            readings.extend(sweep)
            labels.append(label)
            keys.append(np.nan if order_at is None else order_key(cells[order_at]))
            lines.append(line)
    values: Array = np.array(readings).reshape(len(lines), width)
    samples = Samples(values, np.array(labels), lambda i: f"{file}, line {lines[i]}", unit)
    columns = None
    if named_files is None:
        columns = TableColumns(table, skipped=places)
        samples = samples._replace(position=positions.in_columns(columns, origin))
        _notice_ranks(table, places, values)
    elif not named_files.are_samples:
        samples = samples._replace(position=fixes.listed_in(table))
    if order_at is not None:
        check_order(np.array(keys), np.array(labels), table.header[order_at].strip(), samples.place)
    known = [_ARRAY_COLUMNS] if has_labels else [_ARRAY_COLUMNS, LABELS]
    used = places if label_at is None else [*places, label_at]
    notice_unread(table, known, used, series=_STEMS if places else ())
    return log_cells.one_cell_of_sweeps(samples, columns, given_labels, cell, str(file))
