"""Lays users' routes over a fixed grid of receivers, as DeepMIMO and Wireless InSite trace them.

The routes are drawn at random where rays arrive, or are read from a file. Each position along a
route then takes the rays of the nearest receiver. The grid may be uneven, and may have receivers at
several heights.
"""

import warnings
from numbers import Integral

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.readers.mobility.routes import Site, notice_idle_speed, read_routes
from beam_env.recordings.readers.mobility.streets import (
    RouteOptions,
    Streets,
    checked_route_options,
)

# The defaults of the options for routes.
NUM_ROUTES = 16
SPEED_M_PER_S = (8.0, 17.0)
PERIOD_S = 0.08
_MAX_CELLS = 25_000_000  # the limit on the map on which routes are drawn
_MAX_GAP = 1.5  # a route must stay within this many of the grid's longer steps of a receiver
_MAX_HEIGHT_GAP_M = 2.5  # allows for a route that was drawn on the ground
# This many neighbours reach the next row, even if the rows are a hundred steps apart.
_NUM_NEIGHBOURS = 256
_BATCH = 256  # the number of positions whose surroundings are measured at once


def facing_of(covered: Array, site: Array, facing_deg: float | None) -> float:
    """Return the azimuth of the base station's broadside, in radians.

    Args:
        covered: Shape (receivers, 3). The positions that rays reach.
        site: Shape (3,). The base station's position.
        facing_deg: The user's choice. If it is None, the array faces the mean of `covered`.
    """
    if facing_deg is not None:
        return float(np.radians(checks.number("ray_facing_deg", facing_deg, -360, 360)))
    ahead = covered[:, :2].mean(0) - site[:2]
    return float(np.arctan2(ahead[1], ahead[0]))


