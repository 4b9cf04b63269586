"""Plans which drives to trace. A drive is one route of a user past one base station, or site.

The sites and the routes are each drawn at random along the scene's streets, or read from a table.
Points without a height are put at a fixed height above the ground.
"""

import functools
import warnings
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import Array
from beam_env.recordings.raytracing import placement
from beam_env.recordings.raytracing.ground import Ground
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.readers.mobility.routes import (
    Site,
    notice_idle_speed,
    read_routes,
    read_sites,
)
from beam_env.recordings.readers.mobility.streets import RouteOptions

# A drawn site should have line of sight to a fraction of its positions in this range.
_SIGHT_SHARE = (0.5, 0.95)
_TRIES_PER_SITE = 60
_MAX_TOLD = 12  # the number of routes whose site a warning lists


class DriveLayout(NamedTuple):
    """The user's options for where the sites and routes lie."""

    sites: int | files.PathLike  # how many to draw, or their table
    routes: int | files.PathLike  # how many to draw at each site, or their table
    options: RouteOptions  # the routes' speed, time step, length and distance from the site
    site_height_m: float  # above the ground
    user_height_m: float  # above the ground
    area: Array | None = None  # (2, 2), the lowest and the highest x and y of what is drawn


class PlannedDrive(NamedTuple):
    """One route with its base station, ready to be traced."""

    number: int  # the index of the site
    site: Site
    points: Array  # (positions, 3), the user's positions in metres


def _lifted(points: Array, ground: Ground, height: float) -> Array:
    """Give points (count, 2 or 3) a z of `height` above the ground, unless they have one."""
    z = points[:, 2].copy() if points.shape[1] == 3 else np.full(len(points), np.nan)
    lacks_z = np.isnan(z)
    z[lacks_z] = ground.heights(points[lacks_z, :2]) + height
    return np.column_stack([points[:, :2], z])


def plan_drives(scene: Scene, layout: DriveLayout, rng: np.random.Generator) -> list[PlannedDrive]:
    """Draw or read the sites and the routes, and warn of any in a table that are misplaced.

    Args:
        scene: The scene.
        layout: How many sites and routes to draw, or their tables.
        rng: The source of randomness.

    Returns:
        One planned drive for each route.

    Raises:
        ValueError: If the streets have no room for the routes, or a table of routes comes without a
            table of sites.
    """
    ground = Ground(scene)
    # The streets are mapped only if something is drawn on them.
    streets = functools.cache(lambda: ground.streets(layout.area))

    def mounted(site: Site) -> Site:
        return site._replace(position=_lifted(site.position[None], ground, layout.site_height_m)[0])

    def routes_at(site: Site) -> list[Array]:
        assert isinstance(layout.routes, int)
        drawn = streets().draw_routes(site, layout.routes, layout.options, rng)
        if not drawn:
            return []
        points = _lifted(np.concatenate(drawn), ground, layout.user_height_m)
        return np.split(points, np.cumsum([len(route) for route in drawn[:-1]], dtype=int))

    if isinstance(layout.sites, int):
        if not isinstance(layout.routes, int):
            raise ValueError("A table of routes needs its base stations. Give a table of sites too")
        served = _draw_sites(scene, layout, lambda: mounted(streets().draw_site(rng)), routes_at)
        return _numbered(served)
    sites = [mounted(site) for site in read_sites(layout.sites)]
    if not isinstance(layout.routes, int):
        drives = _from_table(sites, layout, ground)
        faults = _route_faults(scene, ground, drives)
        placement.warn_of(faults + _site_faults(scene, ground, sites, drives))
        return drives
    served = [(site, routes_at(site)) for site in sites]
    drives = _numbered(served)
    placement.warn_of(_site_faults(scene, ground, sites, drives))
    for site, routes in served:
        if len(routes) < layout.routes:
            raise ValueError(
                f"Found no {layout.routes} routes of {layout.options.length_m:g} m in front of "
                f"the site {site.label}. Check where it faces, shorten them, or give a table"
            )
    return drives


def _numbered(served: list[tuple[Site, list[Array]]]) -> list[PlannedDrive]:
    """Flatten a list of sites, each with its routes, into drives."""
    return [
        PlannedDrive(number, site, route)
        for number, (site, routes) in enumerate(served)
        for route in routes
    ]


