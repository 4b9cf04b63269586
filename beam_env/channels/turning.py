"""How a handset is held in each TTI, and the directions of rays in its own frame."""

import itertools
import math

import numpy as np

from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws


def draw_yaw(
    count: int, period: float, spread_deg_per_s: float, memory_s: float, seed: tuple[int, int]
) -> Array:
    """(count,) radians from a uniform start. The rate is a stationary Gauss-Markov process."""
    rng = np.random.default_rng([seed[0], draws.TURN, seed[1]])
    start = TWO_PI * rng.random()
    kept = math.exp(-period / memory_s)
    kicks = math.radians(spread_deg_per_s) * rng.normal(size=count - 1)
    kicks[1:] *= math.sqrt(1 - kept**2)
    rates = list(itertools.accumulate(kicks.tolist(), lambda rate, kick: kept * rate + kick))
    return start + period * np.cumsum([0, *rates])


def into_handset_frame(directions: Array, orientation: Array) -> Array:
    """Unit vectors (positions, rays, 3) in the scene, as the handset sees them.

    orientation: (positions, 3), its yaw, pitch and roll in radians. The handset is turned by
    R = Rz(yaw) Ry(pitch) Rx(roll), as in TR 38.901's equation 7.1-2, so this applies Rᵀ.
    """
    parts = list(np.moveaxis(directions, -1, 0))
    for angle, (first, second) in zip(orientation.T, ((0, 1), (2, 0), (1, 2)), strict=True):
        if angle.any():
            cosine = np.cos(angle)[:, None]
            sine = np.sin(angle)[:, None]
            turned = cosine * parts[first] + sine * parts[second]
            parts[second] = cosine * parts[second] - sine * parts[first]
            parts[first] = turned
    return np.stack(parts, -1)
