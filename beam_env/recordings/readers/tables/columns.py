"""Reads a fixed set of named columns from a text table, as NumPy arrays.

This is the simple way to use `TextTable`, for tables of sites, routes or orientations, in which
every cell must be filled.
"""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import TextTable, clean
from beam_env.recordings.readers.tables.unread import notice_unread

MAX_MEGABYTES = 256


class Columns(NamedTuple):
    """The columns that were read from a table."""

    values: dict[str, Array]  # each of the shape (rows,); an absent optional column has no entry
    file: str
    lines: list[int]  # the line number of each row

    def place(self, row: int) -> str:
        """Return the file and line of a row, for messages."""
        return f"{self.file}, line {self.lines[row]}"


def read_columns(
    path: files.PathLike,
    what: str,
    names: Mapping[str, tuple[str, ...]],
    optional: Collection[str] = (),
    labels: Collection[str] = (),
    synonyms: Mapping[str, tuple[str, ...]] | None = None,
) -> Columns:
    """Open a table and read its columns, with a warning about any that seem to be misnamed.

    Args:
        path: The table's file.
        what: What to call the file in messages, such as "table of sites".
        names: For each key of the result, the headings that its column may have.
        optional: The keys whose columns may be absent.
        labels: The keys whose columns are read as text. The others are read as numbers.
        synonyms: More words that suggest a misnamed column, as `notice_unread` takes them.

    Returns:
        The columns by key.

    Raises:
        ValueError: If a required column is absent, or a cell is empty or malformed.
    """
    file = files.existing(path, what, MAX_MEGABYTES)
    required = [spellings for name, spellings in names.items() if name not in optional]
    remedy = f"A {what} needs the columns {', '.join(spellings[0] for spellings in required)}"
    table = TextTable(file, required[0], remedy)
    columns = columns_of(table, remedy, names, optional, labels)
    notice_unread(table, names.values(), synonyms=synonyms)
    return columns


def columns_of(
    table: TextTable,
    remedy: str,
    names: Mapping[str, tuple[str, ...]],
    optional: Collection[str] = (),
    labels: Collection[str] = (),
) -> Columns:
    """Read columns from a table that is already open.

    `remedy` ends the error message if a required column is absent. The other arguments and the
    result are those of `read_columns`.
    """
    file = table.file
    column_by_name = {name: table.column(spellings) for name, spellings in names.items()}
    for name, column in column_by_name.items():
        if column is None and name not in optional:
            raise ValueError(
                f"{file}, line {table.header_line}: no column {names[name][0]} in "
                f"{table.header[:12]}. {remedy}"
            )
    rows = list(table.rows())
    if not rows:
        raise ValueError(f"{file} has a header and no rows. Fill it in")
    values = {}
    for name, column in column_by_name.items():
        if column is not None:
            table.require_unit(column, names[name])
            read = table.label if name in labels else table.number
            values[name] = np.array(
                [read(line, column, clean(cells[column])) for line, cells in rows]
            )
    return Columns(values, str(file), [line for line, _ in rows])
