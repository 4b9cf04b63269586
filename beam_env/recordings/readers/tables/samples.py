"""The raw samples that the readers of traces and of powers share, and files of sequence labels.

Both readers first parse their source into `Samples`, and only then convert the units and divide
the samples into sequences. A sequence is one trajectory of a user, also called a drive.
"""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.readers.tables.matrix_files import (
    first_named,
    holds_matrices,
    read_matrices,
)
from beam_env.recordings.readers.tables.table import (
    SEQUENCE_COLUMNS,
    canonical,
    clean,
    read_plain_text,
    to_number,
)

_MAX_MEGABYTES = 1024


class Samples(NamedTuple):
    """A time series as its source holds it.

    Attributes:
        values: Angles or beam indices of the shape (samples,), or powers (samples, readings).
        labels: Shape (samples,). The sequence of each sample, or None if the source does not say.
        place: Gives the file and line of a sample from its index, for messages.
        unit: The unit of `values`, if a heading or a row of units states it.
        convention: For angles, the direction from which they count, if the heading states it.
        position: Shape (samples, 2). The user's metres east and north of the base station.
        beams: The beam index of each power, shaped like `values`, if the source names the beams.
            Otherwise it is None, and column n of the powers belongs to beam n.
    """

    values: Array
    labels: Array | None
    place: Callable[[int], str]
    unit: str | None = None
    convention: str | None = None
    position: Array | None = None
    beams: Array | None = None


def read_labels(source: Any) -> Array:
    """Read sequence labels that are given apart from the samples.

    Args:
        source: An array, a .npy, .npz or .mat file, or a text file with one label on each line.

    Returns:
        The labels, as a flat array.
    """
    if isinstance(source, str | Path):
        source = _labels_in(files.existing(source, "sequence file", _MAX_MEGABYTES))
    return np.asarray(source).ravel()


def _labels_in(file: Path) -> Array:
    """Read the labels in a file of arrays, or in a text file that may have a heading."""
    if holds_matrices(file):
        content = read_matrices(file)
        key = next(iter(content)) if len(content) == 1 else first_named(content, SEQUENCE_COLUMNS)
        if key is None:
            raise ValueError(f"{file} holds {list(content)}. Save the labels as 'sequence'")
        return content[key]
    text = read_plain_text(file, "a .npy, .npz or .mat file, or text with a label on each line")
    lines = [clean(line) for line in text.splitlines() if line.strip() and line[0] != "#"]
    if lines and canonical(lines[0]) in map(canonical, (*SEQUENCE_COLUMNS, "drive")):
        del lines[0]
    if any(to_number(line) is None and re.search(r"[,;\t]", line) for line in lines):
        raise ValueError(f"{file} has several columns. Keep one, with a label on each line")
    return np.array(lines)
