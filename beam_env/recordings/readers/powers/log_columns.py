"""The columns of a measurement log, from a table or from arrays, and what their names mean."""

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

LABELS = (*SEQUENCE_COLUMNS, "drive")
_ENDINGS = ("", "_id", "_index", "_idx", "_no", "_number", "_name")
_DRIVE_WORDS = ("drive", "run", "route", "trip", "track", "trajectory", "session", "log_file")
DRIVES = (*LABELS, *(word + end for word in _DRIVE_WORDS for end in _ENDINGS), "test_id")
USERS = (*(word + end for word in ("ue", "user", "device") for end in _ENDINGS), "imsi", "imei")
UNITS = {"dbm": "db", "dbw": "db", "db": "db"} | dict.fromkeys(
    ("mw", "uw", "w", "watts", "linear", "lin"), "linear"
)

# Where a log holds several of a kind, the earlier word wins.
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
_FILLERS = (
    *("nr", "ss", "csi", "rs", "rx", "tx", "dl", "received", "measured", "value", "physical"),
    *_SUMMARY_WORDS,
    *("top", "topk", "rank", "st", "nd", "rd", "th", "of", "k"),
)
_KNOWN = {*POWER_WORDS, *CELL_WORDS, *_BEAM_WORDS, *INDEX_WORDS, *_FILLERS, *UNITS}
_WORD = "|".join(sorted(_KNOWN - {"p", "w", "k"}, key=lambda word: (-len(word), word)))


class Meaning(NamedTuple):
    """What a column's name says. 'SS-RSRP 2 (dBm)' is a power, in the slot ('2',)."""

    role: str | None  # "power", "beam" or "cell"
    slot: tuple[str, ...]  # the rest of the name, which the columns of one reading share
    unit: str | None = None
    preference: int = 0  # among columns of one role and slot, the lowest is read


def words_of(name: str) -> list[str]:
    """Known words are told apart even when they run together, as in 'ssbIndex'."""
    words = []
    name = re.sub(r"(?i)(?<![a-z\d])(l[13]|(?:nr)?5g)(?!\d)", " ", clean(name))
    for run in re.findall(r"[^\W\d_]+|\d+", name.casefold()):
        is_compound = len(run) <= 40 and re.fullmatch(f"(?:{_WORD})+", run)
        words += re.findall(_WORD, run) if is_compound else [run]
    return [word.lstrip("0") or "0" for word in words]


def meaning_of(name: str) -> Meaning:
    """Whether a column holds powers, the indices of beams or the names of cells."""
    words = words_of(name)
    slot = tuple(word for word in words if word not in _KNOWN)
    unit = next((word for word in words if word in UNITS), None)
    powers = [at for at, word in enumerate(POWER_WORDS) if word in words]
    cells = [at for at, word in enumerate(CELL_WORDS) if word in words]
    names_beam = any(word in _BEAM_WORDS for word in words)
    # With one reading to a row, best_beam and best_rsrp only repeat one of the sweep's readings.
    is_summary = not slot and any(word in _SUMMARY_WORDS for word in words)
    demotion = len(POWER_WORDS) + 1 if is_summary else 0
    if powers or (unit and names_beam):
        is_transmitted = "tx" in words and not names_beam
        role = None if is_transmitted else "power"
        return Meaning(role, slot, unit, demotion + min(powers, default=len(POWER_WORDS)))
    if names_beam:
        is_count = "beams" in words and not {"no", "num", "number"}.isdisjoint(words)
        return Meaning(None if "rx" in words or is_count else "beam", slot, preference=demotion)
    if cells:
        return Meaning("cell", slot, preference=cells[0])
    if any(word in INDEX_WORDS for word in words) and "".join(slot).isdecimal():
        return Meaning("beam", slot, preference=1)
    return Meaning(None, slot)


class ReadingColumns(NamedTuple):
    """The columns of one of a row's readings."""

    beam: int
    power: int
    cell: int | None


