"""Path gains: Rayleigh or Rician, independent or correlated in time, and blockage."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common import draws
from beam_env.common.draws import Clock, complex_normal, stream, uniform
from beam_env.common.jit import TWO_PI, Array, Bound, cos_sin, in_place


class FadingOptions(NamedTuple):
    path_powers: tuple[float, ...] = (1.0,)  # linear
    rician_k: float = 0.0
    correlation: float = 0.0
    blockage_probability: float = 0.0
    blockage_ttis: float = 5.0
    blockage_loss_db: float = 20.0


class _Paths(NamedTuple):
    gains: Array  # (rows, num_paths), complex
    scatter: Array  # (rows, num_paths), the random part of the gain
    blocked: Array  # (rows, num_paths)
    constants: Array  # five that `_fade` names, then each path's amplitude


@in_place
def _fade(rows: Array, clock: Clock, paths: _Paths) -> None:
    gains, scatter, blocked, constants = paths
    sight_share, memory = constants[0], constants[1]
    onset, release, blocked_amplitude = constants[2], constants[3], constants[4]
    for position in range(len(rows)):
        row = rows[position]
        key, tti = clock.keys[row], clock.ttis[row]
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
    """`fade(rows)` fills in their `gains`, (rows, num_paths), for the clock's TTI."""

    def __init__(self, options: FadingOptions, clock: Clock) -> None:
        shape = len(clock.keys), len(options.path_powers)
        constants = [
            options.rician_k / (1 + options.rician_k),
            options.correlation,
            options.blockage_probability,
            1 / options.blockage_ttis,
            10 ** (-options.blockage_loss_db / 20),
            *np.sqrt(options.path_powers),
        ]
        self.gains, scatter = np.zeros(shape, complex), np.zeros(shape, complex)
        paths = _Paths(self.gains, scatter, np.zeros(shape, bool), np.array(constants))
        self.fade = Bound(_fade, clock, paths)
