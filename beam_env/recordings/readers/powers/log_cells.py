"""Logs that hold several cells, each of which has beams of its own."""

import warnings
from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.powers.log_columns import (
    USERS,
    LogColumns,
    ReadingColumns,
    by_slot,
)
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.table import is_gap
from beam_env.recordings.records import sequences


def _of_cell(cells: Array | None, cell: Any, source: str) -> Array:
    """A mask of the entries of `cells` that are the one that `power_cell` names."""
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
    if (at := columns.find(USERS)) is None or len(users := columns.labels(at)) != len(drives):
        return
    if len(users) and sequences.numbered(drives, users).max() >= len(np.unique(drives)):
        warnings.warn(
            f"{columns.source}: {columns.names[at]} changes within a drive, but its rows are read "
            "as one user's moves. Give each user on each drive a label of its own in `sequence`",
            stacklevel=2,
        )


def one_cell_of_sweeps(
    samples: Samples, columns: LogColumns | None, labels: Array | None, cell: Any, source: str
) -> Samples:
    """Where each row is a whole sweep: keep those of `cell`, or warn if a drive has several.

    `labels`, if given, take the place of the samples' own.
    """
    samples = samples if labels is None else samples._replace(labels=labels)
    at = None if columns is None else by_slot(columns.names, "cell").get((), [None])[0]
    cells = None if columns is None or at is None else columns.labels(at)
    drives = samples.labels
    if drives is None or (
        cells is not None and not len(drives) == len(cells) == len(samples.values)
    ):
        return samples  # which is refused for its labels
    if columns is not None and labels is None:
        _notice_several_users(columns, drives)
    if cell is not None:
        rows = np.flatnonzero(_of_cell(cells, cell, source))
        position = samples.position
        return samples._replace(
            values=samples.values[rows],
            labels=drives[rows],
            place=lambda row: samples.place(rows[row]),
            position=position[rows]
            if position is not None and len(position) == len(drives)
            else position,
            beams=None if samples.beams is None else samples.beams[rows],
        )
    if (
        cells is not None
        and len(cells)
        and sequences.numbered(drives, cells).max() >= len(np.unique(drives))
    ):
        warnings.warn(
            f"{source} names several cells on one drive ({_listed(cells)}), but their beams are "
            "read as one codebook. Pick one with power_cell (--power-cell)",
            stacklevel=2,
        )
    return samples


def _listed(cells: Array) -> str:
    return ", ".join([x for x in np.unique(cells).tolist() if not is_gap(x)][:12])


def one_cell_of_readings(
    columns: LogColumns, slots: list[ReadingColumns], is_read: Array, drives: Array, cell: Any
) -> Array:
    """The mask (rows, slots) of readings to keep. Beam 3 of one cell is not beam 3 of another."""
    cells = None
    if all(slot.cell is not None for slot in slots):
        cells = np.stack([columns.labels(slot.cell or 0) for slot in slots], 1)
    elif any(slot.cell is not None for slot in slots):
        raise ValueError(f"{columns.source} names the cell of only some readings. Name each one's")
    if cell is not None:
        return _of_cell(cells, cell, columns.source)
    if cells is not None:
        is_named = is_read & ~np.isin(cells, [x for x in np.unique(cells).tolist() if is_gap(x)])
        owners = drives[np.nonzero(is_named)[0]]
        if owners.size and sequences.numbered(owners, cells[is_named]).max() >= len(
            np.unique(owners)
        ):
            raise ValueError(
                f"{columns.source}: {columns.names[slots[0].cell or 0]} names several cells on one "
                f"drive ({_listed(cells)}), and each has beams of its own. Pick one with "
                "power_cell (--power-cell)"
            )
    return np.ones_like(is_read)
