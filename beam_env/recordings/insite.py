"""Drives from Wireless InSite's receivers: along a route of them, or over a grid."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common import checks, files
from beam_env.common.jit import TWO_PI, Array
from beam_env.recordings import insite_file, receiver_grid, sequences
from beam_env.recordings.drives import LIGHT_SPEED, Drives
from beam_env.recordings.links import chosen_link
from beam_env.recordings.routes import Site
from beam_env.recordings.streets import checked_route_options

_NAME = re.compile(r"\.paths\.t(\d+)_(\d+)\.r(\d+)\.p2m$", re.IGNORECASE)
_JUMP = 5  # times the steps before and after it


def paths_files(folder: Path) -> list[Path]:
    return sorted(
        file
        for file in folder.iterdir()
        if _NAME.search(file.name) and not file.name.startswith("._")
    )


def _file_of(path: Path, link: Sequence[int] | None) -> Path:
    if link is None and not path.is_dir():
        return path
    links: dict[tuple[int, ...], Path] = {}
    for file in paths_files(path) if path.is_dir() else [path]:
        if not (match := _NAME.search(file.name)):
            raise ValueError(f"{file} holds one link. Leave out ray_link")
        transmitter, transmitter_set, receiver_set = map(int, match.groups())
        if links.setdefault((transmitter_set, transmitter, receiver_set), file) != file:
            raise ValueError(f"{path} holds the paths of several projects. Pass one file")
    sizes = {key: file.stat().st_size for key, file in links.items()}
    return links[chosen_link(sizes, link, str(path))]


def _gains(receivers: insite_file.Receivers, carrier_hz: float | None, file: Path) -> Array:
    """Powers are in dBm, so they are gains if 0 dBm was sent."""
    amplitude = 10 ** (receivers.power / 20)
    if receivers.phase is not None:
        return amplitude * np.exp(1j * np.radians(receivers.phase))
    problem = f"{file} has no phases, as older versions of Wireless InSite write none"
    if carrier_hz is None:
        raise ValueError(f"{problem}. Pass ray_carrier_hz to take them from the paths' lengths")
    warnings.warn(f"{problem}. They follow the paths' lengths, without reflections'", stacklevel=3)
    return amplitude * np.exp(-1j * TWO_PI * carrier_hz * receivers.length / LIGHT_SPEED)


def _is_grid(points: Array) -> bool:
    """A grid is listed row by row, so it leaps back again and again. points: without gaps."""
    moves = np.diff(points[:, :2], axis=0)
    lengths = np.linalg.norm(moves, axis=1)
    turns_back = (moves[1:] * moves[:-1]).sum(1) < 0
    return bool((turns_back & (lengths[1:] > 1.9 * np.median(lengths))).sum() >= 2)


def _drives_in_order(points: Array, file: Path) -> Array:
    """The drive of each receiver of a route: a new one starts after a jump."""
    moves = np.diff(points, axis=0)
    lengths = np.linalg.norm(moves, axis=1)
    around = np.pad(lengths, 1)
    is_jump = lengths > _JUMP * np.maximum(around[:-2], around[2:]).clip(np.median(lengths))
    if ((moves[1:] * moves[:-1]).sum(1) < 0).sum() > max(0.3 * len(moves), 2):
        warnings.warn(
            f"{file}: in their order the receivers zigzag, and are no route. Trace a route or a "
            "grid, or give each receiver's drive as `sequence`",
            stacklevel=3,
        )
    return np.append(0, np.cumsum(is_jump))


def _interpolated(positions: Array) -> Array:
    """A route's receivers are evenly spaced, which places those that no path reaches."""
    from scipy.interpolate import make_interp_spline

    is_known = np.isfinite(positions[:, 0])
    line = make_interp_spline(np.flatnonzero(is_known), positions[is_known], k=1)
    return np.where(is_known[:, None], positions, line(np.arange(len(positions))))


def load_insite(
    path: files.PathLike,
    *,
    link: Sequence[int] | None = None,
    routes: int | files.PathLike | None = None,
    sequence: Any = None,
    speed_m_per_s: Any = None,
    period_s: float | None = None,
    seed: int = 0,
    facing_deg: float | None = None,
    carrier_hz: float | None = None,
) -> Drives:
    """Drives from a paths.p2m file, or from the folder of a study area.

    Receivers along a route are its positions. Over a grid of them, or if `routes` is given, routes
    are laid as by `load_deepmimo`.
    sequence: the drive of each receiver, in place of either.
    """
    if routes is not None and sequence is not None:
        raise ValueError("routes and sequence each set the drives. Pass only one")
    if carrier_hz is not None:
        checks.number("ray_carrier_hz, in Hz,", carrier_hz, 1e6, 1e13)
    file = _file_of(Path(path).expanduser(), link)
    receivers = insite_file.read_paths(file)
    gain = _gains(receivers, carrier_hz, file)
    points = receivers.position
    is_covered = np.count_nonzero(gain, axis=1) > 0
    if is_covered.sum() < 2:
        raise ValueError(f"{file}: rays reach fewer than 2 receivers. Trace a route or a grid")
    facing = receiver_grid.facing_of(points[is_covered], receivers.bs_position, facing_deg)
    placed = np.flatnonzero(np.isfinite(points[:, 0]))
    if sequence is None and (routes is not None or _is_grid(points[placed])):
        grid = receiver_grid.ReceiverGrid(points[placed], is_covered[placed], str(file))
        period_s = receiver_grid.PERIOD_S if period_s is None else period_s
        rows, drives = grid.lay_routes(
            Site(receivers.bs_position, facing),
            receiver_grid.NUM_ROUTES if routes is None else routes,
            receiver_grid.SPEED_M_PER_S if speed_m_per_s is None else speed_m_per_s,
            period_s,
            seed,
        )
        rows = placed[rows]
    else:
        points = _interpolated(points)
        labels = _drives_in_order(points, file) if sequence is None else np.ravel(sequence)
        if len(labels) != len(points):
            raise ValueError(f"{file} has {len(points)} receivers. Give each a label in sequence")
        rows = sequences.gathered(labels)
        drives = labels[rows]
        period_s = _period_of_route(points[rows], speed_m_per_s, period_s)
    arrays = {
        "gain": gain[rows],
        "delay": receivers.delay[rows],
        "zenith_t": np.radians(receivers.zenith_t[rows]),
        "azimuth_t": wrap_phases(np.radians(receivers.azimuth_t[rows])),
        "zenith_r": np.radians(receivers.zenith_r[rows]),
        "azimuth_r": wrap_phases(np.radians(receivers.azimuth_r[rows])),
        "los": receivers.is_direct[rows].any(1),
        "sequence": drives,
        "facing_azimuth": np.full(len(rows), facing),
        "position": points[rows],
        "bs_position": np.tile(receivers.bs_position, (len(rows), 1)),
        "frequency": carrier_hz,
        "period": period_s,
    }
    return Drives.from_arrays({k: v for k, v in arrays.items() if v is not None}, str(file))


def _period_of_route(points: Array, speed_m_per_s: Any, period_s: float | None) -> float | None:
    if speed_m_per_s is None:
        return period_s
    if period_s is not None:
        raise ValueError(
            "Along a route of receivers, their spacing ties the period to the speed. Pass only one "
            "of ray_period_s and ray_speed_m_per_s"
        )
    speeds = checked_route_options(speed_m_per_s, 1, 1, 1).speed_m_per_s
    return float(np.median(np.linalg.norm(np.diff(points, axis=0), axis=1)) / np.mean(speeds))
