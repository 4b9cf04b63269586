"""Chooses a fraction of a grid of beams that is spread evenly over it, to be measured as Set B."""

import re
from fractions import Fraction

import numpy as np

from beam_env.common.types import Array

_NAMES = {"half": 2, "third": 3, "quarter": 4, "sixth": 6, "eighth": 8, "sixteenth": 16}
_GOLDEN_RATIO = (1 + 5**0.5) / 2


def named_fraction(name: str) -> Fraction | None:
    """Read a fraction such as "1/8" or "eighth". Any other text gives None."""
    if name in _NAMES:
        return Fraction(1, _NAMES[name])
    match = re.fullmatch(r"\s*(\d{1,9})\s*/\s*([1-9]\d{0,8})\s*", name)
    return Fraction(int(match[1]), int(match[2])) if match else None


def comb(layout: tuple[int, int], spacing: int) -> Array:
    """Return one beam in every `spacing` of a grid of rows by columns. Each row shifts by two."""
    row, column = np.indices(layout)
    return np.flatnonzero((column + 2 * row) % spacing == 1)


def spread(layout: tuple[int, int], fraction: Fraction) -> Array:
    """Return the indices of a fraction of a grid's beams, to the nearest whole number of them.

    A quarter and an eighth are a `comb`, if that fits the rows exactly. Otherwise the rows get
    numbers of beams that are as equal as possible, evenly spaced in each. Their offsets step by
    the golden ratio, so that neighbouring rows do not line up.

    Args:
        layout: The numbers of rows and columns of beams, which are numbered row by row.
        fraction: At most 1.
    """
    rows, columns = layout
    if fraction in (Fraction(1, 4), Fraction(1, 8)) and columns % fraction.denominator == 0:
        return comb(layout, fraction.denominator)
    count = round(fraction * rows * columns)
    row = (2 * np.arange(count) + 1) * rows // max(2 * count, 1)
    place_in_row = np.arange(count) - np.searchsorted(row, row)
    offset = (0.5 + row * _GOLDEN_RATIO) % 1
    column = (place_in_row + offset) * columns / np.bincount(row)[row]
    return row * columns + column.astype(np.int64)
