"""Makes drives from a DeepMIMO 4 scenario.

A scenario holds the rays to a fixed grid of receivers, and has no motion. So we lay users' routes
over the grid, and each position takes the rays of the nearest receiver. DeepMIMO converts the
output of several ray tracers, whose conventions for phases and angles differ. This module works out
which ones a scenario uses. A drive is the rays along one route.

The matrices keep DeepMIMO's names. These have the shape (receivers, rays), with NaN for no ray:

- `power` in dBW, `phase` in degrees, and `delay` in seconds.
- `aod_az`, `aod_el`, `aoa_az` and `aoa_el`: the angles of departure and of arrival in degrees.
- `inter`: a code for the ray's interactions, such as reflections, which is 0 if it has none.

`rx_pos` (receivers, 3) and `tx_pos` (1, 3) are the positions in metres.

In the arrays that `Drives` takes, the suffix _t marks an angle of departure and _r one of arrival.
`sequence` numbers each position's drive, and `los` marks line of sight.
"""

import itertools
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.mobility.routes import Site
from beam_env.recordings.readers.rays import receiver_grid
from beam_env.recordings.readers.rays.deepmimo_sources import DeepMimoLink, read_scenario
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives

# Whether the stored phases include the carrier's phase, −2π × frequency × delay, by ray tracer.
_HAS_CARRIER_PHASE = {"sionna": False, "insite": True}
_AGREEMENT_DEG = 0.5  # how far a direct ray's stored direction may be from the geometric one


def _tracer(scenario: DeepMimoLink) -> str:
    """Return the name of the ray tracer that made the scenario, in lower case."""
    return str(scenario.parameters.get("raytracer_name", "")).lower()


def _carrier(
    scenario: DeepMimoLink, given: float | None, has_phase: bool | None
) -> tuple[float | None, bool]:
    """Return the carrier in Hz, and whether the phases include it. The user's values come first."""
    if has_phase is None:
        tracer = _tracer(scenario)
        has_phase = next((has for name, has in _HAS_CARRIER_PHASE.items() if name in tracer), None)
    if has_phase is None:
        raise ValueError(
            f"{scenario.name}: params.json names no ray tracer whose phases we know, so they may "
            "lack the carrier's. Pass ray_has_carrier_phase: True (as InSite) or False (as Sionna)"
        )
    frequency = given or scenario.parameters.get("frequency")
    if frequency is None and not has_phase:
        raise ValueError(f"{scenario.name}: params.json states no frequency. Pass ray_carrier_hz")
    if not has_phase and "delay" not in scenario.matrices:
        raise ValueError(
            f"{scenario.name} lacks the matrix delay, which the carrier's phase needs. "
            "Convert it again"
        )
    if frequency:
        frequency = checks.number("The carrier, in Hz,", frequency, 1e6, 1e13)
    return frequency, bool(has_phase)


def _direct_rays(grid: dict[str, Array]) -> tuple[Array, ...]:
    """Return the receiver and the ray index of each line-of-sight ray.

    Such a ray has no interaction. Without the matrix `inter`, it is recognised by its length.
    """
    if "inter" in grid:
        return np.nonzero((grid["inter"] == 0) & np.isfinite(grid["power"]))
    distance = np.linalg.norm(grid["rx_pos"] - grid["tx_pos"], axis=1, keepdims=True)
    length = LIGHT_SPEED * grid.get("delay", np.full_like(grid["power"], np.nan))
    return np.nonzero((np.abs(length - distance) < 1e-3 * distance) & np.isfinite(grid["power"]))


def _in_our_frame(
    polar: Array, azimuth: Array, is_elevation: bool, is_reversed: bool
) -> tuple[Array, Array]:
    """Convert stored angles in degrees to a zenith and an azimuth in radians.

    `polar` is an elevation or a zenith. If `is_reversed`, the stored direction is the opposite.
    """
    zenith = 90 - polar if is_elevation else polar
    if is_reversed:
        return np.radians(180 - zenith), np.radians(azimuth % 360 - 180)
    return np.radians(zenith), np.radians(azimuth)


def _convention(scenario: DeepMimoLink, end: str) -> tuple[bool, bool]:
    """Tell whether the angles at one end, "aod" or "aoa", are elevations, and whether reversed.

    DeepMIMO's converter from NVIDIA's Aerial Omniverse Digital Twin (AODT) stores elevations, and
    stores arrivals as the direction of travel. The others store zeniths, and the direction from
    which a ray comes. The convention under which the direct rays match the geometry is taken, or
    else the one that the ray tracer's name suggests.
    """
    grid = scenario.matrices
    polar = grid[f"{end}_el"]
    is_aodt = any(name in _tracer(scenario) for name in ("aodt", "aerial"))
    # A zenith is never negative.
    is_elevation = is_aodt or bool((polar[np.isfinite(grid["power"])] < -_AGREEMENT_DEG).any())
    expected = is_elevation, is_aodt and end == "aoa"
    direct = _direct_rays(grid)
    if not len(direct[0]):
        return expected
    # The direct ray leaves towards the receiver, and arrives from the transmitter.
    way = (grid["rx_pos"][direct[0]] - grid["tx_pos"]) * (1 if end == "aod" else -1)
    true_zenith = np.arctan2(np.hypot(way[:, 0], way[:, 1]), way[:, 2])
    true_azimuth = np.arctan2(way[:, 1], way[:, 0])
    reversals = (False, True) if end == "aoa" else (False,)
    for convention in [expected, *itertools.product((False, True), reversals)]:
        zenith, azimuth = _in_our_frame(polar[direct], grid[f"{end}_az"][direct], *convention)
        # The sine of half the azimuths' difference is zero also if they differ by a whole turn.
        error = np.abs(zenith - true_zenith) + np.abs(np.sin((azimuth - true_azimuth) / 2))
        if np.degrees(np.median(error)) < _AGREEMENT_DEG:
            return convention
    return expected


