"""The drive tracker, a Bayes filter over the strongest ray's angle, angular speed and power.

This file builds the filter's arrays from a `DriveModel`, starts episodes, and calls the two kernels
of each time slot (TTI). `update.py` multiplies the prior by the likelihood of the pilots and
chooses the data beam. `predict.py` then makes the next prior.

A belief is a matrix (levels + 1, points). A level is one of a few powers of the ray, and a point is
one direction of a grid that is finer than the codebook. The last row remembers where the ray has
been recently. The kernels work only on the live points, which are those whose prior is above zero.
`state.py` gives the layout of the arrays, in which a row of the batch is one user of one env.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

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
from beam_env.trackers.drive.data_beam import Losses
from beam_env.trackers.drive.model import (
    BOTTOM_DB,
    LEVEL_STEP_DB,
    TOP_DB,
    TOP_WITH_BUDGET_DB,
    DriveModel,
)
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
    DriveBelief,
    Dynamics,
)
from beam_env.trackers.drive.transport import Transport
from beam_env.trackers.drive.update import LEAST_MASS, DriveLikelihood, Scratch, update

MAX_LIVE_POINTS = 384  # this bounds the work per TTI, however large the grid is
_ELEVATION_SHARE = 0.3  # a ray's vertical motion in a street, as a fraction of the horizontal
_MAX_REACH = 24  # in grid steps; see `Dynamics.max_reach`
_LIGHT_MASS = 3e-3  # see `Dynamics.light_mass`
_ROWS_AT_ONCE = 16  # few enough that their posteriors stay in the processor's cache
_SHARPNESS = 12  # an episode's first belief falls as the known codeword's gain to this power
_UNIFORM_MASS = 0.01  # spread evenly over the states, so that an episode may start in any


def levels_db(options: TrackerOptions) -> Array:
    """Return the levels of a belief from the highest down, in dB relative to the env's SNR."""
    top = TOP_WITH_BUDGET_DB if options.has_link_budget else TOP_DB
    return np.arange(top, BOTTOM_DB - 1, -LEVEL_STEP_DB)


@functools.lru_cache(maxsize=8)
def _by_best_beam(array: AntennaArray) -> Any:
    """Return a sparse matrix (num_codewords, points) with a 1 where the codeword is the best."""
    from scipy.sparse import csr_array

    # `array.owners` holds the best codeword at each point.
    points = np.arange(len(array.owners))
    return csr_array(
        (np.ones(len(points)), (array.owners, points)), (array.num_codewords, len(points))
    )


def _dynamics(model: DriveModel, options: TrackerOptions) -> Dynamics:
    """Convert the model's motion from degrees to steps of the array's grid."""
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
        # The columns are the vertical and the horizontal axis, each in its own grid steps.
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


