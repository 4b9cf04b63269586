"""The recorded orientation of a handset over time, which the handset env can replay.

An orientation is a yaw, a pitch and a roll. They turn the handset by Rz(yaw) Ry(pitch) Rx(roll) in
the scene's frame.

The handset env, `HandsetBeamTracking-v0`, tracks the beams of both a base station and a phone.
"""

import functools
import hashlib
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_env.common.types import Array

# A step counts as near gimbal lock if its angles change by this many times the true rotation.
_MAX_DETOUR = 2.0


@dataclass(frozen=True, eq=False)
class Orientations:
    """A series of orientations. Make one with `load_orientations`.

    Attributes:
        angles: Shape (samples, 3). The yaw, pitch and roll in radians.
        times: Shape (samples,), in seconds. It is empty if the samples have no times, and there is
            then one sample for each position along the users' trajectories (the drives).
        source: The name of the file, for messages.
    """

    angles: Array = field(repr=False)
    times: Array = field(repr=False)
    source: str = "array"

    def digest(self) -> str:
        """Return a SHA-256 hash of the data, in hexadecimal."""
        return hashlib.sha256(self.angles.tobytes() + self.times.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Orientations) and self.digest() == other.digest()

    def at(self, times: Array) -> Array:
        """Interpolate the orientation. Past its end, the recording plays back and forth.

        Args:
            times: Shape (count,), in seconds from the recording's start.

        Returns:
            Shape (count, 3). The yaw, pitch and roll in radians.
        """
        span = self.times[-1] - self.times[0]
        # A triangle wave folds the times into the recording: forwards, backwards, and so on.
        folded = self.times[0] + span - np.abs(times % (2 * span) - span)
        unwrapped = np.unwrap(self.angles, axis=0)
        angles = np.column_stack([np.interp(folded, self.times, each) for each in unwrapped.T])
        # Find the step that each time falls in. Step i runs from sample i to sample i + 1.
        steps = np.searchsorted(self.times, folded).clip(1, len(self.times) - 1) - 1
        is_locked = self._is_near_gimbal_lock[steps]
        if is_locked.any():
            # Linear angles would swing the handset around, so follow the shortest rotation.
            before = rotations_of(self.angles[steps[is_locked]])
            after = rotations_of(self.angles[steps[is_locked] + 1])
            fractions = (folded - self.times[steps]) / np.diff(self.times)[steps]
            turns = (before.inv() * after).as_rotvec() * fractions[is_locked, None]
            angles[is_locked] = to_angles((before * before.from_rotvec(turns)).as_quat())
        return angles

    @functools.cached_property
    def _is_near_gimbal_lock(self) -> Array:
        """For each step between two samples, whether the angles change far more than the handset
        turns.

        That happens near a pitch of ±90°, where yaw and roll are about the same axis.
        """
        rotations = rotations_of(self.angles)
        turns = (rotations[:-1].inv() * rotations[1:]).magnitude()
        changes = np.linalg.norm(np.diff(np.unwrap(self.angles, axis=0), axis=0), axis=1)
        return np.asarray(changes > _MAX_DETOUR * turns + 1e-9)


def rotations_of(angles: Array) -> Any:
    """Convert yaw, pitch and roll, of the shape (count, 3) in radians, to a SciPy `Rotation`."""
    from scipy.spatial.transform import Rotation

    return Rotation.from_euler("ZYX", np.array(angles))


def to_angles(quaternions: Array) -> Array:
    """Convert quaternions (count, 4), ordered x, y, z, w, to yaw, pitch and roll in radians."""
    from scipy.spatial.transform import Rotation

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Gimbal lock")  # the angles still give the rotation
        return np.asarray(Rotation.from_quat(quaternions).as_euler("ZYX"))
