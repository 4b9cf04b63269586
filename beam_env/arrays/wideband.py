"""The power of a panel's beams where rays add in power, as they do over a wide band."""

import functools
from dataclasses import dataclass

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.handset import site_aims
from beam_env.arrays.panel import Panel
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

_RAYS_PER_CHUNK = 4096


def _turns(phases: Array, count: int) -> Array:
    """exp(j n phases) for n from 0, along a new first axis."""
    turns = np.ones((count, *phases.shape), complex)
    step = np.exp(1j * phases)
    for n in range(1, count):
        np.multiply(turns[n - 1], step, out=turns[n])
    return turns


def beam_powers(panel: Panel, phases: Array, power: Array, zenith: Array, azimuth: Array) -> Array:
    """(positions, beams): Σ power · |wᴴa|² over the rays, with the element's gain in dBi.

    phases: (antennas, beams). The rest: (positions, rays).
    The sum is wᴴRw, and the covariance R depends only on the lag between two antennas. So a ray
    costs the same for any number of beams.
    """
    rows, columns = panel.rows, panel.columns
    weights = np.exp(-1j * phases).reshape(rows, columns, -1)
    spectra = np.abs(np.fft.fft2(weights, (2 * rows, 2 * columns), (0, 1))) ** 2
    by_lag = np.fft.ifft2(spectra, axes=(0, 1))[np.arange(1 - rows, rows), :columns]
    by_lag[:, 1:] *= 2  # for the negative lags across, which are the conjugates
    by_lag *= 10 ** (panel.peak_gain_dbi / 10) / panel.num_antennas
    result = np.empty((len(power), phases.shape[1]))
    size = max(_RAYS_PER_CHUNK // power.shape[1], 1)
    for start in range(0, len(power), size):
        chunk = slice(start, start + size)
        up, across, amplitude = panel.seen(zenith[chunk], azimuth[chunk])
        upwards = _turns(up, rows) * (power[chunk] * amplitude**2)
        upwards = np.concatenate([upwards[:0:-1].conj(), upwards])
        covariance = upwards.swapaxes(0, 1) @ _turns(across, columns).transpose(1, 2, 0)
        result[chunk] = (covariance.reshape(len(up), -1) @ by_lag.reshape(-1, result.shape[1])).real
    return np.maximum(result, 0)


def _chirps(size: int, aims: Array, count: int) -> Array:
    """Phases (size, count) along one axis. aims: the phase steps of evenly spaced narrow beams."""
    step = np.ptp(aims) / max(len(aims) - 1, 1) * np.sign(aims[-1] - aims[0])
    width = step * len(aims) / count
    centres = aims[0] - step / 2 + width * (np.arange(count) + 0.5)
    place = np.arange(size)[:, None] - (size - 1) / 2
    return centres * place + width * place**2 / (2 * size)


def wide_beams(panel: Panel, narrow: tuple[int, int], wide: tuple[int, int]) -> Array:
    """Phases (antennas, beams) of beams that each cover an equal block of a grid of narrow ones.

    narrow, wide: the beams downwards and across. A wide beam is a chirp along both axes: from one
    edge of the panel to the other, its aim sweeps the block.
    """
    cosines, sines = site_aims(*narrow)
    up = _chirps(panel.rows, TWO_PI * panel.spacing * cosines, wide[0])
    across = _chirps(panel.columns, TWO_PI * panel.spacing * sines, wide[1])
    return (up[:, None, :, None] + across[:, None]).reshape(panel.num_antennas, -1)


@dataclass(frozen=True)
class BeamGrid(AntennaArray):
    """A panel with any beams, numbered across first."""

    panel: Panel
    beams: Codebook
    shape: tuple[int, int]  # beams downwards and across

    def __post_init__(self) -> None:
        num_antennas, num_codewords = self.beams.phases.shape
        vars(self).update(num_antennas=num_antennas, num_codewords=num_codewords)

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        return self.panel.responses(zenith, azimuth)

    @shared_property
    def codebook(self) -> Array:
        return self.beams.phases.copy()

    @property
    def layout(self) -> tuple[int, int]:
        return self.shape

    @property
    def beamwidth(self) -> float:
        return 1.0


shared_grid = functools.lru_cache(maxsize=8)(BeamGrid)
