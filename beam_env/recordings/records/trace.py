"""A trace: the recorded angle of departure to a moving user, which an env can replay.

The angle φ counts from the axis of the base station's uniform linear array, so 90° is broadside.
"""

import hashlib
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from beam_env.arrays.line import nearest_bin
from beam_env.common import checks, files
from beam_env.common.types import TWO_PI, Array
from beam_env.recordings.records.base import Recording

MAX_SAMPLES = 20_000_000


@dataclass(frozen=True, eq=False)
class Trace(Recording):
    """The user's angle over time, in one or more sequences such as drives past a base station.

    Make one with `load_trace`, `drive_by_trace` or `from_sequences`. The sequences are
    concatenated, and `len` gives their number.

    Attributes:
        aod_deg: Shape (samples,). The angle of departure from the array's axis, 0 to 180 degrees.
        bounds: Shape (sequences + 1,). Sequence i has the samples `bounds[i]:bounds[i + 1]`.
        source: The name of the file, for messages.

    Example:
        >>> import beam_env
        >>> trace = beam_env.Trace.from_sequences([[80, 85, 90], [120, 110]])
        >>> trace.bounds.tolist()
        [0, 3, 5]
    """

    aod_deg: Array = field(repr=False)
    bounds: Array = field(repr=False)
    source: str = "array"

    @classmethod
    def from_sequences(cls, sequences: Iterable[Any]) -> "Trace":
        """Make a trace from lists of angles.

        Args:
            sequences: One array for each sequence, with two or more angles in degrees from the
                array's axis, from 0 to 180.

        Returns:
            The trace of these sequences.

        Raises:
            ValueError: If a sequence is too short, or an angle is out of range.
        """
        drives = [checks.real_array("A sequence", sequence) for sequence in sequences]
        if not drives:
            raise ValueError("A trace needs at least one sequence")
        for position, drive in enumerate(drives):
            if drive.ndim != 1 or len(drive) < 2 or not ((drive >= 0) & (drive <= 180)).all():
                raise ValueError(f"Sequence {position} must list 2 or more angles from 0 to 180")
        bounds = np.cumsum([0, *map(len, drives)])
        checks.whole("The number of samples", bounds[-1], 2, MAX_SAMPLES)
        return cls(np.concatenate(drives), bounds)

    def sequences(self) -> list[Array]:
        """Return the angles in degrees, as one array for each sequence."""
        return np.split(self.aod_deg, self.bounds[1:-1])

    def theta(self) -> Array:
        """Return the spatial angle θ = π cos φ of every sample, in radians from 0 to 2π."""
        return np.pi * np.cos(np.radians(self.aod_deg)) % TWO_PI

    def bins(self, num_angles: int) -> list[Array]:
        """Round the trace to the env's uniform grid of spatial angles.

        Args:
            num_angles: The number of grid points.

        Returns:
            For each sequence, an array with the index of each sample's nearest grid point.
        """
        return np.split(nearest_bin(self.theta(), num_angles), self.bounds[1:-1])

    def _digest(self) -> str:
        """Hash the angles and the sequences' bounds."""
        return hashlib.sha256(self.aod_deg.tobytes() + self.bounds.tobytes()).hexdigest()

    def save(self, path: files.PathLike) -> None:
        """Write a CSV file with the columns `sequence` and `aod_deg`, which `load_trace` reads.

        Args:
            path: The file to write.
        """
        with files.atomic(path) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.write("sequence,aod_deg\n")
            for label, drive in enumerate(self.sequences(), 1):
                file.writelines(f"{label},{angle!r}\n" for angle in drive.tolist())
