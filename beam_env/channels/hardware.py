"""Errors of each antenna's gain and phase, fixed for an episode and unknown to the tracker."""

import math

import numpy as np

from beam_env.common import draws
from beam_env.common.draws import complex_normal, stream
from beam_env.common.jit import Array, kernel


@kernel
def _errors(keys: Array, num_antennas: int, log_gain: float, phase: float) -> Array:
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
        seen = (vectors[rows, 0] + 1j * vectors[rows, 1]) * self._errors[rows]
        vectors[rows, 0], vectors[rows, 1] = seen.real, seen.imag
