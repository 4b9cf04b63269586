"""A Bayes filter over the strongest path's angle, angular speed and power."""

import functools
import math
from typing import Any

import numpy as np

from beam_env._kernels.blocks import room, whole_blocks
from beam_env._kernels.jit import Bound
from beam_env.arrays.base import AntennaArray
from beam_env.arrays.sounding import Sounding
from beam_env.arrays.tables import BeamTable
from beam_env.common.types import Array
from beam_env.numerics.draws import Clock
from beam_env.theory.hypotheses import Hypotheses, loss_table, short_loss_table, table_conflict
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.drive import model as levels
from beam_env.trackers.drive.data_beam import Losses
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.predict import Takeovers, predict
from beam_env.trackers.drive.sensing import Aperture
from beam_env.trackers.drive.site import SiteKnowledge, SiteModel, site_losses
from beam_env.trackers.drive.state import (
    ACCELERATION,
    JITTER,
    MEAN,
    NEARBY,
    NEW_SPEED,
    VARIANCE,
    Dynamics,
    State,
)
from beam_env.trackers.drive.transport import Transport
from beam_env.trackers.drive.update import LEAST_MASS, Model, Scratch, update

MAX_LIVE_POINTS = 384
_ELEVATION_SHARE = 0.3  # a street's rays move this much less upwards than across
_MAX_REACH = 24
_ROWS_AT_ONCE = 16
_LIGHT_MASS = 3e-3
_SHARPNESS = 12  # of the belief round a known codeword, as a power of its relative gain


def levels_db(options: TrackerOptions) -> Array:
    """The strongest ray's power that each row of the belief stands for, relative to `snr_db`."""
    top = levels.TOP_WITH_BUDGET_DB if options.has_link_budget else levels.TOP_DB
    return np.arange(top, levels.BOTTOM_DB - 1, -levels.LEVEL_STEP_DB)


@functools.lru_cache(maxsize=8)
def _by_best_beam(array: AntennaArray) -> Any:
    """(num_codewords, points), sparse: sums the grid points that each codeword serves best."""
    from scipy.sparse import csr_array

    points = np.arange(len(array.owners))
    return csr_array(
        (np.ones(len(points)), (array.owners, points)), (array.num_codewords, len(points))
    )


def _dynamics(model: DriveModel, options: TrackerOptions) -> Dynamics:
    grid = options.array.grid
    decibels = levels_db(options)
    degrees = np.empty(4)
    degrees[NEW_SPEED] = model.speed
    degrees[ACCELERATION] = model.acceleration
    degrees[JITTER] = model.jitter
    degrees[NEARBY] = model.near
    return Dynamics(
        shape=grid.shape,
        wraps=grid.wraps,
        scales=np.outer(degrees, [_ELEVATION_SHARE, 1]) / grid.step_deg,
        transitions=model.transitions(decibels),
        mobility=model.mobility(decibels),
        densities=model.densities(decibels, grid.density),
        acceleration_growth=model.acceleration_growth,
        drag=model.drag,
        follow=model.follow,
        forgetting=model.forgetting,
        saturation=model.saturation,
        max_reach=_MAX_REACH,
        light_mass=_LIGHT_MASS,
    )


def _likelihood(model: DriveModel, options: TrackerOptions) -> Model:
    decibels = levels_db(options)
    path_powers = options.snr * 10 ** (decibels / 10)
    return Model(
        best_beams=options.array.owners,
        path_powers=path_powers,
        multipath_powers=path_powers * model.clutter(decibels),
        diagonals=options.array.covariance_diagonals,
        specular_share=model.steadiness,
        diffuse_share=model.diffuse,
        recent_share=model.echo,
        recent_weight=model.hedge,
    )


def _losses(model: DriveModel, options: TrackerOptions) -> Array:
    usual = loss_table(options.array, options.phase_bits, model.floor)
    return site_losses(model, options.array, usual) if isinstance(model, SiteModel) else usual


