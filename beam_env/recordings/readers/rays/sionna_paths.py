"""Rays from Sionna RT's `Paths`. It reads the object, and does not import Sionna."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.rays import sionna_calls
from beam_env.recordings.records import sequences
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives, strongest_rays

_ANGLES = {"zenith_t": "theta_t", "azimuth_t": "phi_t", "zenith_r": "theta_r", "azimuth_r": "phi_r"}
_ONE_ELEMENT = "PlanarArray(num_rows=1, num_cols=1, pattern='iso', polarization='V')"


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
    # Some mappings answer a request for an attribute with KeyError.
    return not isinstance(first, Mapping) and all(
        hasattr(first, name) for name in ("valid", "tau", "theta_t")
    )


def _is_isotropic(paths: Any, array: Any) -> bool:
    vector = type(paths.targets.x)  # patterns take Mitsuba's arrays
    zenith, azimuth = np.meshgrid(np.linspace(0.1, 3.0, 7), np.linspace(-3.0, 3.0, 13))
    field = array.antenna_pattern.patterns[0](vector(zenith.ravel()), vector(azimuth.ravel()))
    gain = sum(np.array(part.real) ** 2 + np.array(part.imag) ** 2 for part in field)
    return bool(np.allclose(gain, 1, atol=1e-3))


def _check_antennas(every: list[Any]) -> None:
    """`Paths` does not keep how the antennas were turned, so their patterns cannot be undone."""
    problems = []
    for paths in {(id(each.tx_array), id(each.rx_array)): each for each in every}.values():
        if paths.tx_array.num_ant > 1:
            raise ValueError(
                "These paths were traced with an array at the transmitter, but the env applies "
                f"its own. Trace with {_ONE_ELEMENT}"
            )
        if not _is_isotropic(paths, paths.tx_array):
            problems.append(
                "the transmitter's pattern is in the gains, and the env applies its own element "
                "on top unless element='isotropic'"
            )
        if paths.rx_array.num_ant > 1:
            problems.append(
                f"only the first of the receiver's {paths.rx_array.num_ant} antennas is read"
            )
        if not _is_isotropic(paths, paths.rx_array):
            problems.append("the receiver's pattern is in the gains")
    if problems:
        warnings.warn(
            f"These paths were not traced with one isotropic element at each end: "
            f"{'; '.join(dict.fromkeys(problems))}. Trace with {_ONE_ELEMENT}",
            stacklevel=3,
        )


def _arrays(paths: Any, transmitter: int) -> dict[str, Array]:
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
    sequence: the drive of each position, call after call; or of each receiver, if every call has
    the same. By default each `Paths` is a drive, unless the receivers move on from call to call:
    then the calls are time steps, and each receiver is a drive.
    facing_deg: where the array faces, from +x towards +y.
    """
    if not is_paths(paths):
        raise TypeError(f"Expected Sionna RT's Paths or a list of them, got {type(paths).__name__}")
    every = list(paths) if isinstance(paths, list | tuple) else [paths]
    _check_antennas(every)
    if len(frequencies := {_frequency(each) for each in every}) > 1:
        raise ValueError(f"These paths have the frequencies {sorted(frequencies)}. Keep one")
    parts = [_arrays(each, transmitter) for each in every]
    lengths = [len(part["gain"]) for part in parts]
    width = max(1, *(part["gain"].shape[1] for part in parts))
    for part in parts:
        part |= strongest_rays({name: part[name] for name in ("gain", "delay", *_ANGLES)}, width)
    if sequence is None:
        labels = sionna_calls.found_labels([part["position"] for part in parts])
    else:
        labels = sionna_calls.given_labels(sequence, lengths)
    order = sequences.gathered(labels)
    arrays: dict[str, Any] = {
        name: np.concatenate([part[name] for part in parts])[order] for name in parts[0]
    }
    facing = np.radians(checks.number("facing_deg", facing_deg, -360, 360))
    arrays |= {
        "sequence": labels[order],
        "facing_azimuth": np.full(sum(lengths), facing),
        "frequency": _frequency(every[0]),
    }
    if period_s is not None:
        arrays["period"] = period_s
    drives = Drives.from_arrays(arrays, "Sionna RT paths")
    if sequence is None:
        sionna_calls.notice_jumps(drives)
    return drives
