"""Works out from their headings what the columns of a measurement log hold.

Each drive-test tool names its columns differently, so a heading is split into words. The known
words give the column's role: it holds powers, beam indices, or the names of radio cells. The other
words are its qualifier, such as the rank 2 in "ssb_index_2" and "SS-RSRP 2 (dBm)". Columns with the
same qualifier describe the same reading, which is the power of one beam at one moment.

`LogColumns` gives the other modules one view of a log, whether it is a text table or arrays.
"""

import functools
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import (
    SEQUENCE_COLUMNS,
    TextTable,
    canonical,
    clean,
    to_reading,
)

# The headings of a column that labels each row's drive (trajectory). `LABELS` are the standard
# ones, `DRIVES` adds looser ones, and `USERS` label the user instead.
LABELS = (*SEQUENCE_COLUMNS, "drive")
_ENDINGS = ("", "_id", "_index", "_idx", "_no", "_number", "_name")
_DRIVE_WORDS = ("drive", "run", "route", "trip", "track", "trajectory", "session", "log_file")
DRIVES = (*LABELS, *(word + end for word in _DRIVE_WORDS for end in _ENDINGS), "test_id")
USERS = (*(word + end for word in ("ue", "user", "device") for end in _ENDINGS), "imsi", "imei")
# The words for a unit of power, each with its scale.
UNITS = {"dbm": "db", "dbw": "db", "db": "db"} | dict.fromkeys(
    ("mw", "uw", "w", "watts", "linear", "lin"), "linear"
)

# If a log has several columns of powers, or of cells, the one with the earliest word here is read.
POWER_WORDS = (
    "rsrp",
    "brsrp",
    "power",
    "powers",
    "pwr",
    "rssi",
    "rss",
    "level",
    "gain",
    "p",
    "snr",
    "sinr",
)
CELL_WORDS = ("pci", "nci", "cell", "sector", "trp", "gnb", "site", "bs")
_BEAM_WORDS = ("ssb", "ssbri", "cri", "beam", "beams")
INDEX_WORDS = ("index", "indices", "idx", "id", "ids", "no", "num", "number")
_SUMMARY_WORDS = ("best", "strongest", "serving")
# These words give a column no role, and are no part of its qualifier.
_FILLERS = (
    *("nr", "ss", "csi", "rs", "rx", "tx", "dl", "received", "measured", "value", "physical"),
    *_SUMMARY_WORDS,
    *("top", "topk", "rank", "st", "nd", "rd", "th", "of", "k"),
)
_KNOWN = {*POWER_WORDS, *CELL_WORDS, *_BEAM_WORDS, *INDEX_WORDS, *_FILLERS, *UNITS}
# This matches any known word, the longest first. Single letters would match inside other words.
_WORD = "|".join(sorted(_KNOWN - {"p", "w", "k"}, key=lambda word: (-len(word), word)))


class Meaning(NamedTuple):
    """What a heading says. 'SS-RSRP 2 (dBm)' has the role "power" and the qualifier ("2",)."""

    role: str | None  # "power", "beam", "cell", or None for any other column
    qualifier: tuple[str, ...]  # the heading's unknown words and its numbers
    unit: str | None = None  # a key of `UNITS`
    preference: int = 0  # of columns with the same role and qualifier, the lowest is read


def words_of(name: str) -> list[str]:
    """Split a heading into lower-case words and numbers, without the numbers' leading zeros.

    Known words are told apart even where they run together, as in 'ssbIndex'.
    """
    words = []
    # Drop L1, L3 and 5G, whose digits would be taken for a rank.
    name = re.sub(r"(?i)(?<![a-z\d])(l[13]|(?:nr)?5g)(?!\d)", " ", clean(name))
    for run in re.findall(r"[^\W\d_]+|\d+", name.casefold()):
        # The limit on the length keeps the regular expression from backtracking for long.
        is_compound = len(run) <= 40 and re.fullmatch(f"(?:{_WORD})+", run)
        words += re.findall(_WORD, run) if is_compound else [run]
    return [word.lstrip("0") or "0" for word in words]


def meaning_of(name: str) -> Meaning:
    """Tell from a heading whether its column holds powers, beam indices or the names of cells."""
    words = words_of(name)
    qualifier = tuple(word for word in words if word not in _KNOWN)
    unit = next((word for word in words if word in UNITS), None)
    powers = [priority for priority, word in enumerate(POWER_WORDS) if word in words]
    cells = [priority for priority, word in enumerate(CELL_WORDS) if word in words]
    names_beam = any(word in _BEAM_WORDS for word in words)
    # Columns such as best_beam and best_rsrp may only repeat another reading, so they come last.
    is_summary = not qualifier and any(word in _SUMMARY_WORDS for word in words)
    demotion = len(POWER_WORDS) + 1 if is_summary else 0
    if powers or (unit and names_beam):
        is_transmitted = "tx" in words and not names_beam  # as in tx_power
        role = None if is_transmitted else "power"
        return Meaning(role, qualifier, unit, demotion + min(powers, default=len(POWER_WORDS)))
    if names_beam:
        # The receiver's beam and a count such as num_beams are no index of a transmit beam.
        is_count = "beams" in words and not {"no", "num", "number"}.isdisjoint(words)
        return Meaning(
            None if "rx" in words or is_count else "beam", qualifier, preference=demotion
        )
    if cells:
        return Meaning("cell", qualifier, preference=cells[0])
    if (
        any(word in INDEX_WORDS for word in words) and "".join(qualifier).isdecimal()
    ):  # as in index_2
        return Meaning("beam", qualifier, preference=1)
    return Meaning(None, qualifier)


