"""The beams of the prediction env, and their received power averaged over a wide band.

Over a wide band, rays with different delays add in power, so their phases do not matter.
`beam_powers` computes that sum for a planar array. `BeamGrid` is the array with the env's codebook
(3GPP's Set A), and `wide_beams` makes wider beams for the user to measure (Set B).
`pair_powers` adds the beams of a handset at the other end.
"""

import functools
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.codebooks import Codebook
from beam_env.arrays.handset import Handset, site_aims, unit_vectors
from beam_env.arrays.panel import Panel
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

_RAYS_PER_CHUNK = 4096  # Working on this many rays at a time keeps the temporary arrays small.
# The handset of TR 38.843: a left and a right panel, each of 1 × 4 antennas with four beams.
TWO_PANELS = Handset(num_panels=2)


def grid_size(name: str, value: Any) -> tuple[int, int]:
    """Read the size of a grid, such as "16 × 4", as its numbers of columns and rows."""
    match = isinstance(value, str) and re.fullmatch(r"\s*(\d+)\s*[xX×]\s*(\d+)\s*", value)
    if not match:
        raise ValueError(f"{name} must be columns by rows here, such as '16x4', got {value!r}")
    return int(match[1]), int(match[2])


def _phase_ramps(phases: Array, count: int) -> Array:
    """Return exp(j n phases) for n from 0 to count − 1, along a new first axis."""
    ramps = np.ones((count, *phases.shape), complex)
    step = np.exp(1j * phases)
    for n in range(1, count):
        np.multiply(ramps[n - 1], step, out=ramps[n])
    return ramps


