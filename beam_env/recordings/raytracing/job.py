"""Runs a whole ray-tracing job: it plans the drives, traces them, and writes the drives file.

A drive is the rays along one route of a user past a base station, or site. Each finished drive is
saved in a folder beside the output, so an interrupted job can resume.
"""

import hashlib
import shutil
from collections.abc import Callable, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.store import Store
from beam_env.common.types import Array
from beam_env.recordings.raytracing.plan import DriveLayout, PlannedDrive, plan_drives
from beam_env.recordings.raytracing.scene import Scene
from beam_env.recordings.raytracing.tracer import TraceOptions, Tracer, joined
from beam_env.recordings.readers.mobility.streets import RouteOptions, checked_route_options
from beam_env.recordings.records.drives import MAX_RAYS, Drives

_MAX_AREA_WIDTH_M = 3000
# Raise this version when the diffuse paths change, so that a resumed job never mixes two models.
_SCATTERING_MODEL = 2


def _count_or_table(name: str, value: Any) -> Any:
    """Check an option that is either a number of things to draw or the path of their table."""
    if isinstance(value, Integral | float):
        return checks.whole(name, value, 1, 10_000)
    return files.existing(value, f"table of {name}", max_megabytes=256)


def _area(area_m: Any) -> Array | None:
    """Check the option `area_m`, and return its lowest and highest corners as (2, 2), or None."""
    if area_m is None:
        return None
    values = [checks.number("area_m", value, -1e7, 1e7) for value in np.ravel(area_m).tolist()]
    checks.whole(
        "The number of values in area_m (lowest x and y, highest x and y)", len(values), 4, 4
    )
    corners = np.reshape(values, (2, 2))
    for axis, width in zip("xy", (corners[1] - corners[0]).tolist(), strict=True):
        checks.number(f"The highest {axis} of area_m less its lowest", width, 1, _MAX_AREA_WIDTH_M)
    return corners


