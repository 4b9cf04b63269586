"""Rays from Sionna RT's `Paths`. It reads the object, and does not import Sionna."""

from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.jit import TWO_PI, Array
from beam_env.recordings.drives import LIGHT_SPEED, Drives, strongest_rays

_ANGLES = {"zenith_t": "theta_t", "azimuth_t": "phi_t", "zenith_r": "theta_r", "azimuth_r": "phi_r"}


def rays_of(paths: Any, frequency: float, transmitter: int = 0) -> dict[str, Array]:
    """The per-ray arrays of a drives file, with one row per receiver."""

    def table(values: Any) -> Array:
        array = np.array(values)
        return array[:, 0, transmitter, 0] if array.ndim == 5 else array[:, transmitter]

    valid = table(paths.valid)
    delay = np.where(valid, table(paths.tau), 0).astype(float)
    # Sionna's coefficients leave the carrier's phase out.
    gain = (table(paths.a[0]) + 1j * table(paths.a[1])) * np.exp(-1j * TWO_PI * frequency * delay)
    angles = {ours: table(getattr(paths, theirs)) for ours, theirs in _ANGLES.items()}
    return {"gain": np.where(valid, gain, 0), "delay": delay, **angles}


def is_paths(source: Any) -> bool:
    first = source[0] if isinstance(source, list | tuple) and source else source
    return all(hasattr(first, name) for name in ("valid", "tau", "theta_t"))


def _arrays(paths: Any, transmitter: int) -> dict[str, Array]:
    if paths.tx_array.num_ant > 1:
        raise ValueError(
            "These paths were traced with an array at the transmitter, but the env "
            "applies its own. "
            "Trace with PlanarArray(num_rows=1, num_cols=1, pattern='iso', polarization='V')"
        )
    checks.whole("transmitter", transmitter, 0, paths.num_tx - 1)
    rays = rays_of(paths, _frequency(paths), transmitter)
    users = np.array(paths.targets).T.reshape(paths.num_rx, -1, 3).mean(1)
    site = np.array(paths.sources).T[transmitter]
    direct = (
        np.abs(rays["delay"] * LIGHT_SPEED - np.linalg.norm(users - site, axis=1)[:, None]) < 1e-3
    )
    places = {
        "position": users,
        "bs_position": np.tile(site, (len(users), 1)),
        "los": (direct & (rays["gain"] != 0)).any(1),
    }
    return rays | places


def _frequency(paths: Any) -> float:
    return float(np.array(paths._frequency).item())  # `Paths` keeps it, and offers no property


def drives_from_sionna(
    paths: Any,
    *,
    sequence: Any = None,
    facing_deg: float = 0.0,
    period_s: float | None = None,
    transmitter: int = 0,
) -> Drives:
    """Drives from what Sionna RT's `PathSolver` returned for one isotropic antenna.

    paths: a `Paths`, whose receivers are the positions in order, or a list of them.
    sequence: the drive of each position. By default each `Paths` is a drive, unless all have one
    receiver: then they are the steps of one drive.
    facing_deg: where the array faces, from +x towards +y.
    """
    if not is_paths(paths):
        raise TypeError(f"Expected Sionna RT's Paths or a list of them, got {type(paths).__name__}")
    every = list(paths) if isinstance(paths, list | tuple) else [paths]
    parts = [_arrays(each, transmitter) for each in every]
    lengths, width = (
        [len(part["gain"]) for part in parts],
        max(1, *(part["gain"].shape[1] for part in parts)),
    )
    for part in parts:
        part |= strongest_rays({name: part[name] for name in ("gain", "delay", *_ANGLES)}, width)
    arrays: dict[str, Any] = {
        name: np.concatenate([part[name] for part in parts]) for name in parts[0]
    }
    if sequence is None:
        sequence = np.repeat(np.arange(len(parts)) * (max(lengths) > 1), lengths)
    facing = np.radians(checks.number("facing_deg", facing_deg, -360, 360))
    arrays |= {
        "sequence": sequence,
        "facing_azimuth": np.full(sum(lengths), facing),
        "frequency": _frequency(every[0]),
    }
    return Drives.from_arrays(
        arrays | ({} if period_s is None else {"period": period_s}), "Sionna RT paths"
    )
