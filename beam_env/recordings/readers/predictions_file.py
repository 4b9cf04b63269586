"""Reads the beam predictions that another program wrote, so that they can be scored.

`beam-env export` writes the predictor's inputs, called windows, each with an id. A window holds
what was last observed of one user, such as the reported powers of a few beams. A file of
predictions has one row for each window, with that id. For each predicted instant, the row holds a
score for every beam, or the indices of the best beams. docs/reference/formats.md lists the layouts.
This module only parses the file, and does not match it with an env.
"""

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
_NOTES = ("first_beam", "parameters")  # optional whole numbers that hold for the entire file
_MAX_EXACT = 2**53  # a float holds every whole number below this
# A heading such as score_0_12 or beam_1, and the rank in one such as top2_beam.
_COLUMN = re.compile(r"(score|beam)s?((?:[\W_]*\d+)*)\W*", re.IGNORECASE)
_RANK = re.compile(r"[\W_]*(?:top|rank|best)[\W_]*(\d+)(?:st|nd|rd|th)?[\W_]*", re.IGNORECASE)
_READABLE = "a .npz or .mat file, or a text table such as CSV"
_COLUMNS = (
    "Name the columns window, and then score_0, score_1 and so on, or beam, or top1_beam, "
    "top2_beam and so on"
)


class Predictions(NamedTuple):
    """The content of one file of predictions.

    Attributes:
        window: Shape (rows,). The id of each row's window, as the export gave it.
        kind: What `values` holds: "scores" or "beams".
        values: Shape (rows, ...), with the further axes that the file has.
        source: The name of the file, for messages.
        first_beam: The index from which the file counts beams, if it says.
        parameters: The number of the model's parameters, if the file says.
        beams: The beam of each score, if the file has both in one shape, as from `torch.topk`.
    """

    window: Array
    kind: str
    values: Array
    source: str
    first_beam: int | None = None
    parameters: int | None = None
    beams: Array | None = None


def _files_in(folder: Path) -> list[Path]:
    """List a folder's files that may hold predictions, without the hidden ones."""
    return sorted(
        file
        for file in folder.iterdir()
        if file.suffix.lower() in _SUFFIXES and file.name[0] != "."
    )


def holds_predictions(path: files.PathLike) -> bool:
    """Tell whether a path is a file of predictions, or a folder of them.

    The suffix decides, except that a .npz file may also be a trained network. There the names of
    its arrays decide, since a network has a `header`.
    """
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
    expected = {*_WINDOW, *_KINDS["scores"], *_KINDS["beams"]}
    return "header" not in names and not names.isdisjoint(expected)


def _from_arrays(file: Path) -> tuple[Array, dict[str, Array], dict[str, Any]]:
    """Read a .npz or .mat file into the windows' ids, the arrays by kind, and any `_NOTES`."""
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
        # The scores and beams do not pair up, so keep the larger array, or the scores on a tie.
        del arrays[min(reversed(arrays), key=lambda kind: arrays[kind].size)]
    for kind, given in arrays.items():
        numeric = given.astype(int) if given.dtype == bool else given
        values = checks.real_array(f"{file}: {kind}", numeric)
        # MATLAB's networks put the windows on the last axis.
        if values.shape[:1] != window.shape and values.shape[-1:] == window.shape:
            values = values.T
        if values.shape[:1] != window.shape:
            raise ValueError(
                f"{file} has {len(window):,} windows, and {kind} of the shape {values.shape}, so "
                "rows are missing from one of them. Give a row for each window"
            )
        arrays[kind] = values
    return window, arrays, {name: content[name] for name in _NOTES if name in content}


def _cell(table: TextTable, line: int, column: int, cell: str) -> float:
    """Convert a cell to a number, which may be infinite, since a score of -inf excludes a beam.

    A missing value becomes NaN, and is reported later with its window.
    """
    text = clean(cell)
    if (value := to_number(text)) is not None:
        return value
    if is_gap(text):
        return math.nan
    # If the cell is not infinite either, `number` raises the error that gives its place.
    return to_infinity(text) or table.number(line, column, text)


