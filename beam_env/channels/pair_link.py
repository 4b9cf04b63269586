"""A batch of links to handsets: reports with an error and a floor, and the rate of a real modem."""

import math
from typing import Any

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.channels.base import BatchChannel
from beam_env.channels.link import LinkOptions, Links, Slot
from beam_env.channels.power_link import PowerLinks
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream


@in_place
def _add_errors(
    rows: Array, clock: Clock, pairs: Array, error_db: float, floor: float, reports: Array
) -> None:
    """report = power · 10^(error / 10), or 0 under the floor. The error is normal, in dB, and
    belongs to the pair and the TTI, so that every agent meets the same."""
    for row in rows:
        source = stream(clock.keys[row], draws.NOISE, clock.ttis[row])
        for probe in range(pairs.shape[1]):
            error = math.sqrt(2) * error_db * complex_normal(source, pairs[row, probe]).real
            report = reports[row, probe] * 10 ** (error / 10)
            reports[row, probe] = report if report >= floor else 0.0


def _rates(snrs: Array, own: Any) -> Array:
    rates = np.minimum(np.log2(1 + snrs / own.snr_gap), own.max_rate)
    return rates * (snrs >= 10 ** (own.min_snr_db / 10))


class PairLinks(PowerLinks):
    """Powers are SNRs. Reports come from a fixed budget, so the rate is not charged for them."""

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        super().__init__(options, channel)
        self.quality_keys = Links.quality_keys

    @staticmethod
    def reports(options: LinkOptions, powers: Array, rng: np.random.Generator) -> Array:
        reports = powers * 10 ** (rng.normal(0, options.own.report_error_db, powers.shape) / 10)
        return reports * (reports >= 10 ** (options.own.report_floor_db / 10))

    @staticmethod
    def rates(options: LinkOptions, powers: Array) -> Array:
        return _rates(powers, options.own)

    @staticmethod
    def in_outage(rate: Array, ideal_rate: Array, loss_db: Array) -> Array:
        return rate == 0

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        super().send_pilots(rows, sounding)
        own = self.options.own
        floor = 10 ** (own.report_floor_db / 10)
        clock = self.channel.clock
        _add_errors(rows, clock, sounding.words, own.report_error_db, floor, sounding.measurement)

    def score(self, rows: Array, slot: Slot, chosen: Array, quality: Array) -> None:
        super().score(rows, slot, chosen, quality)
        pairs = np.stack([chosen[rows, 0], slot.best[rows, 0]])
        quality[1:, rows] = _rates(slot.channel[rows, pairs], self.options.own)
