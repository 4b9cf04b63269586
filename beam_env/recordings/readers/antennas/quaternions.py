"""Quaternions in a phone's log. Apps differ in what they call yaw, pitch and roll, but not here."""

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers.tables.table import TextTable, canonical, clean, is_gap

HEADINGS = ("qw", "w", "quat_w", "quaternion_w", "orientation_w", "rotation_w", "attitude_w")
_LENGTH_SLACK = 0.05


def columns_in(table: TextTable) -> list[int] | None:
    """The positions of four columns whose names differ only in x, y, z and w, in that order."""
    names = [canonical(name) for name in table.header]
    candidates = [
        [name[:at] + axis + name[at + 1 :] for axis in "xyzw"]
        for name in names
        for at, letter in enumerate(name)
        if letter == "w"
    ]
    found = [[names.index(name) for name in four] for four in candidates if set(four) <= set(names)]
    if len(found) > 1:
        raise ValueError(
            f"{table.file}, line {table.header_line}: there are several quaternions, with "
            f"{' and '.join(table.header[four[3]] for four in found)}. Keep the columns of one"
        )
    return found[0] if found else None


def read_quaternions(table: TextTable, places: list[int]) -> Array:
    """(rows, 4). NaN where the sensor gave no reading, which apps write as a gap or as zeros."""
    rows = []
    for line, cells in table.rows():
        parts = [
            np.nan if is_gap(cell := clean(cells[at])) else table.number(line, at, cell)
            for at in places
        ]
        length = sum(part * part for part in parts) ** 0.5
        if length > 0 and abs(length - 1) > _LENGTH_SLACK:
            raise ValueError(
                f"{table.file}, line {line}: {', '.join(table.header[at] for at in places)} have "
                f"the length {length:.3g}, and a quaternion has 1. Correct them, or rename them if "
                "they are something else"
            )
        rows.append(parts if length > 0 else [np.nan] * 4)
    return np.array(rows)
