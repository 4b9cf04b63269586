"""Which drives to trace: sites and routes, drawn along the streets or read from tables."""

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

_SIGHT_SHARE = (0.5, 0.95)  # a planned site sees most of its sector, and meets some shadow
_TRIES_PER_SITE = 60
_MAX_TOLD = 12


class DriveLayout(NamedTuple):
    sites: int | files.PathLike  # how many to draw, or their table
    routes: int | files.PathLike  # how many to draw at each site, or their table
    options: RouteOptions
    site_height_m: float
    user_height_m: float
    area: Array | None = None  # (2, 2), the lowest and the highest x and y of what is drawn


class PlannedDrive(NamedTuple):
    number: int  # of the site
    site: Site
    points: Array  # (positions, 3)


def _lifted(points: Array, ground: Ground, height: float) -> Array:
    """Points (count, 2 or 3), at `height` above the ground where they have no z."""
    z = points[:, 2].copy() if points.shape[1] == 3 else np.full(len(points), np.nan)
    lacks_z = np.isnan(z)
    z[lacks_z] = ground.heights(points[lacks_z, :2]) + height
    return np.column_stack([points[:, :2], z])


def plan_drives(scene: Scene, layout: DriveLayout, rng: np.random.Generator) -> list[PlannedDrive]:
    ground = Ground(scene)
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
    return [PlannedDrive(n, site, r) for n, (site, routes) in enumerate(served) for r in routes]


def _site_faults(
    scene: Scene, ground: Ground, sites: list[Site], drives: list[PlannedDrive]
) -> list[str]:
    faults = placement.sites_in_degrees(np.array([site.position for site in sites]))
    for number, site in enumerate(sites):
        sees = [scene.in_sight(site.position, d.points).any() for d in drives if d.number == number]
        name = f"The site {site.label}"
        faults += placement.misplaced(
            name, scene, ground, site.position[None], np.array([any(sees)])
        )
    return faults


def _route_faults(scene: Scene, ground: Ground, drives: list[PlannedDrive]) -> list[str]:
    faults = []
    for number, (_, site, points) in enumerate(drives):
        name = f"Route {number + 1} of {len(drives)}"
        in_sight = scene.in_sight(site.position, points)
        faults += placement.misplaced(name, scene, ground, points, in_sight)
    return faults


def _from_table(sites: list[Site], layout: DriveLayout, ground: Ground) -> list[PlannedDrive]:
    assert not isinstance(layout.routes, int)
    speed, labels = float(np.mean(layout.options.speed_m_per_s)), [site.label for site in sites]
    routes = read_routes(layout.routes, speed, layout.options.period_s)
    if tuple(layout.options.speed_m_per_s) != RouteOptions().speed_m_per_s:
        notice_idle_speed(routes, layout.routes, "speed_m_per_s (--speed-m-per-s)")
    drives = []
    for route in routes:
        points = _lifted(route.points, ground, layout.user_height_m)
        if route.site is None:
            gaps = [float(np.linalg.norm(points - s.position, axis=1).mean()) for s in sites]
            number = gaps.index(min(gaps))
        else:
            number = labels.index(checks.choice("site", route.site, labels))
        drives.append(PlannedDrive(number, sites[number], points))
    if len(sites) > 1 and routes[0].site is None:
        _tell_sites(drives, layout.routes)
    return drives


def _tell_sites(drives: list[PlannedDrive], path: files.PathLike) -> None:
    choices = [f"route {n} gets site {drive.site.label}" for n, drive in enumerate(drives, 1)]
    more = ", and so on, as the drives' `site` records" * (len(choices) > _MAX_TOLD)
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
    """Sites that are apart and cover their sector. A small scene gets the nearest to that."""
    served: list[tuple[Site, list[Array]]] = []
    assert isinstance(layout.sites, int)
    for _ in range(layout.sites):
        candidates = []
        for _ in range(_TRIES_PER_SITE):
            site = draw()
            gaps = [np.linalg.norm(site.position - other.position) for other, _ in served]
            if len(routes := routes_at(site)) == layout.routes:
                sight = scene.in_sight(site.position, np.concatenate(routes)).mean()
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
        served.append(min(candidates, key=lambda found: found[0])[1:])
    return served
