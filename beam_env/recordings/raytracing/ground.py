"""Finds the ground of a 3D scene: its height under any point, and the streets on it.

A scene does not label its ground. So we cast rays straight down on a grid of 1 m, and split the
resulting height map into surfaces wherever it has a step. The surface with the largest bounding box
is the ground, and those well above it are roofs.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array
from beam_env.recordings.raytracing.scene import UP, Scene
from beam_env.recordings.readers.mobility.streets import Streets

_KERB_HEIGHT_M = 0.5  # a higher step separates two surfaces
_ROOF_HEIGHT_M = 2.0  # a surface that is on average this far above the ground is a roof
_MAX_STREET_SLOPE = 0.4  # rise over run
_MAX_ROOF_AREA_M2 = 10_000  # a larger raised surface, with nothing under it, is a terrace
# By default, streets are sought within this fraction of the scene's width from its centre, and
# within this distance. The rim is left out, because the buildings beyond it are missing.
_HALF_WIDTH_FRACTION = 0.42
_MAX_HALF_WIDTH_M = 400.0
# Heights are surveyed tile by tile as they are needed. The margin keeps a large roof from being
# taken for a tile's ground.
_TILE_M = 256
_TILE_MARGIN_M = 128
_MAX_STOREYS = 200  # the most surfaces above each other that are looked for


class _Relief(NamedTuple):
    """A view from above, in cells of 1 m. The arrays are (x cells, y cells)."""

    corner: Array  # (2,), the first cell's centre
    is_street: Array  # ground that is flat enough to drive on
    is_roof: Array  # the top surface lies well above the ground
    is_terrace: Array  # the top surface is too large to be a building's roof
    level: Array  # the height of the nearest ground


def _neighbours(cells: Array, axis: int) -> tuple[Array, Array]:
    """Return views of each cell and of the next one along an axis."""
    return (cells[:-1], cells[1:]) if axis == 0 else (cells[:, :-1], cells[:, 1:])


def _is_step(height: Array, slope: Array, axis: int) -> Array:
    """Tell whether neighbours along an axis differ in height by more than their slopes explain."""
    here, there = _neighbours(height, axis)
    rise = np.mean(_neighbours(slope[..., axis], axis), axis=0)
    # The negation makes a NaN height, where a cell is empty, count as a step.
    return ~(np.minimum(np.abs(there - here), np.abs(there - here - rise)) < _KERB_HEIGHT_M)


def _surfaces(steps: list[Array], is_solid: Array) -> Array:
    """Label the connected surfaces from 1, given the steps along x and y. Empty cells get 0."""
    from scipy import ndimage

    # On a grid twice as fine, the links between cells are cells too.
    linked = np.zeros(2 * np.array(is_solid.shape) - 1, bool)
    linked[::2, ::2] = is_solid
    linked[1::2, ::2] = ~steps[0]
    linked[::2, 1::2] = ~steps[1]
    return ndimage.label(linked)[0][::2, ::2]


def _survey(scene: Scene, corner: Array, shape: Array) -> _Relief:
    """Map `shape` cells of the scene from above, starting with the cell centred at `corner`."""
    from scipy import ndimage

    cells = np.indices(shape.astype(int).tolist())
    # `scene.low` and `scene.high` are the corners of its bounding box, so this is above it all.
    top = scene.high[2] + 1
    above = np.column_stack([corner + cells.reshape(2, -1).T, np.full(cells[0].size, top)])
    # For a line straight down from each point, this gives the distance to the first surface and
    # that surface's normal. The distance is infinite where there is none.
    hits = scene.hits(above, -UP)
    is_solid = np.isfinite(hits.distance).reshape(cells[0].shape)
    if not is_solid.any():
        return _Relief(corner, is_solid, is_solid, is_solid, np.zeros(is_solid.shape))
    height = np.where(is_solid, top - hits.distance.reshape(is_solid.shape), np.nan)
    # The rise per metre along x and y follows from the normal. The floor of 0.1 keeps it finite on
    # a wall.
    slope = (-hits.normal[:, :2] / np.maximum(hits.normal[:, 2:], 0.1)).reshape(*height.shape, 2)
    steps = [_is_step(height, slope, axis) for axis in (0, 1)]
    surface = _surfaces(steps, is_solid)
    # The ground has the largest bounding box, although buildings may cover most of its area.
    box_areas = [(x.stop - x.start) * (y.stop - y.start) for x, y in ndimage.find_objects(surface)]
    is_ground = surface == 1 + np.argmax(box_areas)
    nearest = ndimage.distance_transform_edt(
        ~is_ground, return_distances=False, return_indices=True
    )
    level = height[tuple(nearest)]

    area = np.bincount(surface.ravel())
    # Each surface's mean height above the nearest ground.
    excess = np.bincount(surface.ravel(), (height - level).ravel()) / np.maximum(area, 1)
    is_roof = (excess > _ROOF_HEIGHT_M)[surface]
    is_street = is_ground & (np.linalg.norm(slope, axis=2) < _MAX_STREET_SLOPE)
    for axis, is_step in enumerate(steps):
        # On a hill the ground can run out onto a roof, and end in a drop onto itself.
        is_drop = is_step & np.logical_and(*_neighbours(is_ground, axis))
        # These are views, so this clears the cells on both sides of a drop in `is_street`.
        for side in _neighbours(is_street, axis):
            side &= ~is_drop
    return _Relief(corner, is_street, is_roof, (area > _MAX_ROOF_AREA_M2)[surface], level)


class Ground:
    """The ground of one scene, surveyed as it is needed."""

    def __init__(self, scene: Scene) -> None:
        self._scene = scene
        self._tiles: dict[tuple[int, ...], _Relief] = {}

    def streets(self, area: Array | None = None) -> Streets:
        """Map the streets, on which sites and routes can be drawn.

        Args:
            area: Shape (2, 2). The lowest x and y, and the highest, in metres. By default it is the
                middle of the scene.
        """
        low, high = self._scene.low[:2], self._scene.high[:2]
        if area is None:
            half = np.floor(np.minimum(_HALF_WIDTH_FRACTION * (high - low), _MAX_HALF_WIDTH_M))
            relief = _survey(self._scene, (low + high) / 2 - half, 2 * half + 1)
        else:
            relief = _survey(self._scene, area[0], np.floor(area[1] - area[0]) + 1)
        return Streets(relief.is_street, relief.corner, np.ones(2))  # cells of 1 m by 1 m

    def heights(self, points: Array) -> Array:
        """Return the ground's height in metres under points of the shape (count, 2).

        A point outside the scene gets the height at the nearest edge.
        """
        inside = np.clip(points, self._scene.low[:2], self._scene.high[:2])
        tiles = ((inside - self._scene.low[:2]) // _TILE_M).astype(int)
        heights = np.empty(len(points))
        for tile in np.unique(tiles, axis=0):
            within = (tiles == tile).all(1)
            heights[within] = self._heights_in(self._tile(tile), points[within])
        return heights

    def _tile(self, tile: Array) -> _Relief:
        """Return the survey of the tile with these two indices, which is made on first use."""
        if (key := tuple(tile)) not in self._tiles:
            start = self._scene.low[:2] + tile * _TILE_M
            low = np.maximum(start - _TILE_MARGIN_M, self._scene.low[:2])
            high = np.minimum(start + _TILE_M + _TILE_MARGIN_M, self._scene.high[:2])
            self._tiles[key] = _survey(self._scene, low + 0.5, np.maximum(high - low, 1))
        return self._tiles[key]

    def _heights_in(self, relief: _Relief, points: Array) -> Array:
        """Return the ground's height under points that lie in one tile."""
        last = np.array(relief.level.shape) - 1
        cell = tuple(np.clip(np.rint(points - relief.corner), 0, last).astype(int).T)
        level = relief.level[cell]
        storeys = self._storeys(points)
        # Under a roof, a bridge or a tree, the ground is the surface nearest to the street's level.
        nearest = storeys[np.abs(storeys - level).argmin(0), np.arange(len(points))]
        # Some buildings have no floor, and the street's level then continues under them.
        lacks_floor = relief.is_roof[cell] & ~relief.is_terrace[cell]
        lacks_floor &= nearest - level > _ROOF_HEIGHT_M
        return np.where(np.isinf(nearest) | lacks_floor, level, nearest)

    def _storeys(self, points: Array) -> Array:
        """Return the heights of all surfaces over each point from the top down, padded with −∞.

        The shape is (surfaces, points).
        """
        start = np.full(len(points), self._scene.high[2] + 1)
        storeys = []
        for _ in range(_MAX_STOREYS):
            storeys.append(start - self._scene.hits(np.column_stack([points, start]), -UP).distance)
            if np.isinf(storeys[-1]).all():
                break
            # Go on from just under each hit. A line that met nothing goes on from under the scene.
            start = np.maximum(storeys[-1] - 0.01, self._scene.low[2] - 1)
        return np.array(storeys)
