"""Measured beam sweeps, which `BeamSelection-v0` and `BeamPrediction-v0` can replay.

A sweep is the received power of every beam of a codebook at one moment. A drive is the series of
sweeps along one trajectory of a user.
"""

import dataclasses
import hashlib
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.records.base import Recording

MAX_BEAMS = 256
MAX_READINGS = 200_000_000  # the limit on samples × beams


@dataclass(frozen=True, eq=False)
class Powers(Recording):
    """The measured sweeps of several drives. Make them with `load_powers`.

    The drives are concatenated along the first axis, and `len` gives their number.

    Attributes:
        power: Shape (samples, beams). The linear power of each beam, or NaN for a missing reading.
        bounds: Shape (drives + 1,). Drive i has the samples `bounds[i]:bounds[i + 1]`.
        source: The name of the file, for messages.
        position: Shape (samples, 2). The user's position in metres east and north of the base
            station, or None if the source has none.
    """

    power: Array = field(repr=False)
    bounds: Array = field(repr=False)
    source: str = "arrays"
    position: Array | None = field(default=None, repr=False)
    # An error message names these arrays when an env needs positions that the powers lack.
    PLACE_ARRAYS: ClassVar[str] = (
        "`position`, (samples, 2) in metres, or latitude and longitude with power_origin"
    )

    def select(self, drives: Any) -> "Powers":
        """Keep some of the drives, for example to split training from test data.

        Args:
            drives: A list of drive numbers from 0, a slice, or a boolean mask over the drives.

        Returns:
            A copy that holds the chosen drives, in the given order.
        """
        samples, bounds = self._samples_of(drives)
        position = None if self.position is None else self.position[samples]
        return dataclasses.replace(
            self, power=self.power[samples], bounds=bounds, position=position
        )

    def places(self) -> Array | None:
        """Return `position`, under the name by which `Drives` also gives the user's positions."""
        return self.position

    def __eq__(self, other: object) -> bool:
        has_same_positions = (
            isinstance(other, Powers) and self.fixes_digest() == other.fixes_digest()
        )
        return has_same_positions and super().__eq__(other)

    def fixes_digest(self) -> str | None:
        """Return a SHA-256 hash of the positions (the GPS fixes), or None if there are none.

        `digest` leaves the positions out, because most results do not depend on them.
        """
        if self.position is None:
            return None
        return hashlib.sha256(self.position.tobytes()).hexdigest()

    def _digest(self) -> str:
        """Hash the powers and the drives' bounds. The positions do not count."""
        return hashlib.sha256(self.power.tobytes() + self.bounds.tobytes()).hexdigest()

    def arrays(self) -> dict[str, Array]:
        """Return `power`, `sequence` (the drive of each sample) and any `position`, by name."""
        return {
            "power": self.power,
            "sequence": np.repeat(np.arange(len(self)), np.diff(self.bounds)),
            **({} if self.position is None else {"position": self.position}),
        }

    def save(self, path: files.PathLike) -> None:
        """Write the `arrays` to a file, which `load_powers` and an env's `powers` read.

        Args:
            path: The .npz file to write.
        """
        files.write_archive(path, self.arrays())
