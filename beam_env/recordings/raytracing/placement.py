"""Checks that the base stations (sites) and routes in a user's tables lie in the open scene.

A point inside a building, under the ground or outside the scene would be traced without an error,
and would just get no rays. So each such fault is described in a warning before the tracing starts.
"""

import warnings

import numpy as np

from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.raytracing.ground import Ground
from beam_env.recordings.raytracing.scene import UP, Scene

_NUM_BEARINGS = 32  # the horizontal directions in which walls are sought
_BEARING_OFFSET = 0.3  # this fraction of a step keeps the bearings from running along the axes
_SLACK_M = 0.02  # the tolerance at walls, at the ground and at the scene's edge
# Sites that span less than this are suspect: as degrees it is about 10 km, but as metres 10 cm.
_MAX_DEGREES_WIDE = 0.1
_MAX_LISTED = 5  # the number of faults that the warning describes


def warn_of(faults: list[str]) -> None:
    """Give one warning that describes the first few faults, if there are any."""
    if not faults:
        return
    lines = faults[:_MAX_LISTED]
    if len(faults) > _MAX_LISTED:
        lines.append(f"There are {len(faults) - _MAX_LISTED} more such faults")
    warnings.warn("\n".join(lines), stacklevel=4)


def sites_in_degrees(positions: Array) -> list[str]:
    """Return a fault if the sites (count, 3) are so close together that they must be in degrees."""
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
    """Tell whether a line from each point meets a surface, by default straight above it."""
    return np.isfinite(scene.hits(points, direction).distance)


def _is_indoors(scene: Scene, points: Array) -> Array:
    """Tell whether each point is under a roof that reaches a wall in every direction.

    A point under a bridge is not indoors, because some direction leads outside.
    """
    is_indoors = _is_covered(scene, points)
    for bearing in TWO_PI * (np.arange(_NUM_BEARINGS) + _BEARING_OFFSET) / _NUM_BEARINGS:
        direction = np.array([np.cos(bearing), np.sin(bearing), 0])
        rows = np.flatnonzero(is_indoors)
        distance = scene.hits(points[rows], direction).distance
        has_wall = np.isfinite(distance)
        # Go to just before the wall, and see whether there is still a roof overhead.
        way = np.where(has_wall, distance - _SLACK_M, 0)[:, None] * direction
        is_indoors[rows] = has_wall & _is_covered(scene, points[rows] + way)
    return is_indoors


def misplaced(
    name: str, scene: Scene, ground: Ground, points: Array, is_linked: Array
) -> list[str]:
    """Describe what is wrong with the positions of one site or route.

    Args:
        name: What to call them, such as "Route 2 of 5".
        scene: The scene.
        ground: Its ground.
        points: Shape (count, 3), in metres.
        is_linked: Shape (count,). Whether each point has line of sight to the other end of its
            link. Points indoors are accepted if one of them does, since both ends may be in a room.

    Returns:
        One message for each kind of fault that was found.
    """
    if scene.is_empty:
        return []
    # These are the x and y of the corners of the scene's bounding box.
    low, high = scene.low[:2], scene.high[:2]
    is_outside = ((points[:, :2] < low - _SLACK_M) | (points[:, :2] > high + _SLACK_M)).any(1)
    is_underground = ~is_outside & (points[:, 2] < ground.heights(points[:, :2]) - _SLACK_M)
    is_indoors = _is_indoors(scene, points) & ~is_underground
    # A room's ceiling can be taken for the ground. So a point under it is accepted if it has a
    # floor below, and one of those points sees the other end.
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
            where = f"({x:.1f}, {y:.1f}, {z:.1f})"
            if len(points) > 1:
                where = f"{is_wrong.sum()} of {len(points)} positions, first {where}"
            messages.append(f"{name} is {fault} at {where}. {remedy}")
    return messages
