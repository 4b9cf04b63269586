"""Parses text tables, such as CSV, in the many forms in which people and programs save them.

`TextTable` finds the separator and the header, passes over title lines, and reads a row of units if
there is one. The functions here tidy headings and convert single cells. They accept quotes, a comma
as the decimal mark, and the usual ways to write a missing value.
"""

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
# The usual headings of the column that labels each row's sequence, such as one drive of a user.
SEQUENCE_COLUMNS = ("sequence", "sequence_id", "seq", "seq_index", "seq_id")
_HEADER_SEARCH_LINES = 200
# The words that may stand in a row of units, each with its standard spelling.
_UNITS = {
    "deg": "deg",
    "rad": "rad",
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), "m"),
    **dict.fromkeys(("s", "sec", "second", "seconds"), "s"),
    **{unit: unit for unit in ("km", "cm", "mm", "ft", "ms", "db", "dbm", "w", "mw", "linear")},
}
# The cells that stand for a missing value, which we call a gap.
_GAPS = {"", "nan", "-nan", "na", "n/a", "n.a.", "#n/a", "<na>", "null", "none"}
_GAPS |= {"-", "--", "---", "–", "—"}
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?", re.ASCII)
_BRACKETED_UNIT = re.compile(r"\s*(\[[^\[\]]*\]|\([^()]*\))")


class NoHeaderError(ValueError):
    """The table has no line with any of the headings that its reader looks for."""


def canonical(name: str) -> str:
    """Strip a heading of case and punctuation: 'AoD (°)' and 'aod_deg' both become 'aoddeg'."""
    text = unicodedata.normalize("NFKC", name).casefold().replace("°", "deg")
    text = re.sub(r"[\W_]+", "", text)
    return re.sub(r"degrees?$", "deg", re.sub(r"radians?$", "rad", text))


