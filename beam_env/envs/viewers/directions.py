"""Lays pilots, beliefs and codewords out over direction, and labels such an axis in degrees.

Directions are the points of the array's fine grid, which are evenly spaced in the direction's sine.
"""

from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray, Grid, unit_rows
from beam_env.common.types import Array

DEGREES = (-60, -40, -20, 0, 20, 40, 60)
SIDEWAYS_LABEL = "Direction (degrees to the left of straight ahead)"
# A direction lies outside the grid if no point's response is at least this much like its own.
_MIN_LIKENESS = 0.7


def centred(grid: Grid, values: Array) -> Array:
    """Arrange one value for each point of a grid as an image, with straight ahead in the middle."""
    image = values.reshape(grid.shape)
    # A grid that wraps round starts straight ahead, as the frequencies of a DFT start at 0.
    return np.fft.fftshift(image) if grid.wraps else image


def pilot_gains_db(array: AntennaArray, sounding: Any) -> Array:
    """Return the gain of each pilot of a frame, (pilots, points). An episode starts with none."""
    weights = np.zeros((array.num_antennas, 0)) if sounding is None else sounding.sent(0)
    # The responses and the weights have unit norm, so a matched beam gains `num_antennas`.
    gains = array.num_antennas * np.abs(array.grid.responses @ weights.conj()) ** 2
    return 10 * np.log10(gains + 1e-9).T


def log_prior_of(array: AntennaArray, belief: Array) -> Array:
    """Return log₁₀ of one user's prior at each grid point, relative to its peak."""
    # A belief of one row has a probability for each codeword, and a point takes that of its
    # best codeword. Any other has a row over the points for each power of the strongest ray.
    # Its last row only remembers where rays were lately, and is left out.
    prior = belief[0, array.owners] if len(belief) == 1 else belief[:-1].sum(0)
    return np.log10(prior / prior.max() + 1e-9)


def peak_of_codeword(array: AntennaArray, codeword: int) -> tuple[int, int]:
    """Return the row and the column at which a codeword peaks in the `centred` image."""
    peak = int(centred(array.grid, array.gains()[:, codeword]).argmax())
    return divmod(peak, array.grid.shape[1])


def _peak_of(curve: Array) -> float:
    """Return where a curve peaks, between its points, from a parabola through the top three."""
    top = int(curve.argmax())
    if top in (0, len(curve) - 1):
        return top
    before, at, after = curve[top - 1 : top + 2]
    return top + (after - before) / (2 * (2 * at - before - after))


def degree_ticks(array: AntennaArray, upwards: bool = False) -> tuple[list[float], list[str]]:
    """Find round directions in the `centred` image of an array's grid.

    A direction lies where the grid's response is most like the array's response to it. That holds
    for any array, also for a measured one.

    Args:
        array: The antenna array.
        upwards: Whether to find elevations along the image's rows. Otherwise azimuths are found
            along its columns.

    Returns:
        The ticks' places, and their labels.
    """
    angles = np.radians(DEGREES)
    level = np.zeros_like(angles)
    elevations, azimuths = (angles, level) if upwards else (level, angles)
    responses = unit_rows(array.responses(np.pi / 2 - elevations, azimuths))
    places, labels = [], []
    for degrees, response in zip(DEGREES, responses, strict=True):
        likeness = centred(array.grid, np.abs(array.grid.responses @ response.conj()) ** 2)
        if likeness.max() >= _MIN_LIKENESS:
            places.append(_peak_of(likeness.max(1 if upwards else 0)))
            labels.append(degree_label(degrees))
    return places, labels


def degree_label(degrees: int) -> str:
    """Write an angle as a tick's label, such as "−20°"."""
    return f"{degrees}°".replace("-", "−")
