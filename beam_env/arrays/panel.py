"""An ideal uniform planar array with a DFT codebook. A linear array is a panel of one row.

Along each axis, a direction is described by its spatial angle θ: the phase step from one antenna to
the next. The codebook cuts each axis's θ into equal *bins*, with one beam for each. The grid of
directions that trackers use cuts each bin further into *points*. Every pair of sizes here gives the
vertical axis first. `AntennaArray` documents the members that `Panel` overrides.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from beam_env._kernels.blocks import WIDTH
from beam_env._kernels.jit import Bound
from beam_env.arrays import line
from beam_env.arrays.base import LOBE_EDGE, AntennaArray, Grid
from beam_env.arrays.elements import ELEMENTS
from beam_env.arrays.folding import folded_steering
from beam_env.arrays.phases import wrap_phases
from beam_env.arrays.tables import BeamTable, FactoredResponses
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

# The grid has this many points per bin along each axis, if the codebook has one axis or two.
_POINTS_PER_BIN_1D = 4
_POINTS_PER_BIN_2D = 2
# Seen from a lamp post, users lie about 8° below the horizon, give or take as much again.
_STREET_ZENITH = math.radians(98)
_STREET_SPREAD = math.radians(8)


def _planar_beams(upwards: Array, across: Array) -> Array:
    """Combine every vertical beam with every horizontal one. All are (antennas, beams) phases."""
    pairs = upwards[:, None, :, None] + across[None, :, None, :]
    return wrap_phases(pairs.reshape(len(upwards) * len(across), -1))


@dataclass(frozen=True)
class Panel(AntennaArray):
    """A uniform planar array that stands upright, or is tilted down.

    Antenna n is row × columns + column. Columns count to the left of the facing direction, and rows
    count upwards.

    Attributes:
        columns: The number of antennas in each row.
        rows: The number of rows of antennas.
        bins: The numbers of vertical and horizontal beams in the DFT codebook.
        spacing: The distance between neighbouring antennas, in wavelengths.
        tilt_deg: The mechanical downtilt.
        element: The name of each antenna's pattern, a key of `ELEMENTS`.
    """

    columns: int
    rows: int
    bins: tuple[int, int]
    spacing: float = 0.5
    tilt_deg: float = 0.0
    element: str = "tr38901"

    def __post_init__(self) -> None:
        # The dataclass is frozen, so its derived attributes are set through its dictionary.
        vars(self).update(
            num_antennas=self.columns * self.rows,
            num_codewords=math.prod(self.bins),
            is_line=self.rows == 1,
            wraps=True,
            peak_gain_dbi=ELEMENTS[self.element][1],
        )

    def spatial_angles(self, zenith: Array, azimuth: Array) -> tuple[Array, Array, Array]:
        """Convert directions into what the tilted panel sees of them.

        Args:
            zenith: Any shape. Radians from straight up.
            azimuth: Radians to the left of the facing direction. It broadcasts against `zenith`.

        Returns:
            The vertical θ and the horizontal θ in radians, and the element's amplitude relative to
            its peak.
        """
        tilt = math.radians(self.tilt_deg)
        ahead = np.sin(zenith) * np.cos(azimuth)
        # In the panel's own frame, x is broadside, y points to the left and z up the panel.
        x = ahead * math.cos(tilt) - np.cos(zenith) * math.sin(tilt)
        y = np.sin(zenith) * np.sin(azimuth)
        z = ahead * math.sin(tilt) + np.cos(zenith) * math.cos(tilt)
        pattern, _ = ELEMENTS[self.element]
        amplitude = pattern(np.arccos(np.clip(z, -1, 1)), np.arctan2(y, x))
        return TWO_PI * self.spacing * z, TWO_PI * self.spacing * y, amplitude

    def element_amplitude(self, zenith: Array, azimuth: Array) -> Array:
        """Return one antenna's amplitude in these directions, relative to its peak."""
        return self.spatial_angles(zenith, azimuth)[2]

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        """Return the complex responses, (..., num_antennas), to rays at these angles in radians.

        Each is the element's amplitude times a phase ramp along the rows and along the columns.
        """
        up, across, amplitude = (part[..., None] for part in self.spatial_angles(zenith, azimuth))
        by_row = amplitude * np.exp(1j * up * np.arange(self.rows))
        product = by_row[..., None] * np.exp(1j * across * np.arange(self.columns))[..., None, :]
        return product.reshape(*product.shape[:-2], -1)

    @property
    def layout(self) -> tuple[int, int]:
        """The codebook's numbers of vertical and horizontal beams."""
        return self.bins

    @property
    def beamwidth(self) -> float:
        """The horizontal distance from a beam's peak to its first null, counted in codewords."""
        return self.bins[1] / self.columns

    @shared_property
    def codebook(self) -> Array:
        """The phases of the DFT beams in radians, of shape (num_antennas, num_codewords)."""
        vertical = line.codebook(self.rows, self.bins[0])
        horizontal = line.codebook(self.columns, self.bins[1])
        return _planar_beams(vertical, horizontal)

    @shared_property
    def steering(self) -> Array:
        """The unit-norm DFT beams, (2, num_antennas, num_codewords), real then imaginary."""
        return np.stack([np.cos(self.codebook), np.sin(self.codebook)]) / self.num_antennas**0.5

    @shared_property
    def grid(self) -> Grid:
        """The trackers' fine grid of directions, which splits each DFT bin into several points."""
        per_bin = _POINTS_PER_BIN_1D if min(self.bins) == 1 else _POINTS_PER_BIN_2D
        up, across = (count * per_bin if count > 1 else 1 for count in self.bins)
        # Near broadside, a step of 2π / size in θ is 1 / (spacing × size) radians of direction.
        step_deg = math.degrees(1 / self.spacing / up), math.degrees(1 / self.spacing / across)
        return Grid(
            shape=(up, across),
            wraps=True,
            step_deg=step_deg,
            factors=self._factors(up, across),
            density=self._street_density(up, across),
        )

    def _street_density(self, up: int, across: int) -> Array:
        """Return a prior over a grid of this size, for rays that leave towards a street.

        It is a smoothed histogram of directions from all around. Each is weighted by the element's
        power gain, and by a heavy-tailed bell around the street's zenith.
        """
        from scipy.ndimage import gaussian_filter  # SciPy is slow to import, and not always needed.

        zenith = np.radians(np.linspace(60, 150, max(31, 4 * up)))[:, None]
        # The small offset keeps these azimuths off the borders between grid points.
        azimuth = np.linspace(-np.pi, np.pi, max(720, 8 * across), endpoint=False) + 1e-3
        by_row, by_column, amplitude = np.broadcast_arrays(*self.spatial_angles(zenith, azimuth))
        weights = amplitude**2 / (1 + ((zenith - _STREET_ZENITH) / _STREET_SPREAD) ** 2) ** 2
        points = line.nearest_bin(by_row, up) * across + line.nearest_bin(by_column, across)
        density = np.bincount(points.ravel(), weights.ravel(), up * across).reshape(up, across)
        # The smoothing's standard deviation is half a row, and 1/64 of all columns.
        density = gaussian_filter(density, (0.5, across / 64), mode="wrap").ravel()
        return density / density.sum()

    def _factors(self, up: int, across: int) -> FactoredResponses:
        """Return the responses on a grid of this size, factored over groups of `size` antennas.

        A response is the phase of the antenna's group, times the antenna's phase within the group.
        The groups of a planar array are its rows. A linear array of N antennas is cut into runs of
        about 2√N, in multiples of `WIDTH`, the numbers that a kernel handles at once.
        """
        points = np.arange(up * across)
        if self.rows > 1:
            size = self.columns
            kinds = points // across  # Points in one row of the grid share their vertical θ.
            outer_angles = line.angle_grid(up)
        else:
            size = min(WIDTH * max(math.isqrt(self.columns) // 8, 1), self.columns)
            # From run to run the phase moves by size × θ, which repeats along the grid.
            period = across // math.gcd(across, size)
            kinds = points % period
            outer_angles = size * line.angle_grid(across)[:period]
        # `outer` is (kinds, groups), where points of one kind give the groups the same phases.
        # `inner` is (points, size), for the antennas within a group.
        outer = np.exp(1j * np.outer(outer_angles, np.arange(math.ceil(self.num_antennas / size))))
        inner = np.exp(1j * np.outer(line.angle_grid(across)[points % across], np.arange(size)))
        return FactoredResponses(
            outer, inner / math.sqrt(self.num_antennas), kinds, self.num_antennas
        )

    def _array_factor(self, axis: int, offsets: Array) -> Array:
        """Return the relative power gain along one axis, at offsets in θ from a beam's peak."""
        num_antennas = self.rows if axis == 0 else self.columns
        turns = wrap_phases(offsets) / TWO_PI
        # This is (sin(Nθ/2) / (N sin(θ/2)))² for N antennas, in a form that is defined at θ = 0.
        return (np.sinc(num_antennas * turns) / np.sinc(turns)) ** 2

    def _bins_of_points(self) -> tuple[Array, Array]:
        """Return each grid point's bin, and its index in that bin. Both are (2 axes, points)."""
        indices = np.indices(self.grid.shape).reshape(2, -1)
        return np.divmod(indices, np.floor_divide(self.grid.shape, self.bins)[:, None])

    @shared_property
    def owners(self) -> Array:
        """The codeword in whose DFT bin each point of the grid lies, of shape (points,)."""
        bins, _ = self._bins_of_points()
        return np.ravel_multi_index(tuple(bins), self.bins)

    @shared_property
    def lobe(self) -> tuple[int, int]:
        """The grid steps from a beam's peak to about its first null: vertical, then horizontal."""
        # The points above `LOBE_EDGE` reach halfway to the null on each side of a beam's peak, so
        # together they span the distance from the peak to the null.
        up, across = (
            (self._array_factor(axis, TWO_PI * np.arange(size) / size) > LOBE_EDGE).sum()
            for axis, size in enumerate(self.grid.shape)
        )
        return max(int(up) - 1, 1), max(int(across) - 1, 1)

    def gain_table(self, bits: int | None = None) -> BeamTable:
        """Return the codewords' gains at the grid's points, storing those of one bin only.

        A point in any other bin has the gains of the matching point in bin 0, shifted cyclically
        over the codewords. Quantised phases break that symmetry, and then the full table is used.
        """
        if bits is not None:
            return super().gain_table(bits)
        by_axis = []
        for axis, (size, count) in enumerate(zip(self.grid.shape, self.bins, strict=True)):
            # Listing the codewords twice makes each cyclic shift of them a contiguous slice.
            aims = np.tile(line.angle_grid(count), 2)
            points_in_first_bin = line.angle_grid(size)[: size // count, None]
            by_axis.append(self._array_factor(axis, points_in_first_bin - aims))
        # The gain is the product of both axes'. Here a and b count points, and i and j codewords.
        values = self.num_antennas * np.einsum("ai,bj->abij", *by_axis)
        bins, within_bin = self._bins_of_points()
        shifts = -bins % np.array(self.bins)[:, None]
        # A point's gains are the rectangle of the shape `bins` that starts at this flat index.
        # There is one sheet of gains for each point of bin 0.
        starts = np.ravel_multi_index((*within_bin, *shifts), values.shape)
        sheets = values.reshape(-1, *values.shape[2:])
        return BeamTable(sheets.astype(np.float32), starts, self.bins)

    def sweep(self, num_beams: int) -> Array:
        """Return the phases (num_antennas, num_beams) of `num_beams` evenly spread pilots."""
        # Arrange the beams in a full grid whose proportions are nearest to those of the panel.
        divisors = [count for count in range(1, self.rows + 1) if num_beams % count == 0]
        up = min(divisors, key=lambda count: abs(count**2 * self.columns - num_beams * self.rows))
        return _planar_beams(
            line.sweep_beams(self.rows, self.bins[0], up),
            line.sweep_beams(self.columns, self.bins[1], num_beams // up),
        )

    @shared_property
    def folded(self) -> Array | None:
        """The table for the faster sensing matrix of `folding.py`, or None if it does not apply.

        It needs a single row, with even numbers of antennas and of codewords.
        """
        if self.rows == 1 and self.columns % 2 == 0 and self.num_codewords % 2 == 0:
            return folded_steering(self.columns, self.num_codewords)
        return None

    @property
    def has_fft(self) -> bool:
        """Whether `powers_by_fft` works, which takes at least one beam per antenna on each axis."""
        # An FFT with fewer outputs than antennas would drop the last antennas.
        return self.bins[0] >= self.rows and self.bins[1] >= self.columns

    @shared_property
    def _first_weights(self) -> Array:
        """The conjugate weights of codeword 0, which points half a bin away from θ = 0."""
        return np.exp(-1j * self.codebook[:, 0])

    def powers_by_fft(self, channels: Array) -> Array:
        """Return each codeword's power, (batch, num_codewords), for channels (batch, antennas)."""
        # An FFT starts at θ = 0, so first shift the channels by the direction of codeword 0.
        shifted = (channels * self._first_weights).reshape(-1, self.rows, self.columns)
        spectra = np.fft.fft(shifted, self.bins[1])
        if self.bins[0] > 1:
            spectra = np.fft.fft(spectra, self.bins[0], axis=1)
        return (spectra.real**2 + spectra.imag**2).reshape(len(channels), -1)

    def superposer(self, theta: Array, gains: Array, vectors: Array) -> Bound:
        """Return a function of the batch's rows that sums their rays, for a linear array.

        It reads the rays' phase steps `theta` and complex `gains`, both (batch, rays), and writes
        the channels into `vectors`, (batch, 2, num_antennas).
        """
        # `Bound` fixes the compiled function's arguments other than the rows.
        return Bound(line.superpose, theta, gains, vectors)


# Equal arguments give the same object, so that envs share its cached tables.
shared_panel = functools.lru_cache(maxsize=16)(Panel)
