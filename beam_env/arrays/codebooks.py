"""A codebook that the user supplies, and the array that results from using it.

The env's argument `codebook` replaces an array's own set of data beams. The file is read into a
`Codebook`, and `WithCodebook` joins that to the array's geometry.
"""

import functools
import hashlib
from dataclasses import dataclass, field

import numpy as np

from beam_env.arrays.base import AntennaArray, Grid
from beam_env.common.frozen import shared_property
from beam_env.common.types import Array


@dataclass(frozen=True, eq=False)
class Codebook:
    """A set of beams. Two codebooks are equal if their phases are, so one can be a cache's key.

    Attributes:
        phases: Shape (num_antennas, num_codewords). Radians.
        source: Where the beams came from, such as a file's name, for messages.
    """

    phases: Array = field(repr=False)
    source: str = "array"

    def digest(self) -> str:
        """Return a hash of the phases, which is the same in every process."""
        return hashlib.sha256(repr(self.phases.shape).encode() + self.phases.tobytes()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Codebook) and self.digest() == other.digest()

    def __hash__(self) -> int:
        return hash(self.digest())


class WithCodebook(AntennaArray):
    """An array whose codebook is replaced. Its responses and its grid of directions stay.

    Nothing is known about where the codewords point, so they count as one row of neighbours, in the
    order in which they are given.

    Args:
        array: The array that sends the beams.
        codebook: The beams, with one phase for each of the array's antennas.
    """

    def __init__(self, array: AntennaArray, codebook: Codebook) -> None:
        self._array = array
        self._phases = codebook.phases
        self.peak_gain_dbi = array.peak_gain_dbi
        self.num_antennas, self.num_codewords = codebook.phases.shape

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        """Return the underlying array's responses, (..., num_antennas), to rays at these angles."""
        return self._array.responses(zenith, azimuth)

    @property
    def codebook(self) -> Array:
        """The given codewords' phases in radians, of shape (num_antennas, num_codewords)."""
        return self._phases

    @shared_property
    def steering(self) -> Array:
        """The unit-norm codewords, (2, num_antennas, num_codewords), real then imaginary."""
        # Each codeword is taken to point at the response that it matches exactly.
        weights = np.array([np.cos(self._phases), np.sin(self._phases)], order="C")
        return weights / self.num_antennas**0.5

    @property
    def grid(self) -> Grid:
        """The underlying array's fine grid of directions."""
        return self._array.grid


# Equal arguments give the same object, so that envs share its cached tables.
shared_with_codebook = functools.lru_cache(maxsize=8)(WithCodebook)
