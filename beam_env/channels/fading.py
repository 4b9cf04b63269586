"""The random gains of simulated paths: fading, and blockage that comes and goes.

In each time slot (TTI), a path's complex gain is

    gain = amplitude × blockage × (√(K / (K + 1)) exp(jφ) + √(1 / (K + 1)) scatter),
    scatter ← ρ scatter + √(1 − ρ²) CN(0, 1).

K is the Rician factor, and the phase φ is drawn once for each episode. The blockage factor follows
a Markov chain with two states, and is 1 when the path is clear. The defaults give independent
Rayleigh fading with no blockage. A *row* of the batch is one user of one env.

A draw is a hash of the episode's key, a purpose such as `draws.FADE`, the TTI and the path. TTIs
count from 1.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, cos_sin, rolled, scaled
from beam_env.common.types import TWO_PI, Array
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, complex_normal, stream, uniform


class FadingOptions(NamedTuple):
    """The env's arguments that describe the paths' gains.

    Attributes:
        path_powers: The linear mean power of each path.
        rician_k: The linear Rician factor K. With 0, the fading is Rayleigh.
        correlation: The correlation ρ of the scattered part from one TTI to the next.
        blockage_probability: The probability in each TTI that a clear path becomes blocked.
        blockage_ttis: The mean duration of a blockage, in TTIs.
        blockage_loss_db: How much a blocked path is weakened.
    """

    path_powers: tuple[float, ...] = (1.0,)
    rician_k: float = 0.0
    correlation: float = 0.0
    blockage_probability: float = 0.0
    blockage_ttis: float = 5.0
    blockage_loss_db: float = 20.0


class _FadingState(NamedTuple):
    """The paths' state and the options, in the form that the kernel takes.

    Attributes:
        gains: Shape (rows, num_paths), complex. The result.
        scatter: Shape (rows, num_paths), complex. The scattered part, with unit mean power.
        blocked: Shape (rows, num_paths). Whether each path is blocked.
        amplitudes: Shape (num_paths,). The square root of each path's mean power.
        specular_share: K / (K + 1), the fraction of the power that does not fade.
        correlation: The coefficient ρ.
        onset: The probability in each TTI that a blockage begins.
        release: The probability in each TTI that a blockage ends.
        blocked_amplitude: The blockage factor of a blocked path.
    """

    gains: Array
    scatter: Array
    blocked: Array
    amplitudes: Array
    specular_share: float
    correlation: float
    onset: float
    release: float
    blocked_amplitude: float


@rolled
def _fade(rows: Array, clock: Clock, paths: _FadingState) -> None:
    """Draw the gains of the clock's TTI, by the equations at the top of this file."""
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
                # The draw is that of TTI 0 every time, which keeps φ fixed for the episode.
                cosine, sine = cos_sin(TWO_PI * uniform(stream(key, draws.SIGHT, 0), path))
                gain = scaled(math.sqrt(1 - specular_share), gain)
                gain += scaled(math.sqrt(specular_share), complex(cosine, sine))
            if paths.onset > 0:
                draw = uniform(stream(key, draws.BLOCKAGE, tti), path)
                is_blocked = draw >= paths.release if blocked[row, path] else draw < paths.onset
                blocked[row, path] = is_blocked and tti > 1  # Every episode starts clear.
                gain = scaled(paths.blocked_amplitude if blocked[row, path] else 1.0, gain)
            gains[row, path] = scaled(paths.amplitudes[path], gain)


class Fading:
    """Draws the gains of a batch's paths.

    Args:
        options: How the paths fade and are blocked.
        clock: The channel's clock, which gives each row's random key and TTI.

    Attributes:
        gains: Shape (rows, num_paths), complex. The gains of the present TTI.
        fade: A function that takes the indices of some rows, and overwrites their `gains`. Call it
            once in each TTI, after the clock has moved on.
    """

    def __init__(self, options: FadingOptions, clock: Clock) -> None:
        shape = len(clock.keys), len(options.path_powers)
        self.gains = np.zeros(shape, complex)
        paths = _FadingState(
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
        # `Bound` fixes the compiled function's arguments other than the rows.
        self.fade = Bound(_fade, clock, paths)
