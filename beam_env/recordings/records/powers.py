"""Measured sweeps: the power of every beam of a codebook, along drives."""

import dataclasses
import hashlib
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from beam_env.common import files
from beam_env.common.types import Array
from beam_env.recordings.records.base import Recording

MAX_BEAMS, MAX_READINGS = 256, 200_000_000


@dataclass(frozen=True, eq=False)
class Powers(Recording):
    """Drives, end to end. Make them with `load_powers`."""

    power: Array = field(repr=False)  # (samples, beams), linear; NaN is a missing reading
    bounds: Array = field(repr=False)  # (drives + 1,), where each drive starts
    source: str = "arrays"
    # (samples, 2), metres east and north of the site
    position: Array | None = field(default=None, repr=False)
    PLACE_ARRAYS: ClassVar[str] = (
        "`position`, (samples, 2) in metres, or latitude and longitude with power_origin"
    )

    def select(self, drives: Any) -> "Powers":
        """Some of the drives, by a list of their numbers from 0, a slice or a mask."""
        samples, bounds = self._samples_of(drives)
        position = None if self.position is None else self.position[samples]
        return dataclasses.replace(
            self, power=self.power[samples], bounds=bounds, position=position
        )

    def places(self) -> Array | None:
        return self.position

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Powers) and self.fixes_digest() == other.fixes_digest()
        return is_alike and super().__eq__(other)

    def fixes_digest(self) -> str | None:
        """Apart from `digest`, since a run that shows no position does not depend on them."""
        return (
            None if self.position is None else hashlib.sha256(self.position.tobytes()).hexdigest()
        )

    def _digest(self) -> str:
        return hashlib.sha256(self.power.tobytes() + self.bounds.tobytes()).hexdigest()

    def arrays(self) -> dict[str, Array]:
        return {
            "power": self.power,
            "sequence": np.repeat(np.arange(len(self)), np.diff(self.bounds)),
            **({} if self.position is None else {"position": self.position}),
        }

    def save(self, path: files.PathLike) -> None:
        """Write the standard .npz: `power`, `sequence` and any `position`."""
        files.write_archive(path, self.arrays())
