"""How a real handset was held: yaw, pitch and roll over time."""

import functools
import hashlib
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_env.common.types import Array

_MAX_DETOUR = 2.0  # of the angles from one sample to the next, over the turn that they describe


@dataclass(frozen=True, eq=False)
class Orientations:
    angles: Array = field(repr=False)  # (samples, 3), radians
    times: Array = field(repr=False)  # (samples,), seconds; empty if there is one per position
    source: str = "array"

    def digest(self) -> str:
        return hashlib.sha256(self.angles.tobytes() + self.times.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Orientations) and self.digest() == other.digest()

    def at(self, times: Array) -> Array:
        """(len(times), 3), for seconds from its start. At its end it runs backwards, and so on."""
        span = self.times[-1] - self.times[0]
        folded = self.times[0] + span - np.abs(times % (2 * span) - span)
        unwrapped = np.unwrap(self.angles, axis=0)
        angles = np.column_stack([np.interp(folded, self.times, each) for each in unwrapped.T])
        steps = np.searchsorted(self.times, folded).clip(1, len(self.times) - 1) - 1
        if (swings := self._swings[steps]).any():
            first, last = (rotations_of(self.angles[steps[swings] + end]) for end in (0, 1))
            shares = (folded - self.times[steps]) / np.diff(self.times)[steps]
            turns = (first.inv() * last).as_rotvec() * shares[swings, None]
            angles[swings] = to_angles((first * first.from_rotvec(turns)).as_quat())
        return angles

    @functools.cached_property
    def _swings(self) -> Array:
        """(samples - 1,). Near a pitch of ±90°, yaw and roll swing while the handset barely turns.
        Such a step is interpolated along the shortest turn.
        """
        rotations = rotations_of(self.angles)
        turns = (rotations[:-1].inv() * rotations[1:]).magnitude()
        changes = np.linalg.norm(np.diff(np.unwrap(self.angles, axis=0), axis=0), axis=1)
        return np.asarray(changes > _MAX_DETOUR * turns + 1e-9)


def rotations_of(angles: Array) -> Any:
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler("ZYX", np.array(angles))


def to_angles(quaternions: Array) -> Array:
    """(count, 3): the yaw, pitch and roll of Rz Ry Rx, in radians."""
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles still give the rotation
        return np.asarray(Rotation.from_quat(quaternions).as_euler("ZYX"))
