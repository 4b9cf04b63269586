"""Finds and reads the orientation quaternion in a phone's sensor log.

Apps differ in what they call yaw, pitch and roll, but agree on the quaternion. `orientations_file`
therefore prefers it.
"""

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import TextTable, canonical, clean, is_gap

# The usual headings of the scalar part, by which a log's header is found.
HEADINGS = ("qw", "w", "quat_w", "quaternion_w", "orientation_w", "rotation_w", "attitude_w")
_LENGTH_SLACK = 0.05  # how far from 1 the length of a rounded quaternion may be


def columns_in(table: TextTable) -> list[int] | None:
    """Find four columns whose headings differ only in the letters x, y, z and w.

    Returns:
        Their indices in that order, or None if the table has no quaternion.

    Raises:
        ValueError: If it has several.
    """
    names = [canonical(name) for name in table.header]
    candidates = [
        [name[:index] + axis + name[index + 1 :] for axis in "xyzw"]
        for name in names
        for index, letter in enumerate(name)
        if letter == "w"
    ]
    found = [[names.index(name) for name in four] for four in candidates if set(four) <= set(names)]
    if len(found) > 1:
        raise ValueError(
            f"{table.file}, line {table.header_line}: there are several quaternions, with "
            f"{' and '.join(table.header[four[3]] for four in found)}. Keep the columns of one"
        )
    return found[0] if found else None


def read_quaternions(table: TextTable, columns: list[int]) -> Array:
    """Read the quaternion of every row.

    Args:
        table: The log.
        columns: The indices of the columns x, y, z and w.

    Returns:
        Shape (rows, 4). A row is NaN if the sensor gave no reading, which apps write as empty cells
        or as zeros.

    Raises:
        ValueError: If a quaternion's length is not 1.
    """
    rows = []
    for line, cells in table.rows():
        parts = [
            np.nan if is_gap(cell := clean(cells[column])) else table.number(line, column, cell)
            for column in columns
        ]
        length = sum(part * part for part in parts) ** 0.5
        if length > 0 and abs(length - 1) > _LENGTH_SLACK:
            headings = ", ".join(table.header[column] for column in columns)
            raise ValueError(
                f"{table.file}, line {line}: {headings} have "
                f"the length {length:.3g}, and a quaternion has 1. Correct them, or rename them if "
                "they are something else"
            )
        rows.append(parts if length > 0 else [np.nan] * 4)
    return np.array(rows)
