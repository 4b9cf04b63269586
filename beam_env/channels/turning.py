"""The orientation of a handset over time, and the directions of rays in its own frame.

The handset's channel draws a random heading (yaw) with `draw_yaw`, unless it has recorded
orientations. `into_handset_frame` then turns the arriving rays, so that the handset's beam patterns
can be applied to them. A *position* is one sample along the user's trajectory.
"""

import math

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws

_X, _Y, _Z = range(3)


def draw_yaw(
    count: int, period: float, spread_deg_per_s: float, memory_s: float, seed: tuple[int, int]
) -> Array:
    """Draw a heading that starts anywhere, and turns at a stationary Gauss-Markov rate.

    Args:
        count: The number of positions.
        period: The seconds from one position to the next.
        spread_deg_per_s: The standard deviation of the rate of turning.
        memory_s: The correlation time of that rate.
        seed: The episode's random key, and the index of its trajectory.

    Returns:
        Shape (count,). Radians, not wrapped.
    """
    key, drive = seed
    # The constant `TURN` keeps these draws apart from the episode's others.
    rng = np.random.default_rng([key, draws.TURN, drive])
    yaw = np.full(count, TWO_PI * rng.random())
    innovations = math.radians(spread_deg_per_s) * rng.normal(size=count - 1)
    _integrate_turning(yaw, innovations, float(period), math.exp(-period / memory_s))
    return yaw


@in_place
def _integrate_turning(yaw: Array, innovations: Array, period: float, rho: float) -> None:
    """Fill in `yaw` after its first entry, with rate ← ρ rate + √(1 − ρ²) innovation.

    The first rate is a whole innovation, so that the process is stationary from the start.
    """
    rate = 0.0
    for step in range(len(innovations)):
        rate = rho * rate + innovations[step] * (math.sqrt(1 - rho**2) if step else 1.0)
        yaw[step + 1] = yaw[step] + period * rate


@in_place
def _rotate(directions: Array, angles: Array, first: int, second: int) -> None:
    """Rewrite vectors in place, for a frame turned from the `first` axis towards the `second`."""
    for position in range(len(directions)):
        if angles[position] == 0:
            continue
        cosine, sine = math.cos(angles[position]), math.sin(angles[position])
        for ray in range(directions.shape[1]):
            one, other = directions[position, ray, first], directions[position, ray, second]
            directions[position, ray, first] = cosine * one + sine * other
            directions[position, ray, second] = cosine * other - sine * one


def into_handset_frame(directions: Array, orientation: Array) -> Array:
    """Express directions in the scene as the handset sees them.

    The handset is turned by R = Rz(yaw) Ry(pitch) Rx(roll), as in equation 7.1-2 of 3GPP TR 38.901,
    so this applies Rᵀ.

    Args:
        directions: Shape (positions, rays, 3). Unit vectors along the scene's axes.
        orientation: Shape (positions, 3). The handset's yaw, pitch and roll in radians.

    Returns:
        The unit vectors along the handset's axes, shaped like `directions`.
    """
    turned = np.array(directions, float, order="C")
    yaw, pitch, roll = np.array(orientation.T, float, order="C")
    _rotate(turned, yaw, _X, _Y)
    _rotate(turned, pitch, _Z, _X)
    _rotate(turned, roll, _Y, _Z)
    return turned
