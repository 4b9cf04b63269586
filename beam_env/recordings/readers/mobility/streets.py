"""Draws random base stations (sites) and users' routes on a map of the streets.

The map is a grid of cells that are either open or blocked. It comes from the ground of a ray-traced
scene, or from the receivers that rays reach in an imported data set. A route is the cheapest path
between two random cells in front of a site, where driving near a wall costs more.
"""

from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.mobility.routes import Site, sample_line

_SECTOR = np.radians(60)  # to each side of the facing direction
# The moves from a cell to its neighbours. With their opposites, they give 16 directions.
_STRIDES = ((0, 1), (1, -2), (1, -1), (1, 0), (1, 1), (1, 2), (2, -1), (2, 1))
_KERB_M = 2.0  # no route comes closer to a wall
_LANE_M = 8.0  # from this distance to a wall on, driving costs no extra
_FACING_JITTER = 0.6  # radians by which a site may be turned from the open street
_SMOOTHING_CELLS = 2.0  # the standard deviation of the filter that rounds a route's corners
_TRIES_PER_ROUTE = 8


class RouteOptions(NamedTuple):
    """How routes are drawn and sampled."""

    speed_m_per_s: tuple[float, float] = (8.0, 17.0)  # each route's speed is uniform in this range
    period_s: float = 0.08  # the time between two positions
    length_m: float = 90.0  # the typical length of a route
    reach_m: float = 130.0  # the greatest distance from the base station


def checked_route_options(
    speed: Any, period_s: float, length_m: float, reach_m: float
) -> RouteOptions:
    """Check a user's `RouteOptions`. `speed` is one speed in m/s, or the lowest and the highest."""
    speeds = [checks.number("speed_m_per_s", each, 1e-3, 1e3) for each in np.ravel(speed).tolist()]
    checks.whole("The number of speeds (one, or the lowest and the highest)", len(speeds), 1, 2)
    return RouteOptions(
        (min(speeds), max(speeds)),
        checks.number("period_s", period_s, 1e-6, 1e3),
        checks.number("length_m", length_m, 0.01, 1e5),
        checks.number("reach_m", reach_m, 1, 1e5),
    )


class Streets:
    """The street network: the largest connected area of cells that keep clear of the walls.

    Args:
        is_open: Shape (x cells, y cells). Whether a user can be in each cell.
        corner: Shape (2,). The x and y of the first cell's centre, in metres.
        cell_m: Shape (2,). The size of a cell along x and y.
        kerb_m: The least distance from a blocked cell.
    """

    def __init__(
        self, is_open: Array, corner: Array, cell_m: Array, kerb_m: float = _KERB_M
    ) -> None:
        from scipy import ndimage

        self._corner, self._cell_m = corner, cell_m
        # Each cell's distance in metres to the nearest blocked cell, or to the map's edge.
        self._clearance = ndimage.distance_transform_edt(np.pad(is_open, 1), cell_m)[1:-1, 1:-1]
        parts, count = ndimage.label(self._clearance > kerb_m)
        if not count:
            raise ValueError("The scene has no open ground to drive on. Give routes as a table")
        # Courtyards are open too, but only the largest part is the street network.
        # `_cells` has its grid indices (cells, 2), and `_points` the same cells in metres.
        self._cells = np.argwhere(parts == 1 + np.bincount(parts.ravel())[1:].argmax())
        self._points = corner + self._cells * cell_m

    def draw_site(self, rng: np.random.Generator) -> Site:
        """Draw a site at a street's edge, roughly facing the open space. Its height is NaN."""
        clearance = self._clearance[tuple(self._cells.T)]
        # Choose among the cells that lie within one and a half cells of the street's edge.
        by_wall = np.flatnonzero(clearance <= clearance.min() + 1.5 * self._cell_m.max())
        point = self._points[rng.choice(by_wall)]
        # Average the directions to the nearby street cells, weighted by their clearance.
        near = np.linalg.norm(self._points - point, axis=1) < 4 * self._cell_m.max() + 2
        away = (self._points[near] - point).T @ clearance[near]
        facing = np.arctan2(away[1], away[0]) + rng.uniform(-_FACING_JITTER, _FACING_JITTER)
        return Site(np.append(point, np.nan), float(facing))

    def draw_routes(
        self, site: Site, count: int, options: RouteOptions, rng: np.random.Generator
    ) -> list[Array]:
        """Draw routes within the sector in front of a site.

        Args:
            site: The base station.
            count: The number of routes wanted.
            options: Their speed, period, length and distance from the site.
            rng: The source of randomness.

        Returns:
            Up to `count` routes, each of the shape (positions, 2) in metres. There are fewer if the
            sector has too little street.
        """
        from scipy.ndimage import gaussian_filter1d
        from scipy.sparse.csgraph import dijkstra

        # As complex numbers, the offsets from the site are turned so that it faces along +1.
        offset = (self._points - site.position[:2]) @ [1, 1j] * np.exp(-1j * site.facing_azimuth)
        inside = np.abs(np.angle(offset)) < _SECTOR
        # A route's distance from the site lies between `reach_m` / 9 and `reach_m`.
        inside &= (np.abs(offset) > options.reach_m / 9) & (np.abs(offset) < options.reach_m)
        cells, points = self._cells[inside], self._points[inside]
        routes: list[Array] = []
        if len(cells) < 2:
            return routes
        graph = self._graph(cells)
        for _ in range(_TRIES_PER_ROUTE * count):
            start = rng.integers(len(cells))
            cost, previous = dijkstra(
                graph, directed=False, indices=start, return_predecessors=True
            )
            # A route may cost from 0.8 to 1.5 times the typical length.
            ends = np.flatnonzero(np.abs(cost / options.length_m - 1.15) < 0.35)
            if not len(ends):
                continue
            way = [rng.choice(ends)]
            while way[-1] != start:
                way.append(previous[way[-1]])
            corners = gaussian_filter1d(points[way], _SMOOTHING_CELLS, axis=0, mode="nearest")
            route = sample_line(corners, rng.uniform(*options.speed_m_per_s) * options.period_s)
            if len(route) > 1:
                routes.append(route)
            if len(routes) == count:
                break
        return routes

    def _graph(self, cells: Array) -> object:
        """Return the sparse costs of moving between `cells`: the distance, and more near walls."""
        from scipy.sparse import csr_array

        # Each cell's node, or -1. A margin of 2 cells keeps every stride within the array.
        number = np.full(np.add(self._clearance.shape, 4), -1)
        number[tuple((cells + 2).T)] = np.arange(len(cells))
        # This factor is 1 at `_LANE_M` from a wall, and 2 at 2 m.
        crowding = (1 + 4 / np.minimum(self._clearance[tuple(cells.T)], _LANE_M)) / 1.5
        edges = []
        for stride in _STRIDES:
            target = number[tuple((cells + 2 + stride).T)]
            origin = np.flatnonzero(target >= 0)
            length = np.linalg.norm(stride * self._cell_m)
            edges.append((length * crowding[target[origin]], origin, target[origin]))
        costs, origins, targets = map(np.concatenate, zip(*edges, strict=True))
        ends = origins.astype(np.int32), targets.astype(np.int32)
        return csr_array((costs, ends), shape=(len(cells), len(cells)))
