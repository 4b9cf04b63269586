"""Links, which send beams through a channel: the noisy pilots, and the quality of the data beam.

In each time slot (TTI), the base station first sends *pilots*, training beams with any phases. With
the beams as the unit-norm columns of F, the channel vector h and the linear SNR γ, the user
receives

    y = Fᴴh + CN(0, I / γ)    (equation 8 of Zhang, Xiao and Skoglund, arXiv 2209.07886).

One *codeword* w of the codebook then carries the data, and is called the *data beam*. It is scored
by its loss in dB against the best codeword, and by its rate

    (1 − pilots / channel_uses) × R(γ |wᴴh|²),

where R is a rate model of `rates.py`, by default log₂(1 + SNR).

`Links` does this for a batch, in which each *row* is one user of one env. An env's users are
consecutive rows. `power_link` and `pair_link` hold the subclasses for users that report powers.

`num_beams` is the number of pilots per time slot.
"""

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
from beam_env.channels.rates import RateModel, rate_at, snr_in_db
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, assign_keys, complex_normal, stream
from beam_env.numerics.iq import IMAG, REAL

MAX_GAIN_LOSS_DB = 60.0  # Losses are capped here, since a null would be an infinite loss.
NEAR_BEST_DB = 1.0  # A data beam that loses no more than this counts as a success.
# The indices along the first axis of `quality`, in the order of `Links.quality_keys`.
LOSS = 0
RATE = 1
IDEAL_RATE = 2
SNR_DB = 3
NUM_SCORES = 4

_UNKNOWN = -2  # The best codeword has not been searched for yet. This differs from `ABSENT`.
# A codebook with fewer antennas × codewords than this is searched as quickly without an FFT.
_LEAST_FFT_ENTRIES = 2**17
_TIE = 1e-9  # Powers tie within this relative margin, which is far wider than an FFT's rounding.


@dataclass(frozen=True, kw_only=True)
class LinkOptions:
    """What the links are told about their env.

    Attributes:
        array: The array that the base station believes it has, whose codebook it uses.
        snrs: The linear SNR at one antenna, for each user of an env.
        channel_uses: The number of symbols in a TTI. Each pilot takes one of them, so infinity
            makes pilots free.
        rate_model: What turns the data beam's SNR into a rate.
        phase_bits: The resolution of the phase shifters, or None for exact phases.
        gain_error_db: The standard deviation of each antenna's error in gain.
        phase_error_deg: The standard deviation of each antenna's error in phase.
        rounds_reports: Whether reported powers are rounded, as 5G's L1-RSRP is.
        delay: The age, in TTIs, of a reported power when the tracker gets it.
        own: A record of the arguments that only this kind of env has.
    """

    array: AntennaArray
    snrs: tuple[float, ...]
    channel_uses: float
    rate_model: RateModel
    phase_bits: int | None = None
    gain_error_db: float = 0.0
    phase_error_deg: float = 0.0
    rounds_reports: bool = False
    delay: int = 0
    own: Any = None  # Its reader states its fields: see `pair_link.HandsetReceiver`.


class Slot(NamedTuple):
    """Everything about one TTI that is needed to score a data beam.

    Attributes:
        channel: Shape (rows, 2, num_antennas). The real and imaginary parts of h / √num_antennas.
            For links that measure powers, it is instead each codeword's true linear power, of
            shape (rows, codewords).
        bins: Shape (rows, paths). What the tracker should find: each path's bin on the grid of
            angles, or the best codeword if the channel has no distinct paths.
        best: Shape (rows, 1 or more). Its first column holds the best codeword, or `ABSENT`.
        data_share: Shape (rows,). The fraction of the channel uses that the pilots leave for data.
    """

    channel: Array
    bins: Array
    best: Array
    data_share: Array

    def copy(self) -> "Slot":
        """Return a copy that later TTIs do not overwrite."""
        return Slot(*(array.copy() for array in self))


class _Receivers(NamedTuple):
    """What `_receive` needs of the channel and the users."""

    vectors: Array  # `Truth.vectors`, the real and imaginary parts of h / √num_antennas
    snrs: Array  # (users,), linear


