"""A file of beam predictions: scores or beams for each window, as arrays or as a table."""

import math
import re
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.table import (
    TextTable,
    canonical,
    clean,
    is_gap,
    to_infinity,
    to_number,
)

MAX_MEGABYTES = 1024
_SUFFIXES = (".npz", ".mat", ".csv")
_TABLES = (".csv", ".tsv", ".txt")
_WINDOW = ("window", "windows", "window_id")
_KINDS = {"scores": ("scores", "score"), "beams": ("beams", "beam")}
_NOTES = ("first_beam", "parameters")
_COLUMN = re.compile(r"(score|beam)s?((?:[\W_]*\d+)*)\W*", re.IGNORECASE)
_RANK = re.compile(r"[\W_]*(?:top|rank|best)[\W_]*(\d+)(?:st|nd|rd|th)?[\W_]*", re.IGNORECASE)
_READABLE = "a .npz or .mat file, or a text table such as CSV"
_COLUMNS = (
    "Name the columns window, and then score_0, score_1 and so on, or beam, or top1_beam, "
    "top2_beam and so on"
)


class Predictions(NamedTuple):
    window: Array  # (rows,), the ids that the export gave
    kind: str  # "scores" or "beams"
    values: Array  # (rows, ...)
    source: str
    first_beam: int | None = None
    parameters: int | None = None  # of the model
    beams: Array | None = None  # where scores come with beams of their shape, as from `topk`


def _files_in(folder: Path) -> list[Path]:
    return sorted(x for x in folder.iterdir() if x.suffix.lower() in _SUFFIXES and x.name[0] != ".")


def holds_predictions(path: files.PathLike) -> bool:
    """By its name and a glance, whether it is such a file, or a folder of them, and no network."""
    file = Path(path)
    if file.is_dir():
        found = _files_in(file)
        return bool(found) and all(map(holds_predictions, found))
    if file.suffix.lower() != ".npz":
        return file.suffix.lower() in (*_SUFFIXES, *_TABLES)
    try:
        with zipfile.ZipFile(file) as archive:
            names = {canonical(Path(name).stem) for name in archive.namelist()}
    except (OSError, zipfile.BadZipFile):
        return False
    return "header" not in names and not names.isdisjoint([*_WINDOW, *sum(_KINDS.values(), ())])


def _from_arrays(file: Path) -> tuple[Array, dict[str, Array], dict[str, Any]]:
    content = matrix_files.read_matrices(file, _READABLE)
    named = {kind: matrix_files.first_named(content, names) for kind, names in _KINDS.items()}
    arrays = {kind: content[key] for kind, key in named.items() if key}
    if not arrays or (window_key := matrix_files.first_named(content, _WINDOW)) is None:
        raise ValueError(
            f"{file} holds {list(content)}. Save `scores` or `beams`, and `window` as the export "
            "has it, without which no row can be matched"
        )
    window = checks.real_array(f"{file}: window", content[window_key]).ravel()
    if len({each.shape for each in arrays.values()}) > 1:
        del arrays[min(reversed(arrays), key=lambda kind: arrays[kind].size)]  # it says less
    for kind, given in arrays.items():
        values = checks.real_array(f"{file}: {kind}", given * 1 if given.dtype == bool else given)
        if values.shape[:1] != window.shape == values.shape[-1:]:  # as MATLAB's networks give them
            values = values.T
        if values.shape[:1] != window.shape:
            raise ValueError(
                f"{file} has {len(window):,} windows, and {kind} of the shape {values.shape}, so "
                "rows are missing from one of them. Give a row for each window"
            )
        arrays[kind] = values
    return window, arrays, {name: content[name] for name in _NOTES if name in content}


def _cell(table: TextTable, line: int, at: int, cell: str) -> float:
    """Minus infinity leaves a beam out, and a gap is noticed with its window."""
    if (value := to_number(text := clean(cell))) is not None:
        return value
    return math.nan if is_gap(text) else to_infinity(text) or table.number(line, at, text)


