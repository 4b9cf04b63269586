"""The links of the handset env, in which a codeword is a pair of beams, one at each end.

The channel gives each pair's linear SNR. The handset reports that of each measured pair with a
log-normal error, and reports 0 if it is too weak to hear. The rate is that of a practical modem:

    rate = min(log₂(1 + SNR / snr_gap), max_rate), or 0 if the SNR is under min_snr_db.

A TTI is a time slot, and a *row* of the batch is one env.
"""

import math
from typing import Any, Protocol

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.channels.base import BatchChannel
from beam_env.channels.link import RATE, LinkOptions, Links, Slot
from beam_env.channels.power_link import PowerLinks
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream


class HandsetReceiver(Protocol):
    """The handset env's arguments that these links read from `LinkOptions.own`.

    Attributes:
        report_error_db: The standard deviation of a report's error.
        report_floor_db: The least SNR that is heard.
        snr_gap: The linear factor by which the modem falls short of Shannon's capacity.
        max_rate: The highest rate, in bit/s/Hz.
        min_snr_db: The least SNR at which data gets through.
    """

    report_error_db: float
    report_floor_db: float
    snr_gap: float
    max_rate: float
    min_snr_db: float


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


def _rates(snrs: Array, receiver: HandsetReceiver) -> Array:
    """Return the rate in bit/s/Hz at each linear SNR."""
    rates = np.minimum(np.log2(1 + snrs / receiver.snr_gap), receiver.max_rate)
    is_decodable = snrs >= 10 ** (receiver.min_snr_db / 10)
    return rates * is_decodable


class PairLinks(PowerLinks):
    """The links of a batch of handsets. The methods are those of `Links`.

    A link is in outage when its rate is 0.
    """

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        super().__init__(options, channel)
        # The names in `info` of the scores: the loss, the rate and the ideal rate.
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
    def rates(options: LinkOptions, powers: Array) -> Array:
        """Return the modem's rate at each of the linear SNRs in `powers`."""
        return _rates(powers, options.own)

    @staticmethod
    def in_outage(rate: Array, ideal_rate: Array, loss_db: Array) -> Array:
        """Return where the modem carries no data. The ideal rate and the loss play no part here."""
        return rate == 0

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        """Measure the probed pairs of these rows, and add the handset's errors and floor."""
        # This writes the SNRs of the pairs `sounding.words` into `sounding.measurement`, with no
        # error yet. Both are (batch, probes).
        super().send_pilots(rows, sounding)
        error_db = self._receiver.report_error_db
        floor = 10 ** (self._receiver.report_floor_db / 10)
        _add_errors(rows, self.channel.clock, sounding.words, error_db, floor, sounding.measurement)

    def score(self, rows: Array, slot: Slot, chosen: Array, quality: Array) -> None:
        """Write the loss of the `chosen` pairs, and the modem's rates, into `quality`."""
        super().score(rows, slot, chosen, quality)
        # `quality` is (3, batch). Keep its loss, and replace its rate and ideal rate by the modem's
        # for the chosen pair and the best one. `slot.channel` holds the SNRs, (batch, pairs).
        pairs = np.stack([chosen[rows, 0], slot.best[rows, 0]])
        quality[RATE:, rows] = _rates(slot.channel[rows, pairs], self._receiver)
        quality[RATE, rows] *= slot.data_share[rows]
