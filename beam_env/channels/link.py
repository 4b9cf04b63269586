"""A batch of links: pilots through a channel, and the quality of the data beam."""

import math
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, in_place, inline, scaled
from beam_env.arrays.base import AntennaArray
from beam_env.arrays.phases import quantize
from beam_env.arrays.sounding import Sounding
from beam_env.channels.base import ABSENT, BatchChannel, Truth
from beam_env.channels.hardware import Hardware
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, assign_keys, complex_normal, stream

MAX_GAIN_LOSS_DB = 60.0  # a null would otherwise be an infinite loss
NEAR_BEST_DB = 1.0
_UNSEEN = -2
_LEAST_FFT_ENTRIES = 2**17  # of a codebook. A smaller one is as quickly searched in a kernel
_TIE = 1e-9  # relative; far wider than an FFT's rounding


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    array: AntennaArray  # whose codebook the base station uses
    snrs: tuple[float, ...]  # linear, one per user
    channel_uses: int
    phase_bits: int | None = None
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    rounds_reports: bool = False  # of powers, as RSRP is
    delay: int = 0  # TTIs from a probe of power to its use
    own: Any = None  # the arguments that only this family of env has


class Slot(NamedTuple):
    """All of a TTI that the score of a data beam depends on."""

    channel: Array  # `Truth.vectors`, or the powers of the codewords where those are measured
    bins: Array  # from `Truth`
    best: Array  # (rows, 1 or more): the first column holds the best codeword
    data_share: Array  # (rows,), of the channel uses that the pilots leave

    def copy(self) -> "Slot":
        return Slot(*(array.copy() for array in self))


class _Receivers(NamedTuple):
    vectors: Array  # from `Truth`
    snrs: Array  # (users,)


@in_place
def _receive(rows: Array, clock: Clock, receivers: _Receivers, beams: Array, result: Array) -> None:
    """Fill in y (equation 8)."""
    (_, _, num_antennas, num_beams), (vectors, snrs) = beams.shape, receivers
    for position in range(len(rows)):
        row = rows[position]
        source = stream(clock.keys[row], draws.NOISE, clock.ttis[row])
        spread = 1 / math.sqrt(snrs[row % len(snrs)])
        for beam in range(num_beams):
            real, imag, turned_real, turned_imag = 0.0, 0.0, 0.0, 0.0  # four sums run at once
            for antenna in range(num_antennas):
                cosine, sine = beams[row, 0, antenna, beam], beams[row, 1, antenna, beam]
                x, y = vectors[row, 0, antenna], vectors[row, 1, antenna]
                real, imag = real + cosine * x, imag + cosine * y
                turned_real, turned_imag = turned_real + sine * y, turned_imag - sine * x
            noise = scaled(spread, complex_normal(source, beam))
            result[row, beam] = complex(real + turned_real, imag + turned_imag) + noise


class _DataBeams(NamedTuple):
    codewords: Array  # (2, num_codewords, num_antennas), cosines and sines
    snrs: Array  # (users,)


@inline
def _power(vectors: Array, row: int, codewords: Array, word: int) -> float:
    real, imag = 0.0, 0.0
    for antenna in range(vectors.shape[2]):
        cosine, sine = codewords[0, word, antenna], codewords[1, word, antenna]
        real += cosine * vectors[row, 0, antenna] + sine * vectors[row, 1, antenna]
        imag += cosine * vectors[row, 1, antenna] - sine * vectors[row, 0, antenna]
    return real * real + imag * imag


@in_place
def _search(
    rows: Array, slot: Slot, codewords: Array, samples: Array, found: Array, hints: Array
) -> None:
    """Fill in each row's best codeword.

    found: that of each sample of a recording, or _UNSEEN. It is empty if channels do not repeat.
    hints: that of each row, or _UNSEEN.
    """
    for position in range(len(rows)):
        row = rows[position]
        best = found[samples[row]] if len(found) else _UNSEEN
        if best == _UNSEEN:
            best = hints[row]
        if best == _UNSEEN:
            best = ABSENT
            top = 0.0
            for word in range(codewords.shape[1]):
                power = _power(slot.channel, row, codewords, word)
                if power > top:
                    top = power
                    best = word
        slot.best[row, 0] = best
        if len(found):
            found[samples[row]] = best


@in_place
def _rate(rows: Array, data: _DataBeams, slot: Slot, chosen: Array, quality: Array) -> None:
    codewords, snrs = data
    vectors, _, best_words, data_share = slot
    for position in range(len(rows)):
        row = rows[position]
        used = best = _power(vectors, row, codewords, chosen[row, 0])
        if chosen[row, 0] != best_words[row, 0]:
            best = _power(vectors, row, codewords, best_words[row, 0])
        snr = snrs[row % len(snrs)]
        rate = math.log(1 + snr * used) / math.log(2)
        quality[0, row], quality[1, row] = 0.0, data_share[row] * rate
        if best > used:
            quality[0, row] = min(10 * math.log10(best / used), MAX_GAIN_LOSS_DB)
            rate = math.log(1 + snr * best) / math.log(2)
        quality[2, row] = rate