@register_tracker("drive")
class DriveTracker(BatchTracker):
    """For real channels: angle, speed and level, among other rays, with jumps and returns."""

    can_peek = True
    precision = np.float32
    reads = frozenset({"model", "grid"})
    default_model = DriveModel()

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        model = self.model(options)
        _, belief_rows, num_points = self.priors.shape
        max_live = whole_blocks(min(num_points, MAX_LIVE_POINTS))
        self._state = State(
            priors=self.priors,
            live_points=np.zeros((num_rows, max_live), np.uint32),
            num_live=np.zeros(num_rows, np.int64),
            joint=room(num_rows, belief_rows, max_live),
            velocity=room(num_rows, 4, max_live),
            recent_total=np.zeros(num_rows),
            posterior=self.posterior,
            estimate=self.estimate,
        )
        self._dynamics = self.dynamics(model, options)
        self._model = _likelihood(model, options)
        self._losses = short_loss_table(options.array, options.phase_bits, model.floor)
        # (powers, points): how common each state is, on any street or else at the model's site.
        self._occupancy = model.occupancy(levels_db(options))[:, None] * self._dynamics.densities
        self._site = None
        if isinstance(model, SiteModel):
            self._site = SiteKnowledge(model, options.array, self._occupancy)
            self._occupancy = self._site.occupancy
            self._losses = BeamTable.of(_losses(model, options))
        self._occupancy = self._occupancy + 0.01 / self._occupancy.size
        self._clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        self._updates: dict[int, Bound] = {}  # by the number of beams, which a sweep changes
        self._starts: dict[int, tuple[Array, Array]] = {}  # by the known beam
        tables = Transport.of(self._dynamics, max_live), Takeovers.of(self._dynamics)
        self._predict = Bound(predict, self._state, self._dynamics, *tables, self._clock)
        self._amplitudes = np.sqrt(np.resize(options.snrs, num_rows))[:, None]

    @classmethod
    def model(cls, options: TrackerOptions) -> DriveModel:
        """What it assumes, for one TTI of this env."""
        return options.model or cls.default_model

    @classmethod
    def dynamics(cls, model: DriveModel, options: TrackerOptions) -> Dynamics:
        return _dynamics(model, options)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        if len(set(options.snrs)) > 1:
            return "needs the same snr_db for every user"
        if isinstance(options.model, SiteModel):
            belief_rows, num_points = cls.belief_shape(options)
            tables = options.model.tables
            fitted = (*tables.visits.shape, tables.loss_sums.shape[1])
            if fitted != (belief_rows - 1, num_points, options.num_angles):
                return (
                    "has a tracker_model for another array, codebook or link budget. Fit it again"
                )
        return super().conflict(options) or table_conflict(options.array)

    @classmethod
    def belief_shape(cls, options: TrackerOptions) -> tuple[int, int]:
        return len(levels_db(options)) + 1, math.prod(options.array.grid.shape)

    @classmethod
    def angle_priors(cls, options: TrackerOptions, beliefs: Array) -> Array:
        masses = beliefs[..., :-1, :].sum(-2)
        priors = _by_best_beam(options.array) @ masses.reshape(-1, masses.shape[-1]).T
        return priors.T.reshape(*masses.shape[:-1], 1, -1)

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses:
        model = cls.model(options)
        return Hypotheses(
            responses=options.array.point_responses,
            losses=_losses(model, options),
            spatial_covariance=options.array.spatial_covariance,
            **_likelihood(model, options)._asdict(),
        )

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        super().know(rows, bins, keys)
        state = self._state
        self._clock.keys[rows] = keys[rows]
        self._clock.ttis[rows] = 1
        state.recent_total[rows] = 0.0
        state.velocity[rows, MEAN:VARIANCE] = 0.0
        state.velocity[rows, VARIANCE:] = self._dynamics.scales[NEW_SPEED, :, None] ** 2
        state.joint[rows] = 0.0
        for row, beam in zip(rows.tolist(), bins[rows, 0].tolist(), strict=True):
            if beam not in self._starts:
                self._starts[beam] = self._start(beam)
            points, masses = self._starts[beam]
            state.live_points[row, : len(points)] = points
            state.num_live[row] = len(points)
            state.joint[row, :-1, : len(points)] = masses

    def _start(self, beam: int) -> tuple[Array, Array]:
        """The live points, and posterior ∝ occupancy × (the beam's relative gain) ** _SHARPNESS."""
        losses = self._losses.column(max(beam, 0)).astype(float) * (beam >= 0)
        gains = np.exp(-_SHARPNESS / 10 * math.log(10) * (losses - losses.min()))
        order = np.argsort(-self._occupancy.sum(0) * gains, kind="stable")
        points = np.sort(order[:MAX_LIVE_POINTS])
        masses = self._occupancy[:, points] * gains[points]
        return points, np.maximum(masses / masses.sum(), LEAST_MASS).astype(np.float32)

    def step(self, rows: Array, sounding: Sounding) -> Array:
        """A few rows at a time, so that their posteriors stay in the processor's cache."""
        received = self._amplitudes * sounding.measurement
        update_rows = self._update(sounding.beams.shape[3])
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            update_rows(some, sounding.beams, received)
            self.predict(some)
        return self.estimate

    def infer(self, rows: Array, sounding: Sounding) -> None:
        received = self._amplitudes * sounding.measurement
        self._update(sounding.beams.shape[3])(rows, sounding.beams, received)

    def _update(self, num_beams: int) -> Bound:
        if num_beams not in self._updates:
            _, belief_rows, max_live = self._state.joint.shape
            self._updates[num_beams] = Bound(
                update,
                self._state,
                self._model,
                Aperture.of(self.options.array, num_beams),
                Losses.of(self._losses, max_live),
                Scratch.of(num_beams, self.options.array.num_antennas, belief_rows - 1, max_live),
            )
        return self._updates[num_beams]

    def predict(self, rows: Array) -> None:
        if self._site is None:
            self._predict(rows)
            return
        posteriors = [self._full_posterior(row) for row in rows]
        self._predict(rows)
        for row, posterior in zip(rows, posteriors, strict=True):
            self._site.correct(self.priors[row, :-1], posterior)

    def _full_posterior(self, row: int) -> Array:
        """(powers, points), with zeros at the points that are not live."""
        state = self._state
        num_live = state.num_live[row]
        posterior = np.zeros(self._occupancy.shape)
        posterior[:, state.live_points[row, :num_live]] = state.joint[row, :-1, :num_live]
        return posterior
