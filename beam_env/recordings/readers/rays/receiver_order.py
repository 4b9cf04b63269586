"""What the order of a ray tracer's receivers tells: a grid, or routes and where each ends.

Points are (receivers, 3), with NaN for a dark receiver, whose place no path shows.
"""

import warnings

import numpy as np

from beam_env.common.types import Array

_JUMP = 5  # times the steps before and after it
_JUMP_IN_THE_DARK = 1.5  # the mean step past dark receivers, which hides most of a jump
_LEAP_BACK = 1.9  # times the usual step
_UNEVEN = 1.3  # the ratio of two successive steps
_MIN_LANE_GAP_M = 1.0


def _known(points: Array) -> Array:
    return np.flatnonzero(np.isfinite(points[:, 0]))


def _moves(points: Array) -> Array:
    """Between successive known points, for each receiver that they pass."""
    known = _known(points)
    return np.asarray(np.diff(points[known], axis=0) / np.diff(known)[:, None])


def is_grid(points: Array) -> bool:
    """A grid is listed row by row, so it leaps back again and again."""
    moves = np.diff(points[_known(points), :2], axis=0)
    lengths = np.linalg.norm(moves, axis=1)
    turns_back = (moves[1:] * moves[:-1]).sum(1) < 0
    return bool((turns_back & (lengths[1:] > _LEAP_BACK * np.median(lengths))).sum() >= 2)


def _changes_lane(moves: Array) -> Array:
    """Whether each move leaps back to the start of a lane, or crosses to the oncoming one."""
    padded = np.pad(moves, ((1, 1), (0, 0)))
    lengths = np.linalg.norm(padded, axis=1)
    headings = padded / lengths.clip(1e-12)[:, None]
    before, now, after = headings[:-2], headings[1:-1], headings[2:]
    is_back = ((before * now).sum(1) < 0) & ((now * after).sum(1) < 0)
    is_back &= lengths[1:-1] > _LEAP_BACK * np.median(lengths[1:-1])
    is_across = (before * after).sum(1) < -0.95
    is_across &= np.linalg.norm(np.cross(before, moves), axis=1) > _MIN_LANE_GAP_M
    is_across &= ~np.isclose(lengths[1:-1], lengths[:-2], rtol=0.05)  # else it is a route's turn
    is_leap = is_back | (lengths[1:-1] > _JUMP * np.median(lengths[1:-1]))
    is_across[1:] &= ~is_leap[:-1]  # a leap shows no lane's direction
    return np.asarray(is_back | is_across)


def drives_in_order(points: Array) -> Array:
    """The drive of each receiver. It is -1 for dark ones between two drives."""
    known = _known(points)
    if len(known) < 2:
        return np.zeros(len(points), int)
    moves = _moves(points)
    lengths = np.linalg.norm(moves, axis=1)
    padded = np.pad(lengths, 1)
    around = np.maximum(padded[:-2], padded[2:]).clip(np.median(lengths))
    is_lit = np.diff(known) == 1
    ends = lengths > np.where(is_lit, _JUMP, _JUMP_IN_THE_DARK) * around
    ends |= _changes_lane(moves) & (is_lit | (lengths > around))
    drives = np.append(0, np.cumsum(ends))
    receivers = np.arange(len(points))
    earlier = drives[(np.searchsorted(known, receivers, "right") - 1).clip(0)]
    later = drives[np.searchsorted(known, receivers).clip(max=len(known) - 1)]
    return np.where(earlier == later, earlier, -1)


def notice_disorder(points: Array, source: str) -> None:
    """A tracer spaces the receivers of a route or a grid evenly, and those of traffic are not."""
    moves = _moves(points)
    goes_on = (moves[1:] * moves[:-1]).sum(1) >= 0
    lengths = np.linalg.norm(moves, axis=1)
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
    """Dark receivers are spaced evenly along their own drive, if two of its places are known."""
    from scipy.interpolate import make_interp_spline

    points = points.copy()
    for drive in np.unique(drives[np.isnan(points[:, 0])]):
        rows = np.flatnonzero(drives == drive)
        if len(known := _known(points[rows])) > 1:
            line = make_interp_spline(known, points[rows[known]], k=1)
            dark = np.delete(np.arange(len(rows)), known)
            points[rows[dark]] = line(dark)
    return points