def _numbered_columns(header: list[str]) -> dict[str, list[tuple[tuple[int, ...], int]]]:
    """For scores and for beams, each column's numbers and position. A named rank comes last."""
    found: dict[str, list[tuple[tuple[int, ...], int]]] = {kind: [] for kind in _KINDS}
    ranked: dict[str, list[tuple[tuple[int, ...], int]]] = {kind: [] for kind in _KINDS}
    for at, name in enumerate(map(clean, header)):
        rank = _RANK.search(name)
        rest = _RANK.sub("_", name, count=1).strip("_") if rank else name
        if match := _COLUMN.fullmatch(rest or ("beam" if rank else "")):
            kind, numbers = f"{match[1].lower()}s", tuple(map(int, re.findall(r"\d+", match[2])))
            if rank:
                ranked[kind].append(((*(numbers or (0,)), int(rank[1])), at))
            else:
                found[kind].append((numbers, at))
    if not ranked["beams"]:  # then a score by rank says nothing
        ranked["scores"] = []
    return {
        kind: sorted(found[kind] or ranked[kind]) for kind in _KINDS if found[kind] or ranked[kind]
    }


def _from_table(file: Path) -> tuple[Array, dict[str, Array], dict[str, Any]]:
    """Columns are numbered by instant and then by beam or rank, each from 0 or from 1."""
    table = TextTable(file, _WINDOW, _COLUMNS, named=1, readable=_READABLE)
    where = f"{file}, line {table.header_line}"
    if not (columns := _numbered_columns(table.header)):
        raise ValueError(f"{where}: no scores or beams among {table.header[:12]}. {_COLUMNS}")
    if len({len(each) for each in columns.values()}) > 1:
        del columns[min(columns, key=lambda kind: len(columns[kind]))]  # it says less
    kind = next(iter(columns))
    numbers = [each for each, _ in columns[kind]]
    shape: tuple[int, ...] = ()
    if len({len(each) for each in numbers}) == 1:
        shape = tuple(np.ptp(np.array(numbers, int), axis=0) + 1)
    if not len(set(numbers)) == len(numbers) == math.prod(shape):
        raise ValueError(
            f"{where}: its {len(numbers)} {kind[:-1]} columns are not numbered in full. {_COLUMNS}"
        )
    notes = {name: at for name in _NOTES if (at := table.column((name,))) is not None}
    places = [table.column(_WINDOW) or 0, *notes.values()]
    places += [at for each in columns.values() for _, at in each]
    rows = [
        np.array([_cell(table, line, at, cells[at]) for at in places])
        for line, cells in table.rows()
    ]
    values = np.array(rows).reshape(len(rows), len(places))
    stated = {name: values[:, 1 + number] for number, name in enumerate(notes)}
    parts = np.hsplit(values[:, 1 + len(notes) :], len(columns))
    arrays = {kind: part.reshape(-1, *shape) for kind, part in zip(columns, parts, strict=True)}
    return values[:, 0], arrays, stated


def _read(file: Path) -> Predictions:
    read = _from_arrays if matrix_files.holds_matrices(file) else _from_table
    window, arrays, notes = read(file)
    kind = "scores" if "scores" in arrays else "beams"
    values = arrays.pop(kind)
    if not values.size:
        raise ValueError(f"{file} holds no predictions. Write a row for each window")
    if not (is_valid := (np.abs(window) < 2**53) & (window == np.rint(window))).all():
        raise ValueError(
            f"{file}: the window of row {is_valid.argmin() + 1} is missing or no whole number. "
            "Copy `window` from the export"
        )
    stated = {}
    for name, given in notes.items():
        numbers = checks.real_array(f"{file}: {name}", given)
        known = np.unique(numbers[~np.isnan(numbers)])
        if len(known) != 1 or not 0 <= known[0] < 2**53 or known[0] % 1:
            raise ValueError(f"{file}: {name} must be one whole number. Correct it")
        stated[name] = int(known[0])
    return Predictions(
        window.astype(np.int64), kind, values, str(file), beams=arrays.get("beams"), **stated
    )


def load_predictions(path: files.PathLike) -> list[Predictions]:
    """A file, or each of a folder's. docs/prediction.md describes them."""
    paths = _files_in(Path(path)) if Path(path).is_dir() else [Path(path)]
    return [_read(files.existing(each, "file of predictions", MAX_MEGABYTES)) for each in paths]
