"""How a handset is held in each TTI, and the directions of rays in its own frame."""

import math

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws


def draw_yaw(
    count: int, period: float, spread_deg_per_s: float, memory_s: float, seed: tuple[int, int]
) -> Array:
    """(count,) radians from a uniform start. The rate is a stationary Gauss-Markov process."""
    rng = np.random.default_rng([seed[0], draws.TURN, seed[1]])
    start = TWO_PI * rng.random()
    yaw, kicks = np.full(count, start), math.radians(spread_deg_per_s) * rng.normal(size=count - 1)
    _turn_on(yaw, kicks, float(period), math.exp(-period / memory_s))
    return yaw


@in_place
def _turn_on(yaw: Array, kicks: Array, period: float, kept: float) -> None:
    rate = 0.0
    for step in range(len(kicks)):
        rate = kept * rate + kicks[step] * (math.sqrt(1 - kept**2) if step else 1.0)
        yaw[step + 1] = yaw[step] + period * rate


@in_place
def _rotate(directions: Array, angles: Array, first: int, second: int) -> None:
    """Turn the frame by each position's angle, from the first axis towards the second."""
    for position in range(len(directions)):
        if angles[position] == 0:
            continue
        cosine, sine = math.cos(angles[position]), math.sin(angles[position])
        for ray in range(directions.shape[1]):
            one, other = directions[position, ray, first], directions[position, ray, second]
            directions[position, ray, first] = cosine * one + sine * other
            directions[position, ray, second] = cosine * other - sine * one


def into_handset_frame(directions: Array, orientation: Array) -> Array:
    """Unit vectors (positions, rays, 3) in the scene, as the handset sees them.

    orientation: (positions, 3), its yaw, pitch and roll in radians. The handset is turned by
    R = Rz(yaw) Ry(pitch) Rx(roll), as in TR 38.901's equation 7.1-2, so this applies Rᵀ.
    """
    turned = np.array(directions, float, order="C")
    by_axis = np.array(orientation.T, float, order="C")
    for angles, axes in zip(by_axis, ((0, 1), (2, 0), (1, 2)), strict=True):
        _rotate(turned, angles, *axes)
    return turned
