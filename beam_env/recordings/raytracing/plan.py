"""Which drives to trace: sites and routes, drawn along the streets or read from tables."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from beam_env.common import checks, files
from beam_env.common.jit import Array
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.routes import Site, read_routes, read_sites
from beam_env.recordings.streets import RouteOptions

_SIGHT_SHARE = (0.5, 0.95)  # a planned site sees most of its sector, and meets some shadow
_TRIES_PER_SITE = 60


class Layout(NamedTuple):
    sites: int | files.PathLike  # how many to draw, or their table
    routes: int | files.PathLike  # how many to draw at each site, or their table
    options: RouteOptions
    site_height_m: float
    user_height_m: float


class PlannedDrive(NamedTuple):
    number: int  # of the site
    site: Site
    points: Array  # (positions, 3)


def _lifted(points: Array, height: float) -> Array:
    """Points (..., 2 or 3), at `height` where they have none."""
    given = points[..., 2:] if points.shape[-1] == 3 else np.nan * points[..., :1]
    return np.concatenate([points[..., :2], np.where(np.isnan(given), height, given)], -1)


def plan_drives(scene: Scene, layout: Layout, rng: np.random.Generator) -> list[PlannedDrive]:
    streets = functools.cache(scene.streets)

    def mounted(site: Site) -> Site:
        return site._replace(position=_lifted(site.position, scene.ground + layout.site_height_m))

    def routes_at(site: Site) -> list[Array]:
        assert isinstance(layout.routes, int)
        drawn = streets().draw_routes(site, layout.routes, layout.options, rng)
        return [_lifted(route, scene.ground + layout.user_height_m) for route in drawn]

    if isinstance(layout.sites, int):
        if not isinstance(layout.routes, int):
            raise ValueError("A table of routes needs its base stations. Give a table of sites too")
        served = _draw_sites(scene, layout, lambda: mounted(streets().draw_site(rng)), routes_at)
    elif isinstance(layout.routes, int):
        served = [(site, routes_at(site)) for site in map(mounted, read_sites(layout.sites))]
        for site, routes in served:
            if len(routes) < layout.routes:
                raise ValueError(
                    f"Found no {layout.routes} routes of {layout.options.length_m:g} m in front of "
                    f"the site {site.label}. Check where it faces, shorten them, or give a table"
                )
    else:
        sites = [mounted(site) for site in read_sites(layout.sites)]
        return _from_table(sites, layout, scene.ground + layout.user_height_m)
    return [PlannedDrive(n, site, r) for n, (site, routes) in enumerate(served) for r in routes]


def _from_table(sites: list[Site], layout: Layout, height: float) -> list[PlannedDrive]:
    assert not isinstance(layout.routes, int)
    speed, labels = float(np.mean(layout.options.speed_m_per_s)), [site.label for site in sites]
    drives = []
    for route in read_routes(layout.routes, speed, layout.options.period_s):
        points = _lifted(route.points, height)
        if route.site is None:
            gaps = [float(np.linalg.norm(points - s.position, axis=1).mean()) for s in sites]
            number = gaps.index(min(gaps))
        else:
            number = labels.index(checks.choice("site", route.site, labels))
        drives.append(PlannedDrive(number, sites[number], points))
    return drives


def _draw_sites(
    scene: Scene,
    layout: Layout,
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
