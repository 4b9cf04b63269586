"""The particle filter of the agent `mapped`, over the user's position and its strongest ray.

This file holds the filter's state and the order of its stages. `particles.py` describes a particle
and has the compiled loops, and `start.py` draws the first particles.

The filter's prior and posterior are arrays (levels, cells): the probability that the strongest ray
has each SNR (level) and each direction (cell) on the grid of `directions.py`. A *fix* is a noisy
estimate of the user's position, in metres ahead of the base station and to its left. A *far jump*
is a new strongest ray from any direction, which no particle lists among its likely rays.

The *radio map* comes from a survey of earlier users. Its `samples` are their positions, and its
`places` are a polar grid around the base station. A particle's *offset* is the number of dB by
which its direct ray's SNR exceeds what free-space loss predicts. `model` holds the filter's
parameters.
"""

import math

import numpy as np

from agents.classical.site import particles
from agents.classical.site.directions import LEVELS_DB, NUM_LEVELS, SNRS, level_of, ray_likelihoods
from agents.classical.site.model import USUAL_SPEED_M_PER_S
from agents.classical.site.particles import Draws, Evidence, FixEvidence, Listing
from agents.classical.site.start import Start, first_particles
from beam_env.common.types import Array
from beam_env.envs import FIX_MEMORY_S

_POOL_ROWS = 20_000  # the rows of the pool of random numbers at which a stage may start to read
# The levels that a far jump may have, relative to the mean level of a new ray that leaves close to
# the last strongest one.
_FAR_LEVELS_DB = np.array([-5, 5, 15])
_FAR_JUMPS = 64  # far jumps that are drawn from the posterior, for particles to choose from
# No error of a fix is taken to have a smaller standard deviation, or to change by less, because the
# model of the user's motion is no finer than this.
LEAST_FIX_STEP_M = 0.25
_FIXES_FOR_NOISE = 12  # the latest fixes from which their noise is estimated
_FIXES_FOR_VELOCITY = 4  # the latest fixes from which the user's velocity is estimated


def draw_pool(count: int, rng: np.random.Generator) -> Draws:
    """Draw random numbers in advance, which is quicker than drawing them anew for every stage.

    Args:
        count: The number of particles. Each stage reads this many rows, from a random one onwards.
        rng: The source of the numbers.

    Returns:
        The pool, with `_POOL_ROWS` more rows than particles.
    """
    shape = (count + _POOL_ROWS, particles.NUM_DRAWS)
    return Draws(rng.standard_normal(shape, np.float32), rng.random(shape, np.float32))


def _plain(records: Array) -> Array:
    """View records as a plain array whose entries still have their fields as attributes.

    Numba is slow to find the type of a `recarray` on each call. The attributes are needed when the
    loops run as plain Python.
    """
    return records.view(np.recarray).view(np.ndarray)


