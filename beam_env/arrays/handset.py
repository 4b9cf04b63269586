"""A handset's antenna panels, and the pairs of its beams with a base station's."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.panel import Panel
from beam_env.common.frozen import shared_property
from beam_env.common.types import TWO_PI, Array

_SITE_SINE = 0.87  # the base station's beams reach this sine to each side: about 60°
_SITE_COSINE = -0.8  # and go down in even steps of cos(zenith), to one step short of this


def unit_vectors(zenith: Array, azimuth: Array) -> Array:
    """(..., 3)."""
    horizontal = np.sin(zenith)
    return np.stack(
        [horizontal * np.cos(azimuth), horizontal * np.sin(azimuth), np.cos(zenith)], -1
    )


def site_aims(down: int, across: int) -> tuple[Array, Array]:
    """cos(zenith) of each row of a base station's beams, and the sine of each column."""
    sines = np.linspace(-_SITE_SINE, _SITE_SINE, across) if across > 1 else np.zeros(1)
    return _SITE_COSINE * np.arange(down) / down, sines


def site_beams(site: Panel, down: int, across: int) -> Array:
    """Their phases (num_antennas, beams)."""
    cosines, sines = site_aims(down, across)
    row, column = np.divmod(np.arange(site.num_antennas), site.columns)
    path = row[:, None, None] * cosines[:, None] + column[:, None, None] * sines
    return TWO_PI * site.spacing * path.reshape(len(row), -1)


@dataclass(frozen=True, kw_only=True)
class Handset:
    """Panels at even steps round the vertical, the first facing ahead. Each is a level row of
    antennas half a wavelength apart, with beams at even steps of the sine.

    Beams are numbered panel by panel, so that they run anticlockwise round the handset.
    """

    num_panels: int = 3
    antennas_per_panel: int = 4
    beams_per_panel: int = 4
    element_gain_dbi: float = 5.0
    element_width_deg: float = 90.0  # between its half-power points
    front_to_back_db: float = 25.0

    @property
    def num_beams(self) -> int:
        return self.num_panels * self.beams_per_panel

    @shared_property
    def _lag_weights(self) -> Array:
        """|Σ exp(jnψ)|² / N = 1 + 2 Σ (1 − k/N) cos kψ, with ψ = π (sine − aim).

        These are each beam's weights of cos(kπ sine) for every lag k, and then of sin(kπ sine).
        """
        lags = np.arange(1, self.antennas_per_panel)
        aims = (2 * np.arange(self.beams_per_panel) + 1) / self.beams_per_panel - 1
        weights = (
            2 * (1 - lags / self.antennas_per_panel) * np.exp(1j * np.pi * np.outer(aims, lags))
        )
        return np.hstack([weights.real, weights.imag]).astype(np.float32)

    def gains(self, directions: Array) -> Array:
        """Each beam's power gain (..., beams) towards unit vectors (..., 3) in its own frame."""
        # The directions stay on the last axis, along which NumPy is quickest.
        x, y, z = np.ascontiguousarray(directions.reshape(-1, 3).T, np.float32)
        facing = (TWO_PI * np.arange(self.num_panels) / self.num_panels).astype(np.float32)[:, None]
        ahead = x * np.cos(facing) + y * np.sin(facing)
        left = y * np.cos(facing) - x * np.sin(facing)
        off_axis = np.arctan2(left, ahead) ** 2 + np.arcsin(z.clip(-1, 1)) ** 2
        width = math.radians(self.element_width_deg)
        element_db = self.element_gain_dbi - np.minimum(
            12 * off_axis / width**2, self.front_to_back_db
        )
        lags = np.arange(1, self.antennas_per_panel, dtype=np.float32)
        phases = np.pi * lags[:, None] * left[:, None]
        array_gain = 1 + self._lag_weights @ np.concatenate([np.cos(phases), np.sin(phases)], 1)
        gains = np.exp(math.log(10) / 10 * element_db)[:, None] * np.maximum(array_gain, 0)
        return gains.reshape(self.num_beams, -1).T.reshape(*directions.shape[:-1], self.num_beams)


@dataclass(frozen=True)
class BeamPairs(AntennaArray):
    """A codeword is a pair: handset beam × the base station's number of beams + its beam.

    The base station's beams are numbered across first, from its right, and then downwards.
    """

    site: Panel
    site_layout: tuple[int, int]  # beams downwards and across
    handset: Handset

    def __post_init__(self) -> None:
        num_pairs = self.handset.num_beams * self.num_site_beams
        vars(self).update(num_antennas=self.site.num_antennas, num_codewords=num_pairs)

    @property
    def num_site_beams(self) -> int:
        return self.site_layout[0] * self.site_layout[1]

    @property
    def layout(self) -> tuple[int, int]:
        return self.handset.num_beams, self.num_site_beams

    @property
    def beamwidth(self) -> float:
        return 2.0  # so that a neighbour at either end still counts as in lock

    @shared_property
    def site_codebook(self) -> Array:
        """Phases (num_antennas, the base station's beams)."""
        return site_beams(self.site, *self.site_layout)

    def site_gains(self, zenith: Array, azimuth: Array) -> Array:
        """The power gain (..., beams) of the base station's beams, over the array's peak gain."""
        weights = np.exp(-1j * self.site_codebook).astype(np.complex64) / self.site.num_antennas
        amplitudes = self.site.responses(zenith, azimuth).astype(np.complex64) @ weights
        return amplitudes.real**2 + amplitudes.imag**2

    def places(self, pairs: Any) -> tuple[Array, Array, Array]:
        """Each pair's handset beam, and the row and column of its base station's beam."""
        handset_beam, site_beam = np.divmod(pairs, self.num_site_beams)
        return handset_beam, *np.divmod(site_beam, self.site_layout[1])

    def distance(self, first: Any, second: Any) -> Array:
        places = zip(self.places(first), self.places(second), strict=True)
        around, down, across = (np.abs(one - other) for one, other in places)
        around = np.minimum(around, self.handset.num_beams - around)
        return np.maximum(around, np.maximum(down, across))

    def panel_of(self, codewords: Array) -> Array:
        return self.places(codewords)[0] // self.handset.beams_per_panel

    @shared_property
    def overlaps(self) -> tuple[Array, Array]:
        """For the handset and for the base station, (beams, beams): the mean gain of the second
        over that of the first, in the directions where the first is the best."""
        azimuth = np.linspace(-np.pi, np.pi, 360, endpoint=False)
        arrivals = np.radians(np.linspace(65, 95, 7))[:, None] + 0 * azimuth
        departures = np.radians(np.linspace(86, 134, 33))[:, None] + 0 * azimuth
        return (
            _overlap(self.handset.gains(unit_vectors(arrivals, azimuth))),
            _overlap(self.site_gains(departures, 0 * departures + azimuth * 65 / 180)),
        )


def _overlap(gains: Array) -> Array:
    gains = gains.reshape(-1, gains.shape[-1])
    gains = gains[gains.any(1)]  # where all beams have a null, none is the best
    relative = gains / gains.max(1, keepdims=True)
    # A beam that is nowhere the best takes the directions in which it comes nearest.
    weights = (relative / relative.max(0)) ** 16 + 1e-30
    means = weights.T @ relative
    return np.minimum(means / means.diagonal()[:, None], 1)


shared_pairs = functools.lru_cache(maxsize=8)(BeamPairs)  # so that envs share the tables