def beam_powers(panel: Panel, phases: Array, power: Array, zenith: Array, azimuth: Array) -> Array:
    """Return each beam's received power, Σ power × |wᴴa|² over the rays.

    Here w is the beam with unit norm, and a is the panel's response to a ray, including the
    element's gain over an isotropic antenna. The sum equals wᴴRw, where R is the rays' covariance.
    An entry of R depends only on the *lag*, the offset in rows and columns between its two
    antennas. We therefore sum the rays once for each lag, and the work for a ray does not grow with
    the number of beams.

    Args:
        panel: The base station's array.
        phases: Shape (num_antennas, beams). The beams' phases in radians.
        power: Shape (positions, rays). Each ray's linear power between isotropic antennas.
        zenith: Shape (positions, rays). Each ray's zenith of departure in radians.
        azimuth: Shape (positions, rays). Its azimuth, in radians from where the panel faces.

    Returns:
        Shape (positions, beams). Linear powers, in the unit of `power`.
    """
    rows, columns = panel.rows, panel.columns
    # Find each beam's autocorrelation by a zero-padded FFT. Keep the vertical lags from 1 − rows to
    # rows − 1, and the horizontal lags that are not negative.
    weights = np.exp(-1j * phases).reshape(rows, columns, -1)
    spectra = np.abs(np.fft.fft2(weights, (2 * rows, 2 * columns), (0, 1))) ** 2
    by_lag = np.fft.ifft2(spectra, axes=(0, 1))[np.arange(1 - rows, rows), :columns]
    by_lag[:, 1:] *= 2  # The negative horizontal lags add the same real part again.
    by_lag *= 10 ** (panel.peak_gain_dbi / 10) / panel.num_antennas
    result = np.empty((len(power), phases.shape[1]))
    size = max(_RAYS_PER_CHUNK // power.shape[1], 1)
    for start in range(0, len(power), size):
        chunk = slice(start, start + size)
        # These are each ray's phase steps between rows and between columns of antennas, and the
        # element's amplitude towards it.
        up, across, amplitude = panel.spatial_angles(zenith[chunk], azimuth[chunk])
        # Sum the rays' covariance at the same lags. Negative vertical lags are conjugates.
        upwards = _phase_ramps(up, rows) * (power[chunk] * amplitude**2)
        upwards = np.concatenate([upwards[:0:-1].conj(), upwards])
        # The product sums over the rays, and is (positions, vertical lags, horizontal lags).
        covariance = upwards.swapaxes(0, 1) @ _phase_ramps(across, columns).transpose(1, 2, 0)
        result[chunk] = (covariance.reshape(len(up), -1) @ by_lag.reshape(-1, result.shape[1])).real
    return np.maximum(result, 0)  # Rounding can make a null slightly negative.


def pair_powers(
    panel: Panel,
    phases: Array,
    power: Array,
    departures: tuple[Array, Array],
    arrivals: tuple[Array, Array],
) -> Array:
    """Return the received power of each pair of a base station's beam and one of `TWO_PANELS`.

    It is the sum over the rays of their power times the gains of both beams.

    Args:
        panel: The base station's array.
        phases: Shape (num_antennas, beams). Its beams' phases in radians.
        power: Shape (positions, rays). Each ray's linear power between isotropic antennas.
        departures: The rays' zeniths and azimuths at the base station, in radians and each shaped
            like `power`. An azimuth counts from where the panel faces.
        arrivals: The same at the handset. An azimuth counts from where its first panel faces.

    Returns:
        Shape (positions, receive beams, beams). Linear powers, in the unit of `power`.
    """
    weights = np.exp(-1j * phases).astype(np.complex64)
    scale = 10 ** (panel.peak_gain_dbi / 10) / panel.num_antennas
    result = np.empty((len(power), TWO_PANELS.num_beams, phases.shape[1]))
    size = max(_RAYS_PER_CHUNK // power.shape[1], 1)
    for start in range(0, len(power), size):
        chunk = slice(start, start + size)
        up, across, amplitude = panel.spatial_angles(*(each[chunk] for each in departures))
        by_row = _phase_ramps(up, panel.rows).astype(np.complex64)
        responses = by_row[:, None] * _phase_ramps(across, panel.columns).astype(np.complex64)
        fields = responses.reshape(panel.num_antennas, -1).T @ weights
        sent = (fields.real**2 + fields.imag**2).reshape(*up.shape, -1)  # (positions, rays, beams)
        received = TWO_PANELS.gains(unit_vectors(*(each[chunk] for each in arrivals)))
        received = received * (scale * power[chunk] * amplitude**2)[..., None]
        result[chunk] = received.swapaxes(1, 2) @ sent
    return result


def best_receive_beams(pairs: Array) -> Array:
    """Return the receive beam of the strongest pair, for powers (samples, receive beams, beams)."""
    return pairs.max(2).argmax(1)


def _chirps(size: int, aims: Array, count: int) -> Array:
    """Return the phases (size, count) of wide beams along one axis of `size` antennas.

    `aims` holds the phase steps, from one antenna to the next, of evenly spaced narrow beams. The
    `count` wide beams cover equal parts of their range.
    """
    step = np.ptp(aims) / max(len(aims) - 1, 1) * np.sign(aims[-1] - aims[0])
    width = step * len(aims) / count
    centres = aims[0] - step / 2 + width * (np.arange(count) + 0.5)
    from_middle = np.arange(size)[:, None] - (size - 1) / 2
    return centres * from_middle + width * from_middle**2 / (2 * size)


def wide_beams(panel: Panel, narrow: tuple[int, int], wide: tuple[int, int]) -> Array:
    """Return wide beams that each cover an equal block of a grid of narrow beams.

    A wide beam has a quadratic phase (a chirp) along both axes. From one edge of the panel to the
    other, its local direction moves across the block.

    Args:
        panel: The base station's array.
        narrow: The numbers of rows and columns of narrow beams, aimed as `site_aims` says.
        wide: The numbers of rows and columns of wide beams.

    Returns:
        Shape (num_antennas, wide beams). Phases in radians. The beams are numbered row by row.
    """
    # These are each row's cos(zenith), and each column's sin(zenith) sin(azimuth).
    cosines, sines = site_aims(*narrow)
    up = _chirps(panel.rows, TWO_PI * panel.spacing * cosines, wide[0])
    across = _chirps(panel.columns, TWO_PI * panel.spacing * sines, wide[1])
    return (up[:, None, :, None] + across[:, None]).reshape(panel.num_antennas, -1)


@dataclass(frozen=True)
class BeamGrid(AntennaArray):
    """A panel with any codebook, whose beams are arranged in rows and columns.

    Attributes:
        panel: The antennas. The panel's own DFT codebook is not used.
        beams: The codebook, numbered row by row.
        shape: The numbers of rows and columns of beams.
    """

    panel: Panel
    beams: Codebook
    shape: tuple[int, int]

    def __post_init__(self) -> None:
        num_antennas, num_codewords = self.beams.phases.shape
        # The dataclass is frozen, so its derived attributes are set through its dictionary.
        vars(self).update(num_antennas=num_antennas, num_codewords=num_codewords)

    def responses(self, zenith: Array, azimuth: Array) -> Array:
        """Return the panel's complex responses, (..., num_antennas), to rays at these angles."""
        return self.panel.responses(zenith, azimuth)

    @shared_property
    def codebook(self) -> Array:
        """A copy of the beams' phases in radians, of shape (num_antennas, num_codewords)."""
        return self.beams.phases.copy()

    @property
    def layout(self) -> tuple[int, int]:
        """The numbers of rows and columns of beams."""
        return self.shape

    @property
    def beamwidth(self) -> float:
        """The assumed distance from a beam's peak to its first null, counted in codewords."""
        return 1.0  # Neighbouring beams are taken to lie one beamwidth apart.


# Equal arguments give the same object, so that envs share its cached tables.
shared_grid = functools.lru_cache(maxsize=8)(BeamGrid)
