"""Screens that drift past the user, and what they cost each ray: TR 38.901's blockage model B.

These are pure functions of arrays. Places are metres from the user's antenna, on the scene's axes.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws
from beam_env.recordings.records.drives import LIGHT_SPEED, Drives

USUAL_PERIOD_S, USUAL_CARRIER_HZ = 0.08, 28e9  # for drives that state none
_USER_HEIGHT_M = 1.5
_SPEED_SPREAD = 0.25  # relative


@dataclass(frozen=True, kw_only=True)
class BlockerOptions:
    count: int = 0
    distance_m: tuple[float, ...] = (2.0, 8.0)  # the least and the greatest
    speed_m_per_s: float = 2.0
    sizes_m: tuple[float, ...] = (0.3, 1.7, 4.8, 2.5)  # widths and heights, which take turns


class Screens(NamedTuple):
    centres: Array  # (positions, screens, 3)
    widths: Array  # (screens,)
    heights: Array  # (screens,)


def first_arrival(drives: Drives, drive: int) -> float:
    """The azimuth from which a drive's first and strongest ray arrives.

    Random directions count from it, so that no episode depends on how the scene's axes lie.
    """
    assert drives.azimuth_r is not None
    first, end = drives.bounds[drive : drive + 2]
    at = first + drives.gain[first:end].any(1).argmax()
    return float(drives.azimuth_r[at, np.abs(drives.gain[at]).argmax()])


def draw_screens(options: BlockerOptions, drives: Drives, drive: int, key: np.uint64) -> Screens:
    """An episode's screens. Each stands on the ground, and circles the user at its own distance."""
    rng = np.random.default_rng([int(key), draws.BLOCKAGE, drive])
    # One row of draws per screen, so that adding screens leaves the others as they were.
    reach, start, pace, way = rng.random((options.count, 4)).T
    distance = min(options.distance_m) + reach * (max(options.distance_m) - min(options.distance_m))
    speed = np.sign(way - 0.5) * options.speed_m_per_s * (1 + _SPEED_SPREAD * (2 * pace - 1))
    times = (drives.period or USUAL_PERIOD_S) * np.arange(
        drives.bounds[drive + 1] - drives.bounds[drive]
    )
    azimuth = first_arrival(drives, drive) + TWO_PI * start + np.outer(times, speed / distance)
    widths, heights = np.resize(options.sizes_m, (options.count, 2)).T
    centres = np.empty((*azimuth.shape, 3))
    centres[..., 0], centres[..., 1] = distance * np.cos(azimuth), distance * np.sin(azimuth)
    centres[..., 2] = heights / 2 - _USER_HEIGHT_M
    return Screens(centres, widths, heights)


def _between_edges(along: Array, offset: Array, size: Array, wavelength: float) -> Array:
    """F₁ + F₂ for two opposite edges, with F = atan(±(π/2) √(π Δ / λ)) / π.

    along, offset: the screen's centre, along the ray and across it. Δ is the detour over an edge,
    √(along² + edge²) − along, in a form that does not cancel.
    """
    edges = np.array([size / 2 + offset, size / 2 - offset])  # positive if the ray passes inside
    root_detours = edges / np.sqrt(np.sqrt(along**2 + edges**2) + (np.abs(along) + 1e-12))
    return np.arctan(np.pi / 2 * (np.pi / wavelength) ** 0.5 * root_detours).sum(0) / np.pi


def screen_amplitudes(screens: Screens, zenith: Array, azimuth: Array, wavelength: float) -> Array:
    """What the screens leave of each ray: the product of 1 − (F_top + F_bottom)(F_left + F_right).

    zenith, azimuth: (positions, rays), of arrival. Each screen turns to face each ray, whose
    source counts as far away.
    """
    # The axes are (screens, rays, positions), since NumPy is quickest along a long last one.
    x, y, z = np.ascontiguousarray(screens.centres.T, np.float32)[:, :, None]
    angles = np.array([zenith.T, azimuth.T], np.float32)
    (up, east), (level, north) = np.cos(angles), np.sin(angles)
    widths, heights = np.array(screens[1:], np.float32)[..., None, None]
    ahead, aside = x * east + y * north, y * east - x * north
    along, above = ahead * level + z * up, z * level - ahead * up
    covered = _between_edges(ahead, aside, widths, wavelength)
    covered *= _between_edges(along, above, heights, wavelength)
    return (1 - covered * ((ahead > 0) & (along > 0))).prod(0).T


def ray_amplitudes(screens: Screens, drives: Drives, drive: int) -> Array:
    """(positions, rays): the same for one drive."""
    assert drives.zenith_r is not None and drives.azimuth_r is not None
    samples = slice(*drives.bounds[drive : drive + 2])
    wavelength = LIGHT_SPEED / (drives.frequency or USUAL_CARRIER_HZ)
    return screen_amplitudes(
        screens, drives.zenith_r[samples], drives.azimuth_r[samples], wavelength
    )


def is_blocked(powers: Array, amplitudes: Array) -> Array:
    """(positions,): whether the screens take 10 dB or more from the strongest ray."""
    strongest = amplitudes[np.arange(len(powers)), powers.argmax(1)]
    return (strongest**2 <= 0.1) & powers.any(1)
