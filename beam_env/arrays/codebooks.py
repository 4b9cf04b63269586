"""A user's own codebook, on any array."""

import functools
import hashlib
from dataclasses import dataclass, field

import numpy as np

from beam_env.arrays.base import AntennaArray, Grid
from beam_env.common.frozen import shared_property
from beam_env.common.types import Array


@dataclass(frozen=True, eq=False)
class Codebook:
    phases: Array = field(repr=False)  # (num_antennas, num_codewords), radians
    source: str = "array"

    def digest(self) -> str:
        return hashlib.sha256(repr(self.phases.shape).encode() + self.phases.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())


class WithCodebook(AntennaArray):
    """Codewords count as neighbours in the order in which they are given."""

    def __init__(self, array: AntennaArray, codebook: Codebook) -> None:
        self._array, self._phases, self.peak_gain_dbi = array, codebook.phases, array.peak_gain_dbi
        self.num_antennas, self.num_codewords = codebook.phases.shape

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        return self._array.responses(zenith, azimuth)

    @property
    def codebook(self) -> Array:
        return self._phases

    @shared_property
    def steering(self) -> Array:
        return (
            np.array([np.cos(self._phases), np.sin(self._phases)], order="C")
            / self.num_antennas**0.5
        )

    @property
    def grid(self) -> Grid:
        return self._array.grid


shared_with_codebook = functools.lru_cache(maxsize=8)(WithCodebook)
