"""Functions that divide the samples of a recording into sequences, such as the drives of users.

A file gives each sample a label that names its sequence. A recording stores `bounds` instead, such
that sequence i has the samples `bounds[i]:bounds[i + 1]`.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from beam_env.common.types import Array


def group(labels: Array, place: Callable[[int], str]) -> tuple[Array, Array]:
    """Find the sequences as runs of equal labels. Those of one sample are dropped with a warning.

    Args:
        labels: Shape (samples,). The sequence of each sample.
        place: Gives the file and line of a sample from its index, for messages.

    Returns:
        A mask of the samples to keep, and the bounds of the sequences among the kept samples.

    Raises:
        ValueError: If a label returns after its run has ended, or every run has one sample.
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
    """Return the indices that group the samples by label, with the labels in order of first use.

    The samples of one label keep their order.
    """
    _, first_use, codes = np.unique(labels, return_index=True, return_inverse=True)
    return np.argsort(first_use[codes], kind="stable")


def numbered(*keys: Array) -> Array:
    """Number the distinct combinations of some keys from 0, in order of first appearance.

    Args:
        *keys: Arrays of the shape (samples,), such as the drive and the user of each sample.

    Returns:
        Shape (samples,). The number of each sample's combination.
    """
    key_codes = np.stack([np.unique(key, return_inverse=True)[1] for key in keys], 1)
    _, first_use, codes = np.unique(key_codes, axis=0, return_index=True, return_inverse=True)
    # Sorting twice gives each combination's rank by its first appearance.
    return np.argsort(np.argsort(first_use))[codes.ravel()]


def site_of_each(recording: Any) -> Array:
    """Return the number of each sequence's base station, or zeros if the recording names none."""
    site = getattr(recording, "site", None)
    starts = recording.bounds[:-1]
    return np.zeros(len(starts), np.int64) if site is None else site[starts].astype(np.int64)


def samples_of(bounds: Array, sequences: Array) -> tuple[Array, Array]:
    """Find the samples of some sequences.

    Args:
        bounds: The bounds of all sequences.
        sequences: The numbers of the chosen sequences.

    Returns:
        The indices of their samples, and the bounds of a recording that holds only those.
    """
    lengths = np.diff(bounds)[sequences]
    new_bounds = np.append(0, np.cumsum(lengths))
    shifts = np.repeat(bounds[sequences] - new_bounds[:-1], lengths)
    return np.arange(new_bounds[-1]) + shifts, new_bounds
