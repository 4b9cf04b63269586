"""Parses beam powers from a table of numbers without a header, as NumPy, MATLAB and pandas write.

Each row is one sample, and each column is one beam. As no heading says what a column is, a table
whose first or last column looks like an index or a time is refused.
"""

import re
from pathlib import Path

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.table import (
    clean,
    is_gap,
    is_numbered_in_full,
    to_number,
    to_reading,
)

# These patterns are tried in order. A bare comma comes last, since it may be the decimal mark.
_SEPARATORS = (";", "\t", r"\|", r",\s+", r"\s+", ",")
# A comment starts with #, % or Excel's "sep=". Spreadsheet errors such as #DIV/0! are no comments.
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|sep=)")
_MAX_TITLE_LINES = 20
_MIN_COUNTED_ROWS = 4  # in fewer rows, a beam's power may rise steadily by chance


def _cells(line: str, separator: str) -> list[str]:
    return [clean(cell) for cell in re.split(separator, line.strip(" "))]


def _are_readings(cells: list[str]) -> bool:
    """Tell whether most filled cells are numbers. One stray word does not make a row a header."""
    filled = [cell for cell in cells if not is_gap(cell) and cell.casefold() != "-inf"]
    return len(cells) > 1 and 2 * sum(to_number(cell) is not None for cell in filled) > len(filled)


def _separator_of(line: str) -> str | None:
    """Return the first separator that splits a line into readings, or None if none does."""
    return next((each for each in _SEPARATORS if _are_readings(_cells(line, each))), None)


def _is_title(line: str, width: int) -> bool:
    """Tell whether a line has too few words to be the header of `width` columns.

    Such a title may be skipped, whereas a header must not be skipped unread.
    """
    return len(re.split(r"[\s,;|]+", line.strip(" \t,;|"))) < width


def _are_column_numbers(cells: list[str]) -> bool:
    """Tell whether a row just numbers the columns, from 0 or from 1."""
    return all(map(str.isdecimal, cells)) and is_numbered_in_full(list(map(int, cells)))


def _is_counter(column: Array, others: Array) -> bool:
    """Tell whether a column looks like an index, a time or a trajectory's label, and not a power.

    Such a column never falls. It rises in equal steps, or it holds whole numbers where the `others`
    are fractional or negative.
    """
    steps = np.diff(column)
    if len(column) < _MIN_COUNTED_ROWS or not (steps >= 0).all() or not steps.any():
        return False
    if not (column % 1).any():
        differs_in_sign = column.min() >= 0 and others.max() < 0
        if differs_in_sign or (others % 1).any():
            return True
    return bool(np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def read_bare_sweeps(file: Path, text: str) -> Samples | None:
    """Read a table of powers that has no header.

    Args:
        file: The table's file, for messages.
        text: Its content.

    Returns:
        Powers of the shape (samples, beams), without labels or a unit. None if the text is not a
        table of numbers.

    Raises:
        ValueError: If the rows differ in length, or an outer column seems to hold no powers.
    """
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(" \t,;|") and not _COMMENT.match(line)
    ]
    separators = [_separator_of(line) for _, line in lines[:_MAX_TITLE_LINES]]
    start = next((index for index, each in enumerate(separators) if each), 0)
    if not lines or (separator := separators[start]) is None:
        return None
    titles, lines = lines[:start], lines[start:]
    width = len(_cells(lines[0][1], separator))
    if not all(_is_title(line, width) for _, line in titles):
        return None
    rows = [_cells(line, separator) for _, line in lines]
    if not any(row[-1] for row in rows):  # each line ends with the separator
        rows = [row[:-1] for row in rows]
    for (number, _), row in zip(lines, rows, strict=True):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"{file}, line {number}: {len(row)} cells, where the first row has {len(rows[0])}. "
                "Give each row one for each beam, with NaN for a missing reading"
            )
    # Pandas numbers the columns in a first row. If it also numbers the rows, the corner is empty.
    first_column = 0 if rows[0][0] else 1
    if _are_column_numbers(rows[0][first_column:]):
        lines = lines[1:]
        rows = [row[first_column:] for row in rows[1:]]
    values = np.array(
        [
            [to_reading(cell, f"{file}, line {number}: a reading") for cell in row]
            for (number, _), row in zip(lines, rows, strict=True)
        ]
    )
    for index, side in ((0, "first"), (-1, "last")):
        if len(values) and _is_counter(values[:, index], np.delete(values, index, 1)):
            raise ValueError(
                f"{file} has no header, and its {side} column counts up as no beam's power does. "
                "Remove it, or add a header that names the beams beam_0, beam_1 and so on"
            )
    return Samples(values, None, lambda row: f"{file}, line {lines[row][0]}")