@in_place
def _receive(rows: Array, clock: Clock, receivers: _Receivers, beams: Array, result: Array) -> None:
    """Write y into `result` (batch, num_beams), for the `beams` of a `Sounding`."""
    _, _, num_antennas, num_beams = beams.shape
    vectors, snrs = receivers
    for position in range(len(rows)):
        row = rows[position]
        # The noise follows from the episode's random key and the TTI alone. `snrs` has an entry for
        # each user of an env, so the row's remainder is its user.
        source = stream(clock.keys[row], draws.NOISE, clock.ttis[row])
        noise_amplitude = 1 / math.sqrt(snrs[row % len(snrs)])
        for beam in range(num_beams):
            # Sum (cosine − j sine) × h over the antennas. `vectors` already holds the beam's factor
            # 1 / √num_antennas. The cosine's and the sine's terms have sums of their own, so that
            # all four run at once.
            real, imag = 0.0, 0.0
            sine_real, sine_imag = 0.0, 0.0
            for antenna in range(num_antennas):
                cosine, sine = beams[row, REAL, antenna, beam], beams[row, IMAG, antenna, beam]
                h_real, h_imag = vectors[row, REAL, antenna], vectors[row, IMAG, antenna]
                real, imag = real + cosine * h_real, imag + cosine * h_imag
                sine_real, sine_imag = sine_real + sine * h_imag, sine_imag - sine * h_real
            noise = scaled(noise_amplitude, complex_normal(source, beam))
            result[row, beam] = complex(real + sine_real, imag + sine_imag) + noise


class _DataBeams(NamedTuple):
    """What `_rate` needs of the codebook and the users."""

    codewords: Array  # (2, num_codewords, num_antennas), the phases' cosines and sines
    snrs: Array  # (users,), linear
    rate_model: RateModel


@inline
def _power(vectors: Array, row: int, codewords: Array, word: int) -> float:
    """Return |wᴴh|² for one row's channel h, and the codeword w whose index is `word`."""
    real, imag = 0.0, 0.0
    for antenna in range(vectors.shape[2]):
        cosine, sine = codewords[REAL, word, antenna], codewords[IMAG, word, antenna]
        real += cosine * vectors[row, REAL, antenna] + sine * vectors[row, IMAG, antenna]
        imag += cosine * vectors[row, IMAG, antenna] - sine * vectors[row, REAL, antenna]
    return real * real + imag * imag


@in_place
def _search(
    rows: Array,
    slot: Slot,
    codewords: Array,
    samples: Array,
    best_of_sample: Array,
    best_by_fft: Array,
) -> None:
    """Write each row's best codeword into `slot.best`, trying every codeword unless it is known.

    Args:
        rows: The rows to work on.
        slot: The present TTI.
        codewords: As in `_DataBeams`.
        samples: Shape (batch,). Each row's present index in the recording.
        best_of_sample: The best codeword of each sample of the recording, or `_UNKNOWN`. It is
            updated here. It is empty if the channel differs from one episode to the next.
        best_by_fft: Shape (batch,). The best codeword that an FFT found, or `_UNKNOWN`.
    """
    for position in range(len(rows)):
        row = rows[position]
        best = best_of_sample[samples[row]] if len(best_of_sample) else _UNKNOWN
        if best == _UNKNOWN:
            best = best_by_fft[row]
        if best == _UNKNOWN:
            best = ABSENT
            top = 0.0
            for word in range(codewords.shape[1]):
                power = _power(slot.channel, row, codewords, word)
                if power > top:
                    top = power
                    best = word
        slot.best[row, 0] = best
        if len(best_of_sample):
            best_of_sample[samples[row]] = best


@inline
def write_scores(
    model: RateModel, snr: float, best_snr: float, data_share: float, quality: Array, row: int
) -> None:
    """Fill a row's column of `quality`, from the linear SNRs of its data beam and the best beam."""
    rate = rate_at(model, snr)
    quality[LOSS, row] = 0.0
    quality[RATE, row] = data_share * rate
    quality[IDEAL_RATE, row] = rate
    quality[SNR_DB, row] = snr_in_db(snr)
    if best_snr > snr:
        quality[LOSS, row] = min(10 * math.log10(best_snr / snr), MAX_GAIN_LOSS_DB)
        quality[IDEAL_RATE, row] = rate_at(model, best_snr)


@in_place
def _rate(rows: Array, data: _DataBeams, slot: Slot, chosen: Array, quality: Array) -> None:
    """Write the scores of the `chosen` codewords into `quality`."""
    codewords, snrs, model = data
    vectors, _, best_words, data_share = slot
    for position in range(len(rows)):
        row = rows[position]
        used_power = _power(vectors, row, codewords, chosen[row, 0])
        best_power = used_power
        if chosen[row, 0] != best_words[row, 0]:
            # `ABSENT` is −1, and reads the last codeword. With no signal, its power is 0 too.
            best_power = _power(vectors, row, codewords, best_words[row, 0])
        snr = snrs[row % len(snrs)]
        write_scores(model, snr * used_power, snr * best_power, data_share[row], quality, row)


