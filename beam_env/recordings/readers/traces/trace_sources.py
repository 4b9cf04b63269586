"""Parses the source of an angle trace into raw `Samples`, which `trace_file` converts to angles.

The source is a text table, a NumPy or MATLAB file, or an array. Its samples may be labelled with
their sequence, which is one trajectory of a user.
"""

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
    """Read the values and the sequence labels of a text table.

    Args:
        file: The table.
        column: The heading of the values. By default it is aod_deg, aod_rad or aod.
        sequence_column: The heading of the labels, or "none". By default the usual ones are tried.

    Returns:
        The samples, with the unit and the convention that the table states.

    Raises:
        ValueError: If a column or a value is missing, or the rows seem to be shuffled.
    """
    wanted = (column,) if column else _ANGLE_COLUMNS
    remedy = "Give the table a header, and name the angle's column with `column` (--trace-column)"
    table = TextTable(
        file, wanted, remedy, readable="a text table such as CSV, a .npy or a .mat file"
    )
    value_column = table.column(wanted) or 0  # never None, since the header was found by it
    label_column = table.column((sequence_column,) if sequence_column else SEQUENCE_COLUMNS)
    if sequence_column == "none":
        label_column = None
    elif label_column is None and (sequence_column or sum(map(bool, table.header)) > 1):
        raise ValueError(
            f"{file}, line {table.header_line}: no column {sequence_column or 'sequence'!r} in "
            f"{table.header}. Name it with `sequence_column` (--trace-sequence-column), or pass "
            "'none' there if the file is one drive"
        )
    name = table.header[value_column].strip()
    time_column = order_column(table)
    if time_column in (value_column, label_column):
        time_column = None
    # A trace may have millions of rows, which these arrays hold far more compactly than lists.
    values, order_keys = array.array("d"), array.array("d")
    labels, lines = array.array("q"), array.array("q")
    codes: dict[str, int] = {}  # a number for each label
    last_label, code = None, 0
    for line, cells in table.rows():
        value = table.number(line, value_column, clean(cells[value_column]), _GAP_REMEDY)
        if label_column is not None and cells[label_column] != last_label:
            last_label = cells[label_column]
            code = codes.setdefault(table.label(line, label_column, clean(last_label)), len(codes))
        values.append(value)
        labels.append(code)
        lines.append(line)
        if time_column is not None:
            order_keys.append(order_key(cells[time_column]))

    unit = {"aoddeg": "deg", "aodrad": "rad"}.get(canonical(name))
    # The standard headings mean an angle of departure that counts from the array's axis.
    convention = "axis" if unit or canonical(name) == "aod" else None
    stated = table.units.get(value_column)
    if stated in ("deg", "rad"):
        if unit not in (None, stated):
            raise ValueError(
                f"{file}: the column {name} has the unit {stated} under it. Correct one"
            )
        unit = stated
    samples = Samples(
        np.array(values), np.array(labels), lambda i: f"{file}, line {lines[i]}", unit, convention
    )
    if time_column is not None:
        check_order(
            np.array(order_keys), np.array(labels), table.header[time_column].strip(), samples.place
        )
    # Warn of any column that was ignored although its heading resembles one that we read.
    known = [wanted] if sequence_column else [wanted, SEQUENCE_COLUMNS]
    notice_unread(table, known, () if label_column is None else (label_column,))
    return samples


def read_array(file: Path, variable: str | None) -> Array:
    """Read the array of a .npy file, or a .mat file's `variable`. None takes its only variable."""
    content = read_matrices(file)
    variable = None if file.suffix.lower() == ".npy" else variable
    if variable is None and len(content) != 1:
        raise ValueError(
            f"{file} holds the variables {list(content)}. Pick one with `column` (--trace-column)"
        )
    return content[checks.choice(f"variable of {file}", variable or next(iter(content)), content)]


def from_array(data: Any, labels: Array | None, name: str, powers: bool) -> Samples:
    """Make samples of an array.

    Args:
        data: One sequence of values, a list of such sequences, or powers (samples, beams).
        labels: The sequence of each sample, or None.
        name: The source, for messages.
        powers: Whether `data` holds powers.

    Returns:
        The samples, without a unit or a convention.
    """
    if not powers and isinstance(data, list | tuple) and data and np.ndim(data[0]) == 1:
        labels = np.repeat(np.arange(len(data)), [len(sequence) for sequence in data])
        data = np.concatenate(data)
    values = checks.real_array(name, data)
    if not powers and values.ndim == 2 and 1 in values.shape:
        values = values.ravel()
    if values.ndim != (2 if powers else 1):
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
