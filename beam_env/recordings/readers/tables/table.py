"""Delimited text as people save it: any usual separator, title lines, quotes, decimal mark."""

import csv
import gzip
import io
import itertools
import math
import re
import tempfile
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

from beam_env.common import files
from beam_env.recordings.readers.tables import file_kinds

_SEPARATORS = (",", ";", "\t", "|", " ")
SEQUENCE_COLUMNS = ("sequence", "sequence_id", "seq", "seq_index", "seq_id")
_HEADER_SEARCH_LINES = 200
_UNITS = {
    "deg": "deg",
    "rad": "rad",
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("s", "sec", "second", "seconds"), "s"),
    **{unit: unit for unit in ("km", "cm", "mm", "ft", "ms", "db", "dbm", "w", "mw", "linear")},
}
_GAPS = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none"}
_GAPS |= {"-", "--", "---", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_BRACKETED_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\([^()]*\))")


class NoHeaderError(ValueError):
    """No line of a table holds a name that its reader knows."""


def canonical(name: str) -> str:
    """A column name without case, spacing or punctuation: 'AoD (deg)' is 'aod_deg'."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg")
    text = re.sub(r"[\W_]+", "", text)
    return re.sub(r"degrees?$", "deg", re.sub(r"radians?$", "rad", text))


def clean(cell: str) -> str:
    """Drop padding, and the marks with which spreadsheets force a cell to be text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
        cell = cell.replace("\u200b", "").replace("\ufeff", "")
    return cell.strip().removeprefix("=").strip("'\" ")


def is_gap(cell: str) -> bool:
    """Whether a cleaned cell is one of the usual ways to write that a reading is missing."""
    return cell.casefold() in _GAPS


def to_number(cell: str) -> float | None:
    """A comma is a decimal mark: no angle or beam index needs a thousands separator."""
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def to_infinity(cell: str) -> float | None:
    """Infinity with its sign, as Python, MATLAB, R and Java write it. None for any other cell."""
    match = re.fullmatch(r"([+-]?)(?:inf|infinity|∞)", cell, re.IGNORECASE)
    return float(f"{match[1]}inf") if match else None


def read_packed_text(file: Path, max_megabytes: int, readable: str) -> str:
    """As `read_plain_text`, but the file may be compressed with gzip."""
    if file_kinds.kind_of(file) != file_kinds.GZIP:
        return read_plain_text(file, readable)
    with tempfile.TemporaryDirectory() as folder:
        unpacked = Path(folder) / file.stem
        try:
            with gzip.open(file) as source, unpacked.open("wb") as target:
                for _ in range(max_megabytes):
                    target.write(source.read(2**20))
                is_whole = not source.read(1)
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise ValueError(f"{file} is damaged or cut short ({error}). Copy it again") from None
        if not is_whole:
            raise ValueError(f"{file} unpacks to over the limit of {max_megabytes} MB. Split it")
        if (kind := file_kinds.kind_of(unpacked)) not in file_kinds.TEXTS:
            raise file_kinds.no_reader(file, f"{kind} in {file_kinds.GZIP}", readable)
        return files.read_text(unpacked)


def read_plain_text(file: Path, readable: str) -> str:
    """readable: the formats to offer, if the file is not text."""
    if (kind := file_kinds.kind_of(file)) not in file_kinds.TEXTS:
        raise file_kinds.no_reader(file, kind, readable)
    text = files.read_text(file)
    if "\0" in text[:4096]:
        raise file_kinds.no_reader(file, file_kinds.BINARY, readable)
    return text


def _single_spaced(line: str) -> str:
    """Where spaces separate the columns, 'Phi [deg]' is still one name."""
    line = line.strip().replace("\t", " ").removeprefix("# ")
    if re.match(r"[^\W\d]", line):
        return _BRACKETED_UNIT.sub(lambda unit: unit[1].replace(" ", ""), line)
    return line


