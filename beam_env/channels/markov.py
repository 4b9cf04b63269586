"""Paths that walk over the grid by a Markov chain, and fade."""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import Bound, rolled
from beam_env.channels.base import BatchChannel, ChannelOptions, register_channel
from beam_env.channels.fading import Fading
from beam_env.common.types import TWO_PI, Array
from beam_env.motion.chain import Chain, pick, sample_step
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, stream, uniform


class _Walkers(NamedTuple):
    theta: Array  # (rows, num_paths)
    bins: Array  # (rows, num_paths)
    modes: Array  # (rows, num_paths)
    num_angles: int
    off_grid: bool


@rolled
def _walk(rows: Array, clock: Clock, walkers: _Walkers, chain: Chain) -> None:
    """Start the next TTI: draw each path's mode and bin from the chain, or uniformly at first.

    θ = 2π (bin + offset) / num_angles, where the offset is 1/2, or uniform off the grid.
    """
    keys, ttis = clock
    theta, bins, modes, num_angles, off_grid = walkers
    for position in range(len(rows)):
        row = rows[position]
        ttis[row] += 1
        source = stream(keys[row], draws.MOVE, ttis[row])
        moves = chain.moves[row % len(chain.moves)]
        for path in range(bins.shape[1]):
            if ttis[row] == 1:
                mode = pick(chain.start, uniform(source, 2 * path))
                angle = int(uniform(source, 2 * path + 1) * num_angles)
            else:
                mode = modes[row, path]
                angle = bins[row, path]
                mode, angle = sample_step(moves, chain.switch, mode, angle, source, path)
            modes[row, path] = mode
            bins[row, path] = angle % num_angles
            offset = uniform(stream(keys[row], draws.OFFSET, ttis[row]), path) if off_grid else 0.5
            theta[row, path] = (bins[row, path] + offset) * TWO_PI / num_angles


@register_channel("markov")
class MarkovChannel(BatchChannel):
    """The paper's channel, with the imperfections that its options ask for."""

    replays = type(None)
    has_paths = True
    reads = frozenset({"num_ttis", "motions", "off_grid", "fading"})

    def __init__(self, options: ChannelOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        bins = self.truth.bins
        self.is_one_path = bins.shape[1] == 1
        chain = Chain.for_users([motion.chain() for motion in options.motions])
        theta = np.zeros(bins.shape)
        walkers = _Walkers(theta, bins, np.zeros_like(bins), options.num_angles, options.off_grid)
        fading = Fading(options.fading, self.clock)
        self._walk = Bound(_walk, self.clock, walkers, chain)
        self._fade = fading.fade
        self._superpose = options.array.superposer(theta, fading.gains, self.truth.vectors)

    def advance(self, rows: Array) -> None:
        self._walk(rows)
        self._fade(rows)
        self._superpose(rows)
