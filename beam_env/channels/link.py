"""A batch of links: the channel h of each TTI, the pilots through it, and the data beam's gain."""

import math

import numpy as np

from beam_env.arrays.line import Sounding, codebook, quantize
from beam_env.channels.fading import Fading
from beam_env.channels.movers import make_mover
from beam_env.common import draws
from beam_env.common.draws import assign_keys, complex_normal, stream
from beam_env.common.jit import Array, cos_sin, in_place, inline, kernel
from beam_env.envs.settings import Settings

MAX_GAIN_LOSS_DB = 60.0  # a null would otherwise be an infinite loss


@in_place
def _receive(
    rows: Array,
    keys: Array,
    ttis: Array,
    theta: Array,
    gains: Array,
    hardware: Array,
    beams: Array,
    snrs: Array,
    channel: Array,
    measurement: Array,
) -> None:
    """Fill in the planes of h / √num_antennas (equation 1), and y (equation 8)."""
    _, _, num_antennas, num_beams = beams.shape
    for position in range(len(rows)):
        row = rows[position]
        for antenna in range(num_antennas):
            channel[row, 0, antenna], channel[row, 1, antenna] = 0.0, 0.0
        for ray in range(theta.shape[1]):
            gain, angle = gains[row, ray] / math.sqrt(num_antennas), theta[row, ray]
            for antenna in range(num_antennas):
                cosine, sine = cos_sin(np.int32(antenna) * angle)
                channel[row, 0, antenna] += gain.real * cosine - gain.imag * sine
                channel[row, 1, antenna] += gain.real * sine + gain.imag * cosine
        for antenna in range(hardware.shape[1]):
            value = complex(channel[row, 0, antenna], channel[row, 1, antenna])
            value *= hardware[row, antenna]
            channel[row, 0, antenna], channel[row, 1, antenna] = value.real, value.imag
        source, spread = stream(keys[row], draws.NOISE, ttis[row]), snrs[row % len(snrs)] ** -0.5
        for beam in range(num_beams):
            real, imag = 0.0, 0.0
            for antenna in range(num_antennas):
                cosine, sine = beams[row, 0, antenna, beam], beams[row, 1, antenna, beam]
                x, y = channel[row, 0, antenna], channel[row, 1, antenna]
                real += cosine * x + sine * y
                imag += cosine * y - sine * x
            noise = complex_normal(source, beam)
            measurement[row, beam] = complex(real, imag) + spread * noise


@inline
def _power(channel: Array, row: int, codewords: Array, word: int) -> float:
    real, imag = 0.0, 0.0
    for antenna in range(channel.shape[2]):
        cosine, sine = codewords[0, word, antenna], codewords[1, word, antenna]
        real += cosine * channel[row, 0, antenna] + sine * channel[row, 1, antenna]
        imag += cosine * channel[row, 1, antenna] - sine * channel[row, 0, antenna]
    return real * real + imag * imag


@in_place
def _data_quality(
    rows: Array,
    channel: Array,
    codewords: Array,
    chosen: Array,
    bins: Array,
    search: bool,
    snrs: Array,
    data_share: float,
    quality: Array,
) -> None:
    for position in range(len(rows)):
        row = rows[position]
        used = best = _power(channel, row, codewords, chosen[row, 0])
        if search:
            for word in range(codewords.shape[1]):
                best = max(best, _power(channel, row, codewords, word))
        elif chosen[row, 0] != bins[row, 0]:
            best = max(best, _power(channel, row, codewords, bins[row, 0]))
        snr = snrs[row % len(snrs)]
        rate = math.log(1 + snr * used) / math.log(2)
        quality[0, row], quality[1, row] = 0.0, data_share * rate
        if best > used:
            quality[0, row] = min(10 * math.log10(best / used), MAX_GAIN_LOSS_DB)
            rate = math.log(1 + snr * best) / math.log(2)
        quality[2, row] = rate


@in_place
def _tick(rows: Array, ttis: Array) -> None:
    for position in range(len(rows)):
        ttis[rows[position]] += 1


@kernel
def _hardware_errors(keys: Array, num_antennas: int, log_gain: float, phase: float) -> Array:
    errors = np.empty((len(keys), num_antennas), np.complex128)
    for row in range(len(keys)):
        for antenna in range(num_antennas):
            draw = math.sqrt(2) * complex_normal(stream(keys[row], draws.HARDWARE, 0), antenna)
            errors[row, antenna] = np.exp(complex(log_gain * draw.real, phase * draw.imag))
    return errors


class Links:
    """The truth behind a batch of envs: one row per user of each env."""

    def __init__(self, settings: Settings, num_rows: int) -> None:
        self.ttis = np.zeros(num_rows, np.int64)  # the current TTI, from 1
        self.keys = np.zeros(num_rows, np.uint64)
        self.mover = make_mover(settings, num_rows)
        # Gain loss in dB, net spectral efficiency, and that of the best codeword with no pilots.
        self.quality = np.zeros((3, num_rows))
        self._fading = Fading(settings, *self.mover.theta.shape)
        self._channel = np.zeros((num_rows, 2, settings.num_antennas))
        self._snrs, self._channel_uses = settings.snrs, settings.channel_uses
        self._errors = (
            settings.gain_error_db * math.log(10) / 20,
            math.radians(settings.phase_error_deg),
        )
        self._hardware = np.empty((num_rows, settings.num_antennas * any(self._errors)), complex)
        words = quantize(codebook(settings.num_antennas, settings.num_angles), settings.phase_bits)
        self._codewords = np.array([np.cos(words.T), np.sin(words.T)], order="C")
        # With one path and an ideal array, the best codeword is the one at the true bin.
        self._search = bool(
            settings.num_paths > 1 or settings.rays or settings.phase_bits or any(self._errors)
        )

    def begin(self, rows: Array, episode_keys: Array, sequence: int | None) -> None:
        """Draw TTI 1."""
        assign_keys(rows, episode_keys, self.keys)
        self.ttis[rows] = 0
        self.mover.begin(rows, self.keys, sequence)
        if self._hardware.size:
            num_antennas = self._hardware.shape[1]
            self._hardware[rows] = _hardware_errors(self.keys[rows], num_antennas, *self._errors)
        self.advance(rows)

    def advance(self, rows: Array) -> None:
        _tick(rows, self.ttis)
        self.mover.move(rows, self.keys, self.ttis)
        self._fading.fade(rows, self.keys, self.ttis)

    def send_pilots(self, rows: Array, sounding: Sounding) -> None:
        """Fill in the sounding's measurement."""
        _receive(
            rows,
            self.keys,
            self.ttis,
            self.mover.theta,
            self._fading.gains,
            self._hardware,
            sounding.beams,
            self._snrs,
            self._channel,
            sounding.measurement,
        )

    def send_data(self, rows: Array, chosen: Array, num_pilots: int) -> None:
        """Fill in `quality` for the codewords in the first column of `chosen`."""
        _data_quality(
            rows,
            self._channel,
            self._codewords,
            chosen,
            self.mover.bins,
            self._search,
            self._snrs,
            1 - num_pilots / self._channel_uses if num_pilots < self._channel_uses else 0.0,
            self.quality,
        )
