"""A bootstrap particle filter for the paper's model of one path on a grid of angles.

A particle is a bin (grid angle) and a mode, which is the motion model's hidden state, such as a
velocity. Each time slot (TTI) has three stages:

1. Weigh the particles by the likelihood of the pilots. Particles in one bin share a likelihood, so
   this is the update of `GridTracker`, with the particles' histogram as its prior.
2. Resample the particles in proportion to their weights.
3. Move each particle by a random draw from the motion model.

A row is one user of one env in the batch. `base.py` explains the tracker's methods.

`num_angles` is the number of codewords, with one bin of angles for each.

Axis 1 of a histogram or a posterior counts the paths. Its length is 1, since this filter follows
one path.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.common.types import Array
from beam_env.motion.chain import Chain, pick, sample_step
from beam_env.numerics import draws
from beam_env.numerics.draws import Clock, stream, uniform
from beam_env.trackers.base import TrackerOptions, register_tracker
from beam_env.trackers.grid import GridTracker

# The two entries of a particle.
_MODE = 0
_BIN = 1


class _Cloud(NamedTuple):
    """The particles of a batch."""

    particles: Array  # (num_rows, num_particles, 2), each with its _MODE and _BIN
    histogram: Array  # (num_rows, 1, num_angles), the fraction of the particles in each bin
    posterior: Array  # (num_rows, 1, num_angles), the total weight of the particles in each bin
    # Working space for one row.
    old: Array  # (num_particles, 2), the particles before they are resampled
    weights: Array  # (num_particles,), their weights


@in_place
def _resample_and_move(rows: Array, clock: Clock, cloud: _Cloud, chain: Chain) -> None:
    """Resample the particles, move them by the motion model `chain`, and count them by bin.

    In an episode's first TTI there are no particles yet, so they are drawn from the posterior.
    """
    keys, ttis = clock
    particles, histogram, posterior, old, weights = cloud
    # These are the probabilities of each user's moves, of the next mode, and of the first mode.
    moves, switch, start = chain
    count = particles.shape[1]
    num_angles = histogram.shape[2]
    for position in range(len(rows)):
        row = rows[position]
        # `uniform(source, i)` is draw number i of this TTI. The moves use the first 2 × count
        # draws, the first TTI's modes use the next `count`, and the resampling uses one more.
        source = stream(keys[row], draws.PARTICLES, ttis[row])
        # After the first TTI, the particles in a bin share its posterior equally.
        for j in range(count if ttis[row] > 1 else 0):
            old[j, _MODE] = particles[row, j, _MODE]
            old[j, _BIN] = particles[row, j, _BIN]
            weights[j] = posterior[row, 0, old[j, _BIN]] / (histogram[row, 0, old[j, _BIN]] * count)
        for angle in range(num_angles):
            histogram[row, 0, angle] = 0.0
        # Systematic resampling takes the old particles at evenly spaced quantiles of the weights.
        offset = uniform(source, 3 * count)
        parent = -1
        covered = 0.0  # the total weight of the old particles up to and including `parent`
        for j in range(count):
            quantile = (j + offset) / count
            if ttis[row] == 1:
                # `pick` returns the index at a given quantile of a distribution.
                mode = pick(start, uniform(source, 2 * count + j))
                angle = pick(posterior[row, 0], quantile)
            else:
                while covered <= quantile and parent < count - 1:
                    parent += 1
                    covered += weights[parent]
                mode = old[parent, _MODE]
                angle = old[parent, _BIN]
            # `moves` has an entry for each user of an env. The rows go through the users in turn,
            # env after env, so the remainder is this row's user. `j` picks the particle's own two
            # draws.
            mode, angle = sample_step(moves[row % len(moves)], switch, mode, angle, source, j)
            particles[row, j, _MODE] = mode
            particles[row, j, _BIN] = angle % num_angles
            histogram[row, 0, angle % num_angles] += 1 / count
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
        self._cloud = _Cloud(
            particles=particles,
            histogram=np.zeros_like(self.priors),
            posterior=self.posterior,
            old=particles[0].copy(),
            weights=np.zeros(options.num_particles),
        )
        # Each row's seed and TTI number, from which its random draws follow.
        self._clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        # The update weighs the histogram, and not the smoother prior that agents see.
        self._beliefs = self._beliefs._replace(priors=self._cloud.histogram)
        self._bind()  # The inherited kernels hold the old `_beliefs`, so hand them the new ones.

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Return roughly how many numbers it keeps per row, with the particles."""
        return super().entries(options) + options.num_particles

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Start the particles' histogram at the true `bins`, and seed their draws with `keys`."""
        super().know(rows, bins, keys)
        self._clock.keys[rows] = keys[rows]
        self._clock.ttis[rows] = 1
        self._cloud.histogram[rows] = self.posterior[rows]

    def predict(self, rows: Array) -> None:
        """Predict the prior that agents see, and then resample and move the particles."""
        super().predict(rows)
        _resample_and_move(rows, self._clock, self._cloud, self._chain)
