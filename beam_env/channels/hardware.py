"""Errors of each antenna's gain and phase, fixed for an episode and unknown to the tracker."""

import math

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import complex_normal, stream
from beam_env.numerics.iq import IMAG, REAL


@kernel
def _errors(keys: Array, num_antennas: int, log_gain: float, phase: float) -> Array:
    """(rows, num_antennas): exp(log_gain × N(0, 1) + j phase × N(0, 1))."""
    errors = np.empty((len(keys), num_antennas), np.complex128)
    for row in range(len(keys)):
        for antenna in range(num_antennas):
            draw = math.sqrt(2) * complex_normal(stream(keys[row], draws.HARDWARE, 0), antenna)
            errors[row, antenna] = np.exp(complex(log_gain * draw.real, phase * draw.imag))
    return errors


class Hardware:
    def __init__(self, gain_db: float, phase_deg: float, shape: tuple[int, int]) -> None:
        self._spreads = gain_db * math.log(10) / 20, math.radians(phase_deg)
        self._errors = np.ones(shape, complex)

    def draw(self, rows: Array, keys: Array) -> None:
        self._errors[rows] = _errors(keys[rows], self._errors.shape[1], *self._spreads)

    def distort(self, rows: Array, vectors: Array) -> None:
        seen = (vectors[rows, REAL] + 1j * vectors[rows, IMAG]) * self._errors[rows]
        vectors[rows, REAL] = seen.real
        vectors[rows, IMAG] = seen.imag
