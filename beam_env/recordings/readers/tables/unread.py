"""Warnings about what a reader leaves out of a table: a column like one of ours, or a cut row."""

import difflib
import itertools
import re
import unicodedata
import warnings
from collections.abc import Collection, Mapping

from beam_env.recordings.readers.tables.table import TextTable, canonical

_HEIGHT = ("z", "h", "height", "alt", "altitude", "elevation")
_TIME = ("time", "t", "ts", "seconds", "sec", "secs", "ms", "millis", "elapsed", "clock", "epoch")
# By our name for a column, the words that other people use for it.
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
_MIN_LETTERS = 4  # of a word that can be recognised when it is misspelt or run into another


def _words(name: str) -> list[str]:
    """'pitchAngle2 (°)' has the words pitch, angle, 2 and deg."""
    text = unicodedata.normalize("NFKC", name).replace("°", " deg")
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text)
    return [canonical(word) for word in re.findall(r"[^\W\d_]+|\d+", text)]


def _resembles(word: str, stems: Collection[str]) -> bool:
    for stem in stems:
        if word == stem:
            return True
        if len(stem) >= _MIN_LETTERS:
            is_misspelt = word[:1] == stem[0] and (
                sorted(word) == sorted(stem)
                or difflib.SequenceMatcher(None, word, stem).ratio() >= 0.8
            )
            if is_misspelt or word.startswith(stem) or word.endswith(stem):
                return True
    return False


def _is_rival(name: str, chosen: str, spellings: Collection[str]) -> bool:
    """Whether a column could as well have been read as the chosen one. Other units do not count."""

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
    """Call it once the rows are read.

    known: the spellings of each column that the reader takes, ours first.
    used: the positions of other columns that it has dealt with.
    series: the stems of its numbered columns, such as 'beam'.
    synonyms: more words for a column, in this kind of table.
    """
    places = {spellings: table.column(spellings) for spellings in known}
    taken = {*used, *places.values()}

    def doubt(name: str) -> str | None:
        words = _words(name)
        for spellings, at in places.items():
            ours = spellings[0]
            if at is None:
                stems = (*_SYNONYMS.get(ours, ()), *(synonyms or {}).get(ours, ()))
                if any(_resembles(word, stems) for word in words):
                    return f"it looks like {ours}. If it is, give it that name and its unit"
            elif _is_rival(name, chosen := table.header[at].strip(), spellings):
                return f"it looks like {chosen!r}, which is read. Keep the one that you mean"
        if any(_resembles(a, series) and b.isdigit() for a, b in itertools.pairwise(words)):
            return "it looks like the numbered columns. If it is one, name it as they are named"
        return None

    problems = [
        f"the column {name.strip()!r} is not read, though {cause}"
        for at, name in enumerate(table.header)
        if at not in taken and (cause := doubt(name))
    ]
    if problems:
        more = f". There are {len(problems) - 4} more such columns" * (len(problems) > 4)
        warnings.warn(
            f"{table.file}, line {table.header_line}: {'; '.join(problems[:4])}{more}", stacklevel=2
        )
    if table.short_last_line and not table.ends_with_line_break:
        warnings.warn(
            f"{table.file}, line {table.short_last_line}: the last row lacks cells, so the file "
            "may be cut short. Copy it again, or complete or remove that row",
            stacklevel=2,
        )
