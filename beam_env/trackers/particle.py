"""A bootstrap particle filter over mode and angle."""

import numpy as np

from beam_env.arrays.line import Sounding
from beam_env.common import draws
from beam_env.common.draws import stream, uniform
from beam_env.common.jit import Array, kernel
from beam_env.envs.settings import Settings
from beam_env.motion.chain import pick, sample_step
from beam_env.trackers.tracker import Tracker


@kernel
def _resample_and_move(
    rows: Array,
    keys: Array,
    ttis: Array,
    particles: Array,
    posterior: Array,
    shares: Array,
    moves: Array,
    switch: Array,
    start: Array,
) -> None:
    count, num_angles = particles.shape[1], shares.shape[2]
    for position in range(len(rows)):
        row = rows[position]
        source, old = stream(keys[row], draws.PARTICLES, ttis[row]), particles[row].copy()
        weights = np.empty(count)
        for j in range(count if ttis[row] > 1 else 0):
            weights[j] = posterior[row, 0, old[j, 1]] / (shares[row, 0, old[j, 1]] * count)
        for angle in range(num_angles):
            shares[row, 0, angle] = 0.0
        offset, parent, covered = uniform(source, 3 * count), -1, 0.0
        for j in range(count):
            level = (j + offset) / count  # systematic resampling
            if ttis[row] == 1:
                mode = pick(start, uniform(source, 2 * count + j))
                angle = pick(posterior[row, 0], level)
            else:
                while covered <= level and parent < count - 1:
                    parent += 1
                    covered += weights[parent]
                mode, angle = old[parent, 0], old[parent, 1]
            mode, angle = sample_step(moves[row % len(moves)], switch, mode, angle, source, j)
            particles[row, j, 0], particles[row, j, 1] = mode, angle % num_angles
            shares[row, 0, angle % num_angles] += 1 / count
        ttis[row] += 1


class ParticleTracker(Tracker):
    """Weights particles by equation 10's likelihood; the estimate is the heaviest bin.

    Agents see the weighted particles carried through the motion model exactly, which is a
    smoother prior than the particles' own histogram.
    """

    def __init__(self, settings: Settings, num_rows: int) -> None:
        super().__init__(settings, num_rows)
        self._particles = np.zeros((num_rows, settings.num_particles, 2), np.int16)  # mode, bin
        self._shares = np.zeros_like(self.priors)
        self._keys, self._ttis = np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64)

    def begin(self, rows: Array, keys: Array) -> None:
        self._keys[rows], self._ttis[rows] = keys[rows], 1
        super().begin(rows, keys)

    def step(self, rows: Array, sounding: Sounding) -> None:
        # Particles in one bin share a likelihood, so the histogram stands for them all.
        self._update(rows, self._shares, sounding.planes, sounding.measurement)
        self._predict(rows)

    def _predict(self, rows: Array) -> None:
        super()._predict(rows)
        state = (self._keys, self._ttis, self._particles)
        _resample_and_move(rows, *state, self.posterior, self._shares, *self._chain)
