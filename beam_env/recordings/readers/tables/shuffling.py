"""Notices rows that were shuffled, from a table's index or time column."""

import re
from collections.abc import Callable

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import TextTable, canonical, clean, to_number

_TIMES = (
    "time",
    "time_s",
    "time_ms",
    "t",
    "t_s",
    "timestamp",
    "time_stamp[UTC]",
    "timestamp_s",
    "datetime",
)
_COUNTS = ("index", "idx", "step", "tti", "frame", "sample", "sample_index", "row", "Unnamed: 0")


def order_column(table: TextTable) -> int | None:
    """An index if there is one, else a time. Pandas writes its index first, with no name."""
    names = [canonical(name) for name in table.header]
    known = [names.index(name) for name in map(canonical, _COUNTS + _TIMES) if name in names]
    return known[0] if known else 0 if names[0] == "" else None


def order_key(cell: str) -> float:
    """A number that sorts like the cell. Dates and times count by their fields; NaN if empty."""
    if (value := to_number(cell := clean(cell))) is not None:
        return value
    fields = [float(field) for field in re.findall(r"\d+(?:\.\d+)?", cell)[-4:]]
    return float(np.polyval(fields, 1000)) if fields else np.nan


def check_order(keys: Array, labels: Array, name: str, place: Callable[[int], str]) -> None:
    """A counter or a clock may start again now and then. A shuffle goes back every other row."""
    changes = np.where(labels[1:] == labels[:-1], np.diff(keys), np.nan)
    back, forth = (changes < 0).sum(), (changes > 0).sum()
    if back > max(0.1 * (back + forth), len(keys) > 8):
        raise ValueError(
            f"{place(int((changes < 0).argmax()) + 1)}: the rows are out of order, as after a "
            f"shuffled split: {name or 'the first column'} goes back {back} times. Sort by it, and "
            "split train from test by whole drives"
        )
