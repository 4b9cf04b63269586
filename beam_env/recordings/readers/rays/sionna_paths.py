"""Converts the `Paths` object of the ray tracer Sionna RT to drives.

A drive is the rays along one trajectory of a user. The env applies its own antenna array, so the
paths should be traced with one isotropic element at each end. This module only reads the object,
and does not import Sionna.

In the arrays that `Drives` takes, the suffix _t marks an angle of departure and _r one of arrival.
A call is one run of Sionna's solver, which returns one `Paths`.
"""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env.common import checks
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.rays import sionna_calls
from beam_env.recordings.records import sequences
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives, strongest_rays

# Sionna's name for each of our angles.
_ANGLES = {"zenith_t": "theta_t", "azimuth_t": "phi_t", "zenith_r": "theta_r", "azimuth_r": "phi_r"}
_ONE_ELEMENT = "PlanarArray(num_rows=1, num_cols=1, pattern='iso', polarization='V')"


def rays_of(paths: Any, frequency: float, transmitter: int = 0) -> dict[str, Array]:
    """Extract the rays from one transmitter.

    Args:
        paths: Sionna RT's `Paths`.
        frequency: The carrier in Hz, whose phase over each delay is added to the gain.
        transmitter: The transmitter's index.

    Returns:
        The gain, the delay and the four angles as `Drives` names them, each of the shape
        (receivers, rays). An invalid path has a gain of 0.
    """

    def table(values: Any) -> Array:
        # The axes are (receiver, antenna, transmitter, antenna, path), or the same without
        # antennas.
        array = np.array(values)
        return array[:, 0, transmitter, 0] if array.ndim == 5 else array[:, transmitter]

    valid = table(paths.valid)
    delay = np.where(valid, table(paths.tau), 0).astype(float)
    # Sionna's coefficients `a`, a real and an imaginary part, leave the carrier's phase out.
    gain = (table(paths.a[0]) + 1j * table(paths.a[1])) * np.exp(-1j * TWO_PI * frequency * delay)
    angles = {ours: table(getattr(paths, theirs)) for ours, theirs in _ANGLES.items()}
    return {"gain": np.where(valid, gain, 0), "delay": delay, **angles}


def is_paths(source: Any) -> bool:
    """Tell whether an object is Sionna RT's `Paths`, or a list of them."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    # Some mappings answer a request for an attribute with KeyError.
    return not isinstance(first, Mapping) and all(
        hasattr(first, name) for name in ("valid", "tau", "theta_t")
    )


def _is_isotropic(paths: Any, array: Any) -> bool:
    """Tell whether an array's element has a gain of 1 in a sample of directions."""
    vector = type(paths.targets.x)  # patterns take Mitsuba's arrays
    zenith, azimuth = np.meshgrid(np.linspace(0.1, 3.0, 7), np.linspace(-3.0, 3.0, 13))
    field = array.antenna_pattern.patterns[0](vector(zenith.ravel()), vector(azimuth.ravel()))
    gain = sum(np.array(part.real) ** 2 + np.array(part.imag) ** 2 for part in field)
    return bool(np.allclose(gain, 1, atol=1e-3))


def _check_antennas(calls: list[Any]) -> None:
    """Refuse an array at the transmitter, and warn of any antenna but a single isotropic one.

    A pattern cannot be divided out of the gains, since `Paths` does not keep its orientation.
    """
    problems = []
    # Check each pair of antenna arrays only once, since many calls share one.
    for paths in {(id(each.tx_array), id(each.rx_array)): each for each in calls}.values():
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
    """Return the rays of one call, with the positions of both ends and the line of sight."""
    checks.whole("transmitter", transmitter, 0, paths.num_tx - 1)
    rays = rays_of(paths, _frequency(paths), transmitter)
    # Sionna may list a target for each antenna of a receiver. Their mean is the receiver's
    # position.
    users = np.array(paths.targets).T.reshape(paths.num_rx, -1, 3).mean(1)
    site = np.array(paths.sources).T[transmitter]
    # A ray is direct if it is as long as the straight line, to within a millimetre.
    distance = np.linalg.norm(users - site, axis=1)[:, None]
    direct = np.abs(rays["delay"] * LIGHT_SPEED - distance) < 1e-3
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
    """Make drives from what Sionna RT's `PathSolver` returned.

    Trace with one isotropic antenna at each end, because the env applies its own array. An array at
    the transmitter is refused. Any other antenna pattern stays in the gains, with a warning. Of an
    array at the receiver, the first antenna is read, also with a warning.

    The calls in a list are read as time steps if each has one receiver, or if a receiver moves less
    than a third as far between calls as it is from the next receiver. An unclear list, or a drive
    that jumps, gets a warning.

    Args:
        paths: One `Paths`, whose receivers are the successive positions of a drive, or a list of
            them. In a list, each is a drive too, unless the calls are time steps. Then each
            receiver is a drive.
        sequence: The drive of each receiver, call after call, in place of that rule. If all calls
            have the same receivers, the labels of one call are enough.
        facing_deg: The azimuth of the array's broadside, from +x towards +y.
        period_s: The time between two positions in seconds, if it is known.
        transmitter: The index of the transmitter that is the base station.

    Returns:
        The drives, with the carrier's phase added to Sionna's coefficients.

    Raises:
        TypeError: If `paths` is something else.
        ValueError: If the transmitter has several antennas, or the calls differ in frequency.
    """
    if not is_paths(paths):
        raise TypeError(f"Expected Sionna RT's Paths or a list of them, got {type(paths).__name__}")
    calls = list(paths) if isinstance(paths, list | tuple) else [paths]
    _check_antennas(calls)
    if len(frequencies := {_frequency(each) for each in calls}) > 1:
        raise ValueError(f"These paths have the frequencies {sorted(frequencies)}. Keep one")
    parts = [_arrays(each, transmitter) for each in calls]
    lengths = [len(part["gain"]) for part in parts]
    # Sort each call's rays by power, and pad all calls to the same number of rays.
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
        "frequency": _frequency(calls[0]),
    }
    if period_s is not None:
        arrays["period"] = period_s
    drives = Drives.from_arrays(arrays, "Sionna RT paths")
    if sequence is None:
        sionna_calls.notice_jumps(drives)
    return drives
