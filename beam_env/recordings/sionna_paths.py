"""Rays from Sionna RT's `Paths`. It reads the object, and does not import Sionna."""

from typing import Any

import numpy as np

from beam_env.common.jit import TWO_PI, Array

_ANGLES = {"zenith_t": "theta_t", "azimuth_t": "phi_t", "zenith_r": "theta_r", "azimuth_r": "phi_r"}


def rays_of(paths: Any, frequency: float, transmitter: int = 0) -> dict[str, Array]:
    """The per-ray arrays of a drives file, with one row per receiver."""

    def table(values: Any) -> Array:
        array = np.array(values)
        return array[:, 0, transmitter, 0] if array.ndim == 5 else array[:, transmitter]

    valid = table(paths.valid)
    delay = np.where(valid, table(paths.tau), 0).astype(float)
    # Sionna's coefficients leave the carrier's phase out.
    gain = (table(paths.a[0]) + 1j * table(paths.a[1])) * np.exp(-1j * TWO_PI * frequency * delay)
    angles = {ours: table(getattr(paths, theirs)) for ours, theirs in _ANGLES.items()}
    return {"gain": np.where(valid, gain, 0), "delay": delay, **angles}
