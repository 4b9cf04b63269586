"""Raw samples of a trace, from text tables, NumPy and MATLAB files, and arrays."""

import array
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.matrix_files import (
    read_matrices,
)
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.shuffling import check_order, order_column, order_key
from beam_env.recordings.readers.tables.table import (
    SEQUENCE_COLUMNS,
    TextTable,
    canonical,
    clean,
)
from beam_env.recordings.readers.tables.unread import notice_unread

_ANGLE_COLUMNS = ("aod_deg", "aod_rad", "aod")
_GAP_REMEDY = "Fill the gap, or remove the line and start a new sequence after it"
MAX_MEGABYTES = 1024


def from_table(file: Path, column: str | None, sequence_column: str | None) -> Samples:
    wanted = (column,) if column else _ANGLE_COLUMNS
    remedy = "Give the table a header, and name the angle's column with `column` (--trace-column)"
    table = TextTable(
        file, wanted, remedy, readable="a text table such as CSV, a .npy or a .mat file"
    )
    value_at = table.column(wanted) or 0
    label_at = table.column((sequence_column,) if sequence_column else SEQUENCE_COLUMNS)
    if sequence_column == "none":
        label_at = None
    elif label_at is None and (sequence_column or sum(map(bool, table.header)) > 1):
        raise ValueError(
            f"{file}, line {table.header_line}: no column {sequence_column or 'sequence'!r} in "
            f"{table.header}. Name it with `sequence_column` (--trace-sequence-column), or pass "
            "'none' there if the file is one drive"
        )
    name = table.header[value_at].strip()
    values, labels, lines = array.array("d"), array.array("q"), array.array("q")
    order_at, keys = order_column(table), array.array("d")
    order_at = None if order_at in (value_at, label_at) else order_at
    codes: dict[str, int] = {}
    last_label, code = None, 0
    for line, cells in table.rows():
        value = table.number(line, value_at, clean(cells[value_at]), _GAP_REMEDY)
        if label_at is not None and cells[label_at] != last_label:
            last_label = cells[label_at]
            code = codes.setdefault(table.label(line, label_at, clean(last_label)), len(codes))
        values.append(value)
        labels.append(code)
        lines.append(line)
        if order_at is not None:
            keys.append(order_key(cells[order_at]))
    unit = {"aoddeg": "deg", "aodrad": "rad"}.get(canonical(name))
    if (stated := table.units.get(value_at)) in ("deg", "rad") and unit not in (None, stated):
        raise ValueError(f"{file}: the column {name} has the unit {stated} under it. Correct one")
    unit, convention = (
        stated if stated in ("deg", "rad") else unit,
        "axis" if unit or canonical(name) == "aod" else None,
    )
    samples = Samples(
        np.array(values), np.array(labels), lambda i: f"{file}, line {lines[i]}", unit, convention
    )
    if order_at is not None:
        check_order(np.array(keys), np.array(labels), table.header[order_at].strip(), samples.place)
    known = [wanted] if sequence_column else [wanted, SEQUENCE_COLUMNS]
    notice_unread(table, known, () if label_at is None else (label_at,))
    return samples


def read_array(file: Path, variable: str | None) -> Array:
    """An array from .npy or .mat. Pickled content is refused."""
    content = read_matrices(file)
    variable = None if file.suffix.lower() == ".npy" else variable
    if variable is None and len(content) != 1:
        raise ValueError(
            f"{file} holds the variables {list(content)}. Pick one with `column` (--trace-column)"
        )
    return content[checks.choice(f"variable of {file}", variable or next(iter(content)), content)]


def from_array(data: Any, labels: Array | None, name: str, powers: bool) -> Samples:
    """One sequence, a list of sequences, or (samples, beams) of powers."""
    if not powers and isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        labels = np.repeat(np.arange(len(data)), [len(sequence) for sequence in data])
        data = np.concatenate(data)
    values = checks.real_array(name, data)
    if not powers and values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim != 1 + powers:
        raise ValueError(
            f"{name} has shape {values.shape}. Pass angles as one column (or a list of "
            "sequences), or beam powers as (samples, beams) with unit 'power'"
        )
    if labels is not None and len(labels) != len(values):
        raise ValueError(
            f"{name} has {len(values)} rows but there are {len(labels)} sequence labels. "
            "Give one label per row; transpose the array if its samples are columns"
        )
    if labels is not None and labels.dtype.kind == "f":
        checks.finite("The sequence labels", labels)
    return Samples(values, labels, lambda i: f"{name}, row {i} (from 0)")
