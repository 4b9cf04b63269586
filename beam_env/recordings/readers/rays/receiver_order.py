"""Infers from the order of a ray tracer's receivers whether they form a grid or routes.

Wireless InSite lists its receivers without saying how they were laid out. A route shows as a run of
even steps, and each route becomes one drive of a user. The thresholds here are heuristic.

`points` always has the shape (receivers, 3), in metres. It is NaN for a dark receiver: one that no
path reaches, so that the file does not show its position.
"""

import warnings

import numpy as np

from beam_env.common.types import Array

_JUMP = 5  # a step this many times as long as those around it ends a drive
_JUMP_IN_THE_DARK = 1.5  # the same for the mean step across dark receivers, which dilutes a jump
_LEAP_BACK = 1.9  # a backward step of this many median steps starts another row or lane
_UNEVEN = 1.3  # successive steps whose lengths differ by this factor count as uneven
_MIN_LANE_GAP_M = 1.0  # the least sideways move that leads to another lane
_OPPOSITE_COSINE = -0.95  # two headings with a lower cosine count as opposite


def _known(points: Array) -> Array:
    """Return the indices of the receivers that are not dark."""
    return np.flatnonzero(np.isfinite(points[:, 0]))


def _moves(points: Array) -> Array:
    """Return the vector from each known point to the next, divided by the steps between them."""
    known = _known(points)
    return np.asarray(np.diff(points[known], axis=0) / np.diff(known)[:, None])


def is_grid(points: Array) -> bool:
    """Tell whether the receivers form a grid, which leaps back at the end of each of its rows."""
    moves = np.diff(points[_known(points), :2], axis=0)
    lengths = np.linalg.norm(moves, axis=1)
    turns_back = (moves[1:] * moves[:-1]).sum(1) < 0
    return bool((turns_back & (lengths[1:] > _LEAP_BACK * np.median(lengths))).sum() >= 2)


def _changes_lane(moves: Array) -> Array:
    """Tell whether each move leaps back to a lane's start, or crosses to the oncoming lane."""
    padded = np.pad(moves, ((1, 1), (0, 0)))
    lengths = np.linalg.norm(padded, axis=1)
    headings = padded / lengths.clip(1e-12)[:, None]
    before, now, after = headings[:-2], headings[1:-1], headings[2:]
    # A leap back is long, and runs against both the move before it and the move after it.
    is_back = ((before * now).sum(1) < 0) & ((now * after).sum(1) < 0)
    is_back &= lengths[1:-1] > _LEAP_BACK * np.median(lengths[1:-1])
    # A crossing lies between two opposite headings, and moves sideways from the first of them.
    is_across = (before * after).sum(1) < _OPPOSITE_COSINE
    is_across &= np.linalg.norm(np.cross(before, moves), axis=1) > _MIN_LANE_GAP_M
    is_across &= ~np.isclose(lengths[1:-1], lengths[:-2], rtol=0.05)  # a U-turn has even steps
    is_leap = is_back | (lengths[1:-1] > _JUMP * np.median(lengths[1:-1]))
    is_across[1:] &= ~is_leap[:-1]  # a leap shows no lane's direction
    return np.asarray(is_back | is_across)


def drives_in_order(points: Array) -> Array:
    """Number the drives along the receivers, starting a new one at each jump or change of lane.

    Returns:
        Shape (receivers,). The drive of each, or -1 for a dark receiver between two drives.
    """
    known = _known(points)
    if len(known) < 2:
        return np.zeros(len(points), int)
    moves = _moves(points)
    lengths = np.linalg.norm(moves, axis=1)
    padded = np.pad(lengths, 1)
    # Compare each step with the longer of its two neighbours, or with the median if that is longer.
    around = np.maximum(padded[:-2], padded[2:]).clip(np.median(lengths))
    are_adjacent = np.diff(known) == 1
    ends = lengths > np.where(are_adjacent, _JUMP, _JUMP_IN_THE_DARK) * around
    ends |= _changes_lane(moves) & (are_adjacent | (lengths > around))
    drives = np.append(0, np.cumsum(ends))
    # A dark receiver belongs to a drive if the known ones before and after it both do.
    receivers = np.arange(len(points))
    earlier = drives[(np.searchsorted(known, receivers, "right") - 1).clip(0)]
    later = drives[np.searchsorted(known, receivers).clip(max=len(known) - 1)]
    return np.where(earlier == later, earlier, -1)


def notice_disorder(points: Array, source: str) -> None:
    """Warn if the receivers are neither routes nor a grid, because they zigzag or are uneven.

    That is typical of a snapshot of traffic, in which each receiver is a different vehicle.
    """
    moves = _moves(points)
    goes_on = (moves[1:] * moves[:-1]).sum(1) >= 0
    lengths = np.linalg.norm(moves, axis=1)
    # For each two successive steps that do not turn back, take the shorter and the longer length.
    pairs = np.sort([lengths[1:], lengths[:-1]], axis=0)[:, goes_on]
    is_uneven = (pairs[1] > _UNEVEN * pairs[0]) & (pairs[1] < _JUMP * pairs[0])
    if (~goes_on).sum() > max(0.3 * len(moves), 2) and not is_grid(points):
        problem = "in their order the receivers zigzag, and are no route"
    elif is_uneven.sum() > max(0.4 * len(is_uneven), 2):
        problem = "the receivers are unevenly spaced, like cars at one moment and unlike a route"
    else:
        return
    warnings.warn(
        f"{source}: {problem}. Trace a route or a grid, pass a folder with a run for each time "
        "step, or give each receiver's drive with load_drives(..., sequence=...)",
        stacklevel=4,
    )


def placed(points: Array, drives: Array) -> Array:
    """Give the dark receivers positions, evenly spaced along their own drive.

    Args:
        points: The receivers' positions.
        drives: Shape (receivers,). The drive of each.

    Returns:
        A copy of `points`. It keeps its NaNs in drives with fewer than two known positions.
    """
    from scipy.interpolate import make_interp_spline

    points = points.copy()
    for drive in np.unique(drives[np.isnan(points[:, 0])]):
        rows = np.flatnonzero(drives == drive)
        if len(known := _known(points[rows])) > 1:
            line = make_interp_spline(known, points[rows[known]], k=1)
            dark = np.delete(np.arange(len(rows)), known)
            points[rows[dark]] = line(dark)
    return points
