"""A map of where a user can drive, and routes and sites drawn on it."""

from typing import Any, NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.recordings.readers.mobility.routes import Site, sample_line

_SECTOR = np.radians(60)  # to each side of the facing direction
_STRIDES = ((0, 1), (1, -2), (1, -1), (1, 0), (1, 1), (1, 2), (2, -1), (2, 1))
_KERB_M, _LANE_M = 2.0, 8.0  # vehicles keep the first from walls, and like the second
_TRIES_PER_ROUTE = 8


class RouteOptions(NamedTuple):
    speed_m_per_s: tuple[float, float] = (8.0, 17.0)  # each drive's is uniform between these
    period_s: float = 0.08
    length_m: float = 90.0  # typical
    reach_m: float = 130.0  # from the base station


def checked_route_options(
    speed: Any, period_s: float, length_m: float, reach_m: float
) -> RouteOptions:
    """speed: one, or the lowest and the highest."""
    speeds = [checks.number("speed_m_per_s", v, 1e-3, 1e3) for v in np.ravel(speed).tolist()]
    checks.whole("The number of speeds (one, or the lowest and the highest)", len(speeds), 1, 2)
    return RouteOptions(
        (min(speeds), max(speeds)),
        checks.number("period_s", period_s, 1e-6, 1e3),
        checks.number("length_m", length_m, 0.01, 1e5),
        checks.number("reach_m", reach_m, 1, 1e5),
    )


class Streets:
    """is_open: (x cells, y cells). corner: the first cell's centre. cell_m: their size (x, y)."""

    def __init__(
        self, is_open: Array, corner: Array, cell_m: Array, kerb_m: float = _KERB_M
    ) -> None:
        from scipy import ndimage

        self._corner, self._cell_m = corner, cell_m
        self._clearance = ndimage.distance_transform_edt(np.pad(is_open, 1), cell_m)[1:-1, 1:-1]
        parts, count = ndimage.label(self._clearance > kerb_m)
        if not count:
            raise ValueError("The scene has no open ground to drive on. Give routes as a table")
        # Courtyards are open too, but only the largest part is the street network.
        self._cells = np.argwhere(parts == 1 + np.bincount(parts.ravel())[1:].argmax())
        self._points = corner + self._cells * cell_m

    def draw_site(self, rng: np.random.Generator) -> Site:
        """A place at the kerb, facing away from the nearest wall, give or take."""
        clearance = self._clearance[tuple(self._cells.T)]
        by_wall = np.flatnonzero(clearance <= clearance.min() + 1.5 * self._cell_m.max())
        point = self._points[rng.choice(by_wall)]
        near = np.linalg.norm(self._points - point, axis=1) < 4 * self._cell_m.max() + 2
        away = (self._points[near] - point).T @ clearance[near]
        facing = np.arctan2(away[1], away[0]) + rng.uniform(-0.6, 0.6)
        return Site(np.append(point, np.nan), float(facing))

    def draw_routes(
        self, site: Site, count: int, options: RouteOptions, rng: np.random.Generator
    ) -> list[Array]:
        """Up to `count` drives (positions, 2) through the site's sector, by the quickest way."""
        from scipy.ndimage import gaussian_filter1d
        from scipy.sparse.csgraph import dijkstra

        offset = (self._points - site.position[:2]) @ [1, 1j] * np.exp(-1j * site.facing_azimuth)
        inside = np.abs(np.angle(offset)) < _SECTOR
        inside &= (np.abs(offset) > options.reach_m / 9) & (np.abs(offset) < options.reach_m)
        cells, points = self._cells[inside], self._points[inside]
        routes: list[Array] = []
        if len(cells) < 2:
            return routes
        graph = self._graph(cells)
        for _ in range(_TRIES_PER_ROUTE * count):
            start = rng.integers(len(cells))
            cost, previous = dijkstra(graph, False, start, return_predecessors=True)
            ends = np.flatnonzero(np.abs(cost / options.length_m - 1.15) < 0.35)
            if not len(ends):
                continue
            way = [rng.choice(ends)]
            while way[-1] != start:
                way.append(previous[way[-1]])
            corners = gaussian_filter1d(points[way], 2.0, axis=0, mode="nearest")
            route = sample_line(corners, rng.uniform(*options.speed_m_per_s) * options.period_s)
            routes += [route] * (len(route) > 1)
            if len(routes) == count:
                break
        return routes

    def _graph(self, cells: Array) -> object:
        """Edges cost their length, and more near walls."""
        from scipy.sparse import csr_array

        number = np.full(np.add(self._clearance.shape, 4), -1)
        number[tuple((cells + 2).T)] = np.arange(len(cells))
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
