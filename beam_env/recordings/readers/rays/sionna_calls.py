"""Decides which drive each receiver belongs to, in a list of calls of Sionna RT's path solver.

A drive is one trajectory of a user. People trace motion in two ways. Either the receivers of one
call are the successive positions of one drive, or each call is a time step and each receiver is a
user. The labels returned here list all receivers of the first call, then of the second, and so on.
"""

import itertools
import warnings
from typing import Any

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.records.drives import Drives

_CLEARLY = 3  # one interpretation wins if the other's steps are this many times as long
_JUMP = 10  # a step this many times as long as a drive's median step brings a warning
_LEAST_USUAL_STEP_M = 0.5  # a shorter median step counts as this long


def _mean_length(moves: list[Array]) -> float:
    """Return the mean length of the vectors in several arrays of the shape (count, 3)."""
    return float(np.linalg.norm(np.concatenate(moves), axis=1).mean())


def found_labels(calls: list[Array]) -> Array:
    """Infer the drives from the receivers' positions, by which interpretation has shorter steps.

    If neither is clearly right, each call is taken as a drive, with a warning.

    Args:
        calls: For each call, its receivers' positions of the shape (receivers, 3).

    Returns:
        The number of each receiver's drive.
    """
    lengths = [len(call) for call in calls]
    if max(lengths) == 1:
        return np.zeros(len(calls), int)
    by_call = np.repeat(np.arange(len(calls)), lengths)
    if len(calls) == 1:
        return by_call
    # `within` is the mean step if each call is a drive, and `across` if each call is a time step.
    within = _mean_length([np.diff(call, axis=0) for call in calls])
    remedy = "Pass `sequence`: the drive of each receiver, call after call"
    if len(set(lengths)) > 1:
        from scipy.spatial import KDTree

        moves = [KDTree(old).query(new)[0] for old, new in itertools.pairwise(calls)]
        if _CLEARLY * np.median(np.concatenate(moves)) < within:
            warnings.warn(
                "Each call is read as a drive, but they look like time steps in which receivers "
                f"come and go. {remedy}",
                stacklevel=3,
            )
        return by_call
    across = _mean_length(list(np.diff(calls, axis=0)))
    if across > 0 and _CLEARLY * across < within:
        return np.tile(np.arange(lengths[0]), len(calls))
    if across < _CLEARLY * within:
        warnings.warn(
            f"Each call is read as a drive, with steps of {within:.3g} m. But they may be time "
            f"steps, in which each receiver moves {across:.3g} m. {remedy}",
            stacklevel=3,
        )
    return by_call


def given_labels(sequence: Any, lengths: list[int]) -> Array:
    """Expand the user's `sequence` to one label for each receiver of each call.

    Args:
        sequence: The labels of all calls, flat or as a list for each call. If all calls have the
            same receivers, the labels of one call are enough.
        lengths: The number of receivers in each call.

    Returns:
        The label of each receiver's drive.
    """
    if isinstance(sequence, list | tuple) and sequence and np.ndim(sequence[0]) == 1:
        sequence = np.concatenate(sequence)
    labels = np.ravel(sequence)
    if set(lengths) == {len(labels)}:
        return np.tile(labels, len(lengths))
    if len(labels) != sum(lengths):
        raise ValueError(
            f"sequence has {len(labels)} labels, but the paths have {sum(lengths)} positions. "
            "Give the drive of each receiver, call after call"
        )
    return labels


def notice_jumps(drives: Drives) -> None:
    """Warn of the first drive whose positions jump, which suggests that it joins several users."""
    assert drives.position is not None
    # `position` has the shape (positions, 3), and `bounds` says where each drive starts and ends.
    for number, points in enumerate(np.split(drives.position, drives.bounds[1:-1])):
        steps = np.linalg.norm(np.diff(points, axis=0), axis=1)
        moving = steps[steps > 0]
        jumps = len(moving) and moving.max() > _JUMP * max(np.median(moving), _LEAST_USUAL_STEP_M)
        # If two users' positions alternate, the next position but one is nearer than the next.
        shortcuts = np.linalg.norm(points[2:] - points[:-2], axis=1)
        alternates = len(shortcuts) > 1 and _CLEARLY * np.median(shortcuts) < np.median(steps)
        if jumps or alternates:
            warnings.warn(
                f"Drive {number} jumps by {steps.max():.3g} m in one step, so it may be several. "
                "Pass `sequence`: the drive of each receiver",
                stacklevel=3,
            )
            return
