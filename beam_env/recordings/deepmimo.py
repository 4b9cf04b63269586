"""Drives over the grid of positions in a DeepMIMO 4 scenario folder."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.common import checks, files
from beam_env.common.jit import TWO_PI, Array
from beam_env.recordings import matrices
from beam_env.recordings.drives import Drives
from beam_env.recordings.routes import Site, read_routes
from beam_env.recordings.streets import RouteOptions, Streets, checked_route_options

_NAME = re.compile(r"(\w+)_t(\d+)_tx(\d+)_r(\d+)\.(npz|mat|npy)", re.IGNORECASE)
_REQUIRED = ("power", "phase", "aod_az", "aod_el", "rx_pos")
# Whether each ray tracer's converter leaves the carrier's phase in.
_HAS_CARRIER_PHASE = {"sionna": False, "insite": True}
_MAX_CELLS = 25_000_000


def _matrices(folder: Path, link: Sequence[int] | None) -> dict[str, Array]:
    links: dict[tuple[int, ...], dict[str, Path]] = {}
    for file in sorted(folder.iterdir()):
        if match := _NAME.fullmatch(file.name):
            links.setdefault(tuple(map(int, match.groups()[1:4])), {})[match[1].lower()] = file
    if not links:
        raise ValueError(
            f"{folder} holds no matrices such as power_t000_tx000_r001.npz. Pass the folder of a "
            "DeepMIMO 4 scenario, or of one of its scenes"
        )
    if link is None:  # base stations also list each other as receivers, in far smaller files
        link = max(
            links,
            key=lambda key: (
                key[0] != key[2],
                -key[0],
                -key[1],
                max(f.stat().st_size for f in links[key].values()),
            ),
        )
    if (found := links.get(tuple(np.ravel(link).tolist()))) is None:
        raise ValueError(
            f"{folder} has no link {link}. Set ray_link to one of its (TX set, TX, RX set): "
            f"{list(links)[:20]}"
        )
    result = {}
    for key in (*_REQUIRED, "delay", "tx_pos", "inter"):
        if key in found:
            content = matrices.read_matrices(
                files.existing(found[key], "matrix", matrices.MAX_MEGABYTES)
            )
            values = content.get(key, next(iter(content.values()), None))
            result[key] = np.atleast_2d(checks.real_array(str(found[key]), values))
        elif key in _REQUIRED:
            raise ValueError(
                f"{folder} lacks the matrix {key} of the link {link}. Pass a folder that holds "
                f"{', '.join(_REQUIRED)}: download or convert the scenario again"
            )
    shapes = dict.fromkeys(result, result["power"].shape) | {
        "rx_pos": (len(result["power"]), 3),
        "tx_pos": (1, 3),
    }
    for key, values in result.items():
        if values.shape != shapes[key]:
            raise ValueError(
                f"{found[key]} has shape {values.shape}, but power implies {shapes[key]}. "
                "Convert it again"
            )
    return result


def _carrier(
    folder: Path, given: float | None, has_phase: bool | None
) -> tuple[float | None, bool]:
    file = next(
        (f for f in (folder / "params.json", folder.parent / "params.json") if f.is_file()), None
    )
    content = files.read_json(file) if file else {}
    stated = content.get("rt_params", {}) if isinstance(content, dict) else {}
    if has_phase is None:
        tracer = str(stated.get("raytracer_name", "")).lower()
        has_phase = next((has for name, has in _HAS_CARRIER_PHASE.items() if name in tracer), None)
    if has_phase is None:
        raise ValueError(
            f"{folder / 'params.json'} names no ray tracer that we know, so its phases "
            "may lack the "
            "carrier's. Pass ray_has_carrier_phase: True (as InSite) or False (as Sionna)"
        )
    frequency = given or stated.get("frequency")
    if frequency is None and not has_phase:
        raise ValueError(f"{folder / 'params.json'} states no frequency. Pass ray_carrier_hz")
    return frequency and checks.number("The carrier, in Hz,", frequency, 1e6, 1e13), bool(has_phase)


def _drawn_routes(
    points: Array, spacing: float, site: Site, count: int, options: RouteOptions, seed: int
) -> list[Array]:
    corner = points.min(0)
    cells = np.rint((points - corner) / spacing).astype(int)
    checks.whole(
        "The grid's cells (give routes as a table)", int(np.prod(cells.max(0) + 1.0)), 1, _MAX_CELLS
    )
    is_open = np.zeros(cells.max(0) + 1, bool)
    is_open[tuple(cells.T)] = True
    streets, rng = (
        Streets(is_open, corner, np.full(2, spacing), kerb_m=0),
        np.random.default_rng(seed),
    )
    distances = np.linalg.norm(points - site.position[:2], axis=1)
    reach = min(max(options.reach_m, 3 * distances.min()), 1.01 * distances.max())
    length = min(options.length_m, 0.7 * float(np.ptp(points, axis=0).max()))
    for shortened in (length, length / 2, length / 4):
        routes = streets.draw_routes(
            site, count, options._replace(length_m=shortened, reach_m=reach), rng
        )
        if len(routes) == count:
            return routes
    raise ValueError(
        "Found no routes in front of the base station. Set ray_facing_deg, lower "
        "ray_speed_m_per_s or ray_period_s, or give ray_routes as a table"
    )


def load_deepmimo(
    folder: files.PathLike,
    *,
    link: Sequence[int] | None = None,
    routes: int | files.PathLike = 16,
    speed_m_per_s: Any = (8.0, 17.0),
    period_s: float = 0.08,
    seed: int = 0,
    facing_deg: float | None = None,
    carrier_hz: float | None = None,
    has_carrier_phase: bool | None = None,
) -> Drives:
    """Lay routes over a scenario. Each position takes the rays of the nearest grid point.

    link: (TX set, TX, RX set); by default the first base station and its largest grid.
    routes: how many to draw where rays arrive, or a table of waypoints.
    facing_deg: from +x towards +y; by default towards the middle of what the base station covers.
    carrier_hz, has_carrier_phase: needed only where params.json does not tell.
    """
    from scipy.spatial import KDTree

    options, place = (
        checked_route_options(speed_m_per_s, period_s, 90, 130),
        Path(folder).expanduser(),
    )
    grid = _matrices(place, link)
    frequency, has_phase = _carrier(place, carrier_hz, has_carrier_phase)
    if not has_phase and "delay" not in grid:
        raise ValueError(
            f"{folder} lacks the matrix delay, which the carrier's phase needs. Convert it again"
        )
    exists, points = (
        np.isfinite(grid["power"]),
        checks.finite(f"{folder}: rx_pos", grid["rx_pos"])[:, :2],
    )
    covered, tree = points[exists.any(1)], KDTree(points)
    if len(covered) < 2 or not (spacing := float(np.median(tree.query(points[:1000], 2)[0][:, 1]))):
        raise ValueError(f"{folder}: rays reach fewer than 2 places. Pick another ray_link")
    if "tx_pos" not in grid:
        raise ValueError(
            f"{folder} lacks the matrix tx_pos. Download or convert the scenario again"
        )
    ahead = covered.mean(0) - grid["tx_pos"][0, :2]
    facing = (
        np.arctan2(ahead[1], ahead[0])
        if facing_deg is None
        else np.radians(checks.number("ray_facing_deg", facing_deg, -360, 360))
    )
    if isinstance(routes, int):
        site, count = (
            Site(grid["tx_pos"][0], float(facing)),
            checks.whole("ray_routes", routes, 1, 100_000),
        )
        lines = _drawn_routes(
            covered, spacing, site, count, options, checks.whole("ray_seed", seed, 0, 2**64)
        )
    else:
        lines = [
            r.points[:, :2]
            for r in read_routes(routes, float(np.mean(options.speed_m_per_s)), period_s)
        ]
    gaps, rows = tree.query(np.concatenate(lines))
    if not isinstance(routes, int) and gaps.max() > 1.5 * spacing:
        raise ValueError(
            f"{routes}: a route passes {gaps.max():.3g} m from the nearest grid point. "
            "Give x and y "
            f"in the scenario's metres, from {points.min(0)} to {points.max(0)}"
        )
    own = {
        key: np.where(exists[rows], values[rows], 0)
        for key, values in grid.items()
        if key[-4:] != "_pos"
    }
    turns = own["phase"] / 360 - (0 if has_phase else frequency * own["delay"] % 1)
    arrays = {
        "gain": exists[rows] * 10 ** (own["power"] / 20) * np.exp(1j * TWO_PI * turns),
        "zenith_t": np.radians(own["aod_el"]),
        "azimuth_t": np.radians(own["aod_az"]),
        "delay": own.get("delay"),
        "los": ((own["inter"] == 0) & exists[rows]).any(1) if "inter" in own else None,
        "sequence": np.repeat(np.arange(len(lines)), [len(line) for line in lines]),
        "facing_azimuth": np.full(len(rows), facing),
        "position": grid["rx_pos"][rows],
        "bs_position": grid["tx_pos"].repeat(len(rows), 0),
        "frequency": frequency,
        "period": period_s,
    }
    return Drives.from_arrays({k: v for k, v in arrays.items() if v is not None}, str(folder))