class Links:
    """Sends beams of any phases through a channel, and receives complex pilots."""

    measures: ClassVar[str] = "pilots"
    # Gain loss in dB, net spectral efficiency, and that of the best codeword with no pilots.
    quality_keys: tuple[str, ...] = (
        "gain_loss_db",
        "spectral_efficiency",
        "ideal_spectral_efficiency",
    )

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        self._join(options, channel)
        vectors, bins = channel.truth
        self._searches = bool(not channel.is_one_path or options.phase_bits or self._hardware)
        words = quantize(options.array.codebook, options.phase_bits).T
        snrs = np.array(options.snrs)
        codewords = np.array([np.cos(words), np.sin(words)], order="C")
        best = np.zeros_like(bins) if self._searches and channel.has_paths else bins
        self.slot = Slot(vectors, bins, best, np.ones(len(bins)))
        self._receive = Bound(_receive, channel.clock, _Receivers(vectors, snrs))
        self._found = np.full(0 if self._hardware else channel.num_repeating, _UNSEEN)
        self._hints = np.full(len(bins), _UNSEEN)
        is_large = words.size >= _LEAST_FFT_ENTRIES
        self._uses_fft = is_large and options.array.has_fft and options.phase_bits is None
        self._search = Bound(
            _search, self.slot, codewords, channel.samples, self._found, self._hints
        )
        self._rate = Bound(_rate, _DataBeams(codewords, snrs))

    def _join(self, options: LinkOptions, channel: BatchChannel) -> None:
        self.options, self.channel = options, channel
        self._truth: Truth = channel.truth
        errors = options.gain_error_db, options.phase_error_deg
        self._hardware = Hardware(*errors, self._truth.vectors[:, 0].shape) if any(errors) else None

    @staticmethod
    def reports(options: LinkOptions, powers: Array, rng: np.random.Generator) -> Array:
        """What a user reports of probes with these true powers (..., probes), outside an env."""
        noise = rng.normal(0, (2 * options.snrs[0]) ** -0.5, (*powers.shape, 2)).view(complex)
        return np.abs(np.sqrt(powers) + noise[..., 0]) ** 2

    @staticmethod
    def rates(options: LinkOptions, powers: Array) -> Array:
        """The rate of data beams with these true powers, before any charge for pilots."""
        return np.log2(1 + options.snrs[0] * powers)

    @staticmethod
    def in_outage(rate: Array, ideal_rate: Array, loss_db: Array) -> Array:
        """Whether the data beam's SNR is under 0 dB."""
        return (2**ideal_rate - 1) * 10 ** (-loss_db / 10) < 1

    def sounding(self, num_beams: int) -> Any:
        """Room for that many pilots in every row."""
        return Sounding(len(self._truth.bins), self.options.array.num_antennas, num_beams)

    def sweep(self, num_beams: int) -> Array:
        """One row's action for an even sweep."""
        return self.options.array.sweep(num_beams)

    def aim(self, rows: Array, actions: Array, sounding: Any) -> None:
        """Set the sounding's beams from the contiguous float actions of the whole batch."""
        if (bits := self.options.phase_bits) is not None:
            actions = actions.astype(float)
            with np.errstate(invalid="ignore"):
                actions = quantize(np.arctan2(np.sin(actions), np.cos(actions)), bits)
        if not sounding.steer(rows, actions):
            checks.finite("The action", actions)

    def begin(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Draw TTI 1."""
        keys, ttis = self.channel.clock
        assign_keys(rows, episode_keys, keys)
        ttis[rows] = 0
        self.channel.begin(rows, sequence)
        if self._hardware:
            self._hardware.draw(rows, keys)
        self.advance(rows)

    def advance(self, rows: Array) -> None:
        self.channel.advance(rows)
        if self._hardware:
            self._hardware.distort(rows, self._truth.vectors)
        if self._searches:
            if self._uses_fft:
                self._hint(rows)
            self._search(rows)

    def _hint(self, rows: Array) -> None:
        """Find best codewords by FFT. A near tie is left to the search, so that the two agree."""
        if len(self._found):
            rows = rows[self._found[self.channel.samples[rows]] == _UNSEEN]
        if len(rows):
            vectors = self._truth.vectors[rows]
            powers = self.options.array.powers_by_fft(vectors[:, 0] + 1j * vectors[:, 1])
            is_top = powers >= (1 - _TIE) * powers.max(1, keepdims=True)
            self._hints[rows] = np.where(is_top.sum(1) == 1, is_top.argmax(1), _UNSEEN)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        """Fill in the sounding's measurement."""
        self._receive(rows, sounding.beams, sounding.measurement)

    def charge(self, rows: Array, num_pilots: Any) -> None:
        """From now on, so many pilots take channel uses from these rows' data."""
        self.slot.data_share[rows] = np.maximum(1 - num_pilots / self.options.channel_uses, 0.0)

    def score(self, rows: Array, slot: Slot, chosen: Array, quality: Array) -> None:
        """Fill in `quality` (3, rows), for the codewords in the first column of `chosen`."""
        self._rate(rows, slot, chosen, quality)