def clean(cell: str) -> str:
    """Strip a cell of padding, and of the marks with which spreadsheets force it to be text."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-")
        cell = cell.replace("\u200b", "").replace("\ufeff", "")
    return cell.strip().removeprefix("=").strip("'\" ")


def is_gap(cell: str) -> bool:
    """Tell whether a cleaned cell is one of the usual ways to write a missing value."""
    return cell.casefold() in _GAPS


def to_number(cell: str) -> float | None:
    """Convert a cleaned cell to a number, or return None if it holds none.

    A comma is read as the decimal mark, and never as a thousands separator.
    """
    return float(cell.replace(",", ".")) if _NUMBER.fullmatch(cell) else None


def to_infinity(cell: str) -> float | None:
    """Read ±infinity as Python, MATLAB, R and Java write it. Any other cell gives None."""
    match = re.fullmatch(r"([+-]?)(?:inf|infinity|∞)", cell, re.IGNORECASE)
    return float(f"{match[1]}inf") if match else None


def to_reading(cell: str, place: str) -> float:
    """Convert a cleaned cell of measurements to a number, with NaN for a gap.

    Minus infinity is allowed, since it is a power of zero in dB. Anything else that is not a
    number raises a ValueError, whose message starts with `place`.
    """
    if is_gap(cell):
        return math.nan
    if (value := to_number(cell)) is not None:
        return value
    if to_infinity(cell) == -math.inf:
        return -math.inf
    raise ValueError(f"{place} is {cell[:40]!r}, not a number. Correct it, or leave it empty")


def is_numbered_in_full(numbers: list[int]) -> bool:
    """Tell whether the sorted numbers of some columns count from 0 or from 1, and skip none."""
    return numbers[0] in (0, 1) and numbers == list(range(numbers[0], numbers[0] + len(numbers)))


def read_packed_text(file: Path, max_megabytes: int, readable: str) -> str:
    """Read text like `read_plain_text`, or from a gzip file that unpacks to `max_megabytes`."""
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
    """Read a text file in any usual encoding. If it is not text, suggest the `readable` formats."""
    if (kind := file_kinds.kind_of(file)) not in file_kinds.TEXTS:
        raise file_kinds.no_reader(file, kind, readable)
    text = files.read_text(file)
    if "\0" in text[:4096]:
        raise file_kinds.no_reader(file, file_kinds.BINARY, readable)
    return text


def _single_spaced(line: str) -> str:
    """Prepare a line for splitting at spaces, so that a heading such as 'Phi [deg]' stays whole."""
    line = line.strip().replace("\t", " ").removeprefix("# ")
    if re.match(r"[^\W\d]", line):
        return _BRACKETED_UNIT.sub(lambda unit: unit[1].replace(" ", ""), line)
    return line


class TextTable:
    """A text table, whose separator and header are found from the headings that a reader expects.

    Attributes:
        file: The table's file.
        separator: The character between cells.
        header: The headings, as the file spells them.
        header_line: The header's line number, from 1.
        units: The unit by column index, if a row of units stands under the header.
        ends_with_line_break: Whether the last line is terminated. If not, it may have been cut.
        short_last_line: The last row's line number if it lacks cells that the row before has, and
            else None. It is valid once `rows` has been read to its end.
    """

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
        """Find the header. Of the lines that qualify, it is the first with the most cells.

        Args:
            file: The table's file.
            wanted: Headings, of which the header holds at least one.
            remedy: The advice that ends the error message if no header is found.
            named: How many of the wanted headings that message lists.
            readable: The formats to suggest if the file is not a text table.
            text: The file's content, if it has been read already.
            is_header: Recognises, from its cells, a header that has none of the wanted headings.

        Raises:
            NoHeaderError: If no line near the start qualifies as the header.
            ValueError: If the file is not a text table.
        """
        self.file = file
        self._text = read_plain_text(file, readable) if text is None else text
        self.ends_with_line_break = self._text.endswith(("\n", "\r"))
        self.short_last_line: int | None = None
        names = {canonical(name) for name in wanted}
        candidates = []
        for separator in _SEPARATORS:
            for line, cells in itertools.islice(self._read(separator), _HEADER_SEARCH_LINES):
                if names & set(map(canonical, cells)) or is_header(cells):
                    # A space also splits titles, so it counts only if nothing else fits.
                    merit = (separator != " ", len(cells), -line)
                    candidates.append((merit, line, separator, cells))
        if not candidates:
            if (kind := file_kinds.kind_of_text(self._text)) != file_kinds.TEXT:
                raise file_kinds.no_reader(file, file_kinds.with_root(kind, self._text), readable)
            start = " ".join(self._text[:400].split())[:160]
            found = f"It starts with: {start!r}" if start else "It is empty"
            raise NoHeaderError(
                f"{file}, line 1: no column {' or '.join(wanted[:named])}. {found}. {remedy}"
            )
        _, self.header_line, self.separator, self.header = max(candidates, key=lambda each: each[0])
        self._last_heading = self.header_line  # the data rows start after this line
        self.units: dict[int, str] = {}
        self._read_units()

    def _read_units(self) -> None:
        """Take the first row as units if it has no digits, and names a unit or has only dashes."""
        for line, cells in itertools.islice(self.rows(), 1):
            words = [canonical(cell) for cell in cells]
            is_plausible = _UNITS.keys() & words or not any(words)
            if is_plausible and not any(re.search(r"\d", word) for word in words):
                self.units = {
                    column: _UNITS.get(word, word) for column, word in enumerate(words) if word
                }
                self._last_heading = line

    def _read(self, separator: str) -> Iterator[tuple[int, list[str]]]:
        """Yield the number and the cells of every line, split at this separator."""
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
        """Return the column index of the earliest of the `wanted` headings that is there, or None.

        Raises:
            ValueError: If several columns have that heading.
        """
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

    def require_unit(self, column: int, spellings: tuple[str, ...]) -> None:
        """Refuse a row of units that contradicts the unit in which a column is read.

        Args:
            column: The column's index.
            spellings: Its possible headings. A suffix, as in "time_s", gives the expected unit.
        """
        expected = {name.rpartition("_")[2] for name in spellings} & _UNITS.keys()
        if expected and column in self.units and self.units[column] not in expected:
            raise ValueError(
                f"{self.file}, line {self._last_heading}: {self.header[column].strip()} is in "
                f"{self.units[column]}. Convert it to {expected.pop()}"
            )

    def number(self, line: int, column: int, cell: str, remedy: str = "Fill it in") -> float:
        """Convert a cleaned cell to a finite number, or raise an error that gives its place."""
        value = to_number(cell.removesuffix("°"))
        if value is None or abs(value) == math.inf:
            cause = f"is {cell[:40]!r}, not a number" if cell else "is missing"
            raise ValueError(
                f"{self.file}, line {line}: {self.header[column].strip()} {cause}. {remedy}"
            )
        return value

    def label(self, line: int, column: int, cell: str) -> str:
        """Convert a cleaned cell to a label, such as a drive's name, and refuse an empty one.

        "2" and "2.0" become the same label. An id of 16 or more characters stays as it is, because
        two such ids could round to the same float.
        """
        if not cell:
            name = self.header[column].strip()
            raise ValueError(f"{self.file}, line {line}: the {name} is missing. Fill it in")
        numeric = to_number(cell) if len(cell) < 16 else None
        return cell if numeric is None else repr(numeric).removesuffix(".0")

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the cells of each data row, padded to the header's width.

        Blank lines, comments and repetitions of the header are skipped.
        """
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
            # Each row overwrites this, so that in the end it describes the last one.
            self.short_last_line = line if len(cells) < width <= previous_width else None
            previous_width = len(cells) if len(cells) > 1 else previous_width
            yield line, cells + [""] * (width - len(cells))
