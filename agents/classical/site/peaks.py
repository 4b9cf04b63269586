"""The strongest rays of each surveyed position, from the powers of the codewords."""

import numpy as np

from agents.classical.site.directions import Directions
from beam_env.common.types import Array

NUM_PEAKS = 3
_OFFSETS = np.linspace(-0.5, 0.5, 17)  # of a ray from its best codeword, in bins
_SIDELOBE_MARGIN = 2.5
_CHUNK_ENTRIES = 2**20


def _amplitude(size: int, beamwidths: Array) -> Array:
    return np.abs(np.sinc(beamwidths) / np.sinc(beamwidths / size))


def _refined(power: Array, best: Array, axis: int, size: int) -> tuple[Array, Array]:
    """A ray's offset from its best codeword along one axis, and that codeword's gain for it."""
    bins = power.shape[1 + axis]
    if size == 1 or bins < 3:
        return np.zeros(len(power)), np.ones(len(power))
    steps = np.array([-1, 0, 1])
    around = [best[0][:, None], best[1][:, None]]
    around[axis] = (around[axis] + steps) % bins
    seen = np.sqrt(power[np.arange(len(power))[:, None], *around])
    patterns = _amplitude(size, (_OFFSETS[:, None] - steps) * size / bins)
    closest = (seen @ (patterns.T / np.linalg.norm(patterns, axis=1))).argmax(1)
    return _OFFSETS[closest], np.maximum(patterns[closest, 1] ** 2, 0.25)


def _peaks(power: Array, directions: Directions) -> tuple[Array, Array]:
    layout = directions.panel.bins
    power = power.reshape(-1, *layout)
    left = power.copy()
    found, powers = np.zeros((2, len(power), NUM_PEAKS)), np.zeros((len(power), NUM_PEAKS))
    for peak in range(NUM_PEAKS):
        flat = left.reshape(len(left), -1)
        best = np.array(np.divmod(flat.argmax(1), layout[1]))
        powers[:, peak] = flat.max(1)
        envelopes = []
        for axis, (size, bins) in enumerate(zip(directions.sizes, layout, strict=True)):
            offset, gain = _refined(power, best, axis, size)
            powers[:, peak] /= gain
            place = best[axis] + offset
            found[axis, :, peak] = (place + 0.5) * directions.cells_per_bin[axis]
            sines = size * np.sin(np.pi * (np.arange(bins) - place[:, None]) / bins)
            envelopes.append(1 / np.maximum(sines**2, 1))
        lobes = envelopes[0][:, :, None] * envelopes[1][:, None]
        left = np.maximum(left - _SIDELOBE_MARGIN * powers[:, peak, None, None] * lobes, 0)
    return found, powers


def strongest_rays(power: Array, directions: Directions) -> tuple[Array, Array]:
    """Directions (2, positions, peaks) and linear powers (positions, peaks).

    Each peak is taken away with its sidelobes before the next is sought.
    """
    size = max(_CHUNK_ENTRIES // power.shape[1], 1)
    parts = [
        _peaks(power[first : first + size], directions) for first in range(0, len(power), size)
    ]
    return np.concatenate([part[0] for part in parts], 1), np.concatenate([p[1] for p in parts])
