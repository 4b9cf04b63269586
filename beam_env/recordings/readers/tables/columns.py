"""Named columns of numbers from a text table."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import TextTable, clean
from beam_env.recordings.readers.tables.unread import notice_unread

MAX_MEGABYTES = 256


class Columns(NamedTuple):
    values: dict[str, Array]  # of the columns that the table has
    file: str
    lines: list[int]

    def place(self, row: int) -> str:
        return f"{self.file}, line {self.lines[row]}"


def read_columns(
    path: files.PathLike,
    what: str,
    names: Mapping[str, tuple[str, ...]],
    optional: Collection[str] = (),
    labels: Collection[str] = (),
    synonyms: Mapping[str, tuple[str, ...]] | None = None,
) -> Columns:
    """names: each column's spellings. Those in `labels` are read as text, the rest as numbers."""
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
    """remedy: what to say if a column is missing."""
    file = table.file
    places = {name: table.column(spellings) for name, spellings in names.items()}
    for name, at in places.items():
        if at is None and name not in optional:
            raise ValueError(
                f"{file}, line {table.header_line}: no column {names[name][0]} in "
                f"{table.header[:12]}. {remedy}"
            )
    rows = list(table.rows())
    if not rows:
        raise ValueError(f"{file} has a header and no rows. Fill it in")
    values = {}
    for name, at in places.items():
        if at is not None:
            table.require_unit(at, names[name])
            read = table.label if name in labels else table.number
            values[name] = np.array([read(line, at, clean(cells[at])) for line, cells in rows])
    return Columns(values, str(file), [line for line, _ in rows])
