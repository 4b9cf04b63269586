"""Makes drives from the receivers of the ray tracer Wireless InSite.

A drive is the rays along one trajectory of a user. InSite's files have no times, and do not say how
the receivers relate, so there are three cases:

- The receivers lie along routes, and each route is a drive.
- The receivers form a grid, and we lay routes over it.
- There is one run of the ray tracer for each time step, and each receiver is a moving user.

`insite_file.Receivers` has a row for each receiver (at each time step) and a column for each ray.
Its powers are in dBm, its angles in degrees and its lengths in metres. The suffix _t marks an angle
of departure, and _r one of arrival. The site is the base station.
"""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from beam_env.arrays.phases import wrap_phases
from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.mobility.routes import Site
from beam_env.recordings.readers.mobility.streets import checked_route_options
from beam_env.recordings.readers.rays import (
    insite_file,
    insite_folders,
    receiver_grid,
    receiver_order,
)
from beam_env.recordings.records import sequences
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives

_SAME_PLACE_M = 1e-3  # a receiver that moves less than this stands still


def _gains(receivers: insite_file.Receivers, carrier_hz: float | None, file: Path) -> Array:
    """Return the complex gains (receivers, rays). InSite's dBm are gains if 0 dBm was sent."""
    amplitude = 10 ** (receivers.power / 20)
    if receivers.phase is not None:
        return amplitude * np.exp(1j * np.radians(receivers.phase))
    problem = f"{file} has no phases, as older versions of Wireless InSite write none"
    if carrier_hz is None:
        raise ValueError(f"{problem}. Pass ray_carrier_hz to take them from the paths' lengths")
    warnings.warn(
        f"{problem}. They follow the paths' lengths, without the shifts that reflections add",
        stacklevel=3,
    )
    return amplitude * np.exp(-1j * TWO_PI * carrier_hz * receivers.length / LIGHT_SPEED)


def _drives_over_time(points: Array, num_steps: int, source: Path) -> Array:
    """Label the drives, where `points` lists each receiver's position at every time step in turn.

    A receiver starts another drive where it jumps. The label -1 marks a position on no drive.
    """
    users = points.reshape(-1, num_steps, 3)
    # Find how far each receiver ranges along each axis. `fmax` and `fmin` pass over NaN.
    if not (np.fmax.reduce(users, 1) - np.fmin.reduce(users, 1) > _SAME_PLACE_M).any():
        raise ValueError(
            f"{source}: no receiver moves from one folder to the next, so these are no time steps "
            "of a drive. Pass one of the folders"
        )
    drives = np.array([receiver_order.drives_in_order(user) for user in users])
    # Each user's drives count from 0, so shift them to make the labels of all users differ.
    return np.where(drives < 0, -1, drives + num_steps * np.arange(len(users))[:, None]).ravel()


