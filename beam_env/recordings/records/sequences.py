"""From a label per sample to the bounds of sequences."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_env.common.types import Array


def group(labels: Array, place: Callable[[int], str]) -> tuple[Array, Array]:
    """Which samples to keep, and where each sequence starts among them, with the end last.

    place: where a sample stands, for messages.
    """
    starts = np.flatnonzero(np.append(True, labels[1:] != labels[:-1]))
    _, first_use = np.unique(labels[starts], return_index=True)
    if len(first_use) < len(starts):
        again = np.delete(starts, first_use)[0]
        raise ValueError(
            f"{place(again)}: this sequence has already ended, so the rows are out of order. Sort "
            "them by sequence and time, or give this drive a label of its own"
        )
    lengths = np.diff(starts, append=len(labels))
    if (lengths < 2).any():
        problem = f"{place(starts[lengths.argmin()])}: a sequence of one sample has no move"
        if (lengths < 2).all():
            raise ValueError(f"{problem}. Give the rows of a drive the same label")
        warnings.warn(f"{problem}. Left out {(lengths < 2).sum()} such sequence(s)", stacklevel=3)
    return np.repeat(lengths > 1, lengths), np.append(0, np.cumsum(lengths[lengths > 1]))


def gathered(labels: Array) -> Array:
    """The order of samples that puts each label's together, as the labels first appear."""
    _, first_use, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(first_use[codes], kind="stable")


def numbered(*keys: Array) -> Array:
    """A number for each combination of the keys, from 0, in the order of first appearance."""
    apart = np.stack([np.unique(key, return_inverse=True)[1] for key in keys], 1)
    _, first, codes = np.unique(apart, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[codes.ravel()]


def site_of_each(recording: Any) -> Array:
    """The site of each sequence. A recording that names none has the one site 0."""
    site = getattr(recording, "site", None)
    starts = recording.bounds[:-1]
    return np.zeros(len(starts), np.int64) if site is None else site[starts].astype(np.int64)


def samples_of(bounds: Array, sequences: Array) -> tuple[Array, Array]:
    """The samples of some sequences, and their bounds on their own."""
    lengths = np.diff(bounds)[sequences]
    new_bounds = np.append(0, np.cumsum(lengths))
    shifts = np.repeat(bounds[sequences] - new_bounds[:-1], lengths)
    return np.arange(new_bounds[-1]) + shifts, new_bounds