class Links:
    """The links of a batch whose users report a complex sample for each pilot.

    An episode starts with `begin`. Each later TTI calls `aim`, `advance`, `send_pilots` and
    `score`, in that order. Methods take `rows`, the indices of the rows to work on.

    Args:
        options: What the links are told about their env.
        channel: The channel to send through, which the links move on from TTI to TTI.

    Attributes:
        measures: What the users report: "pilots" here, and "powers" in the subclasses.
        quality_keys: The names in the env's `info` of the values that `score` gives. They are the
            data beam's loss in dB, its net rate in bit/s/Hz, the rate of the best codeword when no
            time is spent on pilots, and the data beam's SNR in dB.
        slot: The truth of the present TTI. Its arrays are overwritten by `advance`.
        num_pilots: Shape (rows,). The pilots for which each row's present TTI is charged.
        hardware_keys: Shape (rows,). The keys from which the antennas' errors are drawn. By default
            they are the rows' own.
    """

    measures: ClassVar[str] = "pilots"
    quality_keys: tuple[str, ...] = (
        "gain_loss_db",
        "spectral_efficiency",
        "ideal_spectral_efficiency",
        "snr_db",
    )

    def __init__(self, options: LinkOptions, channel: BatchChannel) -> None:
        self._attach(options, channel)
        vectors, bins = channel.truth
        num_rows = len(bins)
        snrs = np.array(options.snrs)
        phases = quantize(options.array.codebook, options.phase_bits).T
        codewords = np.array([np.cos(phases), np.sin(phases)], order="C")

        # With one path and ideal hardware, the best codeword is that of the path's bin.
        self._needs_search = bool(not channel.is_one_path or options.phase_bits or self._hardware)
        # A search must not overwrite the bins of paths. A channel without paths leaves `bins` for
        # the best codeword, so the search writes there.
        best = np.zeros_like(bins) if self._needs_search and channel.has_paths else bins
        self.slot = Slot(vectors, bins, best, data_share=np.ones(num_rows))

        # Hardware errors are new in each episode, so no search can then be used again.
        # `num_repeating` counts the recorded samples whose channel is the same in every episode.
        num_remembered = 0 if self._hardware else channel.num_repeating
        self._best_of_sample = np.full(num_remembered, _UNKNOWN)
        self._best_by_fft = np.full(num_rows, _UNKNOWN)
        is_large = phases.size >= _LEAST_FFT_ENTRIES
        self._uses_fft = is_large and options.array.has_fft and options.phase_bits is None

        # `Bound` fixes a compiled function's arguments that follow `rows`.
        self._receive = Bound(_receive, channel.clock, _Receivers(vectors, snrs))
        self._search = Bound(
            _search, self.slot, codewords, channel.samples, self._best_of_sample, self._best_by_fft
        )
        self._rate = Bound(_rate, _DataBeams(codewords, snrs, options.rate_model))

    def _attach(self, options: LinkOptions, channel: BatchChannel) -> None:
        """Set up what every kind of link has: the channel, and the antennas' errors."""
        self.options = options
        self.channel = channel
        self._truth: Truth = channel.truth
        self.num_pilots = np.zeros(len(channel.truth.bins), np.int64)
        self.hardware_keys = channel.clock.keys
        self._hardware: Hardware | None = None
        if options.gain_error_db or options.phase_error_deg:
            num_rows, _, num_antennas = channel.truth.vectors.shape
            shape = num_rows, num_antennas
            self._hardware = Hardware(options.gain_error_db, options.phase_error_deg, shape)

    @staticmethod
    def reports(options: LinkOptions, powers: Array, rng: np.random.Generator) -> Array:
        """Simulate reported powers outside an env, as training on exported data needs to.

        Args:
            options: The options of the env to imitate.
            powers: Shape (..., beams). The true linear powers of the measured beams.
            rng: The source of the noise.

        Returns:
            The noisy linear powers, shaped like `powers`.
        """
        # Pairs of real draws are viewed as complex noise of the power 1 / γ.
        noise = rng.normal(0, (2 * options.snrs[0]) ** -0.5, (*powers.shape, 2)).view(complex)
        return np.abs(np.sqrt(powers) + noise[..., 0]) ** 2

    @staticmethod
    def rates(options: LinkOptions, powers: Array) -> Array:
        """Return the rate in bit/s/Hz of data beams with these true powers, if pilots were free."""
        snrs = options.snrs[0] * powers
        # The table of goodputs is in double precision, and networks train in single.
        return rate_at(options.rate_model, snrs).astype(np.result_type(snrs), copy=False)

    @staticmethod
    def outage_snr_db(options: LinkOptions) -> float:
        """Return the data beam's SNR under which the link is in outage, unless the user sets it."""
        return 0.0

    def sounding(self, num_beams: int) -> Any:
        """Allocate the record of one TTI's beams and measurements, with `num_beams` in each row."""
        return Sounding(len(self._truth.bins), self.options.array.num_antennas, num_beams)

    def sweep(self, num_beams: int) -> Array:
        """Return one row's action that spreads `num_beams` beams evenly over all directions."""
        return self.options.array.sweep(num_beams)

    def aim(self, rows: Array, actions: Array, sounding: Any) -> None:
        """Turn the agents' actions into the beams to send.

        Args:
            rows: The rows whose beams to set.
            actions: The actions of the whole batch, as a contiguous array. Here they are phases in
                radians, of shape (batch, num_antennas, num_beams).
            sounding: The record that receives the beams, made by the method `sounding`.

        Raises:
            ValueError: If an action is not valid.
        """
        bits = self.options.phase_bits
        if bits is not None:
            actions = actions.astype(float)
            # This wrapping is exact for phases of any size. Infinity becomes NaN, refused below.
            with np.errstate(invalid="ignore"):
                actions = quantize(np.arctan2(np.sin(actions), np.cos(actions)), bits)
        all_finite = sounding.steer(rows, actions)
        if not all_finite:
            checks.finite("The action", actions)  # This raises the error.

    def begin(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Start new episodes, and move on to their first TTI.

        Args:
            rows: The rows of all users of the envs that start.
            episode_keys: One random 64-bit key for each of those envs, which decides all its draws.
            sequence: The index of the recording's sequence to play, or None to draw one.
        """
        keys, ttis = self.channel.clock
        # This writes a key for each user into `keys`, derived from its env's key.
        assign_keys(rows, episode_keys, keys)
        ttis[rows] = 0
        self.channel.begin(rows, sequence)
        if self._hardware:
            self._hardware.draw(rows, self.hardware_keys)
        self.advance(rows)

    def advance(self, rows: Array) -> None:
        """Move the channel on by one TTI, and bring `slot` up to date."""
        self.channel.advance(rows)
        if self._hardware:
            self._hardware.distort(rows, self._truth.vectors)
        if self._needs_search:
            if self._uses_fft:
                self._search_by_fft(rows)
            self._search(rows)

    def _search_by_fft(self, rows: Array) -> None:
        """Find the best codewords that are not yet known, by an FFT.

        A near tie is left to `_search`, so that the result never depends on the method.
        """
        if len(self._best_of_sample):
            rows = rows[self._best_of_sample[self.channel.samples[rows]] == _UNKNOWN]
        if len(rows):
            vectors = self._truth.vectors[rows]
            powers = self.options.array.powers_by_fft(vectors[:, REAL] + 1j * vectors[:, IMAG])
            is_top = powers >= (1 - _TIE) * powers.max(1, keepdims=True)
            self._best_by_fft[rows] = np.where(is_top.sum(1) == 1, is_top.argmax(1), _UNKNOWN)

    def send_pilots(self, rows: Array, sounding: Any) -> None:
        """Send the sounding's beams through the channel, and fill in its `measurement`."""
        self._receive(rows, sounding.beams, sounding.measurement)

    def charge(self, rows: Array, num_pilots: int) -> None:
        """Set how many pilots these rows send in a TTI, whose time is taken from their rate."""
        data_share = max(1 - num_pilots / self.options.channel_uses, 0.0)
        self.num_pilots[rows] = num_pilots
        self.slot.data_share[rows] = data_share

    def score(self, rows: Array, slot: Slot, chosen: Array, quality: Array) -> None:
        """Score data beams.

        Args:
            rows: The rows to score.
            slot: The TTI in which the beams are used: the attribute `slot`, or an earlier copy.
            chosen: Shape (batch, 1 or more). The first column holds the data beams' indices.
            quality: Shape (`NUM_SCORES`, batch). It receives the values that `quality_keys` names.
        """
        self._rate(rows, slot, chosen, quality)
