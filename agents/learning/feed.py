"""More drives from few: changes after which they are still physical."""

from typing import Any

import numpy as np

from beam_env import Drives
from beam_env.arrays import wrap_phases

_TURN = np.radians(12)  # spread of the array's facing direction
_CARRIER_SPREAD = 0.03  # relative


def varied(drives: Drives, rng: np.random.Generator) -> Drives:
    """Each drive mirrored or not, reversed or not, at its own or twice its speed, seen by a
    turned array, and on another carrier, which fades differently."""
    pieces = []
    for first, end in zip(drives.bounds[:-1], drives.bounds[1:], strict=True):
        stride = 2 if end - first > 20 and rng.random() < 0.15 else 1
        pieces.append(np.arange(first, end)[:: stride * rng.choice([-1, 1])])
    samples, lengths = np.concatenate(pieces), [len(piece) for piece in pieces]
    zenith, azimuth = drives.departures(samples)
    mirror, turn, shift = (
        draws.repeat(lengths)[:, None]
        for draws in (rng.choice([-1, 1], len(pieces)), *rng.normal(size=(2, len(pieces))))
    )
    gain = drives.gain[samples]
    if drives.delay is not None and drives.frequency:
        gain = gain * np.exp(
            2j * np.pi * _CARRIER_SPREAD * shift * drives.frequency * drives.delay[samples]
        )
    arrivals: dict[str, Any] = {}
    if drives.zenith_r is not None and drives.azimuth_r is not None:
        from_facing = drives.azimuth_r[samples] - drives.facing_azimuth[samples][:, None]
        arrivals["zenith_r"] = drives.zenith_r[samples]
        arrivals["azimuth_r"] = wrap_phases(mirror * from_facing + _TURN * turn)
    return Drives(
        **arrivals,
        frequency=drives.frequency,
        period=drives.period,
        gain=gain,
        zenith_t=zenith,
        azimuth_t=wrap_phases(mirror * azimuth + _TURN * turn),
        facing_azimuth=np.zeros(len(samples)),
        bounds=np.cumsum([0, *lengths]),
    )
