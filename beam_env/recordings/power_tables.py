"""Sweeps from text: a column per beam, or DeepSense 6G's table with a file per sample."""

import array
import re
from pathlib import Path

import numpy as np

from beam_env.common import files
from beam_env.common.jit import Array
from beam_env.recordings.order import check_order, order_column, order_key
from beam_env.recordings.table import SEQUENCE_COLUMNS, Table, canonical, clean, is_gap, to_number
from beam_env.recordings.trace_sources import Samples

READABLE = "a text table such as CSV, or a .npz, .npy or .mat file"
_FILE_COLUMNS = ("unit1_pwr_60ghz", "unit1_pwr_60ghz_1", "unit1_pwr1", "power_file")
_STEMS = ("beam", "b", "power", "pwr", "p", "rsrp", "")
_UNIT = "(dbm|dbw|db|mw|w|linear|lin)?"
_BEAM = re.compile(rf"(?:beam|b|power|pwr|p|rsrp|beampower|powerbeam)?{_UNIT}(\d+){_UNIT}")
_REMEDY = "Name the columns sequence, beam_0, beam_1 and so on"


def unit_of(word: str | None) -> str | None:
    return {"db": "db", "dbm": "db", "dbw": "db"}.get(word, "linear") if word else None


def _beam_columns(table: Table) -> tuple[list[int], str | None]:
    found = [
        (int(m[2]), at, m[1] or m[3])
        for at, name in enumerate(table.header)
        if (m := _BEAM.fullmatch(canonical(name)))
    ]
    numbers = sorted(number for number, _, _ in found)
    if (
        len(found) < 2
        or numbers[0] > 1
        or numbers != list(range(numbers[0], numbers[0] + len(found)))
    ):
        raise ValueError(
            f"{table.file}, line {table.header_line}: expected one column for each beam, numbered "
            f"without gaps, and found the numbers {numbers[:70]}. {_REMEDY}"
        )
    words = {table.units.get(at, word) for _, at, word in found}
    if len(words) > 1 or not words <= {None, "dbm", "dbw", "db", "mw", "w", "linear", "lin"}:
        raise ValueError(
            f"{table.file}: the beams have the units {words}. Give all of them dB, or all linear"
        )
    return [at for _, at, _ in sorted(found)], unit_of(words.pop())


def _reading(cell: str, place: str) -> float:
    if is_gap(cell):
        return np.nan
    value = -np.inf if cell.casefold() == "-inf" else to_number(cell)
    if value is None:
        raise ValueError(f"{place} is {cell[:40]!r}, not a number. Correct it, or leave it empty")
    return value


def _sweep_file(table: Table, line: int, name: str) -> list[float]:
    file = table.file.parent / name.replace("\\", "/")
    if not name or not file.is_file():
        raise FileNotFoundError(
            f"{table.file}, line {line}: the power file {name!r} is missing. Keep the table in its "
            "scenario's folder, beside unit1"
        )
    text = files.read_text(files.existing(file, "power file", max_megabytes=1)).strip()
    cells = text.split() if len(text.split()) > 1 else re.split("[,;]", text)
    return [_reading(clean(cell.strip(",;")), f"{file}: a reading") for cell in cells]


def from_table(file: Path, has_labels: bool) -> Samples:
    """has_labels: the drives are given apart, so the table needs no column for them."""
    first_beams = tuple(
        f"{stem}_1{unit}" for stem in _STEMS[:-1] for unit in ("", "_db", "_dbm", "_mw", "_linear")
    )
    table = Table(
        file,
        ("sequence", *SEQUENCE_COLUMNS[1:], "drive", *_FILE_COLUMNS, *first_beams),
        _REMEDY,
        named=1,
        readable=READABLE,
    )
    label_at, file_at = table.column((*SEQUENCE_COLUMNS, "drive")), table.column(_FILE_COLUMNS)
    if label_at is None and not has_labels:
        raise ValueError(
            f"{file}, line {table.header_line}: no column sequence. Add one that labels each drive"
        )
    places, unit = _beam_columns(table) if file_at is None else ([], "linear")
    order_at, readings, width = order_column(table), array.array("d"), len(places)
    labels, keys, lines = [], [], []
    for line, cells in table.rows():
        if file_at is None:
            sweep = [
                _reading(clean(cells[at]), f"{file}, line {line}: {table.header[at].strip()}")
                for at in places
            ]
        else:
            sweep = _sweep_file(table, line, clean(cells[file_at]))
        if len(sweep) != (width := width or len(sweep)):
            raise ValueError(
                f"{file}, line {line}: {len(sweep)} powers, where earlier samples have "
                f"{width}. Copy it again"
            )
        readings.extend(sweep)
        labels.append(
            "" if label_at is None else table.label(line, label_at, clean(cells[label_at]))
        )
        keys.append(np.nan if order_at is None else order_key(cells[order_at]))
        lines.append(line)
    values: Array = np.array(readings).reshape(len(lines), width)
    samples = Samples(values, np.array(labels), lambda i: f"{file}, line {lines[i]}", unit)
    if order_at is not None:
        check_order(np.array(keys), np.array(labels), table.header[order_at].strip(), samples.place)
    return samples
