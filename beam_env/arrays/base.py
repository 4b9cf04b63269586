"""The interface that channels, trackers and agents use for any antenna array.

An array comes with a *codebook*: the beams that may carry data, each of which is a *codeword*. It
also has a `Grid` of directions, finer than the codebook, on which trackers hold their
probabilities. Beams are given as one phase for each antenna.

"The paper" is Zhang, Xiao and Skoglund, arXiv 2209.07886. Its θ is the phase step from one antenna
of a uniform linear array to the next. An array "as I/Q" holds complex numbers as their real and
imaginary parts, along an axis of length 2.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env._kernels.jit import Bound
from beam_env.arrays.phases import quantize
from beam_env.arrays.sounding import sense
from beam_env.arrays.tables import BeamTable, FactoredResponses
from beam_env.common.frozen import shared_property, shared_results
from beam_env.common.types import Array
from beam_env.numerics.matrices import Diagonals

# About halfway from its peak to its first null, a beam has this fraction of its peak power.
LOBE_EDGE = 0.38


@dataclass(frozen=True, eq=False)
class Grid:
    """A grid of directions, called points, that is finer than the codebook.

    Attributes:
        shape: The numbers of rows (vertical) and columns (horizontal). Points are numbered row by
            row.
        wraps: Whether the last point of each axis lies next to the first, as for a DFT.
        step_deg: The vertical and horizontal spacing of the points near broadside, in degrees.
        factors: The array's response at each point, in a compact form.
        density: Shape (points,). A rough prior of the direction in which a ray leaves for a user in
            the street. It sums to one.
    """

    shape: tuple[int, int]
    wraps: bool
    step_deg: tuple[float, float]
    factors: FactoredResponses
    density: Array

    @shared_property
    def responses(self) -> Array:
        """The array's complex response at each point: (points, num_antennas), of unit norm."""
        return self.factors.product()

    def steps_apart(self, axis: int) -> Array:
        """Return the distance in grid steps between any two rows (axis 0) or columns (axis 1)."""
        indices = np.arange(self.shape[axis])
        apart = np.abs(indices[:, None] - indices)
        return np.minimum(apart, len(indices) - apart) if self.wraps else apart


