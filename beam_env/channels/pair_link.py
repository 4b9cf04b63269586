"""The links of the handset env, in which a codeword is a pair of beams, one at each end.

The channel gives each pair's linear SNR. The handset reports that of each measured pair with a
log-normal error, and reports 0 if it is too weak to hear.

A TTI is a time slot, and a *row* of the batch is one env.
"""

import math
from typing import Any, Protocol

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.channels.base import BatchChannel
from beam_env.channels.link import LinkOptions, Links
from beam_env.channels.power_link import PowerLinks
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream


class HandsetReceiver(Protocol):
    """The handset env's arguments that these links read from `LinkOptions.own`.

    Attributes:
        report_error_db: The standard deviation of a report's error.
        report_floor_db: The least SNR that is heard.
    """

    report_error_db: float
    report_floor_db: float


@in_place
def _add_errors(
    rows: Array, clock: Clock, pairs: Array, error_db: float, floor: float, reports: Array
) -> None:
    """Multiply the `reports` of the measured `pairs` by their errors, and zero those under `floor`.

    An error depends only on the episode, the TTI and the pair, so every agent meets the same one.
    """
    for row in rows:
        source = stream(clock.keys[row], draws.NOISE, clock.ttis[row])
        for probe in range(pairs.shape[1]):
            # The factor √2 gives the real part of a complex normal draw unit variance.
            error = math.sqrt(2) * error_db * complex_normal(source, pairs[row, probe]).real
            report = reports[row, probe] * 10 ** (error / 10)
            reports[row, probe] = report if report >= floor else 0.0


class PairLinks(PowerLinks):
    """The links of a batch of handsets. The methods are those of `Links`."""

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        super().__init__(options, channel)
        self.quality_keys = Links.quality_keys  # These powers are SNRs, so the rates are known.
        self._receiver: HandsetReceiver = options.own

    @staticmethod
    def reports(options: LinkOptions, powers: Array, rng: np.random.Generator) -> Array:
        """Return reports of these linear SNRs, with log-normal errors and 0 for those too weak."""
        receiver: HandsetReceiver = options.own
        reports = powers * 10 ** (rng.normal(0, receiver.report_error_db, powers.shape) / 10)
        is_heard = reports >= 10 ** (receiver.report_floor_db / 10)
        return reports * is_heard

    @staticmethod
    def outage_snr_db(options: LinkOptions) -> float:
        """Return the SNR under which the modem carries no data."""
        return 10 * math.log10(options.rate_model.min_snr)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        """Measure the probed pairs of these rows, and add the handset's errors and floor."""
        # This writes the SNRs of the pairs `sounding.words` into `sounding.measurement`, with no
        # error yet. Both are (batch, probes).
        super().send_pilots(rows, sounding)
        error_db = self._receiver.report_error_db
        floor = 10 ** (self._receiver.report_floor_db / 10)
        _add_errors(rows, self.channel.clock, sounding.words, error_db, floor, sounding.measurement)
