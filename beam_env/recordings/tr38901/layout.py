"""The hexagonal layout of TR 38.843: seven sites of three sectors, with wrap-around.

Horizontal positions are complex numbers, x + jy, in metres. Wrap-around repeats the seven sites all
over the plane, which makes them all alike. Users are therefore placed only in the hexagon around
the central site, and may attach to any of the 21 sectors.
"""

import numpy as np

from beam_env.common.types import TWO_PI, Array

# The azimuths that a site's sectors face. They point at corners of its hexagon.
FACINGS = TWO_PI * np.arange(3) / 3
# The directions from a site to its six neighbours.
_NEIGHBOURS = np.exp(1j * TWO_PI * (np.arange(6) + 0.5) / 6)
# The seven sites, and the shifts to their six copies, in units of the distance between sites.
_SITES = np.append(0, _NEIGHBOURS)
_SHIFTS = np.append(0, 2 * _NEIGHBOURS + np.roll(_NEIGHBOURS, 1))


def nearest_copies(places: Array, site_distance_m: float) -> Array:
    """Return the copy of each site that lies nearest to each of some places, as (places, 7)."""
    copies = site_distance_m * (_SITES[:, None] + _SHIFTS)
    nearest = np.abs(places[:, None, None] - copies).argmin(2)
    return copies[np.arange(len(_SITES)), nearest]


def cells(places: Array, site_distance_m: float, nearest_m: float) -> Array:
    """Return which of the central site's sectors covers each place by geometry alone.

    A sector's cell is its third of the site's hexagon. The result is -1 outside the hexagon, and
    within `nearest_m` of the site.
    """
    towards_neighbours = (places[..., None] / _NEIGHBOURS).real.max(-1)
    is_inside = (towards_neighbours <= site_distance_m / 2) & (np.abs(places) >= nearest_m)
    sectors = np.cos(np.angle(places)[..., None] - FACINGS).argmax(-1)
    return np.where(is_inside, sectors, -1)


def draw_routes(
    count: int,
    along: Array,
    fewest: int,
    site_distance_m: float,
    nearest_m: float,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Draw straight routes, from uniform places in the central hexagon and in uniform directions.

    A route ends at the edge of the cell in which it starts, and is drawn again if it is too short.

    Args:
        count: The number of routes.
        along: Shape (positions,). The metres from a route's start to each position.
        fewest: The fewest positions that a route must have within its cell.
        site_distance_m: The distance between neighbouring sites.
        nearest_m: The least distance from a user to a site.
        rng: The source of the draws.

    Returns:
        The positions, (count, positions), and how many of them come before each route's end.
    """
    routes, lengths = np.zeros((count, len(along)), complex), np.zeros(count, np.int64)
    while (missing := np.flatnonzero(lengths < fewest)).size:
        area, bearing, heading = rng.random((3, len(missing), 1))
        # The starts are uniform on the disc through the hexagon's corners.
        starts = site_distance_m * np.sqrt(area / 3) * np.exp(1j * TWO_PI * bearing)
        routes[missing] = starts + along * np.exp(1j * TWO_PI * heading)
        cell = cells(routes[missing], site_distance_m, nearest_m)
        lengths[missing] = ((cell == cell[:, :1]) & (cell >= 0)).cumprod(1).sum(1)
    return routes, lengths
