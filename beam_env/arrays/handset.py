"""The beams at both ends of a link between a base station and a handset with several panels.

The base station, or *site*, has a planar array whose beams form a grid of directions. The `Handset`
has a few small panels that face different ways. To the rest of the program the two are one array,
`BeamPairs`, whose codewords are the pairs of a handset's beam and a base station's beam. Angles are
in radians, and the zenith counts from straight up.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.panel import Panel
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

# The base station's beams reach this value of sin(zenith) sin(azimuth) to each side: about 60°.
_SITE_SINE = 0.87
# Their rows go down from the horizon in even steps of cos(zenith), to one step short of this.
_SITE_COSINE = -0.8


def unit_vectors(zenith: Array, azimuth: Array) -> Array:
    """Return the x, y and z of each direction along a new last axis. The z axis points up."""
    horizontal = np.sin(zenith)
    return np.stack(
        [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.cos(zenith)], -1
    )


def site_aims(down: int, across: int) -> tuple[Array, Array]:
    """Return the directions of a base station's grid of beams.

    Args:
        down: The number of rows of beams. The first is level, and the others point ever lower.
        across: The number of columns of beams, from the array's right to its left.

    Returns:
        The cos(zenith) of each row, and the sin(zenith) sin(azimuth) of each column.
    """
    sines = np.linspace(-_SITE_SINE, _SITE_SINE, across) if across > 1 else np.zeros(1)
    return _SITE_COSINE * np.arange(down) / down, sines


def site_beams(site: Panel, down: int, across: int) -> Array:
    """Return the phases that steer a base station's panel to the directions of `site_aims`.

    Args:
        site: The base station's panel.
        down: The number of rows of beams.
        across: The number of columns of beams.

    Returns:
        Shape (num_antennas, down × across). Radians. The beams are numbered row by row.
    """
    cosines, sines = site_aims(down, across)
    row, column = np.divmod(np.arange(site.num_antennas), site.columns)
    # This is (antennas, down, across), in units of the antennas' spacing.
    path_difference = row[:, None, None] * cosines[:, None] + column[:, None, None] * sines
    return TWO_PI * site.spacing * path_difference.reshape(len(row), -1)


@dataclass(frozen=True, kw_only=True)
class Handset:
    """A handset whose panels face outwards, at even steps around its vertical axis.

    The first panel faces along the handset's x axis. Each is a horizontal row of antennas, half a
    wavelength apart, whose beams are evenly spaced in the sine of the angle from broadside. Beams
    are numbered panel by panel, so that they run anticlockwise around the handset.

    Attributes:
        num_panels: The number of panels.
        antennas_per_panel: The number of antennas in each panel's row.
        beams_per_panel: The number of beams that each panel can form.
        element_gain_dbi: The peak gain of one antenna.
        element_width_deg: The angle between that antenna's half-power points.
        front_to_back_db: The most by which that antenna's gain falls below its peak.
    """

    num_panels: int = 3
    antennas_per_panel: int = 4
    beams_per_panel: int = 4
    element_gain_dbi: float = 5.0
    element_width_deg: float = 90.0
    front_to_back_db: float = 25.0

    @property
    def num_beams(self) -> int:
        """The number of beams of all panels together."""
        return self.num_panels * self.beams_per_panel

    @shared_property
    def _lag_weights(self) -> Array:
        """The Fourier coefficients of each beam's array gain, as a function of a ray's sine.

        With N antennas and ψ = π (sine − aim), the array gain is a sum over the lags k from 1 to N
        − 1:

            |Σ_n exp(jnψ)|² / N = 1 + 2 Σ_k (1 − k/N) cos kψ.

        The result has a row for each beam of a panel. It holds the factors of cos(kπ sine) for
        every k, and then those of sin(kπ sine).
        """
        lags = np.arange(1, self.antennas_per_panel)
        aims = (2 * np.arange(self.beams_per_panel) + 1) / self.beams_per_panel - 1
        weights = (
            2 * (1 - lags / self.antennas_per_panel) * np.exp(1j * np.pi * np.outer(aims, lags))
        )
        return np.hstack([weights.real, weights.imag]).astype(np.float32)

    def gains(self, directions: Array) -> Array:
        """Return each beam's linear power gain over an isotropic antenna.

        Args:
            directions: Shape (..., 3). Unit vectors in the handset's own frame.

        Returns:
            Shape (..., num_beams), float32.
        """
        # The directions stay on the last axis, along which NumPy is quickest.
        x, y, z = np.ascontiguousarray(directions.reshape(-1, 3).T, np.float32)
        # Express each direction in each panel's frame. These arrays are (panels, directions).
        facing = (TWO_PI * np.arange(self.num_panels) / self.num_panels).astype(np.float32)[:, None]
        ahead = x * np.cos(facing) + y * np.sin(facing)
        left = y * np.cos(facing) - x * np.sin(facing)
        # The element's pattern has the form of TR 38.901's: a parabola in dB, with a floor.
        squared_offset = np.arctan2(left, ahead) ** 2 + np.arcsin(z.clip(-1, 1)) ** 2
        width = math.radians(self.element_width_deg)
        element_db = self.element_gain_dbi - np.minimum(
            12 * squared_offset / width**2, self.front_to_back_db
        )
        # The array gain is the series of `_lag_weights`. Rounding can make it slightly negative.
        lags = np.arange(1, self.antennas_per_panel, dtype=np.float32)
        # `left` is the ray's sine from broadside, and `phases` is (panels, lags, directions).
        phases = np.pi * lags[:, None] * left[:, None]
        array_gain = 1 + self._lag_weights @ np.concatenate([np.cos(phases), np.sin(phases)], 1)
        gains = np.exp(math.log(10) / 10 * element_db)[:, None] * np.maximum(array_gain, 0)
        return gains.reshape(self.num_beams, -1).T.reshape(*directions.shape[:-1], self.num_beams)


@dataclass(frozen=True)
class BeamPairs(AntennaArray):
    """A base station and a handset as one array, whose codewords are pairs of their beams.

    A pair's index is handset beam × `num_site_beams` + base station's beam. The base station's
    beams are numbered row by row, from its right to its left and from the top down.

    Attributes:
        site: The base station's panel.
        site_layout: The numbers of rows and columns in the base station's grid of beams.
        handset: The user's panels and beams.
    """

    site: Panel
    site_layout: tuple[int, int]
    handset: Handset

    def __post_init__(self) -> None:
        num_pairs = self.handset.num_beams * self.num_site_beams
        # The dataclass is frozen, so its derived attributes are set through its dictionary.
        vars(self).update(num_antennas=self.site.num_antennas, num_codewords=num_pairs)

    @property
    def num_site_beams(self) -> int:
        """The number of the base station's beams."""
        return self.site_layout[0] * self.site_layout[1]

    @property
    def layout(self) -> tuple[int, int]:
        """The table of pairs: a row per handset beam, and a column per base station's beam."""
        return self.handset.num_beams, self.num_site_beams

    @property
    def beamwidth(self) -> float:
        """The distance from a beam's peak to its first null, which is taken to be two codewords."""
        # The metrics then count a neighbouring beam at either end as inside the main lobe.
        return 2.0

    @shared_property
    def site_codebook(self) -> Array:
        """The phases of the base station's beams, of shape (num_antennas, num_site_beams)."""
        return site_beams(self.site, *self.site_layout)

    def site_gains(self, zenith: Array, azimuth: Array) -> Array:
        """Return the linear power gain of the base station's beams, relative to its peak gain.

        Args:
            zenith: Any shape. Radians.
            azimuth: Radians, from where the base station faces. It broadcasts against `zenith`.

        Returns:
            Shape (..., num_site_beams), float32.
        """
        weights = np.exp(-1j * self.site_codebook).astype(np.complex64) / self.site.num_antennas
        amplitudes = self.site.responses(zenith, azimuth).astype(np.complex64) @ weights
        return amplitudes.real**2 + amplitudes.imag**2

    def places(self, pairs: Any) -> tuple[Array, Array, Array]:
        """Split pairs' indices into the handset's beam, and the base station's row and column."""
        handset_beam, site_beam = np.divmod(pairs, self.num_site_beams)
        return handset_beam, *np.divmod(site_beam, self.site_layout[1])

    def distance(self, first: Any, second: Any) -> Array:
        """Return the most steps that two pairs lie apart: around the handset, down, or across."""
        places = zip(self.places(first), self.places(second), strict=True)
        around, down, across = (np.abs(one - other) for one, other in places)
        around = np.minimum(around, self.handset.num_beams - around)
        return np.maximum(around, np.maximum(down, across))

    def panel_of(self, codewords: Array) -> Array:
        """Return the index of the handset's panel that each of these pairs uses."""
        return self.places(codewords)[0] // self.handset.beams_per_panel

    @shared_property
    def overlaps(self) -> tuple[Array, Array]:
        """How much the beams overlap: a matrix for the handset, and one for the base station.

        Entry (i, j) is the mean gain of beam j over that of beam i, in the directions where beam i
        is the best. It is at most 1. It tells how well j hears a ray that belongs to i.
        """
        # These directions are typical of a street. Rays reach the handset from all around, from 25°
        # above the horizon to 5° below it. They leave the base station within 65° of broadside,
        # from 4° above the horizon to 44° below it.
        azimuth = np.linspace(-np.pi, np.pi, 360, endpoint=False)
        arrivals = np.broadcast_arrays(np.radians(np.linspace(65, 95, 7))[:, None], azimuth)
        departures = np.broadcast_arrays(
            np.radians(np.linspace(86, 134, 33))[:, None], azimuth * 65 / 180
        )
        return (
            _overlap(self.handset.gains(unit_vectors(*arrivals))),
            _overlap(self.site_gains(*departures)),
        )


def _overlap(gains: Array) -> Array:
    """Compute one matrix of `BeamPairs.overlaps` from gains of shape (..., beams)."""
    gains = gains.reshape(-1, gains.shape[-1])
    gains = gains[gains.any(1)]  # Where all beams have a null, none is the best.
    relative = gains / gains.max(1, keepdims=True)
    # The high power gives nearly all of a beam's weight to the directions in which it is the best.
    # A beam that is nowhere the best gets those in which it comes nearest.
    weights = (relative / relative.max(0)) ** 16 + 1e-30
    means = weights.T @ relative
    return np.minimum(means / means.diagonal()[:, None], 1)


# Equal arguments give the same object, so that envs share its cached tables.
shared_pairs = functools.lru_cache(maxsize=8)(BeamPairs)