def by_slot(names: Sequence[str], role: str) -> dict[tuple[str, ...], list[int]]:
    """For each slot, the positions of its preferred columns of one role."""
    found: dict[tuple[str, ...], dict[int, list[int]]] = {}
    for at, meaning in enumerate(map(meaning_of, names)):
        if meaning.role == role:
            found.setdefault(meaning.slot, {}).setdefault(meaning.preference, []).append(at)
    return {slot: rivals[min(rivals)] for slot, rivals in found.items()}


def slots_of(names: Sequence[str]) -> list[ReadingColumns]:
    """Each column of beam indices with its column of powers, such as ssb_index_2 and rsrp_2."""
    beams, powers, cells = (by_slot(names, role) for role in ("beam", "power", "cell"))
    slots = []
    for slot in beams:
        own_cells = cells.get(slot, cells.get((), []))
        for number, pair in enumerate(zip(beams[slot], powers.get(slot, []), strict=False)):
            cell = own_cells[min(number, len(own_cells) - 1)] if own_cells else None
            slots.append(ReadingColumns(*pair, cell))
    return slots


class LogColumns:
    """Named columns of one length. Subclasses say where they come from."""

    source: str
    names: list[str]
    units: Mapping[int, str] = {}  # by column, where a row of units states them

    def numbers(self, at: int) -> Array:
        """A column as floats, with NaN for a gap."""
        raise NotImplementedError

    def labels(self, at: int) -> Array:
        """A column as text, in which 2 and 2.0 are alike."""
        raise NotImplementedError

    def place(self, row: int) -> str:
        """Where a row stands, for messages."""
        raise NotImplementedError

    def find(self, spellings: Collection[str]) -> int | None:
        """The position of the first of these names that is there."""
        names = [canonical(name) for name in self.names]
        return next((names.index(x) for x in map(canonical, spellings) if x in names), None)


class TableColumns(LogColumns):
    """Those of a text table, which is read once the first is asked for."""

    def __init__(self, table: TextTable, skipped: Collection[int] = ()) -> None:
        """skipped: columns that will not be asked for, and so need no memory."""
        self.source, self.units = str(table.file), table.units
        self.names = [clean(name) for name in table.header]
        self._table, self._skipped = table, set(skipped)

    @functools.cached_property
    def _content(self) -> tuple[list[int], dict[int, list[str]]]:
        lines = []
        cells: dict[int, list[str]] = {
            at: [] for at in range(len(self.names)) if at not in self._skipped
        }
        for line, row in self._table.rows():
            lines.append(line)
            for at, column in cells.items():
                column.append(row[at])
        return lines, cells

    def numbers(self, at: int) -> Array:
        return np.array(
            [
                to_reading(clean(cell).removesuffix("°"), f"{self.place(row)}: {self.names[at]}")
                for row, cell in enumerate(self._content[1][at])
            ]
        )

    def labels(self, at: int) -> Array:
        cells = self._content[1][at]
        tidy = {cell: clean(cell) and self._table.label(0, at, clean(cell)) for cell in set(cells)}
        return np.array([tidy[cell] for cell in cells])

    def place(self, row: int) -> str:
        return f"{self.source}, line {self._content[0][row]}"


class ArrayColumns(LogColumns):
    """The vectors among named arrays. MATLAB's rows and columns count as vectors."""

    def __init__(self, content: Mapping[str, Any], source: str, length: int) -> None:
        """length: that of the vectors to take. A single value stands for every row."""
        arrays = {name: np.squeeze(values) for name, values in content.items()}
        self._vectors = {
            name: np.broadcast_to(values, (length,))
            for name, values in arrays.items()
            if values.shape in ((), (length,))
        }
        self.source, self.names, self.length = source, list(self._vectors), length

    def numbers(self, at: int) -> Array:
        name = self.names[at]
        return checks.real_array(f"{self.source}: {name!r}", self._vectors[name])

    def labels(self, at: int) -> Array:
        values = self._vectors[self.names[at]].tolist()
        texts = (str(np.squeeze(x) if isinstance(x, np.ndarray) else x) for x in values)
        return np.array([text.strip().removesuffix(".0") for text in texts])

    def place(self, row: int) -> str:
        return f"{self.source}, row {row} (from 0)"
