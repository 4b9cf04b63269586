"""Parses a text table of measured beam powers into raw `Samples`.

A sweep is the power of the beams at one moment. Its label names its drive, which is one trajectory
of a user. `from_table` tells four layouts apart:

- Each row is a sweep, with a column for each beam. This module reads that layout.
- Each row names text files that hold its sweep, which `listed_files` reads.
- The table is a log, with a beam's index beside each power, which `beam_logs` reads.
- The table has only numbers and no header, which `headerless` reads.

A canonical heading is one in lower case, without spaces or punctuation. In a log, `pairs` has an
entry for each reading of a row, with the indices of its column of beams and its column of powers.
"""

import array
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple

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
# The headings of a column that says which antenna array measured a row.
_ARRAY_COLUMNS = ("array", "array_id", "array_index", "panel", "panel_id", "panel_index")
# What may stand before the number in the heading of a beam's column.
_STEMS = ("beam", "b", "power", "pwr", "p", "rsrp", "array1_beam", "panel1_beam")
_UNIT = "dbm|dbw|db|mw|w|linear|lin"
# The canonical heading of one beam's powers, such as "beam3", "rsrpdbm3" or "array2beam3db".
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
_NO_ARRAY = -1


class _BeamColumn(NamedTuple):
    """A column that holds the powers of one beam. These sort by array, and then by beam."""

    array_number: int  # `_NO_ARRAY` if the heading names no antenna array
    beam: int
    column: int
    unit: str | None  # as the heading spells it


def _numbered_powers(header: list[str]) -> list[_BeamColumn]:
    """Find the columns of powers whose headings have a number, which may be that of a beam."""
    found = []
    for column, name in enumerate(header):
        if match := _BEAM.fullmatch(canonical(name)):
            array_number = int(match["array"] or _NO_ARRAY)
            unit = match["before"] or match["after"]
            found.append(_BeamColumn(array_number, int(match["beam"]), column, unit))
    if found:
        return found
    # No heading has the plain form, so look for freer ones, such as "SS-RSRP 3 (dBm)". The
    # qualifier of that is ("3",). Of several quantities, such as RSRP and SINR, the one with the
    # lowest `preference` is read.
    numbered = {}
    for column, meaning in enumerate(map(meaning_of, header)):
        has_one_number = len(meaning.qualifier) == 1 and meaning.qualifier[0].isdecimal()
        if meaning.role == "power" and has_one_number:
            numbered[column] = meaning
    preferred = min((meaning.preference for meaning in numbered.values()), default=0)
    return [
        _BeamColumn(_NO_ARRAY, int(meaning.qualifier[0]), column, meaning.unit)
        for column, meaning in numbered.items()
        if meaning.preference == preferred
    ]


def _is_header(cells: list[str]) -> bool:
    """Recognise a header by the meaning of its cells.

    A title line may mention a beam and a power too. So a header must have several pairs of them, or
    else have readings beside a column for the sweep, the drive or the user.
    """
    if len(cells) < 3 or any(to_number(clean(cell)) is not None for cell in cells):
        return False
    pairs = log_columns.reading_columns(cells)
    has_key = beam_logs.sweep_columns(cells) or _LABEL_NAMES & set(map(canonical, cells))
    return len(pairs) > 1 or bool(has_key and (pairs or len(_numbered_powers(cells)) > 1))


def _is_log(table: TextTable) -> bool:
    """Tell whether the table is a log, in which a beam's index stands beside each power.

    A table with a column for every beam may also give the best beam's index and power. It is no
    log, since those only repeat one of its readings.
    """
    pairs = log_columns.reading_columns(table.header)
    paired = {column for pair in pairs for column in (pair.beam, pair.power)}
    numbered = {each.column for each in _numbered_powers(table.header)}
    if not pairs or not numbered <= paired:
        return False
    if pairs[0].beam not in numbered:
        return True
    # A column beam_1 beside snr_1 may hold indices or powers, so look at its values.
    numbers = (to_number(clean(cells[pairs[0].beam])) for _, cells in table.rows())
    values = np.array([number for number in numbers if number is not None])
    return bool((values >= 0).any() and not (values % 1).any())


def _beam_columns(table: TextTable) -> tuple[list[int], str | None]:
    """Return the column index of each beam, ordered by array and by beam, and the powers' unit."""
    found = _numbered_powers(table.header)
    if not found:
        raise ValueError(
            f"{table.file}, line {table.header_line}: expected one column for each beam, or a "
            f"beam's index beside its power, and found {table.header[:12]}. {_REMEDY}"
        )
    for array_number in {each.array_number for each in found}:
        numbers = sorted(each.beam for each in found if each.array_number == array_number)
        if len(numbers) < 2 or not is_numbered_in_full(numbers):
            raise ValueError(
                f"{table.file}, line {table.header_line}: expected one column for each beam, "
                f"numbered without gaps, and found the numbers {numbers[:70]}. {_REMEDY}"
            )
    words = {table.units.get(each.column, each.unit) for each in found}
    if len(words) > 1 or not words <= {None, *log_columns.UNITS}:
        raise ValueError(
            f"{table.file}: the beams have the units {words}. Give all of them dB, or all linear"
        )
    return [each.column for each in sorted(found)], log_columns.UNITS.get(words.pop() or "")


