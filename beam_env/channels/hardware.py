"""Calibration errors in the gain and the phase of each of the base station's antennas.

The errors are drawn once for each episode, and the tracker does not know them. They affect every
beam alike, so they are applied to the channel vector. A *row* of the batch is one user of one env.

An episode's *key* is a random 64-bit number that the env draws at each reset. All the episode's
random draws are derived from it.
"""

import math

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import complex_normal, stream
from beam_env.numerics.iq import IMAG, REAL


@kernel
def _errors(keys: Array, num_antennas: int, log_gain: float, phase: float) -> Array:
    """Return exp(log_gain × N(0, 1) + j phase × N(0, 1)) for each episode key and antenna."""
    errors = np.empty((len(keys), num_antennas), np.complex128)
    for row in range(len(keys)):
        for antenna in range(num_antennas):
            # `stream` takes the key, the purpose of the draw and the time slot. The errors last all
            # episode, so they use the slot 0, which comes before the first.
            # With the factor √2, the real and imaginary parts each have unit variance.
            draw = math.sqrt(2) * complex_normal(stream(keys[row], draws.HARDWARE, 0), antenna)
            errors[row, antenna] = np.exp(complex(log_gain * draw.real, phase * draw.imag))
    return errors


class Hardware:
    """The antennas' errors in each row of a batch.

    Args:
        gain_db: The standard deviation of each antenna's gain, in dB.
        phase_deg: The standard deviation of each antenna's phase, in degrees.
        shape: The numbers of rows and of antennas.
    """

    def __init__(self, gain_db: float, phase_deg: float, shape: tuple[int, int]) -> None:
        self._log_gain_spread = gain_db * math.log(10) / 20
        self._phase_spread = math.radians(phase_deg)
        self._errors = np.ones(shape, complex)

    def draw(self, rows: Array, keys: Array) -> None:
        """Draw new errors for these rows. `keys` holds the episode key of each row of the batch."""
        num_antennas = self._errors.shape[1]
        self._errors[rows] = _errors(
            keys[rows], num_antennas, self._log_gain_spread, self._phase_spread
        )

    def distort(self, rows: Array, vectors: Array) -> None:
        """Multiply these rows' channel vectors by the errors, in place.

        Args:
            rows: The rows to change.
            vectors: Shape (batch, 2, num_antennas). Real and imaginary parts, as in
                `Truth.vectors`.
        """
        distorted = (vectors[rows, REAL] + 1j * vectors[rows, IMAG]) * self._errors[rows]
        vectors[rows, REAL] = distorted.real
        vectors[rows, IMAG] = distorted.imag
