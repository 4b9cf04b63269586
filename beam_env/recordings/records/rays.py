"""The rays of one link as a uniform linear array sees them, which the multipath env replays.

That env, `MultiPathBeamTracking-v0`, follows several paths to one user. Unlike `Drives`, which
holds rays in three dimensions, this class keeps one angle for each ray: its spatial angle
θ = π cos φ, where φ is the angle of departure from the array's axis.
"""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from beam_env.common.types import Array


@dataclass(frozen=True, eq=False)
class Rays:
    """One link's rays at each time step, strongest first. Make them with `load_rays`.

    Attributes:
        theta: Shape (steps, rays). The spatial angle in radians, from 0 to 2π.
        gain: Shape (steps, rays). The complex gain, scaled so that the strongest ray has a mean
            power of 1. A gain of 0 marks an absent ray.
        source: The name of the file, for messages.
    """

    theta: Array = field(repr=False)
    gain: Array = field(repr=False)
    source: str

    @property
    def bounds(self) -> Array:
        """The start and the end of the link's single sequence, as in `Recording.bounds`."""
        return np.array([0, len(self.gain)])

    def digest(self) -> str:
        """Return a SHA-256 hash of the data, in hexadecimal."""
        return hashlib.sha256(self.theta.tobytes() + self.gain.tobytes()).hexdigest()
