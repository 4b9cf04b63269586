"""Checks a caller's measurements, and converts them to the units of an env.

In an env's units, the noise has the power 1 / SNR, where the SNR is the env's `snr_db` as a linear
ratio. A *pilot* gives a complex sample, and a *probe* gives a linear power.
"""

import math
import numbers
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array

_MOST_ENERGY = 1e30  # in the env's units. More would overflow the trackers' single precision
_AGENTS_FOR_POWERS = (
    "If you measure only powers, use the env BeamSelection-v0 with an agent for powers, such as "
    "adaptive, hybrid, tabu or full-sweep"
)


def _power_scale(settings: Settings, noise_power: Any) -> float:
    """The factor that takes a power from the caller's units to the env's."""
    if noise_power is None:
        return 1.0
    is_number = isinstance(noise_power, numbers.Real) and not isinstance(noise_power, bool)
    if not (is_number and 1e-200 < float(noise_power) < 1e200):
        raise ValueError(
            f"noise_power must be a positive linear power, got {noise_power!r}. Convert a value in "
            "dB or dBm with 10 ** (value / 10), and give it in the unit of your samples, squared"
        )
    return 1 / float(settings.snrs[0]) / float(noise_power)


class Reader:
    """Reads the measurements of one kind of env. A subclass writes `_energy`.

    Args:
        settings: The env's settings.
        noise_power: The noise's power in the caller's units, or None if those are the env's.
    """

    _factor: Array  # converts the caller's numbers. NumPy multiplies fastest by an array of no axes

    def __init__(self, settings: Settings, noise_power: float | None) -> None:
        self._scale = _power_scale(settings, noise_power)
        self._padded_length = settings.num_beams if settings.variable_pilots else None

    def read(self, given: Any, count: int, name: str = "The measurement") -> tuple[Array, float]:
        """Check and convert what some beams have measured.

        Args:
            given: One number for each beam. With `variable_pilots`, zeros may pad it to the env's
                `num_beams`, as they do in the env's `info`.
            count: The number of beams.
            name: What to call the numbers in an error.

        Returns:
            A new array (count,) in the env's units, and the sum of its powers.

        Raises:
            ValueError: If the numbers are not what these beams could have measured.
        """
        values = np.asarray(() if given is None else given)
        if values.dtype.kind not in "cfiu":
            raise ValueError(f"{name} must be numbers, got {given!r}")
        if values.shape != (count,):
            values = self._reshaped(values, count, name)
        if not count:
            return np.zeros(0), 0.0
        energy = self._scale * self._energy(values, name)
        if not energy < _MOST_ENERGY:  # NaN comes here too
            if not np.isfinite(values).all():
                raise ValueError(f"{name} must be finite, got {values}. Measure again")
            raise ValueError(
                f"{name} lies hundreds of dB over the noise. Pass noise_power in the same units"
            )
        return values * self._factor, energy

    def _reshaped(self, values: Array, count: int, name: str) -> Array:
        """Accept a bare number for one beam, or padding, and refuse any other shape."""
        if values.ndim == 0 and count == 1:
            return values.reshape(1)
        if (
            values.shape == (self._padded_length,)
            and count < len(values)
            and not values[count:].any()
        ):
            return values[:count]
        raise ValueError(
            f"{name} must have one number for each beam that was sent, so the shape ({count},), "
            f"got {values.shape}"
        )

    def _energy(self, values: Array, name: str) -> float:
        """Refuse numbers of the wrong kind, and sum their powers in the caller's units."""
        raise NotImplementedError


class SampleReader(Reader):
    """Reads the complex samples of pilots."""

    def __init__(self, settings: Settings, noise_power: float | None) -> None:
        super().__init__(settings, noise_power)
        self._factor = np.array(math.sqrt(self._scale), complex)
        self._has_seen_phases = False

    def _energy(self, values: Array, name: str) -> float:
        if values.dtype.kind != "c" or not (self._has_seen_phases or self._may_have_phases(values)):
            raise ValueError(
                f"{name} holds real numbers, but this agent and its tracker need each pilot's "
                f"complex sample, with its phase. {_AGENTS_FOR_POWERS}"
            )
        norm = math.hypot(*map(abs, values.tolist()))  # quicker than NumPy for a few numbers
        return norm * norm

    def _may_have_phases(self, values: Array) -> bool:
        """False for magnitudes that were only cast to complex numbers.

        A coarse converter may give a few real samples by chance, so the check ends with the first
        sample that has a phase.
        """
        if not np.isfinite(values).all():
            return True  # `read` refuses these for a better reason
        self._has_seen_phases = bool(values.imag.any())
        are_magnitudes = values.real.min() > 0 and np.ptp(values.real) > 0
        return self._has_seen_phases or not are_magnitudes


class PowerReader(Reader):
    """Reads the linear powers of probes."""

    def __init__(self, settings: Settings, noise_power: float | None) -> None:
        super().__init__(settings, noise_power)
        self._factor = np.array(self._scale)
        self._may_be_missing = settings.powers is not None  # measured powers mark a gap with NaN

    def _energy(self, values: Array, name: str) -> float:
        if values.dtype.kind == "c":
            raise ValueError(
                f"{name} is complex, but this env takes powers. Pass abs(samples) ** 2"
            )
        listed = values.tolist()
        if self._may_be_missing:
            listed = [power for power in listed if not math.isnan(power)]
        if min(listed, default=0) < 0:
            raise ValueError(
                f"{name} must hold linear powers, which are never negative, got {min(listed):g}. "
                "Convert dB or dBm with 10 ** (values / 10), and noise_power likewise"
            )
        return sum(listed)


READERS: dict[str, type[Reader]] = {"pilots": SampleReader, "powers": PowerReader}