class ReceiverGrid:
    """A grid of receivers, with a search for the one nearest to a position.

    Args:
        points: Shape (receivers, 3). Their positions in metres, in any order.
        is_covered: Shape (receivers,). Whether any ray reaches each.
        source: The source, for messages.
    """

    def __init__(self, points: Array, is_covered: Array, source: str) -> None:
        from scipy.spatial import KDTree

        self._points = points
        self._source = source
        # Of the receivers above one spot, routes use the lowest by default. `_lowest` has their
        # indices, and `_floor` their x and y. `_covered` is the part of `_floor` that rays reach.
        by_height = np.argsort(points[:, 2], kind="stable")
        # As the complex number x + jy, to the millimetre, a spot is one value for `np.unique`.
        places = points[by_height, :2].round(3) @ [1, 1j]
        self._lowest = np.sort(by_height[np.unique(places, return_index=True)[1]])
        self._floor = points[self._lowest, :2]
        self._covered = self._floor[is_covered[self._lowest]]
        if len(self._covered) < 2:
            raise ValueError(
                f"{source}: rays reach fewer than 2 places. Trace more receivers, or pass the "
                "folder with another ray_link"
            )
        self._tree = KDTree(self._floor)
        # Estimate the grid's two spacings from a sample of receivers, and keep the longer one.
        step = float(np.median(self._tree.query(self._floor[:1000], 2)[0][:, 1]))
        longer = float(np.median(self._longer_steps(self._floor[:: len(self._floor) // 500 + 1])))
        self._step = longer if longer > 1.01 * step else step

    def _longer_steps(self, places: Array) -> Array:
        """Return the distance from each of these receivers to the next row of the grid.

        That is the nearest neighbour whose direction is over 60° off the line to the nearest of
        all.
        """
        distances, neighbours = self._tree.query(places, min(_NUM_NEIGHBOURS, len(self._floor)))
        distances = distances[:, 1:]
        directions = (self._floor[neighbours[:, 1:]] - places[:, None]) / distances[..., None]
        is_across = np.abs((directions * directions[:, :1]).sum(-1)) < 0.5
        return distances[np.arange(len(places)), is_across.argmax(1)]

    def lay_routes(
        self,
        site: Site,
        routes: int | files.PathLike,
        speed_m_per_s: object,
        period_s: float,
        seed: int,
    ) -> tuple[Array, Array]:
        """Draw or read routes, and find the receiver nearest to each of their positions.

        Args:
            site: The base station, in front of which routes are drawn.
            routes: The number of routes to draw, or a file for `read_routes`.
            speed_m_per_s: One speed, or the lowest and the highest.
            period_s: The time between two positions.
            seed: The seed of the drawn routes.

        Returns:
            The index of each position's receiver, and the number of its route. Both have the shape
            (positions,).
        """
        usual = RouteOptions()
        options = checked_route_options(speed_m_per_s, period_s, usual.length_m, usual.reach_m)
        if isinstance(routes, int | Integral):
            count = checks.whole("ray_routes", routes, 1, 100_000)
            rng = np.random.default_rng(checks.whole("ray_seed", seed, 0, 2**64))
            lines = self._drawn(site, count, options, rng)
            receivers = self._lowest[self._tree.query(np.concatenate(lines))[1]]
        else:
            speed = float(np.mean(options.speed_m_per_s))
            given = read_routes(routes, speed, period_s)
            if tuple(options.speed_m_per_s) != SPEED_M_PER_S:
                notice_idle_speed(given, routes, "ray_speed_m_per_s")
            if given[0].site is not None:
                warnings.warn(
                    f"{routes}: the column of sites is not read, and every route gets the base "
                    f"station of {self._source}, at {site.position.round(1).tolist()}. Keep the "
                    "routes of that one, and remove the column",
                    stacklevel=3,
                )
            lines = [route.points for route in given]
            receivers = self._along(np.concatenate(lines), str(routes))
        drives = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        self._notice_hops(self._points[receivers], drives)
        return receivers, drives

    def _drawn(
        self, site: Site, count: int, options: RouteOptions, rng: np.random.Generator
    ) -> list[Array]:
        """Draw `count` routes (positions, 2), with the receivers that rays reach as the streets."""
        corner = self._covered.min(0)
        cells = np.rint((self._covered - corner) / self._step).astype(int)
        num_cells = int(np.prod(cells.max(0) + 1.0))
        checks.whole("The grid's cells (give routes as a table)", num_cells, 1, _MAX_CELLS)
        is_open = np.zeros(cells.max(0) + 1, bool)
        is_open[tuple(cells.T)] = True
        # The receivers lie only where a user can be, so routes need keep no distance from the edge.
        streets = Streets(is_open, corner, np.full(2, self._step), kerb_m=0)
        # The grid may be small or far from the site. So fit to it a route's greatest distance from
        # the site (`reach`), and the typical distance that a route covers (`length`).
        distances = np.linalg.norm(self._covered - site.position[:2], axis=1)
        reach = min(max(options.reach_m, 3 * distances.min()), 1.01 * distances.max())
        length = min(options.length_m, 0.7 * float(np.ptp(self._covered, axis=0).max()))
        for shortened in (length, length / 2, length / 4):
            tried = options._replace(length_m=shortened, reach_m=reach)
            if len(routes := streets.draw_routes(site, count, tried, rng)) == count:
                return routes
        raise ValueError(
            "Found no routes in front of the base station. Set ray_facing_deg, lower "
            "ray_speed_m_per_s or ray_period_s, or give ray_routes as a table"
        )

    def _along(self, positions: Array, name: str) -> Array:
        """Return the receiver nearest to each position (count, 3), and refuse those off the grid.

        A position whose height is NaN takes the lowest receiver at its spot.
        """
        from scipy.spatial import KDTree

        gaps, nearest = self._tree.query(positions[:, :2])
        far = np.flatnonzero(gaps > _MAX_GAP * self._step)
        # The grid may be coarser around these positions, so measure its spacing there.
        for start in range(0, len(far), _BATCH):
            rows = far[start : start + _BATCH]
            around = self._tree.query(positions[rows, :2], min(16, len(self._floor)))[1]
            steps = self._longer_steps(self._floor[around.ravel()]).reshape(around.shape)
            if (gaps[rows] > _MAX_GAP * steps.max(1)).any():
                raise ValueError(
                    f"{name}: a route passes {gaps.max():.3g} m from the nearest grid point. Give "
                    f"x and y in the scenario's metres, from {self._floor.min(0)} to "
                    f"{self._floor.max(0)}"
                )
        receivers = self._lowest[nearest]
        # Where the lowest receiver is not at the wanted height, search those of all heights.
        is_off_height = np.abs(positions[:, 2] - self._points[receivers, 2]) > 1e-3
        if is_off_height.any() and len(self._lowest) < len(self._points):
            receivers[is_off_height] = KDTree(self._points).query(positions[is_off_height])[1]
        self._check_heights(positions[:, 2], self._points[receivers, 2], name)
        return receivers

    def _check_heights(self, wanted: Array, found: Array, name: str) -> None:
        """Refuse a route far above or below its receivers, or warn if it is within the grid's
        heights.
        """
        misses = np.nan_to_num(np.abs(wanted - found))
        worst = misses.argmax()
        if misses[worst] > _MAX_HEIGHT_GAP_M:
            problem = (
                f"{name}: a route is at a height of {wanted[worst]:g} m where the nearest grid "
                f"point is at {found[worst]:g} m. Give z in the scenario's metres, or leave it out"
            )
            if not self._points[:, 2].min() < wanted[worst] < self._points[:, 2].max():
                raise ValueError(problem)
            warnings.warn(problem, stacklevel=4)

    def _notice_hops(self, points: Array, drives: Array) -> None:
        """Warn if the routes often jump up and down between receivers.

        `points` (positions, 3) are the receivers along all routes, and `drives` numbers each one's
        route.

        Jumps occur if layers of receivers are offset from each other, so that each is the lowest at
        its own spot. Before routes are laid, such layers cannot be told from uneven ground.
        """
        moves = np.diff(points, axis=0)[drives[1:] == drives[:-1]]
        across = np.linalg.norm(moves[:, :2], axis=1)
        climbs = moves[np.abs(moves[:, 2]) > np.maximum(2 * across, _MAX_HEIGHT_GAP_M), 2]
        if len(climbs) > 0.1 * len(moves) and (climbs > 0).any() and (climbs < 0).any():
            warnings.warn(
                f"{self._source}: the routes hop between receivers at different heights. Keep the "
                "receivers of one height",
                stacklevel=4,
            )
