"""Estimates the strongest rays at each position of a survey, from the powers of the beams.

The survey holds the power of every beam of the codebook (codeword), but no rays. The strongest
codeword marks a ray, and its two neighbours along each axis of the array place that ray more
finely. The ray's lobes are then subtracted from the powers, and the next ray is sought.

A *bin* is the distance between neighbouring codewords. `directions.py` defines the finer grid of
*cells* in which the results are given.
"""

import numpy as np

from agents.classical.site.directions import Directions
from beam_env.common.types import Array

NUM_PEAKS = 3  # the rays that are kept for each position
_OFFSETS = np.linspace(-0.5, 0.5, 17)  # the distances tried between a ray and its codeword, in bins
_LEAST_GAIN = 0.25  # limits how far a ray's power is raised for lying between two codewords
_SIDELOBE_MARGIN = 2.5  # this multiple of a ray's lobes is subtracted, so none passes for a new ray
_CHUNK_ENTRIES = 2**20  # the powers that are processed at once, which limits the memory


def _amplitude(size: int, beamwidths: Array) -> Array:
    """The array factor of `size` antennas at this distance from the beam's peak, where it is 1."""
    return np.abs(np.sinc(beamwidths) / np.sinc(beamwidths / size))


def _refined(power: Array, best: Array, axis: int, size: int) -> tuple[Array, Array]:
    """Place a ray between the codewords along one axis, from the powers of the nearest three.

    Args:
        power: Shape (positions, codewords upwards, codewords across), linear.
        best: Shape (2, positions). The row and column of the ray's strongest codeword.
        axis: 0 for upwards, or 1 for across.
        size: The number of antennas along that axis.

    Returns:
        The ray's offset from that codeword in bins, and the codeword's relative gain for the ray.
        Both have the shape (positions,).
    """
    bins = power.shape[1 + axis]
    if size == 1 or bins < 3:
        return np.zeros(len(power)), np.ones(len(power))
    steps = np.array([-1, 0, 1])
    around = [best[0][:, None], best[1][:, None]]
    around[axis] = (around[axis] + steps) % bins
    seen = np.sqrt(power[np.arange(len(power))[:, None], *around])
    # `seen` (positions, 3) holds the amplitudes of those codewords, and `patterns` (offsets, 3)
    # those that a ray at each offset would give. The pattern that correlates best is taken.
    patterns = _amplitude(size, (_OFFSETS[:, None] - steps) * size / bins)
    closest = (seen @ (patterns.T / np.linalg.norm(patterns, axis=1))).argmax(1)
    return _OFFSETS[closest], np.maximum(patterns[closest, 1] ** 2, _LEAST_GAIN)


def _peaks(power: Array, directions: Directions) -> tuple[Array, Array]:
    """Do the work of `strongest_rays` for one chunk of positions."""
    layout = directions.panel.bins  # the number of codewords upwards and across
    power = power.reshape(-1, *layout)
    residual = power.copy()  # the power that the rays so far do not explain
    found = np.zeros((2, len(power), NUM_PEAKS))
    powers = np.zeros((len(power), NUM_PEAKS))
    for peak in range(NUM_PEAKS):
        flat = residual.reshape(len(residual), -1)
        best = np.array(np.divmod(flat.argmax(1), layout[1]))
        powers[:, peak] = flat.max(1)
        envelopes = []
        for axis, (size, bins) in enumerate(zip(directions.sizes, layout, strict=True)):
            offset, gain = _refined(power, best, axis, size)
            powers[:, peak] /= gain
            place = best[axis] + offset  # in bins from codeword 0, which is half a bin in
            found[axis, :, peak] = (place + 0.5) * directions.cells_per_bin[axis]
            # The ray's gain in each codeword is at most 1 / (size × sin(half the phase step))².
            sines = size * np.sin(np.pi * (np.arange(bins) - place[:, None]) / bins)
            envelopes.append(1 / np.maximum(sines**2, 1))
        lobes = envelopes[0][:, :, None] * envelopes[1][:, None]
        residual = np.maximum(residual - _SIDELOBE_MARGIN * powers[:, peak, None, None] * lobes, 0)
    return found, powers


def strongest_rays(power: Array, directions: Directions) -> tuple[Array, Array]:
    """Estimate the `NUM_PEAKS` strongest rays at each position, one after another.

    Args:
        power: Shape (positions, codewords). The linear power of each codeword.
        directions: The array's grid of directions.

    Returns:
        The rays' directions (2, positions, peaks), in cells upwards and across, and their linear
        powers (positions, peaks) in a beam aimed right at them. A power of 0 means no ray.
    """
    size = max(_CHUNK_ENTRIES // power.shape[1], 1)
    chunks = [power[first : first + size] for first in range(0, len(power), size)]
    found, powers = zip(*(_peaks(chunk, directions) for chunk in chunks), strict=True)
    return np.concatenate(found, 1), np.concatenate(powers)
