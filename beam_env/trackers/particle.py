"""A bootstrap particle filter over mode and angle."""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.common.types import Array
from beam_env.motion.chain import Chain, pick, sample_step
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, stream, uniform
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.grid import GridTracker

_MODE = 0
_BIN = 1


class _Cloud(NamedTuple):
    particles: Array  # (rows, num_particles, 2): _MODE and _BIN
    shares: Array  # (rows, 1, num_angles), their histogram
    posterior: Array  # (rows, 1, num_angles)
    # Scratch, for one row.
    old: Array  # (num_particles, 2), the particles before they move
    weights: Array  # (num_particles,)


@in_place
def _resample_and_move(rows: Array, clock: Clock, cloud: _Cloud, chain: Chain) -> None:
    """Resample by weight = posterior[bin] / (particles in that bin), then move each by the chain.

    In an episode's first TTI the particles are drawn from the posterior.
    """
    keys, ttis = clock
    particles, shares, posterior, old, weights = cloud
    moves, switch, start = chain
    count = particles.shape[1]
    num_angles = shares.shape[2]
    for position in range(len(rows)):
        row = rows[position]
        source = stream(keys[row], draws.PARTICLES, ttis[row])
        for j in range(count if ttis[row] > 1 else 0):
            old[j, _MODE] = particles[row, j, _MODE]
            old[j, _BIN] = particles[row, j, _BIN]
            weights[j] = posterior[row, 0, old[j, _BIN]] / (shares[row, 0, old[j, _BIN]] * count)
        for angle in range(num_angles):
            shares[row, 0, angle] = 0.0
        offset = uniform(source, 3 * count)
        parent = -1
        covered = 0.0
        for j in range(count):
            quantile = (j + offset) / count  # systematic resampling
            if ttis[row] == 1:
                mode = pick(start, uniform(source, 2 * count + j))
                angle = pick(posterior[row, 0], quantile)
            else:
                while covered <= quantile and parent < count - 1:
                    parent += 1
                    covered += weights[parent]
                mode = old[parent, _MODE]
                angle = old[parent, _BIN]
            mode, angle = sample_step(moves[row % len(moves)], switch, mode, angle, source, j)
            particles[row, j, _MODE] = mode
            particles[row, j, _BIN] = angle % num_angles
            shares[row, 0, angle % num_angles] += 1 / count
        ttis[row] += 1


@register_tracker("particle")
class ParticleTracker(GridTracker):
    """A particle filter with the paper's likelihood; the estimate is the heaviest bin.

    Agents see the weighted particles carried through the motion model exactly, which is a
    smoother prior than the particles' own histogram.
    """

    reads = GridTracker.reads | {"num_particles"}

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        particles = np.zeros((num_rows, options.num_particles, 2), np.int16)
        scratch = particles[0].copy(), np.zeros(options.num_particles)
        self._cloud = _Cloud(particles, np.zeros_like(self.priors), self.posterior, *scratch)
        self._clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        # Particles in one bin share a likelihood, so the histogram stands for them all.
        self._beliefs = self._beliefs._replace(priors=self._cloud.shares)
        self._bind()

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        return super().entries(options) + options.num_particles

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        super().know(rows, bins, keys)
        self._clock.keys[rows] = keys[rows]
        self._clock.ttis[rows] = 1
        self._cloud.shares[rows] = self.posterior[rows]

    def predict(self, rows: Array) -> None:
        super().predict(rows)
        _resample_and_move(rows, self._clock, self._cloud, self._chain)