def _angles(scenario: DeepMimoLink, rays: dict[str, Array]) -> dict[str, Array]:
    """Convert the angles in `rays`, DeepMIMO's matrices along the drives, to those of `Drives`."""
    angles = {}
    angles["zenith_t"], angles["azimuth_t"] = _in_our_frame(
        rays["aod_el"], rays["aod_az"], *_convention(scenario, "aod")
    )
    if "aoa_el" in rays and "aoa_az" in rays:
        if np.isfinite(rays["aoa_el"] + rays["aoa_az"]).all():
            angles["zenith_r"], angles["azimuth_r"] = _in_our_frame(
                rays["aoa_el"], rays["aoa_az"], *_convention(scenario, "aoa")
            )
        else:
            warnings.warn(
                f"{scenario.name}: some rays lack angles of arrival, so all are left out",
                stacklevel=3,
            )
    return angles


def load_deepmimo(
    folder: Any,
    *,
    link: Sequence[int] | None = None,
    routes: int | files.PathLike = receiver_grid.NUM_ROUTES,
    speed_m_per_s: Any = receiver_grid.SPEED_M_PER_S,
    period_s: float = receiver_grid.PERIOD_S,
    seed: int = 0,
    facing_deg: float | None = None,
    carrier_hz: float | None = None,
    has_carrier_phase: bool | None = None,
) -> Drives:
    """Make drives from a DeepMIMO 4 scenario, by laying routes over its grid of receivers.

    Each position takes the rays of the nearest receiver. The grid may be uneven. A route is refused
    if its distance from the nearest receiver exceeds 1.5 times the grid's longer step.

    If the grid has several heights, routes use the lowest, unless their table has a column `z`. A
    route that is more than 2.5 m above or below its receiver is refused, or gets a warning if it
    lies between the grid's lowest and highest points. All routes get the base station of `link`,
    whatever their table's column `site` says. If the table has times, they set the speed.

    DeepMIMO's powers are in dBW, and its angles are in degrees. `aod_el` and `aoa_el` count from
    the zenith. The exception is its converter from NVIDIA's Aerial Omniverse Digital Twin (AODT),
    which stores elevations, and stores arrivals as the direction of travel. We tell these
    conventions apart by comparing direct rays with the geometry, or else by the ray tracer's name.

    Args:
        folder: The scenario's folder, or what `deepmimo.load` returned.
        link: The (TX set, TX, RX set) to read. By default it is the first base station, with its
            largest set of receivers.
        routes: The number of routes to draw where rays arrive, or a file of routes: a table of
            waypoints, or the floating car data of the traffic simulator SUMO.
        speed_m_per_s: The users' speed, or the lowest and the highest speed of drawn routes.
        period_s: The time between two positions, in seconds.
        seed: The seed of the drawn routes.
        facing_deg: The azimuth of the array's broadside, from +x towards +y. By default it points
            to the middle of the receivers that rays reach.
        carrier_hz: The carrier frequency, which is needed if params.json does not state it.
        has_carrier_phase: Whether the stored phases include the carrier's phase over each delay. It
            is needed if params.json names neither Sionna nor InSite as the ray tracer.

    Returns:
        One drive for each route.

    Raises:
        ValueError: If a matrix or the link is missing, or the routes do not fit the grid.
    """
    scenario = read_scenario(folder, link, routes)
    grid = scenario.matrices
    frequency, has_phase = _carrier(scenario, carrier_hz, has_carrier_phase)
    points = checks.finite(f"{scenario.name}: rx_pos", grid["rx_pos"])
    is_covered = np.isfinite(grid["power"]).sum(1) > 0
    receivers = receiver_grid.ReceiverGrid(points, is_covered, scenario.name)
    facing = receiver_grid.facing_of(points[is_covered], grid["tx_pos"][0], facing_deg)
    site = Site(grid["tx_pos"][0], facing)
    # Each position along the routes gets the index of its receiver, and the number of its route.
    rows, drives = receivers.lay_routes(site, routes, speed_m_per_s, period_s, seed)
    exists = np.isfinite(grid["power"][rows])
    rays = {
        key: np.where(exists, values[rows], 0)
        for key, values in grid.items()
        if not key.endswith("_pos")
    }
    # The phase in whole turns, with the carrier's added where it is missing. Powers are in dBW.
    turns = rays["phase"] / 360 - (0 if has_phase else frequency * rays["delay"] % 1)
    arrays = {
        "gain": exists * 10 ** (rays["power"] / 20) * np.exp(1j * TWO_PI * turns),
        **_angles(scenario, rays),
        "delay": rays.get("delay"),
        "los": ((rays["inter"] == 0) & exists).any(1) if "inter" in rays else None,
        "sequence": drives,
        "facing_azimuth": np.full(len(rows), facing),
        "position": points[rows],
        "bs_position": grid["tx_pos"].repeat(len(rows), 0),
        "frequency": frequency,
        "period": period_s,
    }
    given = {name: values for name, values in arrays.items() if values is not None}
    return Drives.from_arrays(given, scenario.name)
