"""Recorded motion: sequences of physical angles."""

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
    """Drives, end to end. Make one with `load_trace`, `drive_by_trace` or `from_sequences`."""

    aod_deg: Array = field(repr=False)  # (samples,), from the array's axis, 0 to 180
    bounds: Array = field(repr=False)  # (sequences + 1,), where each sequence starts
    source: str = "array"

    @classmethod
    def from_sequences(cls, sequences: Iterable[Any]) -> "Trace":
        """One array per drive, in degrees from the array's axis (0 to 180)."""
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
        return np.split(self.aod_deg, self.bounds[1:-1])

    def theta(self) -> Array:
        """θ = π cos φ of every sample, modulo 2π."""
        return np.pi * np.cos(np.radians(self.aod_deg)) % TWO_PI

    def bins(self, num_angles: int) -> list[Array]:
        """Each sequence, snapped to the grid."""
        return np.split(nearest_bin(self.theta(), num_angles), self.bounds[1:-1])

    def _digest(self) -> str:
        return hashlib.sha256(self.aod_deg.tobytes() + self.bounds.tobytes()).hexdigest()

    def save(self, path: files.PathLike) -> None:
        """Write the standard CSV: `sequence,aod_deg`."""
        with files.atomic(path) as scratch, scratch.open("w", encoding="utf-8") as file:
            file.write("sequence,aod_deg\n")
            for label, drive in enumerate(self.sequences(), 1):
                file.writelines(f"{label},{angle!r}\n" for angle in drive.tolist())
