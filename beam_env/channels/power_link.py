"""Links whose users report the received powers of a few codewords, and no phases.

A *codeword* is a beam of the codebook. Those that the agent chooses to measure in a time slot (TTI)
are its *probes*, and the powers of all codewords at one moment are a *sweep*. A *row* of the batch
is one user of one env. The powers come from one of two sources:

- The channel gives a vector h. A probe w is then reported as |wᴴh + noise|².
- The channel gives the powers themselves, such as measured ones. They get no further noise here.

A report may be delayed by some TTIs, and may be rounded as 5G's L1-RSRP is.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, in_place, inline, larger
from beam_env.arrays.phases import quantize
from beam_env.arrays.probing import Probing
from beam_env.channels.base import ABSENT, BatchChannel
from beam_env.channels.link import LinkOptions, Links, Slot, write_scores
from beam_env.channels.rates import RateModel
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream
from beam_env.numerics.iq import IMAG, REAL

# A beam without a reading counts as having at most this fraction of the strongest beam's power. It
# is then never taken for the best one, even if its sweep has a single reading.
MISSING_POWER_CEILING = 0.5
_MAX_DIFFERENCE_DB = 30.0  # A differential RSRP report has 4 bits, for steps of 2 dB.
_JUST_BELOW = 1 - 1e-12  # This factor breaks a tie with the strongest report.
_SLACK_DB = 1e-9  # This keeps rounding errors from moving a power off the edge of a step.


class _Sweeps(NamedTuple):
    """The present sweep of each row, and the earlier ones that a delayed report needs.

    The earlier sweeps lie in a ring buffer, indexed by the TTI modulo delay + 1. Only one of the
    two buffers is used, and the last axis of the other has length 0.

    Attributes:
        true: Shape (rows, codewords). The true linear powers of the present TTI.
        powers: Shape (rows, delay + 1, codewords). The buffer for a channel that gives powers.
            Without a delay, `true` is read in its place.
        amplitudes: The buffer of wᴴh, complex, for a channel that gives vectors. The noise is added
            later, and only to the codewords that are probed.
        best: Shape (rows, 1). The best codeword of the present TTI, or `ABSENT`.
    """

    true: Array
    powers: Array
    amplitudes: Array
    best: Array


@in_place
def _store_sweep(rows: Array, ttis: Array, sweeps: _Sweeps, amplitudes: Array) -> None:
    """Put a new TTI's sweep into the ring buffer, and find its best codeword.

    `amplitudes` holds wᴴh, of shape (len(rows), codewords). It is empty if the channel gives
    powers, and has already written them into `sweeps.true`.
    """
    length = sweeps.powers.shape[1]
    for position in range(len(rows)):
        row = rows[position]
        tti = ttis[row]
        true = sweeps.true[row]
        if len(amplitudes):
            for word in range(len(true)):
                true[word] = abs(amplitudes[position, word]) ** 2

        if tti == 1:  # Nothing came before, so the first sweep fills the whole buffer.
            first, end = 0, length
        else:
            first, end = tti % length, tti % length + 1
        # Here a slot is a place in the ring buffer.
        for slot in range(first, end):
            for word in range(sweeps.amplitudes.shape[2]):
                sweeps.amplitudes[row, slot, word] = amplitudes[position, word]
            if length > 1:
                for word in range(sweeps.powers.shape[2]):
                    sweeps.powers[row, slot, word] = true[word]

        # Finding the greatest power first, and then its index, lets the compiler vectorise.
        top = 0.0
        for word in range(len(true)):
            top = larger(top, true[word] if true[word] > 0 else 0.0)  # A missing reading is NaN.
        sweeps.best[row, 0] = ABSENT
        if top > 0:
            for word in range(len(true)):
                if true[word] == top:
                    sweeps.best[row, 0] = word
                    break


@inline
def _round(reports: Array) -> None:
    """Round one report's linear powers in place, as the differential L1-RSRP of 3GPP TS 38.133.

    The strongest power is rounded down to a whole dB. Each other one's distance under it is rounded
    down to a multiple of 2 dB. A real report also names its strongest beam, so a weaker beam that
    would be rounded to the same level is put just below it.
    """
    top = 0.0
    for power in reports:
        top = power if power > top else top
    if top == 0:
        return
    for beam in range(len(reports)):
        power = reports[beam]
        if power >= 0:  # A missing reading stays NaN.
            below_db = min(10 * math.log10(top / max(power, 1e-300)), _MAX_DIFFERENCE_DB)
            steps = np.floor((below_db + _SLACK_DB) / 2)
            top_db = np.floor(10 * math.log10(top) + _SLACK_DB)
            reports[beam] = 10 ** ((top_db - 2 * steps) / 10)
            if steps == 0 and power < top:
                reports[beam] *= _JUST_BELOW


@in_place
def round_reports(reports: Array) -> None:
    """Round linear powers of shape (reports, beams) in place, as a link with rounding does."""
    for row in range(len(reports)):
        _round(reports[row])


@in_place
def _report(
    rows: Array,
    clock: Clock,
    sweeps: _Sweeps,
    noise_amplitude: float,
    words: Array,
    rounds: bool,
    result: Array,
) -> None:
    """Write the reported powers of the codewords `words` into `result`, both (batch, probes)."""
    length = sweeps.powers.shape[1]
    for row in rows:
        slot = (clock.ttis[row] + 1) % length  # This is the oldest sweep, `delay` TTIs ago.
        # The noise belongs to that sweep's TTI and to the codeword, whatever else is probed.
        source = stream(clock.keys[row], draws.NOISE, max(clock.ttis[row] + 1 - length, 1))
        for beam in range(words.shape[1]):
            word = words[row, beam]
            if sweeps.amplitudes.shape[2]:  # The channel gives vectors.
                noise = noise_amplitude * complex_normal(source, word)
                result[row, beam] = abs(sweeps.amplitudes[row, slot, word] + noise) ** 2
            elif length > 1:
                result[row, beam] = sweeps.powers[row, slot, word]
            else:
                result[row, beam] = sweeps.true[row, word]
        if rounds:
            _round(result[row])


@in_place
def _rate(
    rows: Array, snr: float, model: RateModel, slot: Slot, chosen: Array, quality: Array
) -> None:
    """Write the scores of the `chosen` codewords into `quality`."""
    # `slot` is the truth of the TTI. Its field `channel` holds the powers, and `best` the words.
    # `powers` is (batch, codewords), and `data_share` the fraction of the TTI that carries data.
    # Column 0 of `best_words` and of `chosen` holds a codeword.
    powers, _, best_words, data_share = slot
    for row in rows:
        best_power = powers[row, best_words[row, 0]] if best_words[row, 0] >= 0 else 0.0
        used_power = powers[row, chosen[row, 0]]
        if math.isnan(used_power):  # A missing reading counts as the weakest of its sweep.
            used_power = MISSING_POWER_CEILING * best_power
            for power in powers[row]:
                used_power = power if power < used_power else used_power
        write_scores(model, snr * used_power, snr * best_power, data_share[row], quality, row)


@in_place
def _are_codewords(words: Array, count: int) -> bool:
    """Return whether every entry of a matrix is a whole number from 0 to count − 1."""
    valid = True
    for row in range(len(words)):
        for word in words[row]:
            valid &= 0 <= word < count and word == np.rint(word)
    return valid


class PowerLinks(Links):
    """The links of a batch whose users report powers. The methods are those of `Links`.

    An action lists the indices of the codewords to probe. With a delay, a probe returns the power
    of that many TTIs before, while the data beam is still scored on the present channel.
    """

    measures = "powers"

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        # `Links.__init__` is not called, because it builds the kernels for complex pilots.
        # `_attach` keeps the options and the channel, and sets up the antennas' errors.
        self._attach(options, channel)
        self._needs_search = False  # `_store_sweep` finds the best codeword.
        # `bins` usually holds each path's angle. This channel has no distinct paths, so the array
        # stores the best codeword instead.
        best = channel.truth.bins
        num_rows = len(best)
        num_codewords = options.array.num_codewords
        ring = num_rows, options.delay + 1
        if channel.powers is None:
            true = np.zeros((num_rows, num_codewords))
            past_powers = np.zeros((*ring, 0))
            past_amplitudes = np.zeros((*ring, num_codewords), complex)
            # These have modulus 1, since the channel's vectors are already divided by √antennas.
            self._weights = np.exp(-1j * quantize(options.array.codebook, options.phase_bits))
        else:
            true = channel.powers
            past_powers = np.zeros((*ring, num_codewords))
            past_amplitudes = np.zeros((*ring, 0), complex)
            # Only the loss is reported. An SNR would need the noise power of the measurements.
            self.quality_keys = self.quality_keys[:1]
        self._sweeps = _Sweeps(true, past_powers, past_amplitudes, best)
        self.slot = Slot(channel=true, bins=best, best=best, data_share=np.ones(num_rows))
        self._rate = Bound(_rate, options.snrs[0], options.rate_model)
        self._amplitudes = np.zeros((0, 0), complex)
        self._noise_amplitude = options.snrs[0] ** -0.5

    def sounding(self, num_beams: int) -> Probing:
        """Make the batch's buffers for `num_beams` probes per time slot, and for their reports."""
        return Probing(len(self._sweeps.true), num_beams)

    def sweep(self, num_beams: int) -> Array:
        """Return the indices of `num_beams` codewords that are evenly spaced in the codebook."""
        return np.arange(num_beams) * self.options.array.num_codewords // num_beams

    def aim(self, rows: Array, actions: Array, sounding: Any) -> None:
        """Check that these rows' actions list codewords, and store them in `sounding.words`."""
        words = actions.reshape(sounding.words.shape)[rows]
        count = self.options.array.num_codewords
        if not _are_codewords(words.astype(float), count):
            raise ValueError(f"The action must list codewords: whole numbers from 0 to {count - 1}")
        sounding.words[rows] = words

    def advance(self, rows: Array) -> None:
        """Move these rows' users by one time slot, and store the sweep that probes will read."""
        super().advance(rows)
        if self.channel.powers is None:
            vectors = self._truth.vectors[rows]
            self._amplitudes = (vectors[:, REAL] + 1j * vectors[:, IMAG]) @ self._weights
        _store_sweep(rows, self.channel.clock.ttis, self._sweeps, self._amplitudes)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        """Write the reported power of each probed codeword into `sounding.measurement`."""
        _report(
            rows,
            self.channel.clock,
            self._sweeps,
            self._noise_amplitude,
            sounding.words,
            self.options.rounds_reports,
            sounding.measurement,
        )