class AntennaArray:
    """An antenna array together with its codebook.

    Angles are in radians. The zenith counts from straight up, and the azimuth counts to the left
    from where the array faces. A subclass writes only the members that its envs need, so an array
    that stands for measured powers has no `responses`.

    Attributes:
        num_antennas: The number of antennas.
        num_codewords: The number of beams in the codebook.
        is_line: Whether it is an ideal uniform linear array, so that θ alone describes a ray.
        wraps: Whether the last codeword along each axis of `layout` lies next to the first.
        peak_gain_dbi: The peak gain of one antenna element.
    """

    num_antennas: int
    num_codewords: int
    is_line: bool = False
    wraps: bool = False
    peak_gain_dbi: float = 0.0

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        """Return the array's response to rays that leave in these directions.

        Args:
            zenith: Any shape. Radians.
            azimuth: Radians. It broadcasts against `zenith`.

        Returns:
            Shape (..., num_antennas), complex. It includes the element's amplitude pattern,
            relative to its peak.
        """
        raise NotImplementedError

    @property
    def codebook(self) -> Array:
        """The codewords' phases in radians, of shape (num_antennas, num_codewords)."""
        raise NotImplementedError

    @property
    def steering(self) -> Array:
        """The paper's matrix A: the unit-norm response in each codeword's direction.

        It is given as I/Q, with the shape (2, num_antennas, num_codewords).
        """
        raise NotImplementedError

    @property
    def grid(self) -> Grid:
        """The fine grid of directions on which trackers hold their probabilities."""
        raise NotImplementedError

    @property
    def layout(self) -> tuple[int, int]:
        """The codebook's numbers of rows and columns. Codewords are numbered row by row."""
        return 1, self.num_codewords

    def sweep(self, num_beams: int) -> Array:
        """Return the phases (num_antennas, num_beams) of beams spread over all directions."""
        return self.codebook[:, np.arange(num_beams) * self.num_codewords // num_beams]

    def sense(self, rows: Array, beams: Array, result: Array) -> None:
        """Compute the sensing matrix S = √num_antennas FᴴA of pilot beams F (equation 8).

        Args:
            rows: The entries of the batch to work on.
            beams: Shape (batch, 2, num_antennas, num_beams). The cosines and sines of the phases.
            result: Shape (batch, 2, num_beams, num_codewords). It receives S as I/Q.
        """
        sense(rows, beams, self.steering, result)

    @property
    def folded(self) -> Array | None:
        """The table with which `folding` computes S faster, or None if that is not possible."""
        return None

    @property
    def has_fft(self) -> bool:
        """Whether `powers_by_fft` works for this codebook."""
        return False

    def powers_by_fft(self, channels: Array) -> Array:
        """Return the power |wᴴh|² of every codeword w, whose weights have modulus 1.

        Args:
            channels: Shape (batch, num_antennas). The complex channel vectors h.

        Returns:
            Shape (batch, num_codewords).
        """
        raise NotImplementedError("Only a DFT codebook can be searched with an FFT")

    def superposer(self, theta: Array, gains: Array, vectors: Array) -> Bound:
        """Return a function that sums rays into channel vectors, for a linear array.

        The function takes the indices of the rows to work on. Each call reads `theta` and `gains`
        anew, so the caller changes them in place.

        Args:
            theta: Shape (batch, rays). Each ray's θ in radians.
            gains: Shape (batch, rays). Each ray's complex gain.
            vectors: Shape (batch, 2, num_antennas). It receives h / √num_antennas as I/Q.
        """
        raise NotImplementedError("Rays that are given by θ alone need a uniform linear array")

    def gains(self, bits: int | None = None) -> Array:
        """Return each codeword's linear power gain at each point of the grid.

        Args:
            bits: The resolution of the phase shifters, or None for exact phases.

        Returns:
            Shape (points, num_codewords), float32. A matched beam has the gain `num_antennas`.
        """
        return _gains(self, bits)

    def gain_table(self, bits: int | None = None) -> BeamTable:
        """Return the values of `gains` in a table that a symmetric array can make smaller."""
        return BeamTable.of(self.gains(bits))

    @shared_property
    def point_responses(self) -> Array:
        """The grid's responses as I/Q, of shape (points, 2, num_antennas)."""
        return np.stack([self.grid.responses.real, self.grid.responses.imag], 1)

    @shared_property
    def spatial_covariance(self) -> Array:
        """The covariance over the antennas of diffuse multipath, with the trace `num_antennas`.

        The multipath is spread evenly over the grid's columns, and over its rows as `Grid.density`
        is. For a linear array this gives the identity, which an empty array of shape (0, 0) stands
        for. Otherwise the shape is (num_antennas, num_antennas).
        """
        if self.is_line:
            return np.zeros((0, 0), np.complex64)
        grid = self.grid
        powers = grid.density.reshape(grid.shape).mean(1).repeat(grid.shape[1])
        rays = (np.sqrt(self.num_antennas * powers)[:, None] * grid.responses).astype(np.complex64)
        # This is Σ power × a aᴴ over the points, where a is a point's response.
        return rays.T @ rays.conj()

    @shared_property
    def covariance_diagonals(self) -> Diagonals:
        """`spatial_covariance` as its nonzero diagonals. A panel has one for each antenna row."""
        if self.is_line:
            return Diagonals.identity(self.num_antennas)
        return Diagonals.of(self.spatial_covariance)

    @shared_property
    def owners(self) -> Array:
        """The index of the best codeword at each point of the grid, of shape (points,)."""
        return self.gains().argmax(1)

    @shared_property
    def lobe(self) -> tuple[int, int]:
        """The grid steps from a beam's peak to about its first null: vertical, then horizontal."""
        grid = self.grid
        # Aim a beam at the likeliest point. The points above `LOBE_EDGE` reach halfway to the null
        # on each side, so together they span the distance from the peak to the null.
        row, column = np.unravel_index(grid.density.argmax(), grid.shape)
        responses = grid.responses.reshape(*grid.shape, -1)
        inside = np.abs(responses @ responses[row, column].conj()) ** 2 > LOBE_EDGE
        vertical = int(inside[:, column].sum()) - 1
        horizontal = int(inside[row].sum()) - 1
        return max(vertical, 1), max(horizontal, 1)

    @property
    def beamwidth(self) -> float:
        """The horizontal distance from a beam's peak to its first null, counted in codewords."""
        return self.lobe[1] * self.layout[1] / self.grid.shape[1]

    def distance(self, first: Any, second: Any) -> Array:
        """Return how many rows or columns of `layout` two codewords lie apart, whichever is more.

        Args:
            first: A codeword's index, or an array of indices.
            second: The same for the other codeword. The two broadcast.
        """
        num_rows, num_columns = self.layout
        first_row, first_column = divmod(first, num_columns)
        second_row, second_column = divmod(second, num_columns)
        rows_apart = np.abs(first_row - second_row)
        columns_apart = np.abs(first_column - second_column)
        if self.wraps:
            rows_apart = np.minimum(rows_apart, num_rows - rows_apart)
            columns_apart = np.minimum(columns_apart, num_columns - columns_apart)
        return np.maximum(rows_apart, columns_apart)

    def panel_of(self, codewords: Array) -> Array | None:
        """Return the handset's panel that each codeword uses, or None if there is no handset."""
        return None

    def __deepcopy__(self, memo: Any) -> "AntennaArray":
        return self  # An array never changes, and its tables are large.


# The 8 latest results are kept, and are read-only.
@shared_results(8)
def _gains(array: AntennaArray, bits: int | None) -> Array:
    """Compute `AntennaArray.gains`. The results are cached here, for all envs to share."""
    weights = np.exp(-1j * quantize(array.codebook, bits))
    return (np.abs(array.grid.responses @ weights) ** 2).astype(np.float32)


def unit_rows(responses: Array) -> Array:
    """Scale each row of a matrix to unit norm. A row of zeros stays zero."""
    return responses / np.maximum(np.linalg.norm(responses, axis=1, keepdims=True), 1e-300)
