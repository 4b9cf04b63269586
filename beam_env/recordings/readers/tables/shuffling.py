"""Detects a table whose rows were shuffled, by its index column or its time column.

Data sets for machine learning are often shuffled before they are split. Read as a time series, such
a table would show a user who jumps at random, so the readers refuse it.
"""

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
_MAX_BACKWARD_FRACTION = 0.1  # of the steps in which the index or the time changes
_MIN_ROWS_FOR_A_RESTART = 9  # from this length on, one backward step is always allowed


def order_column(table: TextTable) -> int | None:
    """Find the column that shows the rows' order: an index, or else a time, or else None."""
    names = [canonical(name) for name in table.header]
    for name in map(canonical, _COUNTS + _TIMES):
        if name in names:
            return names.index(name)
    # Pandas writes its index as the first column, without a name.
    return 0 if names[0] == "" else None


def order_key(cell: str) -> float:
    """Turn a cell with an index or a time into a number that sorts in the same way.

    Of a date or a clock time, the last four numbers are read as digits in base 1000. A cell without
    digits gives NaN.
    """
    cell = clean(cell)
    if (value := to_number(cell)) is not None:
        return value
    fields = [float(field) for field in re.findall(r"\d+(?:\.\d+)?", cell)[-4:]]
    return float(np.polyval(fields, 1000)) if fields else np.nan


def check_order(keys: Array, labels: Array, name: str, place: Callable[[int], str]) -> None:
    """Refuse rows whose index or time goes backwards too often within a sequence.

    A counter or a clock may restart now and then, whereas shuffled rows go back at every other
    step.

    Args:
        keys: Shape (rows,). The `order_key` of each row.
        labels: Shape (rows,). The sequence of each row.
        name: The heading of the column that gave the keys.
        place: Gives the file and line of a row from its index.

    Raises:
        ValueError: If the rows seem to be shuffled.
    """
    changes = np.where(labels[1:] == labels[:-1], np.diff(keys), np.nan)
    back, forth = (changes < 0).sum(), (changes > 0).sum()
    always_allowed = 1 if len(keys) >= _MIN_ROWS_FOR_A_RESTART else 0
    if back > max(_MAX_BACKWARD_FRACTION * (back + forth), always_allowed):
        raise ValueError(
            f"{place(int((changes < 0).argmax()) + 1)}: the rows are out of order, as after a "
            f"shuffled split: {name or 'the first column'} goes back {back} times. Sort by it, and "
            "split train from test by whole drives"
        )
