"""The directions, speeds and path powers on which the filter holds its belief."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from beam_env.arrays import Panel
from beam_env.common.types import TWO_PI, Array

LEVELS_DB = np.array([9.0, 4.5, 0.0, -4.5, -9.0, -14.0, -20.0, -28.0])  # relative to `snr_db`
BLURS = (0.5, 2.0, 8.0)  # in beamwidths
_MAX_SPEED_DEG_PER_S = 56.0
_FINEST_SPEED = 0.8  # points per TTI, from standing still to the next speed
_SPEED_GROWTH = 0.2  # the step between large speeds, relative to them


@dataclass(frozen=True)
class BeliefGrid:
    """Points are numbered across first, and each row runs from one endfire to the other."""

    shape: tuple[int, int]
    antennas: tuple[int, int]  # upwards and across
    responses: Array  # (points, num_antennas), complex, with the phase 0 at the array's middle
    gains: Array  # (points, num_codewords), relative to each point's best
    density: Array  # (points,), where rays to a street tend to leave
    speeds: Array  # (speeds,), across, in points per TTI
    places: Array  # (4, points), smooth functions of the direction
    blurs: Array  # (len(BLURS), columns // 2 + 1), the spectra of kernels along a row

    @property
    def beams_per_point(self) -> float:
        """The share of an orthogonal beam that one point stands for."""
        return self.antennas[1] / self.shape[1] / (1 if self.antennas[0] == 1 else 2)

    @property
    def offsets(self) -> Array:
        """(columns,): the shortest signed move that each entry of a kernel stands for."""
        return np.fft.fftfreq(self.shape[1], 1 / self.shape[1])


def _busiest_rows(density: Array) -> Array:
    """The half of the rows, in one piece, in which most rays leave."""
    num_rows = len(density)
    runs = (np.arange(num_rows)[:, None] + np.arange(max(num_rows // 2, 1))) % num_rows
    return runs[density.sum(1)[runs].sum(1).argmax()]


@functools.lru_cache(maxsize=8)
def belief_grid(array: Panel, period_s: float) -> BeliefGrid:
    num_rows = 1 if array.rows == 1 else 2 * array.rows
    num_columns = array.columns * (3 if array.rows == 1 else 2)
    up = (np.arange(num_rows) + 0.5) * TWO_PI / num_rows
    across = (np.arange(num_columns) + 0.5) * TWO_PI / num_columns - np.pi

    # The array's own grid knows where rays leave.
    known_rows, known_columns = array.grid.shape
    density = array.grid.density.reshape(array.grid.shape)[
        np.ix_(
            (up / TWO_PI * known_rows).astype(int),
            (across % TWO_PI / TWO_PI * known_columns).astype(int),
        )
    ]
    kept = _busiest_rows(density)
    density = density[kept].ravel() + 0.01 * density.max()

    by_row = np.exp(1j * np.outer(up[kept], np.arange(array.rows) - array.rows // 2))
    by_column = np.exp(1j * np.outer(across, np.arange(array.columns) - array.columns // 2))
    responses = np.kron(by_row, by_column)
    gains = np.abs(responses @ np.exp(-1j * array.codebook)) ** 2

    step_deg = math.degrees(1 / array.spacing / num_columns)
    unit = _FINEST_SPEED / _SPEED_GROWTH
    fastest = math.asinh(_MAX_SPEED_DEG_PER_S * period_s / step_deg / unit)
    num_faster = math.ceil(fastest / _SPEED_GROWTH)
    speeds = unit * np.sinh(_SPEED_GROWTH * np.arange(-num_faster, num_faster + 1))

    height, side = np.meshgrid(
        (np.arange(len(kept)) + 0.5) / len(kept) * 2 - 1, across / np.pi, indexing="ij"
    )
    places = [side.ravel(), side.ravel() ** 2, height.ravel(), np.log(density / density.max()) / 3]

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
