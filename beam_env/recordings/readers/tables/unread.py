"""Warns about the parts of a table that a reader ignores, although they may have been meant for it.

Extra columns are allowed in every table, so a misspelt optional column such as "hieght" would be
dropped in silence. This module looks for headings that resemble those which the reader knows. It
also warns if the last row seems to be cut short.
"""

import difflib
import itertools
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping

from beam_env.recordings.readers.tables.table import TextTable, canonical

_HEIGHT = ("z", "h", "height", "alt", "altitude", "elevation")
_TIME = ("time", "t", "ts", "seconds", "sec", "secs", "ms", "millis", "elapsed", "clock", "epoch")
# For our standard heading of a column, the words that other people use for the same quantity.
_SYNONYMS = {
    "z": _HEIGHT,
    "time_s": _TIME,
    "site": ("site", "bs", "station", "cell", "gnb", "enb", "tx", "transmitter", "sector"),
    "sequence": ("sequence", "seq", "drive", "route", "trip", "episode"),
    "pitch_deg": ("pitch", "tilt", "elevation", "inclination", "theta"),
    "roll_deg": ("roll", "bank", "phi"),
    "qw": ("quat", "q", "qw", "qx", "qy", "qz"),
    "elevation_deg": ("elevation", "el", "elev", "tilt", "zenith", "theta"),
    "array": ("array", "panel"),
}
_CLOCKS = {"time", "t", "secondselapsed"}  # a log may keep several, and any of them will do
_UNITS = ("deg", "rad", "m", "s", "ms")
_MIN_LETTERS = 4  # shorter words must match exactly, since too much resembles them
_MIN_SIMILARITY = 0.8  # difflib's ratio, from which a word counts as a misspelling
_MAX_LISTED = 4  # the number of columns that one warning names


def _words(name: str) -> list[str]:
    """Split a heading into words: 'pitchAngle2 (°)' gives pitch, angle, 2 and deg."""
    text = unicodedata.normalize("NFKC", name).replace("°", " deg")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return [canonical(word) for word in re.findall(r"[^\W\d_]+|\d+", text)]


def _resembles(word: str, stems: Collection[str]) -> bool:
    """Tell whether a word is one of `stems`, misspells one, or starts or ends with one."""
    for stem in stems:
        if word == stem:
            return True
        if len(stem) >= _MIN_LETTERS:
            is_misspelt = word[:1] == stem[0] and (
                sorted(word) == sorted(stem)
                or difflib.SequenceMatcher(None, word, stem).ratio() >= _MIN_SIMILARITY
            )
            if is_misspelt or word.startswith(stem) or word.endswith(stem):
                return True
    return False


def _is_rival(name: str, chosen: str, spellings: Collection[str]) -> bool:
    """Tell whether the column `name` could as well have been read as the column `chosen`.

    Both must match the reader's `spellings`, as pitch2_deg and pitch_deg do. The chosen quantity in
    another unit does not count, and neither does a second column of times.
    """

    def quantity(name: str) -> str:
        return "".join(word for word in _words(name) if word not in _UNITS)

    is_ours = re.sub(r"\d", "", quantity(name)) in map(quantity, spellings)
    is_clock = {quantity(name), quantity(chosen)} <= _CLOCKS
    return is_ours and not is_clock and quantity(name) != quantity(chosen)


def notice_unread(
    table: TextTable,
    known: Collection[tuple[str, ...]],
    used: Collection[int] = (),
    series: Collection[str] = (),
    synonyms: Mapping[str, tuple[str, ...]] | None = None,
) -> None:
    """Warn about ignored columns that look relevant, and about a last row that is cut short.

    Call it after the table's rows have been read.

    Args:
        table: The table.
        known: For each column that the reader takes, its possible headings, the standard one first.
        used: The indices of any other columns that the reader has used.
        series: The stems of the reader's numbered columns, such as "beam" for beam_0 and beam_1.
        synonyms: Additions to `_SYNONYMS` for this kind of table.
    """
    known_columns = {spellings: table.column(spellings) for spellings in known}
    taken = {*used, *known_columns.values()}

    def doubt(name: str) -> str | None:
        """Say why an ignored column looks relevant, or return None if it does not."""
        words = _words(name)
        for spellings, column in known_columns.items():
            ours = spellings[0]
            if column is None:
                stems = (*_SYNONYMS.get(ours, ()), *(synonyms or {}).get(ours, ()))
                if any(_resembles(word, stems) for word in words):
                    return f"it looks like {ours}. If it is, give it that name and its unit"
            elif _is_rival(name, chosen := table.header[column].strip(), spellings):
                return f"it looks like {chosen!r}, which is read. Keep the one that you mean"
        pairs = itertools.pairwise(words)
        if any(_resembles(stem, series) and number.isdigit() for stem, number in pairs):
            return "it looks like the numbered columns. If it is one, name it as they are named"
        return None

    problems = [
        f"the column {name.strip()!r} is not read, though {cause}"
        for column, name in enumerate(table.header)
        if column not in taken and (cause := doubt(name))
    ]
    if problems:
        message = f"{table.file}, line {table.header_line}: {'; '.join(problems[:_MAX_LISTED])}"
        if len(problems) > _MAX_LISTED:
            message += f". There are {len(problems) - _MAX_LISTED} more such columns"
        warnings.warn(message, stacklevel=2)
    if table.short_last_line and not table.ends_with_line_break:
        warnings.warn(
            f"{table.file}, line {table.short_last_line}: the last row lacks cells, so the file "
            "may be cut short. Copy it again, or complete or remove that row",
            stacklevel=2,
        )
