"""A particle filter over the user's place and its strongest ray."""

import math

import numpy as np

from agents.classical.site import particles
from agents.classical.site.directions import LEVELS_DB, NUM_LEVELS, SNRS, level_of, ray_likelihoods
from agents.classical.site.model import USUAL_SPEED_M_PER_S
from agents.classical.site.particles import Draws, Evidence, FixEvidence, Listing
from agents.classical.site.start import Start, first_particles
from beam_env.common.types import Array
from beam_env.envs import FIX_MEMORY_S

_POOL_ROWS = 20_000  # of random numbers, which are drawn once and read from a random row on
_FAR_LEVELS_DB = np.array([-5, 5, 15])  # of a far jump, over a near one's
_FAR_JUMPS = 64
LEAST_FIX_STEP_M = 0.25  # the motion is not modelled any finer


def draw_pool(count: int, rng: np.random.Generator) -> Draws:
    shape = (count + _POOL_ROWS, particles.NUM_DRAWS)
    return Draws(rng.standard_normal(shape, np.float32), rng.random(shape, np.float32))


def _plain(records: Array) -> Array:
    """Numba takes long to type a recarray. Without Numba, kernels need entries with attributes."""
    return records.view(np.recarray).view(np.ndarray)


class ParticleFilter:
    """Of one drive. A TTI is `take_fix` for the one before, then `predict`, then `update`."""

    def __init__(self, start: Start, count: int, pool: Draws, rng: np.random.Generator) -> None:
        self._start, self._pool, self._rng = start, pool, rng
        radio_map = start.radio_map._replace(
            places=_plain(start.radio_map.places), samples=_plain(start.radio_map.samples)
        )
        self._world = radio_map, start.directions.geometry, start.model
        self.users = _plain(first_particles(start, count, rng))
        self.weights = np.full(count, 1 / count)
        self._spare = self.users.copy()
        self._listing = Listing(
            _plain(np.zeros((count, particles.NUM_RAYS), particles.RAY)),
            np.zeros(count, np.int64),
            np.zeros(count),
            np.zeros((NUM_LEVELS, math.prod(start.directions.shape)), np.float32),
        )
        self._near_levels_db = self._listing.rays["level_db"][::16, particles.NEAR]  # a view
        self._fixes = [] if start.fix is None else [start.fix.place]
        self._usual_offset_db = start.usual_offset_db() if start.has_own_scale else math.nan
        self._ttis = 0
        steps_m = start.radio_map.samples.step_m
        usual = np.median(steps_m) if len(steps_m) else USUAL_SPEED_M_PER_S * start.period_s
        self._usual_step_m = max(float(usual), 1e-3)

    def _draws(self) -> Draws:
        first = int(self._rng.random() * _POOL_ROWS)
        rows = slice(first, first + len(self.weights))
        return Draws(self._pool.normal[rows], self._pool.uniform[rows])

    def _fix_step_m(self, spread_m: float, memory: float) -> float:
        """The spread of an error's change: as stated, unless the fixes jump about far more."""
        stated = max(spread_m * math.sqrt(1 - memory**2), LEAST_FIX_STEP_M)
        fixes = np.array(self._fixes[-12:])
        moves = fixes[1:] - fixes[:-1]
        if len(moves) > 1:
            swerves = moves[1:] - moves[:-1]
            seen = math.sqrt(np.vdot(swerves, swerves) / swerves.size / 2)
        else:
            seen = math.hypot(*moves[0]) / 2 - 10 * self._start.period_s
        return seen if seen > 2 * stated else stated

    def take_fix(self, place: Array | None) -> None:
        particles.reconsider(self.users, self.weights, *self._world, self._draws())
        if place is not None and self._start.fix is not None:
            self._fixes.append(place)
            memory = math.exp(-self._start.period_s / FIX_MEMORY_S)
            spread_m = self._start.fix.spread_m
            ahead, left = place.tolist()
            recent = self._fixes[-4:]
            steps = ((place - recent[0]) / (len(recent) - 1)).tolist()
            step_m = self._fix_step_m(spread_m, memory)
            fix = FixEvidence(ahead, left, spread_m, memory, step_m, *steps)
            particles.weigh_fix(self.users, self.weights, fix, self._start.model, self._draws())

    def predict(self) -> Array:
        """The prior (levels, cells) of the strongest ray in the coming TTI."""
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
        near_db = self._near_levels_db.sum() / len(self._near_levels_db)
        self._far_levels = level_of(near_db + _FAR_LEVELS_DB)
        far = float(self.weights @ listing.far_chances) / len(_FAR_LEVELS_DB)
        for level in self._far_levels:
            listing.prior[level] += far * self._start.directions.density
        return listing.prior

    def _far_jumps(self, responses: Array, heard: Array, snrs: Array) -> tuple[float, Array, Array]:
        """The likelihood of a ray from anywhere, and draws of its cell and its level in dB."""
        far = ray_likelihoods(responses, heard, snrs[self._far_levels])
        below = (far * (self._start.directions.density / len(far))).cumsum()
        quantiles = (np.arange(_FAR_JUMPS) + self._rng.random()) / _FAR_JUMPS * below[-1]
        levels, cells = np.divmod(np.searchsorted(below[:-1], quantiles), far.shape[1])
        return float(below[-1]), cells, LEVELS_DB[self._far_levels[levels]]

    def update(self, responses: Array, heard: Array) -> Array:
        """The posterior (levels, cells). Arguments as for `ray_likelihoods`."""
        _, geometry, model = self._world
        noise = 1 + model.clutter * float(np.vdot(heard, heard).real) / len(heard)
        heard, snrs = (heard / math.sqrt(noise)).astype(np.complex64), SNRS[:, 0] / noise
        by_cell = np.ascontiguousarray(responses.T, np.complex64)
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
        rooms = np.zeros(len(heard)), posterior
        particles.choose_rays(
            self.users,
            self.weights,
            self._listing,
            evidence,
            geometry,
            model,
            self._draws(),
            *rooms,
        )
        total = self.weights.sum()
        self.weights /= total
        return (posterior / total).astype(np.float32)
