"""Selects one radio cell from measured powers that cover several.

Each cell has a codebook of its own, so beam 3 of one cell is not beam 3 of another. The readings of
one drive (one trajectory of a user) must therefore come from a single cell, which the user chooses
with the option `power_cell`. The file says which drive a row belongs to in its column `sequence`.

In `Samples`, `values` holds the powers, `labels` each row's drive, and `beams` any beam indices.
`position` is where the user was, in metres, whereas `place(row)` names a row's file and line for
messages. `columns.labels(index)` gives a column as text.
"""

import warnings
from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.powers.log_columns import (
    USERS,
    LogColumns,
    ReadingColumns,
    preferred_columns,
)
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.table import is_gap
from beam_env.recordings.records import sequences


def _varies_within_a_drive(labels: Array, drives: Array) -> bool:
    """Tell whether any drive has more than one label. Both arrays have the shape (rows,)."""
    if not len(labels):
        return False
    # `numbered` numbers the distinct combinations of a drive and a label from 0.
    num_combinations = sequences.numbered(drives, labels).max() + 1
    return bool(num_combinations > len(np.unique(drives)))


def _of_cell(cells: Array | None, cell: Any, source: str) -> Array:
    """Return a mask of the entries of `cells` that equal the chosen `cell`, which must occur."""
    if cells is None:
        raise ValueError(f"{source} has no column such as pci or cell_id. Leave out power_cell")
    is_chosen = cells == str(cell).removesuffix(".0")
    if not is_chosen.any():
        raise ValueError(
            f"{source} has no cell {cell}. Pass one of {_listed(cells)} as power_cell "
            "(--power-cell)"
        )
    return is_chosen


def _notice_several_users(columns: LogColumns, drives: Array) -> None:
    """Warn if a column of user ids changes within a drive."""
    column = columns.find(USERS)
    if column is None:
        return
    users = columns.labels(column)
    if len(users) == len(drives) and _varies_within_a_drive(users, drives):
        warnings.warn(
            f"{columns.source}: {columns.names[column]} changes within a drive, but its rows are "
            "read as one user's moves. Give each user on each drive a label of its own in "
            "`sequence`",
            stacklevel=2,
        )


def one_cell_of_sweeps(
    samples: Samples, columns: LogColumns | None, labels: Array | None, cell: Any, source: str
) -> Samples:
    """Keep the rows of one cell, in a source whose every row holds all beams.

    Args:
        samples: The powers, of the shape (rows, beams).
        columns: The source's other columns, one of which may name each row's cell.
        labels: The drive of each row, in place of the samples' own labels, or None.
        cell: The cell to keep. If it is None, all rows stay, with a warning if a drive has several
            cells.
        source: The source, for messages.

    Returns:
        The samples that are kept.
    """
    if labels is not None:
        samples = samples._replace(labels=labels)
    cells = None
    # The key () picks the headings with no qualifier, such as pci and unlike pci_2.
    if columns is not None and (found := preferred_columns(columns.names, "cell").get(())):
        cells = columns.labels(found[0])
    drives = samples.labels
    # `load_powers` refuses missing or mismatched labels, with a better message than we could give.
    if drives is None:
        return samples
    if cells is not None and not len(drives) == len(cells) == len(samples.values):
        return samples
    if columns is not None and labels is None:
        _notice_several_users(columns, drives)
    if cell is not None:
        rows = np.flatnonzero(_of_cell(cells, cell, source))
        position = samples.position
        if position is not None and len(position) == len(drives):
            position = position[rows]
        return samples._replace(
            values=samples.values[rows],
            labels=drives[rows],
            place=lambda row: samples.place(rows[row]),
            position=position,
            beams=None if samples.beams is None else samples.beams[rows],
        )
    if cells is not None and _varies_within_a_drive(cells, drives):
        warnings.warn(
            f"{source} names several cells on one drive ({_listed(cells)}), but their beams are "
            "read as one codebook. Pick one with power_cell (--power-cell)",
            stacklevel=2,
        )
    return samples


def _names(cells: Array) -> list[str]:
    """Return the distinct names among `cells`, without the marks for a missing value."""
    return [name for name in np.unique(cells).tolist() if not is_gap(name)]


def _listed(cells: Array) -> str:
    """List the first few cells, for a message."""
    return ", ".join(_names(cells)[:12])


def one_cell_of_readings(
    columns: LogColumns, pairs: list[ReadingColumns], is_read: Array, drives: Array, cell: Any
) -> Array:
    """Choose the readings of one cell, in a log that gives a beam's index beside each power.

    Args:
        columns: The log.
        pairs: One entry for each reading in a row. It pairs the index of a column of beams with
            that of a column of powers. Its `cell` is the index of the column that names the
            reading's cell, or None if there is no such column.
        is_read: Shape (rows, pairs). Whether a reading has both a beam and a power.
        drives: Shape (rows,). The drive of each row.
        cell: The cell to keep, or None to keep everything.

    Returns:
        Shape (rows, pairs). Whether to keep each reading.

    Raises:
        ValueError: If the chosen cell is absent, or none is chosen and a drive has several.
    """
    cells = None
    if all(pair.cell is not None for pair in pairs):
        # `or 0` only tells the type checker that the index is not None.
        cells = np.stack([columns.labels(pair.cell or 0) for pair in pairs], 1)
    elif any(pair.cell is not None for pair in pairs):
        raise ValueError(f"{columns.source} names the cell of only some readings. Name each one's")
    if cell is not None:
        return _of_cell(cells, cell, columns.source)
    if cells is not None:
        is_named = is_read & np.isin(cells, _names(cells))
        if _varies_within_a_drive(cells[is_named], drives[np.nonzero(is_named)[0]]):
            raise ValueError(
                f"{columns.source}: {columns.names[pairs[0].cell or 0]} names several cells on one "
                f"drive ({_listed(cells)}), and each has beams of its own. Pick one with "
                "power_cell (--power-cell)"
            )
    return np.ones_like(is_read)