def _notice_rows_by_array(table: TextTable, label_column: int | None) -> None:
    """Warn if the rows of one drive come from different antenna arrays."""
    if (array_column := table.column(_ARRAY_COLUMNS)) is None:
        return
    arrays: dict[str, str] = {}
    for line, cells in table.rows():
        drive = "" if label_column is None else clean(cells[label_column])
        name = clean(cells[array_column])
        if arrays.setdefault(drive, name) != name:
            warnings.warn(
                f"{table.file}, line {line}: {table.header[array_column].strip()} changes within a "
                "drive, but each row is read as the next sample. Put the arrays side by side, as "
                "array1_beam_0 and so on, or keep the rows of one",
                stacklevel=2,
            )
            return


def _notice_ranks(table: TextTable, beam_columns: list[int], values: Array) -> None:
    """Warn if the numbered columns seem to be ranks, strongest first, and not beams.

    The powers then never rise along a row. In addition, the columns count from 1, or the table has
    other numbered columns that could hold the beams' indices.
    """
    counts_from_one = min(_numbered_powers(table.header)).beam == 1
    num_numbered = sum(bool(re.search(r"\d", name)) for name in table.header)
    has_partners = num_numbered > len(beam_columns)
    if beam_indices.are_ranked(values) and (counts_from_one or has_partners):
        warnings.warn(
            f"{table.file}: {table.header[beam_columns[0]].strip()} and the columns after it are "
            "read as one beam each, but every row has the strongest first. If they are ranks, give "
            "each a column with its beam's index, named as beam_1 is for power_1",
            stacklevel=2,
        )


def from_table(file: Path, given_labels: Array | None, cell: Any, origin: Array | None) -> Samples:
    """Read a text table in any layout of docs/how-to/use-measured-powers.md.

    Args:
        file: The table.
        given_labels: The drive of each sample, if the user gave those apart from the table.
        cell: The one radio cell whose readings to keep, or None.
        origin: The base station, in the coordinates of the table's positions, or None.

    Returns:
        The readings as the table has them, in its unit and with any codes for unheard beams.
    """
    # Whether the beams count from 0 or from 1, the header has a beam 1.
    first_beams = [
        f"{stem}_1{unit}" for stem in _STEMS for unit in ("", "_db", "_dbm", "_mw", "_linear")
    ]
    headings = (*LABELS, *listed_files.HEADINGS, *first_beams)
    text = read_plain_text(file, READABLE)
    try:
        table = TextTable(
            file, headings, _REMEDY, named=1, readable=READABLE, text=text, is_header=_is_header
        )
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
    """Read a table whose rows hold whole sweeps, or name the files that do (`named_files`)."""
    file = table.file
    has_labels = given_labels is not None
    label_column = table.column(LABELS if has_labels else _OTHER_LABELS)
    if label_column is None and not has_labels:
        raise ValueError(
            f"{file}, line {table.header_line}: no column sequence. Add one that labels each "
            "drive, or each user if they are independent"
        )
    _notice_rows_by_array(table, label_column)
    beam_columns, unit = _beam_columns(table) if named_files is None else ([], "linear")
    time_column = order_column(table)
    readings = array.array("d")
    width = len(beam_columns)
    labels, order_keys, lines = [], [], []
    for line, cells in table.rows():
        label = (
            ""
            if label_column is None
            else table.label(line, label_column, clean(cells[label_column]))
        )
        if named_files is None:
            place = f"{file}, line {line}"
            sweeps = [
                [
                    to_reading(clean(cells[column]), f"{place}: {table.header[column].strip()}")
                    for column in beam_columns
                ]
            ]
        else:
            sweeps = named_files.sweeps(line, cells, label)
        for sweep in sweeps:
            width = width or len(sweep)  # with named files, the first sweep sets it
            if len(sweep) != width:
                raise ValueError(
                    f"{file}, line {line}: {len(sweep)} powers, where earlier samples have "
                    f"{width}. Copy it again"
                )
            readings.extend(sweep)
            labels.append(label)
            order_keys.append(np.nan if time_column is None else order_key(cells[time_column]))
            lines.append(line)
    values: Array = np.array(readings).reshape(len(lines), width)
    samples = Samples(values, np.array(labels), lambda i: f"{file}, line {lines[i]}", unit)

    columns = None
    if named_files is None:
        columns = TableColumns(table, skipped=beam_columns)
        samples = samples._replace(position=positions.in_columns(columns, origin))
        _notice_ranks(table, beam_columns, values)
    # A row's position fits its sweep only if the row's files are not several successive samples.
    elif not named_files.are_samples:
        samples = samples._replace(position=fixes.listed_in(table))
    if time_column is not None:
        check_order(
            np.array(order_keys), np.array(labels), table.header[time_column].strip(), samples.place
        )
    # Warn of ignored columns whose headings resemble those that this reader takes.
    known = [_ARRAY_COLUMNS] if has_labels else [_ARRAY_COLUMNS, LABELS]
    used = beam_columns if label_column is None else [*beam_columns, label_column]
    notice_unread(table, known, used, series=_STEMS if beam_columns else ())
    return log_cells.one_cell_of_sweeps(samples, columns, given_labels, cell, str(file))
