"""Notices when a caller's measurements lie far from the levels that the env's model expects.

A weak signal is no sign of wrong units, because a user may stand in a deep shadow for any length of
time. But the noise is still there in a shadow. So measurements count as too weak only if they stay
*under the noise*. They count as too strong if they stay far over what an aimed beam should get.

Each of the two tests is a cumulative sum (Page, Biometrika 41, 1954): it adds up the evidence of
successive time slots, never falls below zero, and gives the alarm when it passes a limit.
"""

import math
import warnings

import numpy as np

from beam_env import Settings
from beam_env.common.types import Array

# The test for weak measurements is a log-likelihood ratio, of noise that is this many times weaker
# than stated against noise as stated. Any signal only lowers it, so with the right noise power it
# reaches a limit L about once in exp(L) time slots at most.
_QUIETER = 5.0
_LOG_QUIETER = math.log(_QUIETER)
_QUIET_LIMIT = 18.0
# One time slot gives at most this much, since probes of one codeword may share their noise.
_MOST_QUIET_EVIDENCE = 4.5
# The test for strong measurements adds up the dB by which a time slot's strongest one exceeds the
# power of an aimed beam, less a margin for fading and for passing close to the base station.
_LOUD_MARGIN_DB = 12.0
_LOUD_LIMIT_DB = 80.0
_MOST_LOUD_EVIDENCE_DB = 20.0  # so that a single glitch gives no alarm
_RELIEF_DB = 2.0  # what a time slot within the margin takes off the sum
# With a link budget, the SNR follows from the path loss, and may lie this far over `snr_db`.
_BUDGET_HEADROOM_DB = 30.0


class CalibrationWarning(UserWarning):
    """The measurements of a `Controller` are far stronger or weaker than its model expects."""


def aimed_power(settings: Settings) -> float:
    """The mean power of a beam that points at the user, in the env's units, by `snr_db` alone."""
    return settings.num_antennas * float(settings.path_powers.sum())


class LevelWatch:
    """Follows the level of the measurements, and warns once if it is far from the model's.

    Args:
        settings: The env's settings. Measured `powers` have no noise or level to compare with, so
            nothing is watched in such an env.
    """

    def __init__(self, settings: Settings) -> None:
        self._is_watching = settings.powers is None
        self._noise = 1 / float(settings.snrs[0])
        # A receiver with a floor reports 0 or at least that much, and its reports hold no noise.
        self._has_floor = "report_floor_db" in settings.family.fields
        self._least = 10 ** (settings.report_floor_db / 10) if self._has_floor else self._noise
        self._has_budget = (
            settings.family.radiated_dbm(settings, settings.antenna_array()) is not None
        )
        headroom_db = _LOUD_MARGIN_DB + (_BUDGET_HEADROOM_DB if self._has_budget else 0.0)
        self._most = (aimed_power(settings) + self._noise) * 10 ** (headroom_db / 10)
        self._quiet = 0.0
        self._loud_db = 0.0

    def note(self, measurement: Array, energy: float) -> None:
        """Take in one step, in the env's units.

        Args:
            measurement: Shape (beams,). Complex samples or linear powers.
            energy: The sum of their powers.
        """
        if not self._is_watching or not len(measurement):
            return
        count = np.count_nonzero(measurement) if self._has_floor else len(measurement)
        evidence = count * _LOG_QUIETER - (_QUIETER - 1) * energy / self._least
        if evidence > 0 or self._quiet:
            self._quiet = max(self._quiet + min(evidence, _MOST_QUIET_EVIDENCE), 0.0)
            if self._quiet > _QUIET_LIMIT:
                self._warn("weaker", energy / count)
        # The strongest power is at most the energy, so most steps need not look for it.
        if energy > self._most or self._loud_db:
            self._note_peak(measurement)

    def _note_peak(self, measurement: Array) -> None:
        """Run the test for strong measurements."""
        peak = float(np.abs(measurement).max()) ** (2 if np.iscomplexobj(measurement) else 1)
        if peak <= self._most:
            self._loud_db = max(self._loud_db - _RELIEF_DB, 0.0)
            return
        self._loud_db += min(10 * math.log10(peak / self._most), _MOST_LOUD_EVIDENCE_DB)
        if self._loud_db > _LOUD_LIMIT_DB:
            self._warn("stronger", peak)

    def _warn(self, direction: str, power: float) -> None:
        """Give the one warning. `power` is the latest level that speaks for it."""
        self._is_watching = False
        over_noise_db = 10 * math.log10(power / self._noise) if power else -math.inf
        side = "over" if over_noise_db > 0 else "under"
        message = (
            f"The measurements are far {direction} than the controller's model expects: the last "
            f"lay {abs(over_noise_db):.0f} dB {side} the noise that it assumes. To calibrate, "
            "measure with the transmitter off, and pass the mean power of those samples as "
            "noise_power, in the linear units of your measurements. Reported powers must be linear "
            "too, so square any magnitudes, and convert any dB"
        )
        if direction == "stronger" and not self._has_budget:
            message += (
                ". If that is right already, raise the env's snr_db to your SNR at one antenna"
            )
        # The level reaches the line that called `Controller.observe`.
        warnings.warn(message, CalibrationWarning, stacklevel=4 if direction == "weaker" else 5)
