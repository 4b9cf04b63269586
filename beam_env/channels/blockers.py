"""Screens that drift past the user, and what they cost each ray: TR 38.901's blockage model B.

These are pure functions of arrays. Places are metres from the user's antenna, on the scene's axes.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import arctan32, in_place, inline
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


@in_place
def _circle(
    uniform: Array,
    start: float,
    period: float,
    near: float,
    far: float,
    speed: float,
    centres: Array,
) -> None:
    """Fill in the x and y of each screen, from its four draws."""
    for screen in range(len(uniform)):
        reach, turn, pace, way = uniform[screen]
        distance = near + reach * (far - near)
        rate = math.copysign(speed * (1 + _SPEED_SPREAD * (2 * pace - 1)), way - 0.5) / distance
        place = distance * cmath.exp(1j * (start + TWO_PI * turn))
        step = cmath.exp(1j * rate * period)
        for position in range(len(centres)):
            centres[position, screen, 0], centres[position, screen, 1] = place.real, place.imag
            place *= step


def draw_screens(options: BlockerOptions, drives: Drives, drive: int, key: np.uint64) -> Screens:
    """An episode's screens. Each stands on the ground, and circles the user at its own distance."""
    rng = np.random.default_rng([int(key), draws.BLOCKAGE, drive])
    # One row of draws per screen, so that adding screens leaves the others as they were.
    uniform = rng.random((options.count, 4))
    centres = np.empty((drives.bounds[drive + 1] - drives.bounds[drive], options.count, 3))
    near, far = float(min(options.distance_m)), float(max(options.distance_m))
    period, speed = float(drives.period or USUAL_PERIOD_S), float(options.speed_m_per_s)
    _circle(uniform, first_arrival(drives, drive), period, near, far, speed, centres)
    widths, heights = np.resize(options.sizes_m, (options.count, 2)).T
    centres[..., 2] = heights / 2 - _USER_HEIGHT_M
    return Screens(centres, widths, heights)


@inline
def _edge(along: Any, inside: Any, sharpness: Any) -> Any:
    """F = atan(±(π/2) √(π Δ / λ)) / π, for an edge that the ray passes `inside`.

    Δ is the detour over the edge, √(along² + inside²) − along, in a form that does not cancel.
    """
    paths = np.sqrt(along * along + inside * inside) + abs(along) + np.float32(1e-12)
    return arctan32(sharpness * inside, np.sqrt(paths)) / np.float32(math.pi)


@in_place
def _pass_screen(
    centre: Array, cosines: Array, sines: Array, sizes: Array, sharpness: Any, left: Array
) -> None:
    """centre: (3, positions). cosines, sines: (2, rays, positions), of the zenith and the azimuth.

    sizes: half its width and half its height. left: (rays, positions), the amplitudes so far.
    """
    width, height = sizes[0], sizes[1]
    for ray in range(len(left)):
        for at in range(left.shape[1]):
            x, y, z = centre[0, at], centre[1, at], centre[2, at]
            ahead = x * cosines[1, ray, at] + y * sines[1, ray, at]
            aside = y * cosines[1, ray, at] - x * sines[1, ray, at]
            along = ahead * sines[0, ray, at] + z * cosines[0, ray, at]
            above = z * sines[0, ray, at] - ahead * cosines[0, ray, at]
            sides = _edge(ahead, width + aside, sharpness) + _edge(ahead, width - aside, sharpness)
            ends = _edge(along, height + above, sharpness) + _edge(along, height - above, sharpness)
            covered = sides * ends if (ahead > 0) & (along > 0) else np.float32(0)
            left[ray, at] *= np.float32(1) - covered


def screen_amplitudes(screens: Screens, zenith: Array, azimuth: Array, wavelength: float) -> Array:
    """What the screens leave of each ray: the product of 1 − (F_top + F_bottom)(F_left + F_right).

    zenith, azimuth: (positions, rays), of arrival. Each screen turns to face each ray, whose
    source counts as far away.
    """
    angles = np.array([zenith.T, azimuth.T], np.float32)
    cosines, sines, left = np.cos(angles), np.sin(angles), np.ones_like(angles[0])
    centres = np.ascontiguousarray(screens.centres.transpose(1, 2, 0), np.float32)
    halves = np.array(screens[1:], np.float32).T.copy() / 2
    sharpness = np.float32(math.pi / 2 * math.sqrt(math.pi / wavelength))
    for centre, sizes in zip(centres, halves, strict=True):
        _pass_screen(centre, cosines, sines, sizes, sharpness, left)
    return left.T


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
