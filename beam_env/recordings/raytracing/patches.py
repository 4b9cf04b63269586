"""Cuts a scene's triangles into small patches, whose areas are known exactly.

`scattering` adds up the power that lands on each patch, and divides it by the patch's area. A point
of a triangle is corner + u edge₁ + v edge₂, with u, v ≥ 0 and u + v ≤ 1. A patch is one rectangle
of an even grid in (u, v), as far as it lies within the triangle. The two faces of a triangle have
separate patches.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array

PATCH_M = 3.0  # the longest side of a patch
_MAX_CUTS = 2**15  # the most patches along one edge


class Cells(NamedTuple):
    """The patch that each of some points lies in, as a rectangle in its triangle's (u, v)."""

    number: Array  # (points,), the patch's number, which is unique in the scene
    triangle: Array  # (points,), the index of its triangle
    low: Array  # (points, 2), its lowest u and v
    high: Array  # (points, 2), its highest u and v


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)


class Patches:
    """The patches of a scene.

    Args:
        triangles: Shape (count, 3, 3). The x, y and z of each triangle's three corners, in metres.
    """

    def __init__(self, triangles: Array) -> None:
        # Start from the corner with the widest angle, so that the patches are nearest to squares.
        opposite = np.linalg.norm(np.roll(triangles, 1, 1) - np.roll(triangles, 2, 1), axis=2)
        order = (opposite.argmax(1)[:, None] + np.arange(3)) % 3
        corners = np.take_along_axis(triangles.astype(float), order[..., None], 1)
        self._corner = corners[:, 0]
        self._edges = corners[:, 1:] - corners[:, :1]  # (count, 2, 3)
        # The normal's length is twice the triangle's area.
        self._normal = np.cross(self._edges[:, 0], self._edges[:, 1])
        cuts = np.ceil(np.linalg.norm(self._edges, axis=2) / PATCH_M)
        self._cuts = cuts.clip(1, _MAX_CUTS).astype(np.int64)  # (count, 2), along u and v
        counts = self._cuts.prod(1)
        self._first = np.cumsum(counts) - counts  # the number of each triangle's first rectangle

    def cells(self, triangle: Array, points: Array, normal: Array) -> Cells:
        """Find the patch of each point.

        Args:
            triangle: Shape (points,). The triangle on which each point lies.
            points: Shape (points, 3), in metres.
            normal: Shape (points, 3). The normal of the face on which each point lies.
        """
        front_normal = self._normal[triangle]
        edges = self._edges[triangle]
        offset = points - self._corner[triangle]
        # Solve offset = u edge₁ + v edge₂. A cross product with one edge removes that edge's term.
        u = _dot(np.cross(offset, edges[:, 1]), front_normal)
        v = _dot(np.cross(edges[:, 0], offset), front_normal)
        uv = np.column_stack([u, v]) / np.maximum(_dot(front_normal, front_normal), 1e-300)[:, None]
        cuts = self._cuts[triangle]
        index = np.floor(uv * cuts).clip(0, cuts - 1).astype(np.int64)
        number = self._first[triangle] + index[:, 0] * cuts[:, 1] + index[:, 1]
        is_front = _dot(normal, front_normal) > 0
        # Each rectangle has two numbers: an even one for its back, and the next for its front.
        return Cells(2 * number + is_front, triangle, index / cuts, (index + 1) / cuts)

    def areas(self, cells: Cells) -> Array:
        """Return the area in square metres of each rectangle's part within its triangle."""

        def beyond(u: Array, v: Array) -> Array:
            """Return the area in (u, v) of the triangle's part with both coordinates larger."""
            return np.maximum(1 - u - v, 0) ** 2 / 2

        (u0, v0), (u1, v1) = cells.low.T, cells.high.T
        # Inclusion and exclusion over the rectangle's four corners.
        share = beyond(u0, v0) - beyond(u1, v0) - beyond(u0, v1) + beyond(u1, v1)
        return share * np.linalg.norm(self._normal[cells.triangle], axis=1)

    def points(self, cells: Cells, fraction: Array) -> tuple[Array, Array]:
        """Return a point of each rectangle, (points, 3), and whether it lies within the triangle.

        `fraction`, of the shape (2,), says how far across the rectangle it is in u and in v.
        """
        uv = cells.low + fraction * (cells.high - cells.low)
        along = np.einsum("ij,ijk->ik", uv, self._edges[cells.triangle])
        return self._corner[cells.triangle] + along, uv.sum(1) < 1