class ReadingColumns(NamedTuple):
    """The indices of the columns that together give one reading in each row."""

    beam: int
    power: int
    cell: int | None  # None if the log does not name the radio cell


def preferred_columns(names: Sequence[str], role: str) -> dict[tuple[str, ...], list[int]]:
    """Return, for each qualifier, the indices of the most preferred columns with this role."""
    found: dict[tuple[str, ...], dict[int, list[int]]] = {}
    for column, meaning in enumerate(map(meaning_of, names)):
        if meaning.role == role:
            found.setdefault(meaning.qualifier, {}).setdefault(meaning.preference, []).append(
                column
            )
    return {qualifier: rivals[min(rivals)] for qualifier, rivals in found.items()}


def reading_columns(names: Sequence[str]) -> list[ReadingColumns]:
    """Pair each column of beam indices with its column of powers, as ssb_index_2 with rsrp_2.

    Where headings repeat, the first column of beams goes with the first of powers, and so on. A
    column of cells without a qualifier applies to every pair that has none of its own.
    """
    beams = preferred_columns(names, "beam")
    powers = preferred_columns(names, "power")
    cells = preferred_columns(names, "cell")
    pairs = []
    for qualifier in beams:
        own_cells = cells.get(qualifier, cells.get((), []))
        matched = zip(beams[qualifier], powers.get(qualifier, []), strict=False)
        for number, (beam, power) in enumerate(matched):
            cell = own_cells[min(number, len(own_cells) - 1)] if own_cells else None
            pairs.append(ReadingColumns(beam, power, cell))
    return pairs


class LogColumns:
    """The named columns of a log, all of one length. A subclass reads them from its source."""

    source: str  # the file, for messages
    names: list[str]  # the heading of each column
    units: Mapping[int, str] = {}  # by column index, where a row of units states them

    def numbers(self, column: int) -> Array:
        """Return a column as floats, with NaN for a missing value."""
        raise NotImplementedError

    def labels(self, column: int) -> Array:
        """Return a column as text, in which 2 and 2.0 are the same label."""
        raise NotImplementedError

    def place(self, row: int) -> str:
        """Return the source and the line or number of a row, for messages."""
        raise NotImplementedError

    def find(self, spellings: Collection[str]) -> int | None:
        """Return the column index of the earliest of these headings that is there, or None."""
        names = [canonical(name) for name in self.names]
        for name in map(canonical, spellings):
            if name in names:
                return names.index(name)
        return None


class TableColumns(LogColumns):
    """The columns of a text table. Its rows are read when the first column is asked for."""

    def __init__(self, table: TextTable, skipped: Collection[int] = ()) -> None:
        """Wrap a table. The `skipped` columns will not be asked for, and are not kept in memory."""
        self.source, self.units = str(table.file), table.units
        self.names = [clean(name) for name in table.header]
        self._table, self._skipped = table, set(skipped)

    @functools.cached_property
    def _content(self) -> tuple[list[int], dict[int, list[str]]]:
        """The line number of each row, and the cells of each column by its index."""
        lines = []
        cells: dict[int, list[str]] = {
            column: [] for column in range(len(self.names)) if column not in self._skipped
        }
        for line, row in self._table.rows():
            lines.append(line)
            for column, column_cells in cells.items():
                column_cells.append(row[column])
        return lines, cells

    def numbers(self, column: int) -> Array:
        """Parse a column's cells as floats, with NaN for a missing one. A final ° is dropped."""
        return np.array(
            [
                to_reading(
                    clean(cell).removesuffix("°"), f"{self.place(row)}: {self.names[column]}"
                )
                for row, cell in enumerate(self._content[1][column])
            ]
        )

    def labels(self, column: int) -> Array:
        """Return a column's cells as tidy text, with "" for an empty one."""
        cells = self._content[1][column]
        # `label` needs a line number only to refuse an empty cell. It gets none, so 0 will do.
        tidy = {
            cell: self._table.label(0, column, clean(cell)) if clean(cell) else ""
            for cell in set(cells)
        }
        return np.array([tidy[cell] for cell in cells])

    def place(self, row: int) -> str:
        """Return the file and the line of a row, for messages."""
        return f"{self.source}, line {self._content[0][row]}"


class ArrayColumns(LogColumns):
    """The vectors among named arrays, as columns. A matrix of one row or column is a vector too."""

    def __init__(self, content: Mapping[str, Any], source: str, length: int) -> None:
        """Take the vectors of this `length`. A scalar becomes a constant column."""
        arrays = {name: np.squeeze(values) for name, values in content.items()}
        self._vectors = {
            name: np.broadcast_to(values, (length,))
            for name, values in arrays.items()
            if values.shape in ((), (length,))
        }
        self.source, self.names, self.length = source, list(self._vectors), length

    def numbers(self, column: int) -> Array:
        """Return a vector as floats, and refuse one that does not hold real numbers."""
        name = self.names[column]
        return checks.real_array(f"{self.source}: {name!r}", self._vectors[name])

    def labels(self, column: int) -> Array:
        """Return a vector's entries as text, in which 2 and 2.0 are the same label."""
        values = self._vectors[self.names[column]].tolist()
        texts = (
            str(np.squeeze(value) if isinstance(value, np.ndarray) else value) for value in values
        )
        return np.array([text.strip().removesuffix(".0") for text in texts])

    def place(self, row: int) -> str:
        """Return the source and the index of a row, for messages."""
        return f"{self.source}, row {row} (from 0)"
