"""A batch of links whose users report the powers of codewords, and no phases."""

import math
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, in_place, inline, larger
from beam_env.arrays.phases import quantize
from beam_env.arrays.probing import Probing
from beam_env.channels.base import ABSENT, BatchChannel
from beam_env.channels.link import MAX_GAIN_LOSS_DB, LinkOptions, Links, Slot
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream

_MAX_DIFFERENCE_DB = 30.0  # of a differential RSRP report: 4 bits in steps of 2 dB
# A beam without a reading is never taken for the best one, even if a sweep has a single reading.
MOST_OF_AN_UNHEARD_BEAM = 0.5  # of the strongest beam's power
_JUST_BELOW = 1 - 1e-12
_SLACK_DB = 1e-9  # so that a power on the edge of a step stays there, through dB and back


class _Sweeps(NamedTuple):
    true: Array  # (rows, codewords), linear
    # (rows, delay + 1, codewords), by TTI modulo that length. One of the two is empty.
    powers: Array  # if they were measured; unused without a delay
    amplitudes: Array  # which get their noise only where they are probed
    best: Array  # (rows, 1)


@in_place
def _listen(rows: Array, ttis: Array, sweeps: _Sweeps, amplitudes: Array) -> None:
    """Note a TTI's sweep. amplitudes: (len(rows), codewords), or empty if powers were measured."""
    length = sweeps.powers.shape[1]
    for position in range(len(rows)):
        row = rows[position]
        tti, true = ttis[row], sweeps.true[row]
        first, end = (0, length) if tti == 1 else (tti % length, tti % length + 1)
        if len(amplitudes):
            for word in range(len(true)):
                true[word] = abs(amplitudes[position, word]) ** 2
        for slot in range(first, end):
            for word in range(sweeps.amplitudes.shape[2]):
                sweeps.amplitudes[row, slot, word] = amplitudes[position, word]
            for word in range(sweeps.powers.shape[2] if length > 1 else 0):
                sweeps.powers[row, slot, word] = true[word]
        top, sweeps.best[row, 0] = 0.0, ABSENT
        for word in range(len(true)):
            top = larger(top, true[word] if true[word] > 0 else 0.0)  # a missing reading is NaN
        for word in range(len(true) if top > 0 else 0):
            if true[word] == top:
                sweeps.best[row, 0] = word
                break


@inline
def _round(reports: Array) -> None:
    """As TS 38.133 reports RSRP: the strongest down to a whole dB, and each other by the whole
    steps of 2 dB that it lies under the strongest.

    Such a report names its strongest beam, so a weaker one in the first step is put just below it.
    """
    top = 0.0
    for power in reports:
        top = power if power > top else top
    for beam in range(len(reports) if top > 0 else 0):
        power = reports[beam]
        if power >= 0:
            below = min(10 * math.log10(top / max(power, 1e-300)), _MAX_DIFFERENCE_DB)
            steps = np.floor((below + _SLACK_DB) / 2)
            reports[beam] = 10 ** ((np.floor(10 * math.log10(top) + _SLACK_DB) - 2 * steps) / 10)
            if steps == 0 and power < top:
                reports[beam] *= _JUST_BELOW


@in_place
def round_reports(reports: Array) -> None:
    """Round each row of linear powers (reports, beams) in place, outside a link."""
    for row in range(len(reports)):
        _round(reports[row])


@in_place
def _report(
    rows: Array,
    clock: Clock,
    sweeps: _Sweeps,
    spread: float,
    words: Array,
    rounds: bool,
    result: Array,
) -> None:
    length = sweeps.powers.shape[1]
    for row in rows:
        slot = (clock.ttis[row] + 1) % length
        source = stream(clock.keys[row], draws.NOISE, max(clock.ttis[row] + 1 - length, 1))
        for beam in range(words.shape[1]):
            word = words[row, beam]
            if sweeps.amplitudes.shape[2]:
                noise = spread * complex_normal(source, word)
                result[row, beam] = abs(sweeps.amplitudes[row, slot, word] + noise) ** 2
            elif length > 1:
                result[row, beam] = sweeps.powers[row, slot, word]
            else:
                result[row, beam] = sweeps.true[row, word]
        if rounds:
            _round(result[row])


@in_place
def _rate(rows: Array, snr: float, slot: Slot, chosen: Array, quality: Array) -> None:
    powers, _, best_words, data_share = slot
    for row in rows:
        best = powers[row, best_words[row, 0]] if best_words[row, 0] >= 0 else 0.0
        used = powers[row, chosen[row, 0]]
        if math.isnan(used):  # a missing reading counts as the weakest of its sweep
            used = MOST_OF_AN_UNHEARD_BEAM * best
            for power in powers[row]:
                used = power if power < used else used
        quality[0, row] = (
            min(10 * math.log10(best / used), MAX_GAIN_LOSS_DB) if best > used else 0.0
        )
        quality[1, row] = data_share[row] * math.log2(1 + snr * used)
        quality[2, row] = math.log2(1 + snr * best)


@in_place
def _are_codewords(words: Array, count: int) -> bool:
    valid = True
    for row in range(len(words)):
        for word in words[row]:
            valid &= 0 <= word < count and word == np.rint(word)
    return valid


class PowerLinks(Links):
    """With a delay, a probe returns the power of that many TTIs before."""

    measures = "powers"

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        self._join(options, channel)
        self._searches = False  # the sweep below finds the best codeword
        shape = len(channel.truth.bins), options.array.num_codewords
        true = np.zeros(shape) if channel.powers is None else channel.powers
        history, num_noisy = (shape[0], options.delay + 1), shape[1] * (channel.powers is None)
        powers = np.zeros((*history, shape[1] - num_noisy))
        amplitudes = np.zeros((*history, num_noisy), complex)
        self._sweeps = _Sweeps(true, powers, amplitudes, channel.truth.bins)
        self.slot = Slot(true, channel.truth.bins, channel.truth.bins, np.ones(shape[0]))
        self._rate = Bound(_rate, options.snrs[0])
        self._amplitudes, self._spread = np.zeros((0, 0), complex), options.snrs[0] ** -0.5
        if channel.powers is None:
            self._weights = np.exp(-1j * quantize(options.array.codebook, options.phase_bits))
        else:
            self.quality_keys = self.quality_keys[:1]  # a rate would need the noise's power

    def sounding(self, num_beams: int) -> Probing:
        return Probing(len(self._sweeps.true), num_beams)

    def sweep(self, num_beams: int) -> Array:
        return np.arange(num_beams) * self.options.array.num_codewords // num_beams

    def aim(self, rows: Array, actions: Array, sounding: Any) -> None:
        words, count = actions.reshape(sounding.words.shape)[rows], self.options.array.num_codewords
        if not _are_codewords(words.astype(float), count):
            raise ValueError(f"The action must list codewords: whole numbers from 0 to {count - 1}")
        sounding.words[rows] = words

    def advance(self, rows: Array) -> None:
        super().advance(rows)
        if self.channel.powers is None:
            vectors = self._truth.vectors[rows]
            self._amplitudes = (vectors[:, 0] + 1j * vectors[:, 1]) @ self._weights
        _listen(rows, self.channel.clock.ttis, self._sweeps, self._amplitudes)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        clock, rounds = self.channel.clock, self.options.rounds_reports
        _report(
            rows, clock, self._sweeps, self._spread, sounding.words, rounds, sounding.measurement
        )
