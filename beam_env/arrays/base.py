"""What channels, trackers and agents may ask of any antenna array."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env._kernels.jit import Bound
from beam_env.arrays.phases import quantize
from beam_env.arrays.sounding import sense
from beam_env.arrays.tables import BeamTable, Factors
from beam_env.common.frozen import shared_property, shared_results
from beam_env.common.types import Array
from beam_env.numerics.matrices import Diagonals

LOBE_EDGE = 0.38  # a beam's relative gain about halfway to its first null


@dataclass(frozen=True, eq=False)
class Grid:
    """Directions that are finer than the codebook, on which a belief can be held."""

    shape: tuple[int, int]  # cells upwards and across; they are numbered across first
    wraps: bool  # whether the last cell of an axis lies next to the first
    step_deg: tuple[float, float]  # the size of a cell near the facing direction
    factors: Factors  # of the responses
    density: Array  # (cells,), where rays to a street tend to leave

    @shared_property
    def responses(self) -> Array:
        """(cells, num_antennas), complex, of unit norm."""
        return self.factors.product()

    def steps_apart(self, axis: int) -> Array:
        """(size, size): how many cells lie between two along an axis."""
        cells = np.arange(self.shape[axis])
        apart = np.abs(cells[:, None] - cells)
        return np.minimum(apart, len(cells) - apart) if self.wraps else apart


class AntennaArray:
    """An array and its codebook. Angles are radians; azimuths count from where it faces."""

    num_antennas: int
    num_codewords: int
    is_line: bool = False  # uniform and ideal, so that the paper's θ describes a ray
    wraps: bool = False  # the last codeword of an axis lies next to the first
    peak_gain_dbi: float = 0.0  # of one element

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        """(..., num_antennas), complex, with the element's pattern relative to its peak."""
        raise NotImplementedError

    @property
    def codebook(self) -> Array:
        """Phases (num_antennas, num_codewords) of the data beams."""
        raise NotImplementedError

    @property
    def steering(self) -> Array:
        """Planes (2, num_antennas, num_codewords) of the unit responses that they point at."""
        raise NotImplementedError

    @property
    def grid(self) -> Grid:
        raise NotImplementedError

    @property
    def layout(self) -> tuple[int, int]:
        """Codewords upwards and across; they are numbered across first."""
        return 1, self.num_codewords

    def sweep(self, num_beams: int) -> Array:
        """Phases (num_antennas, num_beams) that cover every direction as well as they can."""
        return self.codebook[:, np.arange(num_beams) * self.num_codewords // num_beams]

    def sense(self, rows: Array, beams: Array, result: Array) -> None:
        """Fill in the planes of S = Fᴴ A (equation 8) for a `Sounding`'s beams."""
        sense(rows, beams, self.steering, result)

    @property
    def folded(self) -> Array | None:
        """`folding.folded_steering`, if the array has those symmetries."""
        return None

    @property
    def has_fft(self) -> bool:
        """Whether `powers_by_fft` works."""
        return False

    def powers_by_fft(self, channels: Array) -> Array:
        """(batch, num_codewords): |wᴴh|² for complex channels (batch, num_antennas)."""
        raise NotImplementedError("Only a DFT codebook has an FFT")

    def superposer(self, theta: Array, gains: Array, vectors: Array) -> Bound:
        """Given rows, it fills in the planes of h / √num_antennas for rays at the paper's θ."""
        raise NotImplementedError("Only a line has a θ")

    def gains(self, bits: int | None = None) -> Array:
        """(cells, num_codewords): each codeword's power gain in each cell of the grid."""
        return _gains(self, bits)

    def gain_table(self, bits: int | None = None) -> BeamTable:
        """`gains`, with no more entries than the array's symmetries leave."""
        return BeamTable.of(self.gains(bits))

    @shared_property
    def point_responses(self) -> Array:
        """The grid's responses as I/Q (points, 2, num_antennas)."""
        return np.stack([self.grid.responses.real, self.grid.responses.imag], 1)

    @shared_property
    def spatial_covariance(self) -> Array:
        """The covariance over the antennas of rays from any side, at a street's elevations.

        Its trace is num_antennas. For a line it is the identity, which is given as (0, 0).
        """
        if self.is_line:
            return np.zeros((0, 0), np.complex64)
        grid = self.grid
        shares = grid.density.reshape(grid.shape).mean(1).repeat(grid.shape[1])
        rays = (np.sqrt(self.num_antennas * shares)[:, None] * grid.responses).astype(np.complex64)
        return rays.T @ rays.conj()

    @shared_property
    def covariance_diagonals(self) -> Diagonals:
        """`spatial_covariance` for kernels. A panel's has one diagonal for each of its rows."""
        if self.is_line:
            return Diagonals.identity(self.num_antennas)
        return Diagonals.of(self.spatial_covariance)

    @shared_property
    def owners(self) -> Array:
        """(cells,): the best codeword of each cell."""
        return self.gains().argmax(1)

    @shared_property
    def lobe(self) -> tuple[int, int]:
        """Cells from a beam's peak to about its first null, upwards and across."""
        grid = self.grid
        row, column = np.unravel_index(grid.density.argmax(), grid.shape)
        responses = grid.responses.reshape(*grid.shape, -1)
        inside = np.abs(responses @ responses[row, column].conj()) ** 2 > LOBE_EDGE
        return max(int(inside[:, column].sum()) - 1, 1), max(int(inside[row].sum()) - 1, 1)

    @property
    def beamwidth(self) -> float:
        """Codewords across, from a beam's peak to its first null."""
        return self.lobe[1] * self.layout[1] / self.grid.shape[1]

    def distance(self, first: Any, second: Any) -> Array:
        """How many codewords apart, along the axis on which they differ most."""
        apart = [
            np.abs(a - b)
            for a, b in zip(
                divmod(first, self.layout[1]), divmod(second, self.layout[1]), strict=True
            )
        ]
        if self.wraps:
            apart = [np.minimum(d, size - d) for d, size in zip(apart, self.layout, strict=True)]
        return np.maximum(*apart)

    def panel_of(self, codewords: Array) -> Array | None:
        """The handset's panel that each codeword uses, if the user has several."""
        return None

    def __deepcopy__(self, memo: Any) -> "AntennaArray":
        return self  # it never changes, and its tables are large


@shared_results(8)
def _gains(array: AntennaArray, bits: int | None) -> Array:
    weights = np.exp(-1j * quantize(array.codebook, bits))
    return (np.abs(array.grid.responses @ weights) ** 2).astype(np.float32)


def unit_rows(responses: Array) -> Array:
    return responses / np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-300)
