"""Path gains: Rayleigh or Rician, independent or correlated in time, and blockage."""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, cos_sin, rolled, scaled
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream, uniform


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
    amplitudes: Array  # (num_paths,)
    specular_share: float  # K / (K + 1)
    correlation: float
    onset: float  # the chance per TTI that a blockage begins
    release: float  # and that it ends
    blocked_amplitude: float


@rolled
def _fade(rows: Array, clock: Clock, paths: _Paths) -> None:
    """gain = amplitude × blockage × (√(K / (K + 1)) exp(jφ) + √(1 / (K + 1)) scatter), where

        scatter ← ρ scatter + √(1 − ρ²) CN(0, 1).

    φ is fixed for an episode, and blockage is a Markov chain of two states.
    """
    gains = paths.gains
    scatter = paths.scatter
    blocked = paths.blocked
    specular_share = paths.specular_share
    correlation = paths.correlation
    for position in range(len(rows)):
        row = rows[position]
        key = clock.keys[row]
        tti = clock.ttis[row]
        for path in range(scatter.shape[1]):
            gain = complex_normal(stream(key, draws.FADE, tti), path)
            if correlation > 0 and tti > 1:
                gain = scaled(math.sqrt(1 - correlation * correlation), gain)
                gain += scaled(correlation, scatter[row, path])
            scatter[row, path] = gain
            if specular_share > 0:
                cosine, sine = cos_sin(TWO_PI * uniform(stream(key, draws.SIGHT, 0), path))
                gain = scaled(math.sqrt(1 - specular_share), gain)
                gain += scaled(math.sqrt(specular_share), complex(cosine, sine))
            if paths.onset > 0:
                draw = uniform(stream(key, draws.BLOCKAGE, tti), path)
                stays = draw >= paths.release if blocked[row, path] else draw < paths.onset
                blocked[row, path] = stays and tti > 1
                gain = scaled(paths.blocked_amplitude if blocked[row, path] else 1.0, gain)
            gains[row, path] = scaled(paths.amplitudes[path], gain)


class Fading:
    """`fade(rows)` fills in their `gains`, (rows, num_paths), for the clock's TTI."""

    def __init__(self, options: FadingOptions, clock: Clock) -> None:
        shape = len(clock.keys), len(options.path_powers)
        self.gains = np.zeros(shape, complex)
        paths = _Paths(
            gains=self.gains,
            scatter=np.zeros(shape, complex),
            blocked=np.zeros(shape, bool),
            amplitudes=np.sqrt(np.array(options.path_powers, float)),
            specular_share=float(options.rician_k / (1 + options.rician_k)),
            correlation=float(options.correlation),
            onset=float(options.blockage_probability),
            release=float(1 / options.blockage_ttis),
            blocked_amplitude=float(10 ** (-options.blockage_loss_db / 20)),
        )
        self.fade = Bound(_fade, clock, paths)