def raytrace(
    scene: files.PathLike,
    output: files.PathLike,
    *,
    sites: int | files.PathLike = 4,
    routes: int | files.PathLike = 8,
    seed: int = 0,
    frequency_hz: float = 28e9,
    speed_m_per_s: float | tuple[float, float] = RouteOptions().speed_m_per_s,
    period_s: float = RouteOptions().period_s,
    length_m: float = RouteOptions().length_m,
    reach_m: float = RouteOptions().reach_m,
    site_height_m: float = 10.0,
    user_height_m: float = 1.5,
    num_rays: int = 12,
    max_depth: int = 3,
    num_samples: int = 100_000,
    scattering: float = 0.0,
    area_m: Sequence[float] | None = None,
    progress: Callable[[int, int], None] | None = None,
    command: str = "",
) -> Drives:
    """Trace the rays along users' routes through a 3D scene, and save them as a drives file.

    It needs Sionna RT, from the `raytrace` extra. Finished drives are kept beside the output, so
    the same call resumes after an interruption.

    docs/how-to/trace-rays.md describes the tables of sites and routes, and the method. The finer
    rules follow here. A site is a base station.

    **Drawn sites.** Where the scene allows, a drawn site has line of sight to between 50 and 95% of
    its positions. Routes are drawn where the ground slopes by less than 40%.

    **The ground** is the surface that reaches farthest, seen from above, without a step of 0.5 m.
    It continues under roofs, bridges and trees.

    **Tables.** Among several sites, a route with no `site` gets the one that is nearest on average,
    and a warning says which. If the routes have times, `speed_m_per_s` has no effect and brings a
    warning. Routes in degrees are refused, and several sites in degrees bring a warning.

    **SUMO's floating car data** may be XML, SUMO's own CSV or that of its tool `xml2csv`, and may
    be compressed with gzip.

    - Each vehicle and person becomes a route, in order of appearance, and is interpolated to the
      period. Containers are left out. So are passengers, which are persons who name their vehicle
      or are at exactly its place.
    - SUMO's own CSV does not say what a row is, unless `--fcd-output.attributes` includes `tag`.
      Without that, we go by SUMO's default types. Any other type that is on an edge but on no lane
      is a person, with a warning. If the file has no lanes, it is a vehicle.
    - A new route starts where a vehicle misses a time step, or is teleported faster than 150 m/s.
      Routes that are shorter than one period are left out, with a warning.
    - `z` is the height of the road and not of an antenna, so it is ignored.
    - A file may have 1 GB, 10⁷ records and 5 × 10⁷ positions, with up to 10⁵ in one route.
    - XML entities are never expanded, and a `DOCTYPE` that could declare one is refused.

    Args:
        scene: The name of one of Sionna RT's scenes, such as "munich", or a Mitsuba XML file.
        output: The .npz file to write.
        sites: The number of base stations to draw along the streets, or a table of them.
        routes: The number of routes to draw for each site, or a file of routes: a table of
            waypoints, or the floating car data of the traffic simulator SUMO.
        seed: The seed of the drawn sites and routes, and of the ray tracer. With `scattering`,
            runs with the same seed can still differ slightly.
        frequency_hz: The carrier frequency.
        speed_m_per_s: The users' speed, or the lowest and the highest speed of drawn routes.
        period_s: The time between two positions, in seconds.
        length_m: The typical length of a drawn route.
        reach_m: The greatest distance of a drawn route from its site.
        site_height_m: The height above the ground of each site that has no z of its own.
        user_height_m: The same for the users' positions.
        num_rays: The number of rays that are stored for each position.
        max_depth: The most interactions, such as reflections, along one path.
        num_samples: The number of rays that are launched to find paths.
        scattering: The scattering coefficient, from 0 to 1, of materials that state none. At 0, no
            diffuse paths are traced.
        area_m: The rectangle in which to draw, as its lowest x and y and then its highest x and y.
            It may be 3 km across. By default it is the middle of the scene, at most 800 m across.
        progress: Called with the number of finished drives and their total.
        command: A text to add to the file's `note`, such as the command that made it.

    Returns:
        The drives that were saved, one for each route.

    Raises:
        ImportError: If Sionna RT, or the LLVM that it needs, is not installed.
        ValueError: If an argument is out of range, or the scene has no room for the routes.
    """
    layout = DriveLayout(
        _count_or_table("sites", sites),
        _count_or_table("routes", routes),
        checked_route_options(speed_m_per_s, period_s, length_m, reach_m),
        checks.number("site_height_m", site_height_m, 0, 1e4),
        checks.number("user_height_m", user_height_m, 0, 1e4),
        _area(area_m),
    )
    options = TraceOptions(
        checks.whole("num_rays", num_rays, 1, 1000),
        checks.whole("max_depth", max_depth, 0, 20),
        checks.whole("num_samples", num_samples, 1, 10**8),
        checks.whole("seed", seed, 0, 2**31 - 1),
        checks.number("scattering", scattering, 0, 1),
    )
    world = Scene(scene, checks.number("frequency_hz", frequency_hz, 1e8, 1e12), options.scattering)
    planned = plan_drives(world, layout, np.random.default_rng(seed))
    places = np.concatenate([np.vstack([drive.site.position, drive.points]) for drive in planned])
    checks.whole("Positions × rays", len(places) * num_rays, 1, MAX_RAYS)

    # The store resumes only a job that has this same description.
    plan = {"scene": world.digest, "frequency_hz": frequency_hz, **options._asdict()}
    if scattering:
        plan["scattering model"] = _SCATTERING_MODEL
    else:
        del plan["scattering"]  # jobs that were saved without this key can then resume too
    plan["sites and routes"] = hashlib.sha256(places.tobytes()).hexdigest()
    folder = Path(f"{output}.pieces")
    store = Store(folder, plan)
    tracer = Tracer(world, options)
    traced = []
    for number, drive in enumerate(planned):
        if progress:
            progress(number, len(planned))
        if (rays := store.load(str(number))) is None:
            rays = tracer.rays(drive.site.position, drive.points)
            store.save(str(number), rays)
        traced.append(rays | _labels(world, number, drive))
    scalars = {"frequency": frequency_hz, "period": period_s}
    # `credit` says whom to credit for the scene.
    note = f"{world.credit} {command}".strip()
    drives = Drives.from_arrays({**joined(traced), **scalars, "note": note}, str(output))
    drives.save(output)
    shutil.rmtree(folder)
    if progress:
        progress(len(planned), len(planned))
    return drives


def _labels(scene: Scene, number: int, drive: PlannedDrive) -> dict[str, Array]:
    """Return the arrays of a drives file that describe each position, and not its rays."""
    count, site = len(drive.points), drive.site
    return {
        # "sequence" is the drive, "los" is line of sight, and "bs" stands for base station.
        "sequence": np.full(count, number),
        "site": np.full(count, drive.number, np.int32),  # the site's number, not the drive's
        "los": scene.in_sight(site.position, drive.points),
        "position": drive.points.astype(np.float32),
        "bs_position": np.tile(site.position, (count, 1)).astype(np.float32),
        "facing_azimuth": np.full(count, site.facing_azimuth, np.float32),
    }