class TextTable:
    """A text table whose header is the first line that holds one of the `wanted` names."""

    def __init__(
        self,
        file: Path,
        wanted: tuple[str, ...],
        remedy: str,
        named: int = 9,
        readable: str = "a text table such as CSV",
        text: str | None = None,
        is_header: Callable[[list[str]], bool] = lambda cells: False,
    ) -> None:
        """named: how many of the wanted names a message lists.
        readable: the formats to offer, if the file is no table.
        text: the file's content, if it has been read already.
        is_header: recognises a header that holds none of the wanted names.
        """
        self.file = file
        self._text = read_plain_text(file, readable) if text is None else text
        self.ends_with_line_break = self._text.endswith(("\n", "\r"))
        # Once all rows are read: the last one's line, if it has fewer cells than the one before.
        self.short_last_line: int | None = None
        names = {canonical(name) for name in wanted}
        candidates = []
        for separator in _SEPARATORS:
            for line, cells in itertools.islice(self._read(separator), _HEADER_SEARCH_LINES):
                if names & set(map(canonical, cells)) or is_header(cells):
                    # A space also splits titles, so it counts only if nothing else fits.
                    candidates.append((separator != " ", len(cells), -line, separator, cells))
        if not candidates:
            if (kind := file_kinds.kind_of_text(self._text)) != file_kinds.TEXT:
                raise file_kinds.no_reader(file, file_kinds.with_root(kind, self._text), readable)
            start = " ".join(self._text[:400].split())[:160]
            found = f"It starts with: {start!r}" if start else "It is empty"
            raise NoHeaderError(
                f"{file}, line 1: no column {' or '.join(wanted[:named])}. {found}. {remedy}"
            )
        _, _, line, self.separator, self.header = max(candidates, key=lambda found: found[:3])
        self.header_line = self._last_heading = -line
        self.units: dict[int, str] = {}  # by column, from a row of units under the header
        for line, cells in itertools.islice(self.rows(), 1):
            words = [canonical(cell) for cell in cells]
            is_plausible = _UNITS.keys() & words or not any(words)  # dashes stand for no unit
            if is_plausible and not any(re.search(r"\d", word) for word in words):
                self.units = {at: _UNITS.get(word, word) for at, word in enumerate(words) if word}
                self._last_heading = line

    def _read(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        lines: Iterator[str] = io.StringIO(self._text, newline=None)
        if separator == " ":
            lines = map(_single_spaced, lines)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            for cells in reader:
                yield reader.line_num, cells
        except csv.Error as error:
            raise ValueError(
                f"{self.file}, line {reader.line_num}: {error}. Look for an unclosed quote"
            ) from None

    def column(self, wanted: tuple[str, ...]) -> int | None:
        """Position of the first of these names that the header has."""
        names = [canonical(name) for name in self.header]
        for name in map(canonical, wanted):
            if names.count(name) > 1:
                raise ValueError(
                    f"{self.file}, line {self.header_line}: several columns are named "
                    f"{self.header[names.index(name)]!r}. Rename or remove the others"
                )
            if name in names:
                return names.index(name)
        return None

    def require_unit(self, at: int, spellings: tuple[str, ...]) -> None:
        """A row of units must agree with the unit in which one of these names ends."""
        expected = {name.rpartition("_")[2] for name in spellings} & _UNITS.keys()
        if expected and self.units.get(at, *expected) not in expected:
            raise ValueError(
                f"{self.file}, line {self._last_heading}: {self.header[at].strip()} is in "
                f"{self.units[at]}. Convert it to {expected.pop()}"
            )

    def number(self, line: int, at: int, cell: str, remedy: str = "Fill it in") -> float:
        """cell: already cleaned."""
        value = to_number(cell.removesuffix("°"))
        if value is None or abs(value) == math.inf:
            cause = f"is {cell[:40]!r}, not a number" if cell else "is missing"
            raise ValueError(
                f"{self.file}, line {line}: {self.header[at].strip()} {cause}. {remedy}"
            )
        return value

    def label(self, line: int, at: int, cell: str) -> str:
        """2 and 2.0 are one label; long ids stay as they are, since floats would merge them."""
        if not cell:
            name = self.header[at].strip()
            raise ValueError(f"{self.file}, line {line}: the {name} is missing. Fill it in")
        numeric = to_number(cell) if len(cell) < 16 else None
        return cell if numeric is None else repr(numeric).removesuffix(".0")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Line number and cells of each data row. Blank, comment and repeated header lines go."""
        width = previous_width = len(self.header)
        for line, cells in self._read(self.separator):
            content = "".join(cells).strip()
            if line <= self._last_heading or not content or cells == self.header:
                continue
            if content.startswith("#") and not any(cell.strip() for cell in cells[1:]):
                continue
            if any(cell.strip() for cell in cells[width:]):
                raise ValueError(
                    f"{self.file}, line {line}: {len(cells)} cells under a header of {width}. "
                    "If the comma is the decimal mark, separate columns by semicolons"
                )
            self.short_last_line = line if len(cells) < width <= previous_width else None
            previous_width = len(cells) if len(cells) > 1 else previous_width
            yield line, cells + [""] * (width - len(cells))
