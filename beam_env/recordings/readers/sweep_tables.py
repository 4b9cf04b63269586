"""Sweeps from text: a column per beam, or DeepSense 6G's table with a file per sample."""

import array
import re
import warnings
from pathlib import Path

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.readers import fixes, listed_files
from beam_env.recordings.readers.headerless import read_bare_sweeps
from beam_env.recordings.readers.listed_files import is_numbered_in_full, reading
from beam_env.recordings.readers.shuffling import check_order, order_column, order_key
from beam_env.recordings.readers.table import (
    SEQUENCE_COLUMNS,
    NoHeaderError,
    Table,
    canonical,
    clean,
    read_plain_text,
)
from beam_env.recordings.readers.trace_sources import Samples
from beam_env.recordings.readers.unread import notice_unread

READABLE = "a text table such as CSV, or a .npz, .npy or .mat file"
_ARRAY_COLUMNS = ("array", "array_id", "array_index", "panel", "panel_id", "panel_index")
_LABELS = (*SEQUENCE_COLUMNS, "drive")
_STEMS = ("beam", "b", "power", "pwr", "p", "rsrp", "array1_beam", "panel1_beam")
_UNIT = "dbm|dbw|db|mw|w|linear|lin"
_BEAM = re.compile(
    r"(?:(?:array|panel)(?P<array>\d+)(?=\D))?(?:beam|b|power|pwr|p|rsrp|beampower|powerbeam)?"
    rf"(?P<before>{_UNIT})?(?P<beam>\d+)(?P<after>{_UNIT})?"
)
_REMEDY = "Name the columns sequence, beam_0, beam_1 and so on"


def unit_of(word: str | None) -> str | None:
    return {"db": "db", "dbm": "db", "dbw": "db"}.get(word, "linear") if word else None


def _beam_columns(table: Table) -> tuple[list[int], str | None]:
    """Several arrays' beams follow each other."""
    found = [
        ((int(m["array"] or -1), int(m["beam"])), at, m["before"] or m["after"])
        for at, name in enumerate(table.header)
        if (m := _BEAM.fullmatch(canonical(name)))
    ]
    for array_number in {key[0] for key, _, _ in found} or {-1}:
        numbers = sorted(beam for (owner, beam), _, _ in found if owner == array_number)
        if len(numbers) < 2 or not is_numbered_in_full(numbers):
            raise ValueError(
                f"{table.file}, line {table.header_line}: expected one column for each beam, "
                f"numbered without gaps, and found the numbers {numbers[:70]}. {_REMEDY}"
            )
    words = {table.units.get(at, word) for _, at, word in found}
    if len(words) > 1 or not words <= {None, "dbm", "dbw", "db", "mw", "w", "linear", "lin"}:
        raise ValueError(
            f"{table.file}: the beams have the units {words}. Give all of them dB, or all linear"
        )
    return [at for _, at, _ in sorted(found)], unit_of(words.pop())


def _notice_rows_by_array(table: Table, label_at: int | None) -> None:
    if (array_at := table.column(_ARRAY_COLUMNS)) is None:
        return
    arrays: dict[str, str] = {}
    for line, cells in table.rows():
        drive = "" if label_at is None else clean(cells[label_at])
        name = clean(cells[array_at])
        if arrays.setdefault(drive, name) != name:
            warnings.warn(
                f"{table.file}, line {line}: {table.header[array_at].strip()} changes within a "
                "drive, but each row is read as the next sample. Put the arrays side by side, as "
                "array1_beam_0 and so on, or keep the rows of one",
                stacklevel=2,
            )
            return


def from_table(file: Path, has_labels: bool) -> Samples:
    """has_labels: the drives are given apart, so the table needs no column for them."""
    first_beams = [
        f"{stem}_1{unit}" for stem in _STEMS for unit in ("", "_db", "_dbm", "_mw", "_linear")
    ]
    headings = (*_LABELS, *listed_files.HEADINGS, *first_beams)
    text = read_plain_text(file, READABLE)
    try:
        table = Table(file, headings, _REMEDY, named=1, readable=READABLE, text=text)
    except NoHeaderError:
        if (bare := read_bare_sweeps(file, text)) is None:
            raise
        return bare
    label_at = table.column(_LABELS)
    if label_at is None and not has_labels:
        raise ValueError(
            f"{file}, line {table.header_line}: no column sequence. Add one that labels each drive"
        )
    _notice_rows_by_array(table, label_at)
    named_files = listed_files.SweepFiles.of(table)
    places, unit = _beam_columns(table) if named_files is None else ([], "linear")
    order_at = order_column(table)
    readings = array.array("d")
    width = len(places)
    labels, keys, lines = [], [], []
    for line, cells in table.rows():
        label = "" if label_at is None else table.label(line, label_at, clean(cells[label_at]))
        if named_files is None:
            place = f"{file}, line {line}"
            sweeps = [
                [reading(clean(cells[at]), f"{place}: {table.header[at].strip()}") for at in places]
            ]
        else:
            sweeps = named_files.sweeps(line, cells, label)
        for sweep in sweeps:
            if len(sweep) != (width := width or len(sweep)):
                raise ValueError(
                    f"{file}, line {line}: {len(sweep)} powers, where earlier samples have "
                    f"{width}. Copy it again"
                )
            readings.extend(sweep)
            labels.append(label)
            keys.append(np.nan if order_at is None else order_key(cells[order_at]))
            lines.append(line)
    values: Array = np.array(readings).reshape(len(lines), width)
    samples = Samples(values, np.array(labels), lambda i: f"{file}, line {lines[i]}", unit)
    if named_files is not None and not named_files.are_samples:
        samples = samples._replace(position=fixes.listed_in(table))
    if order_at is not None:
        check_order(np.array(keys), np.array(labels), table.header[order_at].strip(), samples.place)
    known = [_ARRAY_COLUMNS] if has_labels else [_ARRAY_COLUMNS, _LABELS]
    notice_unread(table, known, places, series=_STEMS if places else ())
    return samples
