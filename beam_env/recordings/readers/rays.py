"""Ray-traced channels as the multi-path env replays them."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.readers.qd_file import CARRIER_HZ, read_link

_AXES = ("x", "y", "z")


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


def load_rays(
    path: files.PathLike,
    link: Sequence[int] | None = None,
    axis: str = "y",
    carrier_hz: float = CARRIER_HZ,
) -> Rays:
    """Read one link of a Q-D file as a line array sees it.

    link: (TX, RX), or (TX, RX, PAA_TX, PAA_RX) where nodes have several arrays.
    None takes the first link of the file.
    axis: 'x', 'y' or 'z' of the transmitter's own frame, along which the array lies.
    carrier_hz: turns each ray's delay into a phase.
    """
    checks.choice("ray_axis", axis, _AXES)
    gain, zenith, azimuth, *_ = read_link(path, link, carrier_hz)
    direction = np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)
    gain = gain / np.abs(gain).max()
    scale = np.sqrt(np.mean(np.abs(gain[:, 0]) ** 2))
    return Rays(np.pi * direction[_AXES.index(axis)] % TWO_PI, gain / scale, str(path))