def _site_faults(
    scene: Scene, ground: Ground, sites: list[Site], drives: list[PlannedDrive]
) -> list[str]:
    """Describe each site that seems to be misplaced."""
    faults = placement.sites_in_degrees(np.array([site.position for site in sites]))
    for number, site in enumerate(sites):
        sees = [
            scene.in_sight(site.position, drive.points).any()
            for drive in drives
            if drive.number == number
        ]
        name = f"The site {site.label}"
        # The last argument says whether the site has line of sight to any position on its routes.
        faults += placement.misplaced(
            name, scene, ground, site.position[None], np.array([any(sees)])
        )
    return faults


def _route_faults(scene: Scene, ground: Ground, drives: list[PlannedDrive]) -> list[str]:
    """Describe each route that seems to be misplaced."""
    faults = []
    for number, (_, site, points) in enumerate(drives):
        name = f"Route {number + 1} of {len(drives)}"
        in_sight = scene.in_sight(site.position, points)
        faults += placement.misplaced(name, scene, ground, points, in_sight)
    return faults


def _from_table(sites: list[Site], layout: DriveLayout, ground: Ground) -> list[PlannedDrive]:
    """Read the routes, and give each the site that it names, or else the nearest on average."""
    assert not isinstance(layout.routes, int)
    speed = float(np.mean(layout.options.speed_m_per_s))
    labels = [site.label for site in sites]
    routes = read_routes(layout.routes, speed, layout.options.period_s)
    # If the user has set a speed, warn in case the table's own times override it.
    if tuple(layout.options.speed_m_per_s) != RouteOptions().speed_m_per_s:
        notice_idle_speed(routes, layout.routes, "speed_m_per_s (--speed-m-per-s)")
    drives = []
    for route in routes:
        points = _lifted(route.points, ground, layout.user_height_m)
        if route.site is None:
            gaps = [float(np.linalg.norm(points - each.position, axis=1).mean()) for each in sites]
            number = gaps.index(min(gaps))
        else:
            number = labels.index(checks.choice("site", route.site, labels))
        drives.append(PlannedDrive(number, sites[number], points))
    if len(sites) > 1 and routes[0].site is None:
        _tell_sites(drives, layout.routes)
    return drives


def _tell_sites(drives: list[PlannedDrive], path: files.PathLike) -> None:
    """Warn that the routes' sites were chosen by distance, and list the choices."""
    choices = [f"route {n} gets site {drive.site.label}" for n, drive in enumerate(drives, 1)]
    # A long list is cut short. The message then points to the array `site` of the traced drives,
    # which records the site of every route.
    more = ", and so on, as the drives' `site` records" if len(choices) > _MAX_TOLD else ""
    warnings.warn(
        f"{path} names no site, so each route gets the one that is nearest on average: "
        f"{', '.join(choices[:_MAX_TOLD])}{more}. To choose, give the routes as a table of "
        "waypoints with a column site",
        stacklevel=5,
    )


def _draw_sites(
    scene: Scene,
    layout: DriveLayout,
    draw: Callable[[], Site],
    routes_at: Callable[[Site], list[Array]],
) -> list[tuple[Site, list[Array]]]:
    """Draw the sites one by one, each with its routes.

    A good site has line of sight to most of its positions but not to all, and is at least a third
    of `reach_m` away from the earlier sites. That option is the farthest that a route may lie from
    its site, whereas `length_m` is a route's typical length. The first good candidate is taken. If
    there is none, as in a small scene, the one that misses these aims by the least is taken.

    Args:
        scene: The scene.
        layout: The numbers of sites and routes.
        draw: Draws a candidate site.
        routes_at: Draws the routes in front of a site.
    """
    served: list[tuple[Site, list[Array]]] = []
    assert isinstance(layout.sites, int)
    for _ in range(layout.sites):
        candidates = []
        for _ in range(_TRIES_PER_SITE):
            site = draw()
            gaps = [np.linalg.norm(site.position - other.position) for other, _ in served]
            if len(routes := routes_at(site)) == layout.routes:
                sight = scene.in_sight(site.position, np.concatenate(routes)).mean()
                # The flaw adds how far the line-of-sight fraction lies outside its range, and by
                # what fraction the nearest earlier site is too close.
                flaw = abs(sight - np.clip(sight, *_SIGHT_SHARE))
                flaw += max(1 - 3 * min(gaps, default=np.inf) / layout.options.reach_m, 0)
                candidates.append((flaw, site, routes))
                if flaw == 0:
                    break
        if not candidates:
            raise ValueError(
                f"Found no site with {layout.routes} routes of {layout.options.length_m:g} m in "
                "front of it. Shorten them (--length-m), or give sites and routes as tables"
            )
        _, site, routes = min(candidates, key=lambda candidate: candidate[0])
        served.append((site, routes))
    return served
