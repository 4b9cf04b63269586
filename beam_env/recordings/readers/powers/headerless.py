"""Sweeps from a table of numbers alone, as NumPy, MATLAB and pandas write a matrix."""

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

_SEPARATORS = (";", "\t", r"\|", r",\s+", r"\s+", ",")  # a comma may be the decimal mark
_COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|sep=)")  # not a spreadsheet's #DIV/0!
_MAX_TITLE_LINES = 20
_MIN_COUNTED_ROWS = 4


def _cells(line: str, separator: str) -> list[str]:
    return [clean(cell) for cell in re.split(separator, line.strip(" "))]


def _are_readings(cells: list[str]) -> bool:
    """A stray word among numbers is a fault of that cell, and makes no header."""
    filled = [cell for cell in cells if not is_gap(cell) and cell.casefold() != "-inf"]
    return len(cells) > 1 and 2 * sum(to_number(cell) is not None for cell in filled) > len(filled)


def _separator_of(line: str) -> str | None:
    return next((each for each in _SEPARATORS if _are_readings(_cells(line, each))), None)


def _is_title(line: str, width: int) -> bool:
    """Names of columns that we do not know must not be passed over as a title."""
    return len(re.split(r"[\s,;|]+", line.strip(" \t,;|"))) < width


def _are_column_numbers(cells: list[str]) -> bool:
    return all(map(str.isdecimal, cells)) and is_numbered_in_full(list(map(int, cells)))


def _counts(column: Array, others: Array) -> bool:
    """Whether a column rises as an index, a time or the number of a drive does."""
    steps = np.diff(column)
    if len(column) < _MIN_COUNTED_ROWS or not (steps >= 0).all() or not steps.any():
        return False
    is_alone_whole = not (column % 1).any() and (
        column.min() >= 0 > others.max() or (others % 1).any()
    )
    return bool(is_alone_whole or np.allclose(steps, steps[0], rtol=1e-3, atol=0))


def read_bare_sweeps(file: Path, text: str) -> Samples | None:
    """A row for each sample and a column for each beam. None if the table has other content."""
    lines = [
        (number, line)
        for number, line in enumerate(text.splitlines(), 1)
        if line.strip(" \t,;|") and not _COMMENT.match(line)
    ]
    separators = [_separator_of(line) for _, line in lines[:_MAX_TITLE_LINES]]
    start = next((at for at, each in enumerate(separators) if each), 0)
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
    has_index = not rows[0][0]  # pandas numbers the columns, and leaves the corner empty
    if _are_column_numbers(rows[0][has_index:]):
        lines, rows = lines[1:], [row[has_index:] for row in rows[1:]]
    values = np.array(
        [
            [to_reading(cell, f"{file}, line {number}: a reading") for cell in row]
            for (number, _), row in zip(lines, rows, strict=True)
        ]
    )
    for at, side in ((0, "first"), (-1, "last")):
        if len(values) and _counts(values[:, at], np.delete(values, at, 1)):
            raise ValueError(
                f"{file} has no header, and its {side} column counts up as no beam's power does. "
                "Remove it, or add a header that names the beams beam_0, beam_1 and so on"
            )
    return Samples(values, None, lambda row: f"{file}, line {lines[row][0]}")