def _likelihood(model: DriveModel, options: TrackerOptions) -> DriveLikelihood:
    """Convert the model's rays to powers in units of the noise, for the update."""
    decibels = levels_db(options)
    path_powers = options.snr * 10 ** (decibels / 10)
    return DriveLikelihood(
        # `DriveLikelihood` and `DriveModel` explain the fields on the left and on the right.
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
    """Return each codeword's loss of gain in dB for a ray at each point, (points, codewords)."""
    usual = loss_table(options.array, options.phase_bits, model.floor)
    return site_losses(model, options.array, usual) if isinstance(model, SiteModel) else usual


@register_tracker("drive")
class DriveTracker(BatchTracker):
    """For ray-traced channels: follows the strongest ray's angle, speed and power.

    It is a Bayes filter on a grid of angles, each of which carries a Gaussian angular speed. The
    ray's power drifts, or changes suddenly. Its gain is Rician, with a new phase in each time slot,
    because a user moves many wavelengths between two positions. The weaker rays add noise in
    proportion to its power. Another ray can take over: one that was seen recently, one nearby, or
    any other. `DriveModel` holds the parameters.

    The data beam is the codeword with the least expected loss in dB. The filter works on at most
    384 grid points at a time, which are the likely ones and an unbiased sample of the rest. It
    counts speeds in degrees per time slot, and moves its belief by at most 24 grid points.

    It is the default in the scene env.
    """

    can_peek = True
    precision = np.float32
    reads = frozenset({"model", "grid"})
    default_model = DriveModel()

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        model = self.model(options)
        _, belief_rows, num_points = self.priors.shape
        # The kernels work on blocks of 16 numbers. `whole_blocks` rounds up to a multiple of 16,
        # and `room` allocates float32 zeros whose last axis is rounded up likewise.
        max_live = whole_blocks(min(num_points, MAX_LIVE_POINTS))
        self._state = DriveBelief(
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
        # How common each state (level, point) is in any street. A model that was fitted to one
        # base station replaces this, and the losses, by those of its site.
        self._occupancy = model.occupancy(levels_db(options))[:, None] * self._dynamics.densities
        self._site = None
        if isinstance(model, SiteModel):
            self._site = SiteKnowledge(model, options.array, self._occupancy)
            self._occupancy = self._site.occupancy
            self._losses = BeamTable.of(_losses(model, options))
        self._occupancy = self._occupancy + _UNIFORM_MASS / self._occupancy.size
        # Each row's seed and TTI number, from which the random choice of live points follows.
        self._clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        self._updates: dict[int, Bound] = {}  # the results of `_update`, by the number of pilots
        self._starts: dict[int, tuple[Array, Array]] = {}  # the results of `_start`, by the beam
        # A `Bound` is a kernel with fixed arguments, which it passes on after the caller's `rows`.
        self._predict = Bound(
            predict,
            self._state,
            self._dynamics,
            Transport.of(self._dynamics, max_live),
            Takeovers.of(self._dynamics),
            self._clock,
        )
        # Each row's √SNR, which puts its samples in units of the noise.
        self._amplitudes = np.sqrt(np.resize(options.snrs, num_rows))[:, None]

    @classmethod
    def model(cls, options: TrackerOptions) -> DriveModel:
        """Return the model that the tracker assumes for one TTI of this env."""
        return options.model or cls.default_model

    @classmethod
    def dynamics(cls, model: DriveModel, options: TrackerOptions) -> Dynamics:
        """Return the model's motion on the grid of this env's array."""
        return _dynamics(model, options)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why it cannot run, such as unequal SNRs or another array's site model, or None."""
        if len(set(options.snrs)) > 1:
            return "needs the same snr_db for every user"
        if isinstance(options.model, SiteModel):
            belief_rows, num_points = cls.belief_shape(options)
            tables = options.model.tables
            # The numbers of levels, points and codewords for which the site's tables were counted.
            fitted = (*tables.visits.shape, tables.loss_sums.shape[1])
            if fitted != (belief_rows - 1, num_points, options.num_angles):
                return (
                    "has a tracker_model for another array, codebook or link budget. Fit it again"
                )
        return super().conflict(options) or table_conflict(options.array)

    @classmethod
    def belief_shape(cls, options: TrackerOptions) -> tuple[int, int]:
        """Return (levels + 1, grid points). The last row of a belief holds the recent angles."""
        return len(levels_db(options)) + 1, math.prod(options.array.grid.shape)

    @classmethod
    def angle_priors(cls, options: TrackerOptions, beliefs: Array) -> Array:
        """Sum beliefs (..., levels + 1, points) into priors over beams, (..., 1, codewords)."""
        masses = beliefs[..., :-1, :].sum(-2)  # over the levels, without the recent angles
        priors = _by_best_beam(options.array) @ masses.reshape(-1, masses.shape[-1]).T
        return priors.T.reshape(*masses.shape[:-1], 1, -1)

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses:
        """Return the model of the pilots and of each beam's loss, for agents that design pilots."""
        model = cls.model(options)
        return Hypotheses(
            responses=options.array.point_responses,
            losses=_losses(model, options),
            spatial_covariance=options.array.spatial_covariance,
            **_likelihood(model, options)._asdict(),
        )

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        """Start episodes from each row's best codeword, `bins[row, 0]`, with its seed in `keys`."""
        super().know(rows, bins, keys)
        state = self._state
        self._clock.keys[rows] = keys[rows]
        self._clock.ttis[rows] = 1
        # An episode starts with no recent angles, and with the unknown speed of a new ray.
        state.recent_total[rows] = 0.0
        # The first slice holds the speed's mean on both axes, and the second its variance.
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
        """Return an episode's first live points, and its first posterior (levels, live points).

        The posterior is in proportion to occupancy × gain ** _SHARPNESS, for the relative gain of
        the codeword `beam`. If `beam` is −1, which means unknown, the gain is 1 everywhere.
        """
        # The codeword's loss in dB at each point, which the last factor sets to 0 if it is unknown.
        losses = self._losses.column(max(beam, 0)).astype(float) * (beam >= 0)
        gains = np.exp(-_SHARPNESS / 10 * math.log(10) * (losses - losses.min()))
        order = np.argsort(-self._occupancy.sum(0) * gains, kind="stable")
        points = np.sort(order[:MAX_LIVE_POINTS])
        masses = self._occupancy[:, points] * gains[points]
        return points, np.maximum(masses / masses.sum(), LEAST_MASS).astype(np.float32)

    def step(self, rows: Array, sounding: Sounding) -> Array:
        """Update and predict a few rows at a time, so that their posteriors stay in the cache.

        `sounding.beams` has the shape (num_rows, 2, num_antennas, num_beams), with the cosines and
        sines of the pilots' phases. `sounding.measurement` is complex, (num_rows, num_beams).
        """
        received = self._amplitudes * sounding.measurement
        update_rows = self._update(sounding.beams.shape[3])
        for first in range(0, len(rows), _ROWS_AT_ONCE):
            some = rows[first : first + _ROWS_AT_ONCE]
            update_rows(some, sounding.beams, received)
            self.predict(some)
        return self.estimate

    def infer(self, rows: Array, sounding: Sounding) -> None:
        """Update these rows' beliefs with the pilots in `sounding`, and choose their data beams."""
        received = self._amplitudes * sounding.measurement
        self._update(sounding.beams.shape[3])(rows, sounding.beams, received)

    def _update(self, num_beams: int) -> Bound:
        """Return the update kernel with its working space for this number of pilots.

        The number varies with `variable_pilots`, and in an opening sweep.
        """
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
        """Carry these rows' beliefs one TTI forward, and correct them by any site model."""
        if self._site is None:
            self._predict(rows)
            return
        # The kernel replaces the live points, so the posteriors must be read before it runs.
        posteriors = [self._full_posterior(row) for row in rows]
        self._predict(rows)
        for row, posterior in zip(rows, posteriors, strict=True):
            self._site.correct(self.priors[row, :-1], posterior)

    def _full_posterior(self, row: int) -> Array:
        """Return a row's posterior (levels, points), with zeros at the points that are not live."""
        state = self._state
        num_live = state.num_live[row]
        posterior = np.zeros(self._occupancy.shape)
        posterior[:, state.live_points[row, :num_live]] = state.joint[row, :-1, :num_live]
        return posterior
