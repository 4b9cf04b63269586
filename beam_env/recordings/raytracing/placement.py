"""Warnings about sites and routes that cannot be where their tables put them."""

import warnings

import numpy as np

from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.raytracing.ground import Ground
from beam_env.recordings.raytracing.scene import UP, Scene

_NUM_BEARINGS = 32
_SLACK_M = 0.02
_MAX_DEGREES_WIDE = 0.1  # about 10 km


def warn_of(faults: list[str]) -> None:
    """One warning, however many places are wrong."""
    if faults:
        more = f"\nThere are {len(faults) - 5} more such faults" * (len(faults) > 5)
        warnings.warn("\n".join(faults[:5]) + more, stacklevel=4)


def sites_in_degrees(positions: Array) -> list[str]:
    """Routes in degrees are refused as they are read. Sites show it only by lying so close."""
    places = positions[:, :2]
    is_close = 0 < np.ptp(places, axis=0).max() < _MAX_DEGREES_WIDE and np.abs(places).max() <= 360
    # The sectors of one mast are close too, but their coordinates are not so finely stated.
    if is_close and np.abs(places - places.round(2)).max() > 1e-9:
        return [
            "The sites all but coincide, so they seem to be in degrees. Convert longitude and "
            "latitude to the scene's x and y, in metres"
        ]
    return []


def _is_covered(scene: Scene, points: Array, direction: Array = UP) -> Array:
    return np.isfinite(scene.hits(points, direction).distance)


def _is_indoors(scene: Scene, points: Array) -> Array:
    """Under a roof that reaches a wall on every side. Under a bridge, some way leads outside."""
    is_indoors = _is_covered(scene, points)
    for bearing in TWO_PI * (np.arange(_NUM_BEARINGS) + 0.3) / _NUM_BEARINGS:
        direction = np.array([np.cos(bearing), np.sin(bearing), 0])
        rows = np.flatnonzero(is_indoors)
        distance = scene.hits(points[rows], direction).distance
        has_wall = np.isfinite(distance)
        way = np.where(has_wall, distance - _SLACK_M, 0)[:, None] * direction
        is_indoors[rows] = has_wall & _is_covered(scene, points[rows] + way)
    return is_indoors


def misplaced(
    name: str, scene: Scene, ground: Ground, points: Array, is_linked: Array
) -> list[str]:
    """What is wrong with points (count, 3).

    is_linked: whether each sees the other end of its link, as it may in a scene of a room.
    """
    if scene.is_empty:
        return []
    low, high = scene.low[:2], scene.high[:2]
    is_outside = ((points[:, :2] < low - _SLACK_M) | (points[:, :2] > high + _SLACK_M)).any(1)
    is_underground = ~is_outside & (points[:, 2] < ground.heights(points[:, :2]) - _SLACK_M)
    is_indoors = _is_indoors(scene, points) & ~is_underground
    is_shut_out = not is_linked[is_underground].any()
    is_underground &= is_shut_out | ~_is_covered(scene, points, -UP)
    is_indoors &= not is_linked[is_indoors].any()
    extent = f"x from {low[0]:.0f} to {high[0]:.0f} and y from {low[1]:.0f} to {high[1]:.0f}"
    faults = (
        (is_outside, "outside the scene", f"Give it in metres, with {extent}"),
        (is_underground, "under the ground", "Give z in the scene's frame, or leave it out"),
        (is_indoors, "inside a building", "No ray passes a wall, so move it into the open"),
    )
    messages = []
    for is_wrong, fault, remedy in faults:
        if is_wrong.any():
            x, y, z = points[is_wrong.argmax()]
            share = f"{is_wrong.sum()} of {len(points)} positions, first " * (len(points) > 1)
            messages.append(f"{name} is {fault} at {share}({x:.1f}, {y:.1f}, {z:.1f}). {remedy}")
    return messages
