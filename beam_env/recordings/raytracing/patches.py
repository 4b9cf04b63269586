"""A scene's surfaces, cut into patches whose areas are known exactly."""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array

PATCH_M = 3.0
_MAX_CUTS = 2**15  # along an edge


class Cells(NamedTuple):
    """The patch that each of some points lies in, as a rectangle in its triangle's (u, v)."""

    number: Array  # (points,), the same for points of one patch, on one side of it
    triangle: Array  # (points,)
    low: Array  # (points, 2)
    high: Array  # (points, 2)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)


class Patches:
    """Each triangle, corner + u edge₁ + v edge₂ with u + v ≤ 1, is cut along both of those edges.

    triangles: (count, 3 corners, 3).
    """

    def __init__(self, triangles: Array) -> None:
        # From the widest corner, the patches come nearest to squares.
        opposite = np.linalg.norm(np.roll(triangles, 1, 1) - np.roll(triangles, 2, 1), axis=2)
        order = (opposite.argmax(1)[:, None] + np.arange(3)) % 3
        corners = np.take_along_axis(triangles.astype(float), order[..., None], 1)
        self._corner = corners[:, 0]
        self._edges = corners[:, 1:] - corners[:, :1]  # (count, 2, 3)
        self._normal = np.cross(self._edges[:, 0], self._edges[:, 1])  # twice the area long
        cuts = np.ceil(np.linalg.norm(self._edges, axis=2) / PATCH_M)
        self._cuts = cuts.clip(1, _MAX_CUTS).astype(np.int64)
        counts = self._cuts.prod(1)
        self._first = np.cumsum(counts) - counts

    def cells(self, triangle: Array, points: Array, normal: Array) -> Cells:
        """normal: on the side of the triangle that each point is on."""
        upright = self._normal[triangle]
        edges = self._edges[triangle]
        offset = points - self._corner[triangle]
        u = _dot(np.cross(offset, edges[:, 1]), upright)
        v = _dot(np.cross(edges[:, 0], offset), upright)
        place = np.column_stack([u, v]) / np.maximum(_dot(upright, upright), 1e-300)[:, None]
        cuts = self._cuts[triangle]
        index = np.floor(place * cuts).clip(0, cuts - 1).astype(np.int64)
        number = self._first[triangle] + index[:, 0] * cuts[:, 1] + index[:, 1]
        is_front = _dot(normal, upright) > 0
        return Cells(2 * number + is_front, triangle, index / cuts, (index + 1) / cuts)

    def areas(self, cells: Cells) -> Array:
        """Square metres of the part of each rectangle that lies within its triangle."""

        def beyond(u: Array, v: Array) -> Array:
            return np.maximum(1 - u - v, 0) ** 2 / 2

        (u0, v0), (u1, v1) = cells.low.T, cells.high.T
        share = beyond(u0, v0) - beyond(u1, v0) - beyond(u0, v1) + beyond(u1, v1)
        return share * np.linalg.norm(self._normal[cells.triangle], axis=1)

    def points(self, cells: Cells, fraction: Array) -> tuple[Array, Array]:
        """The point this far across each rectangle, and whether it lies within the triangle."""
        place = cells.low + fraction * (cells.high - cells.low)
        along = np.einsum("ij,ijk->ik", place, self._edges[cells.triangle])
        return self._corner[cells.triangle] + along, place.sum(1) < 1
