"""Ray-traced channels as the multi-path env replays them."""

import hashlib
from dataclasses import dataclass, field

import numpy as np

from beam_env.common.types import Array


@dataclass(frozen=True, eq=False)
class Rays:
    """One link's rays, strongest first. Absent rays have zero gain."""

    theta: Array = field(repr=False)  # (steps, rays), in [0, 2π)
    gain: Array = field(repr=False)  # (steps, rays), complex; the strongest has mean power 1
    source: str

    @property
    def bounds(self) -> Array:
        """It is one sequence."""
        return np.array([0, len(self.gain)])

    def digest(self) -> str:
        return hashlib.sha256(self.theta.tobytes() + self.gain.tobytes()).hexdigest()
