"""The model when none was fitted: made-up drives, seen through the codebook if it is known."""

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
_SAMPLES = 60
_JUMPS = 0.04  # per sample


def _walk(rng: np.random.Generator, speed: float, size: int) -> Array:
    """(drives, samples): places on an axis that wraps round."""
    shape = (_DRIVES, _SAMPLES)
    moves = speed * (rng.normal(size=(_DRIVES, 1)) + 0.4 * rng.normal(size=shape))
    moves += (rng.random(shape) < _JUMPS) * rng.laplace(0, size / 10, shape)
    return (rng.uniform(0, size, (_DRIVES, 1)) + moves.cumsum(1)) % size


def _generic(count: int, rng: np.random.Generator) -> Array:
    """Powers (drives, samples, beams) of a lobe of unknown width, height and sidelobes."""
    per_drive = (_DRIVES, 1, 1)
    width = rng.uniform(0.025, 0.06, per_drive)
    height = rng.uniform(4, 14, per_drive)
    pitch = rng.uniform(25, 50, per_drive)
    turn = rng.uniform(0, 2 * np.pi, per_drive)
    offset = (np.arange(count) - _walk(rng, count / 80, count)[..., None]) / count
    apart = (offset / width) ** 2
    sidelobes = 2.5 * np.cos(pitch * offset + turn) * (1 - np.exp(-apart / 6))
    noise = rng.normal(0, 0.25, offset.shape) + rng.normal(0, 0.4, (*offset.shape[:2], 1))
    return 10 ** ((height / (1 + apart / 2) + sidelobes + noise) / 10)


def _through(array: AntennaArray, snr: float, rng: np.random.Generator) -> Array:
    """Powers (drives, samples, beams) of a strong path and two weaker ones, in changing shadow."""
    grid = array.grid
    shape = (_DRIVES, _SAMPLES, 1)
    amplitudes = grid.responses @ np.exp(-1j * array.codebook)  # (points, beams)
    total = np.zeros((), complex)
    for weaker_db in (0, 9, 14):
        up = rng.choice(grid.shape[0], (_DRIVES, 1), p=grid.density.reshape(grid.shape).sum(1))
        across = _walk(rng, 0.8 / grid.step_deg[1], grid.shape[1]).astype(int)
        gain = 10 ** ((rng.normal(-weaker_db, 3, (_DRIVES, 1, 1)) + rng.normal(0, 1.5, shape)) / 20)
        phasor = np.exp(2j * np.pi * rng.random(shape))
        total = total + gain * phasor * amplitudes[up * grid.shape[1] + across]
    shadow = 10 ** ((rng.normal(0, 1.2, shape).cumsum(1) - 2) / 20)
    noise = rng.normal(0, (2 * snr) ** -0.5, (*total.shape, 2)).view(complex)[..., 0]
    return np.abs(shadow * total + noise) ** 2


@shared_results(8)
def _default(array: AntennaArray, snr: float) -> PowerModel:
    rng = np.random.default_rng(0)
    count = array.num_codewords
    power = _generic(count, rng) if isinstance(array, UnknownArray) else _through(array, snr, rng)
    model = estimate(power.reshape(-1, count), _SAMPLES * np.arange(_DRIVES + 1))
    # A real array's misfit moves with the user. Carried over, it would hold the belief back.
    return dataclasses.replace(model, persistence=0.0) if isinstance(array, UnknownArray) else model


def power_model(options: TrackerOptions) -> PowerModel:
    """The env's model, or else the default for its codebook."""
    return options.model or _default(options.array, options.snr)
