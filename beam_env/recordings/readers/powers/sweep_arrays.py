"""Parses named arrays of measured beam powers into raw `Samples`.

The arrays come from a .npz, .npy or .mat file, or from a dictionary. They hold either a matrix with
one row for each sweep (the beams' powers at one moment), or the columns of a log as vectors, which
`beam_logs` reads. A label names a sweep's drive, which is one trajectory of a user.

`meaning_of(name)` reads an array's name. Its `role` is "power", "beam" (indices), "cell" (names of
radio cells) or None. The third field of `Samples` is a function that names a row in messages.
"""

import re
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.powers import (
    beam_indices,
    beam_logs,
    log_cells,
    log_columns,
    positions,
)
from beam_env.recordings.readers.powers.log_columns import ArrayColumns, meaning_of
from beam_env.recordings.readers.tables import matrix_files
from beam_env.recordings.readers.tables.samples import Samples
from beam_env.recordings.readers.tables.table import canonical, is_numbered_in_full

# The names of the matrix of powers, in order of preference, with the unit that each implies.
_NAMES = {"power": "linear", "power_linear": "linear", "power_db": "db", "power_dbm": "db"}
_NAMES |= {"rsrp_db": "db", "rsrp_dbm": "db"}
_ARRAY = re.compile(r"unit1pwr(\d+)")  # DeepSense 6G's name for the powers of one antenna array


def _side_by_side(content: Mapping[str, Any], name: str) -> Array | None:
    """Join unit1_pwr1, unit1_pwr2 and so on along the beams, if there are several of them."""
    found = sorted((int(m[1]), key) for key in content if (m := _ARRAY.fullmatch(canonical(key))))
    if len(found) < 2:
        return None
    parts = [checks.real_array(f"{name}: {key!r}", content[key]) for _, key in found]
    shapes = {part.shape for part in parts}
    if not is_numbered_in_full([n for n, _ in found]) or len(shapes) > 1 or parts[0].ndim != 2:
        raise ValueError(
            f"{name} holds {[key for _, key in found]}, of shapes {shapes}. Save every array's "
            "sweeps, all as (samples, beams)"
        )
    return np.hstack(parts)


def _beams_of(values: Array, content: Mapping[str, Any], name: str) -> Array | None:
    """Find an array that gives the beam index of each of `values`, as a ranked report does.

    Such a report lists only the strongest beams, in order. A name with a qualifier, which is a
    number or an unknown word, is taken to mean something else.
    """
    for key, found in content.items():
        meaning = meaning_of(key)
        has_index_word = any(word in log_columns.INDEX_WORDS for word in log_columns.words_of(key))
        names_beams = meaning.role == "beam" or (meaning.role is None and has_index_word)
        if names_beams and not meaning.qualifier:
            if values.ndim != 2 or np.shape(found) != values.shape:
                continue
            beams = checks.real_array(f"{name}: {key!r}", found)
            is_same_array = np.array_equal(beams, values, equal_nan=True)
            return None if is_same_array or _ranks_whole_sweeps(beams, values) else beams
    return None


def _ranks_whole_sweeps(beams: Array, values: Array) -> bool:
    """Tell whether `beams` is merely the argsort of `values`, which are then in codebook order."""
    order = beams - beams.min()  # the indices may count from 1
    if not (np.sort(order, axis=1) == np.arange(beams.shape[1])).all():
        return False
    steps = np.diff(np.take_along_axis(values, order.astype(np.int64), 1))
    return not ((steps > 0).any() and (steps < 0).any())


def _sweeps(content: Mapping[str, Any], name: str) -> Samples:
    """Read the matrix of powers, found by its name or as the only one, with any labels."""
    label_key = matrix_files.first_named(content, (*log_columns.DRIVES, *log_columns.USERS))
    labels = None if label_key is None else np.ravel(content[label_key])
    unit, key = None, None
    for spelling, stated in _NAMES.items():
        if found := matrix_files.first_named(content, (spelling,)):
            unit, key = stated, found
            break
    if key is None and (joined := _side_by_side(content, name)) is not None:
        return Samples(joined, labels, lambda i: f"{name}, row {i} (from 0)", "linear")
    matrices = [each for each in content if np.squeeze(content[each]).ndim == 2]
    if key is None and len(matrices) > 1:
        matrices = [each for each in matrices if meaning_of(each).role == "power"]
    if key is None and len(matrices) != 1:
        raise ValueError(
            f"{name} holds {list(content)}. Save the sweeps as 'power', (samples, beams)"
        )
    values = checks.real_array(f"{name}: the powers", content[key or matrices[0]])
    beams = _beams_of(values, content, name)
    may_have_indices = sum(np.shape(each) == values.shape for each in content.values()) > 1
    if beams is None and may_have_indices and beam_indices.are_ranked(values):
        warnings.warn(
            f"{name}: each column of powers is read as one beam, but every row has the strongest "
            "first. If they are ranks, save their beams' indices as `beam_index`",
            stacklevel=2,
        )
    return Samples(values, labels, lambda i: f"{name}, row {i} (from 0)", unit, beams=beams)


def upright(samples: Samples, count: int) -> Samples:
    """Transpose powers that have a column, and not a row, for each of `count` samples."""
    values, beams = samples.values, samples.beams
    if values.ndim == 2 and len(values) != count and values.shape[1] == count:
        return samples._replace(values=values.T, beams=None if beams is None else beams.T)
    return samples


def _log_among(content: Mapping[str, Any], name: str) -> ArrayColumns | None:
    """Return the arrays as a log's columns, if they are vectors that include beams and powers."""
    shapes = [np.squeeze(content[key]).shape for key in content if meaning_of(key).role == "power"]
    lengths = [shape[0] for shape in shapes if len(shape) == 1]
    if not lengths or any(np.squeeze(values).ndim > 1 for values in content.values()):
        return None
    columns = ArrayColumns(content, name, max(lengths))
    return columns if log_columns.reading_columns(columns.names) else None


def from_arrays(
    content: Mapping[str, Any], name: str, labels: Array | None, cell: Any, origin: Array | None
) -> Samples:
    """Read named arrays in any layout of docs/how-to/use-measured-powers.md.

    Args:
        content: The arrays by name.
        name: The source, for messages.
        labels: The drive of each sample, if the user gave those apart from the arrays.
        cell: The one radio cell whose readings to keep, or None.
        origin: The base station, in the coordinates of the arrays' positions, or None.

    Returns:
        The readings as the arrays have them, in their unit and with any codes for unheard beams.
    """
    position_names = set(map(canonical, (*positions.ARRAYS, *positions.SITE_ARRAYS)))
    others = {
        key: values for key, values in content.items() if canonical(key) not in position_names
    }
    if not others:  # the powers are in a .npy file whose name happens to suggest positions
        return from_arrays({"sweeps": next(iter(content.values()), [])}, name, labels, cell, origin)
    if log := _log_among(others, name):
        position = positions.in_arrays(content, name, log.length, origin)
        return beam_logs.read_log(log, position, labels, cell)
    samples = _sweeps(others, name)
    drives = samples.labels if labels is None else labels
    if drives is None:
        return samples
    samples = upright(samples, len(drives))
    samples = samples._replace(position=positions.in_arrays(content, name, len(drives), origin))
    columns = ArrayColumns(others, name, len(drives))
    return log_cells.one_cell_of_sweeps(samples, columns, labels, cell, name)
