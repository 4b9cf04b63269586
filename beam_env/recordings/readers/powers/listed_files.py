"""Reads tables whose cells name text files of beam powers, as those of DeepSense 6G do.

Each file holds one sweep, which is the power of every beam at one moment. A row may name several
files. Those are either the sweeps of several antenna arrays at one moment, which are joined along
the beams, or successive samples of a window that slides along the drive, which is one trajectory of
a user.

A canonical heading is one in lower case, without spaces or punctuation. In DeepSense 6G, "unit1" is
the base station.
"""

import itertools
import re
import warnings

import numpy as np

from beam_env.common import files
from beam_env.recordings.readers.tables.table import (
    TextTable,
    canonical,
    clean,
    is_numbered_in_full,
    read_plain_text,
    to_number,
    to_reading,
)

# A table that has one of these headings names files.
HEADINGS = ("unit1_pwr_60ghz", "unit1_pwr_60ghz_1", "unit1_pwr1", "power_file", "power_file_1")
# The canonical heading of a column of files: a stem that names the radio, and an optional number.
_COLUMN = re.compile(r"(unit\d+pwr(?:\d+ghz)?|powerfile)(\d*)")
# DeepSense 6G's heading for one of several antenna arrays.
_ARRAY_COLUMN = re.compile(r"unit\d+_pwr\d+", re.IGNORECASE)
_PREFERRED = ("unit1pwr60ghz", "unit1pwr", "powerfile")  # the stems to read, if there are several


class SweepFiles:
    """The power files that a table names, which are read row by row. Make it with `of`.

    Attributes:
        are_samples: Whether the files of a row are successive samples, and not antenna arrays.
    """

    def __init__(self, table: TextTable, file_columns: list[int]) -> None:
        self._table = table
        self._file_columns = file_columns
        self.are_samples = len(file_columns) > 1 and self._hold_samples()
        self._sizes: list[int] = []  # each array's number of beams
        self._label: str | None = None  # the drive of the latest row
        self._seen: dict[str, int] = {}  # this drive's files, with the number of each sample

    @classmethod
    def of(cls, table: TextTable) -> "SweepFiles | None":
        """Find the table's columns of files, and return None if it has none."""
        _, first_row = next(table.rows(), (0, [""] * len(table.header)))
        groups: dict[str, list[tuple[int, int]]] = {}  # by stem, each column's number and index
        for column, name in enumerate(table.header):
            match = _COLUMN.fullmatch(canonical(name))
            if match and to_number(clean(first_row[column])) is None:
                groups.setdefault(match[1], []).append((int(match[2] or 1), column))
        if not groups:
            return None
        stem = next((stem for stem in _PREFERRED if stem in groups), min(groups))
        numbers, file_columns = map(list, zip(*sorted(groups.pop(stem)), strict=True))
        where = f"{table.file}, line {table.header_line}"
        if len(numbers) > 1 and not is_numbered_in_full(numbers):
            raise ValueError(
                f"{where}: the columns of power files have the numbers {numbers}. Number them "
                "without gaps"
            )
        if others := [
            table.header[column].strip() for group in groups.values() for _, column in group
        ]:
            warnings.warn(
                f"{where}: the powers in {', '.join(others)} are left out, as another radio's. "
                f"To read them, remove {table.header[file_columns[0]].strip()}",
                stacklevel=2,
            )
        return cls(table, file_columns)

    def _names(self, cells: list[str]) -> list[str]:
        """Return the file names in a row, with forward slashes."""
        return [clean(cells[column]).replace("\\", "/") for column in self._file_columns]

    def _hold_samples(self) -> bool:
        """Tell whether a row's files are successive samples, with a warning if that is a guess."""
        rows = [self._names(cells) for _, cells in self._table.rows()]
        # In a sliding window, a row repeats some files of the row before.
        for old, new in itertools.pairwise(rows):
            if old != new and any(name and name in old for name in new):
                return True
        headings = [self._table.header[column].strip() for column in self._file_columns]
        if all(map(_ARRAY_COLUMN.fullmatch, headings)):
            return False
        # If all names differ only in their last number, that number counts the samples.
        are_samples = len({re.sub(r"\d+(?=\D*$)", "", name) for row in rows for name in row}) == 1
        warnings.warn(
            f"{self._table.file}: the {len(headings)} files of a row are read as "
            f"{'successive samples' if are_samples else 'arrays side by side'}. To leave no doubt, "
            "name the columns of arrays unit1_pwr1, unit1_pwr2 and so on, or give each file a row",
            stacklevel=2,
        )
        return are_samples

    def sweeps(self, line: int, cells: list[str], label: str) -> list[list[float]]:
        """Read the sweeps that one row adds to its drive. Call it for the rows in order.

        Args:
            line: The row's line number, for messages.
            cells: The row's cells.
            label: The row's drive.

        Returns:
            A list of powers for each new sample.
        """
        names = self._names(cells)
        if self.are_samples:
            return [self._read(line, name) for name in self._unseen(line, names, label)]
        parts = [self._read(line, name) for name in names]
        sizes = [len(part) for part in parts]
        self._sizes = self._sizes or sizes
        if sizes != self._sizes:
            raise ValueError(
                f"{self._table.file}, line {line}: the files hold {sizes} powers, where earlier "
                f"samples have {self._sizes}. Copy them again"
            )
        return [list(itertools.chain(*parts))]

    def _unseen(self, line: int, names: list[str], label: str) -> list[str]:
        """Return the files of a sliding window that no earlier row of this drive has named."""
        if label != self._label:
            self._label = label
            self._seen = {}
        unseen = [name for name in names if name not in self._seen]
        numbers = [self._seen.setdefault(name, len(self._seen)) for name in names]
        if (np.diff(numbers) != 1).any():
            raise ValueError(
                f"{self._table.file}, line {line}: these files do not continue those of the rows "
                "before, so the rows are out of order. Sort them by sequence and time"
            )
        return unseen

    def _read(self, line: int, name: str) -> list[float]:
        """Read the powers in one file, whose name is relative to the table's folder."""
        place = f"{self._table.file}, line {line}"
        if len(re.findall(r"\.(?:txt|csv)\b", name)) > 1:
            raise ValueError(f"{place}: a cell names several files. Give each a column")
        file = self._table.file.parent / name
        if not name or not file.is_file():
            raise FileNotFoundError(
                f"{place}: the power file {name!r} is missing. Keep the table in its scenario's "
                "folder, beside unit1"
            )
        file = files.existing(file, "power file", max_megabytes=1)
        text = read_plain_text(file, "a text file of powers").strip()
        rows = [row.split() for row in text.splitlines() if row.strip()]
        if len(rows) > 1 and len(rows[0]) > 1:
            warnings.warn(
                f"{self._table.file}: power files with several rows and columns are read row by "
                "row, as one sample",
                stacklevel=2,
            )
        cells = text.split() if len(text.split()) > 1 else re.split("[,;]", text)
        return [to_reading(clean(cell.strip(",;")), f"{file}: a reading") for cell in cells]