def _rows_with_a_place(points: Array, labels: Array, source: Path) -> Array:
    """Return the indices of the receivers whose position is known, grouped by their drive."""
    kept = np.flatnonzero(np.isfinite(points[:, 0]))
    if len(kept) < len(points):
        warnings.warn(
            f"{source}: left out {len(points) - len(kept)} position(s) that no path reaches, and "
            "that lie along no drive. To place them, keep InSite's power output beside the paths",
            stacklevel=3,
        )
    return kept[sequences.gathered(labels[kept])]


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
    """Make drives from Wireless InSite's output.

    Args:
        path: A paths.p2m file, the folder of a study area, or a folder with a run for each time
            step.
        link: The (TX set, TX, RX set) to read from a folder. By default it is the first.
        routes: The number of routes to draw over the receivers, or a file of routes. By default,
            routes are drawn only if the receivers form a grid.
        sequence: The drive of each receiver, in place of what their order suggests.
        speed_m_per_s: The users' speed, or its range. Along a route of receivers it sets the
            period.
        period_s: The time between two positions.
        seed: The seed of drawn routes.
        facing_deg: The azimuth of the array's broadside, from +x towards +y. By default it points
            to the middle of the receivers that rays reach.
        carrier_hz: The carrier frequency, which is needed if the file has no phases.

    Returns:
        The drives.

    Raises:
        ValueError: If a file is malformed, or the options contradict each other or the files.
    """
    if routes is not None and sequence is not None:
        raise ValueError("routes and sequence each set the drives. Pass only one")
    if carrier_hz is not None:
        checks.number("ray_carrier_hz, in Hz,", carrier_hz, 1e6, 1e13)
    path = Path(path).expanduser()
    steps = insite_folders.files_to_read(path, link, routes)
    is_timed = len(steps) > 1
    if is_timed and (routes is not None or sequence is not None):
        raise ValueError(
            f"The {len(steps)} runs in {path} are time steps, which set the drives. Leave out "
            "ray_routes and sequence, or pass one run"
        )
    file = path if is_timed else steps[0]
    receivers = insite_file.read_time_steps(steps) if is_timed else insite_file.read_paths(file)
    if not receivers.power.size:
        raise ValueError(f"{file}: no path reaches any receiver. Pick another transmitter's file")
    gain = _gains(receivers, carrier_hz, file)
    points = receivers.position
    is_covered = np.count_nonzero(gain, axis=1) > 0
    if is_covered.sum() < 2:
        raise ValueError(f"{file}: rays reach fewer than 2 receivers. Trace a route or a grid")
    site = receivers.bs_position[is_covered.argmax()]
    facing = receiver_grid.facing_of(points[is_covered], site, facing_deg)

    # Find the receiver (`rows`) and the drive of each position.
    is_by_order = sequence is None and routes is None and not is_timed
    if is_by_order:
        receiver_order.notice_disorder(points, str(file))
    if routes is not None or (is_by_order and receiver_order.is_grid(points)):
        placed = np.flatnonzero(np.isfinite(points[:, 0]))
        grid = receiver_grid.ReceiverGrid(points[placed], is_covered[placed], str(file))
        period_s = receiver_grid.PERIOD_S if period_s is None else period_s
        rows, drives = grid.lay_routes(
            Site(site, facing),
            receiver_grid.NUM_ROUTES if routes is None else routes,
            receiver_grid.SPEED_M_PER_S if speed_m_per_s is None else speed_m_per_s,
            period_s,
            seed,
        )
        rows = placed[rows]
    else:
        if is_timed:
            labels = _drives_over_time(points, len(steps), file)
        elif is_by_order:
            labels = receiver_order.drives_in_order(points)
        else:
            labels = np.ravel(sequence)
        if len(labels) != len(points):
            raise ValueError(f"{file} has {len(points)} receivers. Give each a label in sequence")
        points = receiver_order.placed(points, labels)
        rows = _rows_with_a_place(points, labels, file)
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
        "bs_position": np.where(np.isnan(receivers.bs_position), site, receivers.bs_position)[rows],
        "frequency": carrier_hz,
        "period": period_s,
    }
    given = {name: values for name, values in arrays.items() if values is not None}
    return Drives.from_arrays(given, str(file))


def _period_of_route(points: Array, speed_m_per_s: Any, period_s: float | None) -> float | None:
    """Return the stated period, or else the receivers' median spacing over the stated speed."""
    if speed_m_per_s is None:
        return period_s
    if period_s is not None:
        raise ValueError(
            "Along a route of receivers, their spacing ties the period to the speed. Pass only one "
            "of ray_period_s and ray_speed_m_per_s"
        )
    # Only the speed needs checking, so the other options get any valid value.
    speeds = checked_route_options(speed_m_per_s, period_s=1, length_m=1, reach_m=1).speed_m_per_s
    return float(np.median(np.linalg.norm(np.diff(points, axis=0), axis=1)) / np.mean(speeds))
