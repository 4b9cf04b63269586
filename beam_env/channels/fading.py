"""Path gains: Rayleigh or Rician, independent or correlated in time, and blockage."""

import math

import numpy as np

from beam_env.common import draws
from beam_env.common.draws import complex_normal, stream, uniform
from beam_env.common.jit import TWO_PI, Array, cos_sin, in_place
from beam_env.envs.settings import Settings


@in_place
def _fade(
    rows: Array,
    keys: Array,
    ttis: Array,
    scatter: Array,
    blocked: Array,
    constants: Array,
    gains: Array,
) -> None:
    sight_share, memory = constants[0], constants[1]
    onset, release, blocked_amplitude = constants[2], constants[3], constants[4]
    for position in range(len(rows)):
        row = rows[position]
        key, tti = keys[row], ttis[row]
        for path in range(scatter.shape[1]):
            gain = complex_normal(stream(key, draws.FADE, tti), path)
            if memory > 0 and tti > 1:
                gain = memory * scatter[row, path] + math.sqrt(1 - memory * memory) * gain
            scatter[row, path] = gain
            if sight_share > 0:
                cosine, sine = cos_sin(TWO_PI * uniform(stream(key, draws.SIGHT, 0), path))
                gain *= math.sqrt(1 - sight_share)
                gain += math.sqrt(sight_share) * complex(cosine, sine)
            if onset > 0:
                draw = uniform(stream(key, draws.BLOCKAGE, tti), path)
                stays = draw >= release if blocked[row, path] else draw < onset
                blocked[row, path] = stays and tti > 1
                gain *= blocked_amplitude if blocked[row, path] else 1.0
            gains[row, path] = constants[5 + path] * gain


class Fading:
    """Keeps `gains`, the complex gain of every ray."""

    def __init__(self, settings: Settings, num_rows: int, num_rays: int) -> None:
        self.gains = np.zeros((num_rows, num_rays), complex)
        self._scatter = np.zeros((num_rows, settings.num_paths), complex)
        self._blocked = np.zeros((num_rows, settings.num_paths), bool)
        self._replayed = None if settings.rays is None else settings.rays.gain
        self._constants = np.array(
            [
                settings.rician_k / (1 + settings.rician_k),
                settings.fading_correlation,
                settings.blockage_probability,
                1 / settings.blockage_ttis,
                10 ** (-settings.blockage_loss_db / 20),
                *np.sqrt(settings.path_powers),
            ]
        )

    def fade(self, rows: Array, keys: Array, ttis: Array) -> None:
        if self._replayed is None:
            _fade(rows, keys, ttis, self._scatter, self._blocked, self._constants, self.gains)
        else:
            self.gains[rows] = self._replayed[ttis[rows] - 1]