def _numbered_columns(header: list[str]) -> dict[str, list[tuple[tuple[int, ...], int]]]:
    """Find the columns of scores and of beams.

    Returns:
        For each kind that is there, a sorted list with each column's numbers and its index. A rank
        is the last number, so top2_beam_0 has the numbers (0, 2). Columns with a rank are used only
        if that kind has no others.
    """
    found: dict[str, list[tuple[tuple[int, ...], int]]] = {kind: [] for kind in _KINDS}
    ranked: dict[str, list[tuple[tuple[int, ...], int]]] = {kind: [] for kind in _KINDS}
    for column, name in enumerate(map(clean, header)):
        rank = _RANK.search(name)
        rest = _RANK.sub("_", name, count=1).strip("_") if rank else name
        if rank and not rest:  # a bare "top1" means top1_beam
            rest = "beam"
        if match := _COLUMN.fullmatch(rest):
            kind = f"{match[1].lower()}s"
            numbers = tuple(map(int, re.findall(r"\d+", match[2])))
            if rank:
                instant = numbers or (0,)
                ranked[kind].append(((*instant, int(rank[1])), column))
            else:
                found[kind].append((numbers, column))
    if not ranked["beams"]:  # scores by rank are useless without the beams of those ranks
        ranked["scores"] = []
    return {
        kind: sorted(found[kind] or ranked[kind]) for kind in _KINDS if found[kind] or ranked[kind]
    }


def _from_table(file: Path) -> tuple[Array, dict[str, Array], dict[str, Any]]:
    """Read a text table into the windows' ids, the arrays by kind, and any `_NOTES`.

    The columns are numbered by instant and then by beam or rank, each from 0 or from 1.
    """
    table = TextTable(file, _WINDOW, _COLUMNS, named=1, readable=_READABLE)
    where = f"{file}, line {table.header_line}"
    if not (columns := _numbered_columns(table.header)):
        raise ValueError(f"{where}: no scores or beams among {table.header[:12]}. {_COLUMNS}")
    if len({len(each) for each in columns.values()}) > 1:
        # The scores and beams do not pair up, so keep the kind that has more columns.
        del columns[min(columns, key=lambda kind: len(columns[kind]))]
    kind = next(iter(columns))
    numbers = [each for each, _ in columns[kind]]
    # The numbers must fill a grid, which gives the shape of one row's predictions.
    shape: tuple[int, ...] = ()
    if len({len(each) for each in numbers}) == 1:
        shape = tuple(np.ptp(np.array(numbers, int), axis=0) + 1)
    if not len(set(numbers)) == len(numbers) == math.prod(shape):
        raise ValueError(
            f"{where}: its {len(numbers)} {kind[:-1]} columns are not numbered in full. {_COLUMNS}"
        )
    notes = {name: column for name in _NOTES if (column := table.column((name,))) is not None}
    # Each row is read as its window's id, then the notes, and then the predictions.
    # The header was found by the window's column, so `or 0` serves only the type checker.
    wanted = [table.column(_WINDOW) or 0, *notes.values()]
    wanted += [column for each in columns.values() for _, column in each]
    rows = [
        np.array([_cell(table, line, column, cells[column]) for column in wanted])
        for line, cells in table.rows()
    ]
    values = np.array(rows).reshape(len(rows), len(wanted))
    stated = {name: values[:, 1 + number] for number, name in enumerate(notes)}
    parts = np.hsplit(values[:, 1 + len(notes) :], len(columns))
    arrays = {kind: part.reshape(-1, *shape) for kind, part in zip(columns, parts, strict=True)}
    return values[:, 0], arrays, stated


def _read(file: Path) -> Predictions:
    """Read one file, and check its ids and its notes."""
    read = _from_arrays if matrix_files.holds_matrices(file) else _from_table
    window, arrays, notes = read(file)
    kind = "scores" if "scores" in arrays else "beams"
    values = arrays.pop(kind)
    if not values.size:
        raise ValueError(f"{file} holds no predictions. Write a row for each window")
    is_valid = (np.abs(window) < _MAX_EXACT) & (window == np.rint(window))
    if not is_valid.all():
        raise ValueError(
            f"{file}: the window of row {is_valid.argmin() + 1} is missing or no whole number. "
            "Copy `window` from the export"
        )
    stated = {}
    for name, given in notes.items():
        numbers = checks.real_array(f"{file}: {name}", given)
        known = np.unique(numbers[~np.isnan(numbers)])
        if len(known) != 1 or not 0 <= known[0] < _MAX_EXACT or known[0] % 1:
            raise ValueError(f"{file}: {name} must be one whole number. Correct it")
        stated[name] = int(known[0])
    return Predictions(
        window.astype(np.int64), kind, values, str(file), beams=arrays.get("beams"), **stated
    )


def load_predictions(path: files.PathLike) -> list[Predictions]:
    """Read a file of predictions, or all such files in a folder.

    Args:
        path: A .npz file, a .mat file, a text table, or a folder of them.

    Returns:
        The content of each file, in order of their names.

    Raises:
        ValueError: If a file lacks the windows' ids or the predictions, or is malformed.
    """
    paths = _files_in(Path(path)) if Path(path).is_dir() else [Path(path)]
    return [_read(files.existing(each, "file of predictions", MAX_MEGABYTES)) for each in paths]
