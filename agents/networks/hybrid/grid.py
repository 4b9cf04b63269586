"""The discrete states on which the `hybrid` filter holds its belief.

The state of a path is its direction, its angular speed and its power. A direction is called a
point, and is given by the phase step between neighbouring antennas along each axis of the array.
The points form a grid, whose rows are elevations and whose columns are azimuths. A linear array has
one row, with three points per beamwidth. A planar array has two points per beamwidth along each
axis. Speeds count in columns per time slot (TTI), and powers take one of a few levels.

A codeword is a beam of the array's codebook.
"""

import functools
import math
from dataclasses import dataclass

import numpy as np

from beam_env.arrays import Panel
from beam_env.common.types import TWO_PI, Array

# The levels of the path's power, relative to the env's `snr_db`.
LEVELS_DB = np.array([9.0, 4.5, 0.0, -4.5, -9.0, -14.0, -20.0, -28.0])
BLURS = (0.5, 2.0, 8.0)  # the widths of three smoothing kernels along a row, in beamwidths
_MAX_SPEED_DEG_PER_S = 56.0  # the grid's speeds reach at least this, at broadside
_FINEST_SPEED = 0.8  # the slowest speed above zero, in columns per TTI
_SPEED_GROWTH = 0.2  # each high speed exceeds the one below it by about this fraction
_DENSITY_FLOOR = 0.01  # as a fraction of the peak, so that no direction is ruled out


@dataclass(frozen=True)
class BeliefGrid:
    """The filter's directions and speeds for one array, with tables about them.

    Points are numbered row by row. Along a row, the phase step runs from −π to π.

    Attributes:
        shape: The grid's numbers of rows and of columns.
        antennas: The array's numbers of rows and of columns.
        responses: Shape (points, num_antennas). The array's response to a path at each point, with
            the phase 0 at the middle antenna.
        gains: Shape (points, codewords). Each codeword's power gain towards a point, relative to
            that of the point's best codeword.
        density: Shape (points,). The probability, before any measurement, that a ray to a user in a
            street leaves in each direction.
        speeds: Shape (speeds,). The signed speeds along a row, in columns per TTI.
        places: Shape (4, points). Features that tell a network where a point is: its horizontal
            coordinate, the square of that, its vertical coordinate, and its log density.
        blurs: Shape (len(BLURS), columns // 2 + 1). The real Fourier transforms of the smoothing
            kernels.
    """

    shape: tuple[int, int]
    antennas: tuple[int, int]
    responses: Array
    gains: Array
    density: Array
    speeds: Array
    places: Array
    blurs: Array

    @property
    def beams_per_point(self) -> float:
        """The fraction of one narrow beam's angular area that a point covers."""
        antenna_rows, antenna_columns = self.antennas
        rows_per_beam = 1 if antenna_rows == 1 else 2
        # A row of N antennas has N narrow beams, so the first ratio is beams per column.
        return antenna_columns / self.shape[1] / rows_per_beam

    @property
    def offsets(self) -> Array:
        """The shift in columns of each tap of a circular kernel: 0, 1, 2, ..., −2, −1."""
        return np.fft.fftfreq(self.shape[1], 1 / self.shape[1])


def _busiest_rows(density: Array) -> Array:
    """The indices of the adjacent rows, half of all, that hold the most density. They may wrap."""
    num_rows = len(density)
    runs = (np.arange(num_rows)[:, None] + np.arange(max(num_rows // 2, 1))) % num_rows
    return runs[density.sum(1)[runs].sum(1).argmax()]


@functools.lru_cache(maxsize=8)
def belief_grid(array: Panel, period_s: float) -> BeliefGrid:
    """Build the filter's grid.

    Args:
        array: An ideal linear or planar array, with its codebook.
        period_s: The length of a TTI in seconds.
    """
    num_rows = 1 if array.rows == 1 else 2 * array.rows
    num_columns = array.columns * (3 if array.rows == 1 else 2)
    # The phase steps between antennas, in radians, of each row and of each column.
    up = (np.arange(num_rows) + 0.5) * TWO_PI / num_rows
    across = (np.arange(num_columns) + 0.5) * TWO_PI / num_columns - np.pi

    # The array has a density of rays on a grid of its own, which is resampled here. Users are on
    # the ground, so half of the elevations hold nearly all rays, and only those rows are kept.
    known_rows, known_columns = array.grid.shape
    density = array.grid.density.reshape(array.grid.shape)[
        np.ix_(
            (up / TWO_PI * known_rows).astype(int),
            (across % TWO_PI / TWO_PI * known_columns).astype(int),
        )
    ]
    kept = _busiest_rows(density)
    density = density[kept].ravel() + _DENSITY_FLOOR * density.max()

    by_row = np.exp(1j * np.outer(up[kept], np.arange(array.rows) - array.rows // 2))
    by_column = np.exp(1j * np.outer(across, np.arange(array.columns) - array.columns // 2))
    responses = np.kron(by_row, by_column)
    gains = np.abs(responses @ np.exp(-1j * array.codebook)) ** 2

    # The speeds follow a sinh: they are evenly spaced near zero, and grow geometrically beyond.
    # The array's `spacing` is the distance between its antennas, in wavelengths.
    step_deg = math.degrees(1 / array.spacing / num_columns)  # one column, at broadside
    # Speed k is unit × sinh(k × growth), and `fastest` is the argument that the top speed needs.
    unit = _FINEST_SPEED / _SPEED_GROWTH
    fastest = math.asinh(_MAX_SPEED_DEG_PER_S * period_s / step_deg / unit)
    num_faster = math.ceil(fastest / _SPEED_GROWTH)
    speeds = unit * np.sinh(_SPEED_GROWTH * np.arange(-num_faster, num_faster + 1))

    # Both coordinates of a point run from −1 to 1.
    height, side = np.meshgrid(
        (np.arange(len(kept)) + 0.5) / len(kept) * 2 - 1, across / np.pi, indexing="ij"
    )
    places = [side.ravel(), side.ravel() ** 2, height.ravel(), np.log(density / density.max()) / 3]

    # The smoothing kernels are two-sided exponentials.
    offsets = np.fft.fftfreq(num_columns, 1 / num_columns)
    widths = np.array(BLURS)[:, None] * num_columns / array.columns
    kernels = np.exp(-np.abs(offsets) / widths)
    return BeliefGrid(
        shape=(len(kept), num_columns),
        antennas=(array.rows, array.columns),
        responses=responses.astype(np.complex64),
        gains=(gains / gains.max(1, keepdims=True)).astype(np.float32),
        density=(density / density.sum()).astype(np.float32),
        speeds=speeds.astype(np.float32),
        places=np.array(places, np.float32),
        blurs=np.fft.rfft(kernels / kernels.sum(1, keepdims=True)).real.astype(np.float32),
    )
