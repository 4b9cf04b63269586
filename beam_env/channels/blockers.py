"""People and vehicles that pass close to the user, and how much they weaken each ray.

This is blockage model B of 3GPP TR 38.901 (section 7.6.4.2). A blocker is a rectangular *screen*,
and a ray is diffracted at its four edges. The screen multiplies the ray's amplitude by

    1 − (F_top + F_bottom)(F_left + F_right),    F = atan(±(π/2) √(π Δ / λ)) / π.

Δ is the extra length of the path over an edge, and λ is the wavelength. The sign is negative for an
edge that the ray passes on the outside. The factors of several screens multiply.

A *drive* is one trajectory of a user, stored as the rays at each of its *positions*. Coordinates
here are metres from the user's antenna, along the scene's axes, and angles are in radians.

In `Drives`, drive i has the positions `bounds[i]:bounds[i + 1]`. The rays' complex `gain` and their
angles of arrival, `zenith_r` and `azimuth_r`, have the shape (positions, rays).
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

# The time between positions and the carrier that are assumed for drives that state none.
USUAL_PERIOD_S = 0.08
USUAL_CARRIER_HZ = 28e9
_USER_HEIGHT_M = 1.5
_SPEED_SPREAD = 0.25  # A screen's speed lies within this fraction of the mean speed.
_BLOCKED_POWER = 0.1  # A ray counts as blocked if it keeps at most this fraction of its power.


@dataclass(frozen=True, kw_only=True)
class BlockerOptions:
    """The env's arguments that describe the blockers.

    Attributes:
        count: The number of screens.
        distance_m: The least and the greatest distance of a screen from the user.
        speed_m_per_s: The mean speed at which the screens circle the user.
        sizes_m: A width and a height for each kind of screen. The screens take the kinds in turn.
            The default describes a person and then a van.
    """

    count: int = 0
    distance_m: tuple[float, ...] = (2.0, 8.0)
    speed_m_per_s: float = 2.0
    sizes_m: tuple[float, ...] = (0.3, 1.7, 4.8, 2.5)


class Screens(NamedTuple):
    """The blockers of one episode. All lengths are in metres.

    Attributes:
        centres: Shape (positions, screens, 3). The x, y and z of each screen's centre.
        widths: Shape (screens,). The horizontal size of each.
        heights: Shape (screens,). The vertical size of each.
    """

    centres: Array
    widths: Array
    heights: Array


def first_arrival(drives: Drives, drive: int) -> float:
    """Return the azimuth of arrival of the strongest ray, at a drive's first position with rays.

    Random directions count from this one, so that no episode depends on how the scene's axes lie.
    """
    assert drives.azimuth_r is not None
    first, end = drives.bounds[drive : drive + 2]
    sample = first + drives.gain[first:end].any(1).argmax()
    return float(drives.azimuth_r[sample, np.abs(drives.gain[sample]).argmax()])


@in_place
def _place_on_circles(
    uniform: Array,
    start: float,
    period: float,
    near: float,
    far: float,
    speed: float,
    centres: Array,
) -> None:
    """Fill in the x and y of `centres`, as each screen circles the user at a steady speed.

    `uniform` has four numbers in [0, 1) for each screen. They set its distance between `near` and
    `far`, its first azimuth counted from `start`, its speed, and which way it goes.
    """
    for screen in range(len(uniform)):
        distance_draw, azimuth_draw, speed_draw, direction_draw = uniform[screen]
        distance = near + distance_draw * (far - near)
        own_speed = speed * (1 + _SPEED_SPREAD * (2 * speed_draw - 1))
        angular_speed = math.copysign(own_speed, direction_draw - 0.5) / distance
        place = distance * cmath.exp(1j * (start + TWO_PI * azimuth_draw))  # x + jy
        step = cmath.exp(1j * angular_speed * period)
        for position in range(len(centres)):
            centres[position, screen, 0], centres[position, screen, 1] = place.real, place.imag
            place *= step


def draw_screens(options: BlockerOptions, drives: Drives, drive: int, key: np.uint64) -> Screens:
    """Draw an episode's screens. Each stands on the ground, and circles the user.

    Args:
        options: How many screens there are, and their distances, speeds and sizes.
        drives: The recording, which must have angles of arrival.
        drive: The index of the drive that the episode plays.
        key: The episode's random key. The same key and drive give the same screens.

    Returns:
        The screens at every position of the drive.
    """
    # The constant `BLOCKAGE` keeps these draws apart from the episode's others.
    rng = np.random.default_rng([int(key), draws.BLOCKAGE, drive])
    # Each screen has its own row of draws, so that adding screens leaves the others as they were.
    uniform = rng.random((options.count, 4))
    centres = np.empty((drives.bounds[drive + 1] - drives.bounds[drive], options.count, 3))
    near = float(min(options.distance_m))
    far = float(max(options.distance_m))
    period = float(drives.period or USUAL_PERIOD_S)
    speed = float(options.speed_m_per_s)
    _place_on_circles(uniform, first_arrival(drives, drive), period, near, far, speed, centres)
    # `resize` repeats the list of sizes until every screen has one.
    widths, heights = np.resize(options.sizes_m, (options.count, 2)).T
    centres[..., 2] = heights / 2 - _USER_HEIGHT_M
    return Screens(centres, widths, heights)


@inline
def _edge_term(along: Any, inside: Any, sharpness: Any) -> Any:
    """Return F for one edge of a screen that lies `along` metres down the ray.

    The ray passes `inside` metres inside the edge, which is negative if it passes outside.
    `sharpness` is (π/2) √(π / λ). For a distant source, Δ = √(along² + inside²) − along. That would
    lose its digits in single precision, so we use ±√Δ = inside / √(√(along² + inside²) + along).
    """
    paths = np.sqrt(along * along + inside * inside) + abs(along) + np.float32(1e-12)
    return arctan32(sharpness * inside, np.sqrt(paths)) / np.float32(math.pi)


@in_place
def _apply_screen(
    centre: Array,
    cosines: Array,
    sines: Array,
    half_sizes: Array,
    sharpness: Any,
    amplitudes: Array,
) -> None:
    """Multiply the rays' amplitudes by the factor of one screen.

    Args:
        centre: Shape (3, positions). The x, y and z of the screen's centre.
        cosines: Shape (2, rays, positions). The cosines of the zenith and the azimuth of arrival.
        sines: The sines of the same angles.
        half_sizes: Half of the screen's width, and half of its height.
        sharpness: The constant (π/2) √(π / λ).
        amplitudes: Shape (rays, positions). The factors so far, which are changed in place.
    """
    half_width, half_height = half_sizes[0], half_sizes[1]
    for ray in range(len(amplitudes)):
        for position in range(amplitudes.shape[1]):
            x, y, z = centre[0, position], centre[1, position], centre[2, position]
            # Seen from above, the centre lies `ahead` along the ray and `aside` to its left.
            ahead = x * cosines[1, ray, position] + y * sines[1, ray, position]
            aside = y * cosines[1, ray, position] - x * sines[1, ray, position]
            # Seen from the side, it lies `along` the ray and `above` it.
            along = ahead * sines[0, ray, position] + z * cosines[0, ray, position]
            above = z * sines[0, ray, position] - ahead * cosines[0, ray, position]
            left = _edge_term(ahead, half_width + aside, sharpness)
            right = _edge_term(ahead, half_width - aside, sharpness)
            sides = left + right
            top = _edge_term(along, half_height + above, sharpness)
            bottom = _edge_term(along, half_height - above, sharpness)
            ends = top + bottom
            # A screen behind the user, as seen along the ray, takes nothing from it.
            covered = sides * ends if (ahead > 0) & (along > 0) else np.float32(0)
            amplitudes[ray, position] *= np.float32(1) - covered


def screen_amplitudes(screens: Screens, zenith: Array, azimuth: Array, wavelength: float) -> Array:
    """Return the fraction of each ray's amplitude that passes all the screens.

    As in TR 38.901, each screen turns to face each ray. The ray's source counts as far away.

    Args:
        screens: The blockers at each position.
        zenith: Shape (positions, rays). The zenith of arrival.
        azimuth: Shape (positions, rays). The azimuth of arrival.
        wavelength: The carrier's wavelength in metres.

    Returns:
        Shape (positions, rays), float32.
    """
    # The positions go on the last axis, so that the kernel's inner loop is long.
    angles = np.array([zenith.T, azimuth.T], np.float32)
    cosines, sines = np.cos(angles), np.sin(angles)
    amplitudes = np.ones_like(angles[0])
    centres = np.ascontiguousarray(screens.centres.transpose(1, 2, 0), np.float32)
    half_sizes = np.array([screens.widths, screens.heights], np.float32).T.copy() / 2
    sharpness = np.float32(math.pi / 2 * math.sqrt(math.pi / wavelength))
    for centre, sizes in zip(centres, half_sizes, strict=True):
        _apply_screen(centre, cosines, sines, sizes, sharpness, amplitudes)
    return amplitudes.T


def ray_amplitudes(screens: Screens, drives: Drives, drive: int) -> Array:
    """Return `screen_amplitudes` for the rays of one drive, of shape (positions, rays)."""
    assert drives.zenith_r is not None and drives.azimuth_r is not None
    samples = slice(*drives.bounds[drive : drive + 2])
    wavelength = LIGHT_SPEED / (drives.frequency or USUAL_CARRIER_HZ)
    return screen_amplitudes(
        screens, drives.zenith_r[samples], drives.azimuth_r[samples], wavelength
    )


def is_blocked(powers: Array, amplitudes: Array) -> Array:
    """Return whether the screens take 10 dB or more from the strongest ray at each position.

    Args:
        powers: Shape (positions, rays). Each ray's strength without the screens. Only their order
            matters, and whether any is above zero.
        amplitudes: Shape (positions, rays). The result of `screen_amplitudes`.

    Returns:
        Shape (positions,). It is False where no ray arrives.
    """
    strongest = amplitudes[np.arange(len(powers)), powers.argmax(1)]
    return (strongest**2 <= _BLOCKED_POWER) & powers.any(1)