class ParticleFilter:
    """The filter for one episode. In each time slot, call `take_fix`, `predict` and `update`.

    Args:
        start: What is known of the site, and of the user at the start.
        count: The number of particles.
        pool: Random numbers from `draw_pool`.
        rng: The source of all other random numbers.

    Attributes:
        users: Shape (count,). The particles, as records of `particles.PARTICLE`.
        weights: Shape (count,). Their weights, which sum to one after `update`.
    """

    def __init__(self, start: Start, count: int, pool: Draws, rng: np.random.Generator) -> None:
        self._start = start
        self._pool = pool
        self._rng = rng
        radio_map = start.radio_map._replace(
            places=_plain(start.radio_map.places), samples=_plain(start.radio_map.samples)
        )
        # The three arguments that most of the compiled loops share.
        self._world = radio_map, start.directions.geometry, start.model
        self.users = _plain(first_particles(start, count, rng))
        self.weights = np.full(count, 1 / count)
        self._spare = self.users.copy()  # resampling writes here, and the two arrays then swap
        self._listing = Listing(
            rays=_plain(np.zeros((count, particles.NUM_RAYS), particles.RAY)),
            counts=np.zeros(count, np.int64),
            far_chances=np.zeros(count),
            prior=np.zeros((NUM_LEVELS, math.prod(start.directions.shape)), np.float32),
        )
        # A view of the level of a new ray near the last one. Every 16th particle gives a fair mean.
        self._near_levels_db = self._listing.rays["level_db"][::16, particles.NEAR]
        self._fixes = [] if start.fix is None else [start.fix.place]
        # The offset is the dB between a ray's level in the env and its free-space gain. It has a
        # usual value, to start from, only if the env scales each episode's rays to a typical SNR.
        self._usual_offset_db = start.usual_offset_db() if start.has_own_scale else math.nan
        self._ttis = 0  # the time slots so far
        # The metres that the surveyed users moved in one time slot.
        steps_m = start.radio_map.samples.step_m
        usual = np.median(steps_m) if len(steps_m) else USUAL_SPEED_M_PER_S * start.period_s
        self._usual_step_m = max(float(usual), 1e-3)

    def _draws(self) -> Draws:
        """A row of random numbers for each particle, from a random place in the pool."""
        first = int(self._rng.random() * _POOL_ROWS)
        rows = slice(first, first + len(self.weights))
        return Draws(self._pool.normal[rows], self._pool.uniform[rows])

    def _fix_step_m(self, spread_m: float, memory: float) -> float:
        """The standard deviation of the part of a fix's error that is new in each time slot.

        It follows from the error's stated standard deviation `spread_m` and its correlation
        `memory` between time slots, unless the latest fixes are more than twice as noisy as that.
        """
        stated = max(spread_m * math.sqrt(1 - memory**2), LEAST_FIX_STEP_M)
        fixes = np.array(self._fixes[-_FIXES_FOR_NOISE:])
        moves = fixes[1:] - fixes[:-1]
        if len(moves) > 1:
            # At a steady velocity, two moves differ only by their two new errors.
            swerves = moves[1:] - moves[:-1]
            seen = math.sqrt(np.vdot(swerves, swerves) / swerves.size / 2)
        else:
            # A single move counts as noise only as far as it exceeds what 20 m/s would explain. The
            # excess is halved, since it comes from four errors: two fixes, each along two axes.
            seen = math.hypot(*moves[0]) / 2 - 10 * self._start.period_s
        return seen if seen > 2 * stated else stated

    def take_fix(self, place: Array | None) -> None:
        """Let a few particles try other hypotheses, and then weigh all by the latest fix.

        Such a hypothesis is that the map is wrong, that the ray is the direct one after all, or
        that the user is on a surveyed route and the fixes are wrong.

        Args:
            place: Shape (2,). The fix of the time slot that has just ended, or None.
        """
        particles.reconsider(self.users, self.weights, *self._world, self._draws())
        if place is not None and self._start.fix is not None:
            self._fixes.append(place)
            memory = math.exp(-self._start.period_s / FIX_MEMORY_S)
            spread_m = self._start.fix.spread_m
            ahead, left = place.tolist()
            recent = self._fixes[-_FIXES_FOR_VELOCITY:]
            steps = ((place - recent[0]) / (len(recent) - 1)).tolist()
            step_m = self._fix_step_m(spread_m, memory)
            fix = FixEvidence(ahead, left, spread_m, memory, step_m, *steps)
            particles.weigh_fix(self.users, self.weights, fix, self._start.model, self._draws())

    def predict(self) -> Array:
        """Resample the particles, move them on by one time slot, and list their possible rays.

        Returns:
            Shape (levels, cells). The prior of the strongest ray. The next call overwrites it.
        """
        radio_map, _, model = self._world
        self._ttis += 1
        particles.resample(
            self.users, self.weights / self.weights.sum(), self._rng.random(), self._spare
        )
        self.users, self._spare = self._spare, self.users
        self.weights[:] = 1 / len(self.weights)
        particles.drive(self.users, radio_map, model, self._usual_step_m, self._draws())
        listing = self._listing
        listing.prior[:] = 0
        particles.list_rays(
            self.users, self.weights, *self._world, self._usual_offset_db, self._draws(), listing
        )
        # The listed rays leave out the far jumps, which are spread over all directions.
        near_db = self._near_levels_db.sum() / len(self._near_levels_db)
        self._far_levels = level_of(near_db + _FAR_LEVELS_DB)
        # `far_chances` is each particle's probability of a far jump. The total is split evenly
        # among the far levels, and `density` (cells,) spreads each part over the directions.
        far = float(self.weights @ listing.far_chances) / len(_FAR_LEVELS_DB)
        for level in self._far_levels:
            listing.prior[level] += far * self._start.directions.density
        return listing.prior

    def _far_jumps(self, responses: Array, heard: Array, snrs: Array) -> tuple[float, Array, Array]:
        """The likelihood of a far jump, and posterior draws of its cell and its level in dB.

        The arguments are as in `update`, and `snrs` (levels,) holds each level's linear SNR. Each
        of the two arrays has `_FAR_JUMPS` entries.
        """
        far = ray_likelihoods(responses, heard, snrs[self._far_levels])
        cumulative = (far * (self._start.directions.density / len(far))).cumsum()
        quantiles = (np.arange(_FAR_JUMPS) + self._rng.random()) / _FAR_JUMPS * cumulative[-1]
        levels, cells = np.divmod(np.searchsorted(cumulative[:-1], quantiles), far.shape[1])
        return float(cumulative[-1]), cells, LEVELS_DB[self._far_levels[levels]]

    def update(self, responses: Array, heard: Array) -> Array:
        """Weigh the particles by a measurement, and draw the strongest ray of each.

        Args:
            responses: Shape (beams, cells). Each training beam's amplitude for a ray in each cell.
            heard: Shape (beams,). The measurement, scaled so that the noise has a variance of 1.

        Returns:
            Shape (levels, cells). The posterior of the strongest ray.
        """
        _, geometry, model = self._world
        # Rays that the model lacks count as further noise: the fraction `clutter` of the mean
        # received power.
        noise = 1 + model.clutter * float(np.vdot(heard, heard).real) / len(heard)
        heard = (heard / math.sqrt(noise)).astype(np.complex64)
        snrs = SNRS[:, 0] / noise
        by_cell = np.ascontiguousarray(responses.T, np.complex64)
        # The offset is a plain mean at first, in which the first guess counts as
        # `first_offset_doubt` time slots. Later it is a moving average of weight `offset_gain`.
        offset_gain = max(model.offset_gain, 1 / (self._ttis + model.first_offset_doubt))
        evidence = Evidence(
            heard,
            by_cell,
            np.abs(by_cell) ** 2,
            snrs,
            *self._far_jumps(responses, heard, snrs),
            offset_gain,
        )
        posterior = np.zeros(self._listing.prior.shape)
        background = np.zeros(len(heard))  # working memory for `choose_rays`
        particles.choose_rays(
            self.users,
            self.weights,
            self._listing,
            evidence,
            geometry,
            model,
            self._draws(),
            background,
            posterior,
        )
        total = self.weights.sum()
        self.weights /= total
        return (posterior / total).astype(np.float32)
