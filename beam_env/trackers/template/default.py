"""The `PowerModel` that the trackers of reported powers use if the user has not fitted one.

It is fitted to synthetic drives, where a drive is one user's series of sweeps over all beams. If
the env knows its antenna array, the sweeps are simulated through the array's codebook. With
measured powers it does not, so they come from a generic beam pattern. The numbers below only have
to make plausible drives. The seed is fixed, so the model is the same in every run.
"""

import dataclasses

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.unknown import UnknownArray
from beam_env.common.frozen import shared_results
from beam_env.common.types import Array
from beam_env.trackers.base import TrackerOptions
from beam_env.trackers.template.estimation import estimate
from beam_env.trackers.template.model import PowerModel

_DRIVES = 100
_SAMPLES = 60  # the number of sweeps in each drive
_JUMPS = 0.04  # the probability per sweep that the angle jumps


def _walk(rng: np.random.Generator, speed: float, size: int) -> Array:
    """Draw positions (drives, samples) on an axis of length `size` that wraps around.

    Each drive has a velocity of its own, with the standard deviation `speed` in positions per
    sample. Noise and rare jumps are added to it.
    """
    shape = (_DRIVES, _SAMPLES)
    moves = speed * (rng.normal(size=(_DRIVES, 1)) + 0.4 * rng.normal(size=shape))
    moves += (rng.random(shape) < _JUMPS) * rng.laplace(0, size / 10, shape)
    return (rng.uniform(0, size, (_DRIVES, 1)) + moves.cumsum(1)) % size


def _generic_powers(count: int, rng: np.random.Generator) -> Array:
    """Draw linear powers (drives, samples, count) for `count` beams of an unknown array.

    In dB, a sweep is one main lobe around the user's position, plus a ripple of side lobes, plus
    noise. Each drive has a pattern of its own.
    """
    per_drive = (_DRIVES, 1, 1)
    width = rng.uniform(0.025, 0.06, per_drive)  # of the main lobe, as a fraction of the codebook
    height = rng.uniform(4, 14, per_drive)  # of the main lobe, in dB
    ripple_rate = rng.uniform(25, 50, per_drive)  # in radians across the whole codebook
    ripple_phase = rng.uniform(0, 2 * np.pi, per_drive)
    # Each beam's distance from the user, as a fraction of the codebook.
    offset = (np.arange(count) - _walk(rng, count / 80, count)[..., None]) / count
    apart = (offset / width) ** 2
    # The ripple fades out inside the main lobe. The lobe itself, further down, is a Lorentzian.
    sidelobes = 2.5 * np.cos(ripple_rate * offset + ripple_phase) * (1 - np.exp(-apart / 6))
    # One part of the noise differs between the beams, and the other is common to the sweep.
    noise = rng.normal(0, 0.25, offset.shape) + rng.normal(0, 0.4, (*offset.shape[:2], 1))
    return 10 ** ((height / (1 + apart / 2) + sidelobes + noise) / 10)


def _simulated_powers(array: AntennaArray, snr: float, rng: np.random.Generator) -> Array:
    """Draw linear powers (drives, samples, beams) of three moving rays, through the codebook.

    The rays are 0, 9 and 14 dB down on average, and share a shadowing that follows a random walk.
    The noise is that of the linear SNR `snr`.
    """
    grid = array.grid
    shape = (_DRIVES, _SAMPLES, 1)
    # The grid's points are directions, in `grid.shape` rows of elevation and columns of azimuth.
    # `grid.responses` is the array's response at each, and `grid.density` how common rays are
    # there.
    amplitudes = grid.responses @ np.exp(-1j * array.codebook)  # (grid points, beams)
    total = np.zeros((), complex)
    for weaker_db in (0, 9, 14):
        # A ray keeps its elevation, and moves in azimuth by about 0.8° per sample.
        elevation = rng.choice(
            grid.shape[0], (_DRIVES, 1), p=grid.density.reshape(grid.shape).sum(1)
        )
        azimuth = _walk(rng, 0.8 / grid.step_deg[1], grid.shape[1]).astype(int)
        gain = 10 ** ((rng.normal(-weaker_db, 3, (_DRIVES, 1, 1)) + rng.normal(0, 1.5, shape)) / 20)
        phasor = np.exp(2j * np.pi * rng.random(shape))
        total = total + gain * phasor * amplitudes[elevation * grid.shape[1] + azimuth]
    shadow = 10 ** ((rng.normal(0, 1.2, shape).cumsum(1) - 2) / 20)
    # Complex noise of the variance 1 / snr, from pairs of real numbers.
    noise = rng.normal(0, (2 * snr) ** -0.5, (*total.shape, 2)).view(complex)[..., 0]
    return np.abs(shadow * total + noise) ** 2


@shared_results(8)  # caches the last 8 models, with read-only arrays
def _default_model(array: AntennaArray, snr: float) -> PowerModel:
    """Fit a model to synthetic drives for this array and linear SNR."""
    rng = np.random.default_rng(0)
    count = array.num_codewords
    # The index at which each drive starts, and at the end the number of sweeps.
    bounds = _SAMPLES * np.arange(_DRIVES + 1)
    if not isinstance(array, UnknownArray):
        return estimate(_simulated_powers(array, snr, rng).reshape(-1, count), bounds)
    model = estimate(_generic_powers(count, rng).reshape(-1, count), bounds)
    # The difference between a real pattern and the generic one moves along with the user. If the
    # filter carried it over from one sweep to the next, it would hold the belief back.
    return dataclasses.replace(model, persistence=0.0)


def power_model(options: TrackerOptions) -> PowerModel:
    """Return the env's `PowerModel`, or the default one for its array if it was given none."""
    return options.model or _default_model(options.array, options.snr)
