"""A Bayes filter over the strongest ray's angle, angular speed and level."""

import functools
import math
from typing import Any

import numpy as np

from beam_env.arrays.base import AntennaArray
from beam_env.arrays.sounding import Sounding
from beam_env.common.draws import Clock
from beam_env.common.jit import Array, Bound
from beam_env.theory.hypotheses import Hypotheses, loss_table, table_conflict
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker
from beam_env.trackers.drive import model as levels
from beam_env.trackers.drive.model import DriveModel
from beam_env.trackers.drive.predict import Dynamics, predict
from beam_env.trackers.drive.site import SiteKnowledge, SiteModel, site_losses
from beam_env.trackers.drive.state import State
from beam_env.trackers.drive.update import update

MAX_LIVE_CELLS = 384
_ELEVATION_SHARE = 0.3  # a street's rays move this much less upwards than across
_SHARPNESS = 12  # of the belief round a known codeword, as a power of its relative gain


def levels_db(options: TrackerOptions) -> Array:
    """The strongest ray's power that each row of the belief stands for, relative to `snr_db`."""
    top = levels.TOP_WITH_BUDGET_DB if options.has_link_budget else levels.TOP_DB
    return np.arange(top, levels.BOTTOM_DB - 1, -levels.LEVEL_STEP_DB)


@functools.lru_cache(maxsize=8)
def _by_owner(array: AntennaArray) -> Any:
    from scipy.sparse import csr_array

    cells = np.arange(len(array.owners))
    return csr_array(
        (np.ones(len(cells)), (array.owners, cells)), (array.num_codewords, len(cells))
    )


@register_tracker("drive")
class DriveTracker(BatchTracker):
    """For real channels: angle, speed and level, among other rays, with jumps and returns."""

    can_peek = True
    reads = frozenset({"model", "grid"})

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        model, grid = options.model or DriveModel(), options.array.grid
        _, depth, num_cells = self.priors.shape
        live = min(num_cells, MAX_LIVE_CELLS)
        self._state = State(
            self.priors,
            np.zeros((num_rows, live), np.int64),
            np.zeros(num_rows, np.int64),
            np.zeros((num_rows, depth, live)),
            np.zeros((num_rows, num_cells, 4)),
            np.zeros(num_rows),
            self.posterior,
            self.estimate,
        )
        degrees = [model.speed, model.acceleration, model.jitter, model.near]
        self._dynamics = Dynamics(
            grid.shape,
            grid.wraps,
            np.outer(degrees, [_ELEVATION_SHARE, 1]) / grid.step_deg,
            model.transitions(levels_db(options)),
            model.mobility(levels_db(options)),
            model.densities(levels_db(options), grid.density),
            model.acceleration_growth,
            model.drag,
            model.follow,
            model.forgetting,
            model.saturation,
        )
        self._hypotheses, self._occupancy = (
            self.hypotheses(options),
            model.occupancy(levels_db(options)),
        )
        self._site = None
        if isinstance(model, SiteModel):
            usual = self._occupancy[:, None] * self._dynamics.densities
            self._site = SiteKnowledge(model, options.array, usual)
        self._clock = Clock(np.zeros(num_rows, np.uint64), np.zeros(num_rows, np.int64))
        self._update, self._predict = (
            Bound(update, self._state, self._hypotheses),
            Bound(predict, self._state, self._dynamics, self._clock),
        )
        self._amplitudes = np.sqrt(np.resize(options.snrs, num_rows))[:, None]

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        if len(set(options.snrs)) > 1:
            return "needs the same snr_db for every user"
        if isinstance(options.model, SiteModel):
            (depth, cells), tables = cls.belief_shape(options), options.model.tables
            if (*tables.visits.shape, tables.loss_sums.shape[1]) != (
                depth - 1,
                cells,
                options.num_angles,
            ):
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
        priors = _by_owner(options.array) @ masses.reshape(-1, masses.shape[-1]).T
        return priors.T.reshape(*masses.shape[:-1], 1, -1)

    @classmethod
    def hypotheses(cls, options: TrackerOptions) -> Hypotheses:
        model, decibels = options.model or DriveModel(), levels_db(options)
        signal = options.snr * 10 ** (decibels / 10)
        losses = loss_table(options.array, options.phase_bits, model.floor)
        return Hypotheses(
            options.array.cell_planes,
            options.array.owners,
            site_losses(model, options.array, losses) if isinstance(model, SiteModel) else losses,
            signal,
            signal * model.clutter(decibels),
            model.steadiness,
            model.diffuse,
            model.echo,
            model.hedge,
            options.array.surroundings,
        )

    def know(self, rows: Array, bins: Array, keys: Array) -> None:
        super().know(rows, bins, keys)
        state, usual = self._state, self._occupancy[:, None] * self._dynamics.densities
        usual = (usual if self._site is None else self._site.occupancy) + 0.01 / usual.size
        self._clock.keys[rows], self._clock.ttis[rows], state.recall[rows] = keys[rows], 1, 0.0
        state.velocity[rows] = np.append([0, 0], self._dynamics.scales[0] ** 2)
        for row, word in zip(rows.tolist(), bins[rows, 0].tolist(), strict=True):
            losses = self._hypotheses.losses[:, word].astype(float) * (word >= 0)
            masses = usual * 10 ** (-_SHARPNESS / 10 * (losses - losses.min()).clip(max=100))
            cells = np.argsort(-masses.sum(0), kind="stable")[: state.cells.shape[1]]
            state.cells[row], state.counts[row] = cells, len(cells)
            state.joint[row, :-1], state.joint[row, -1] = (
                masses[:, cells] / masses[:, cells].sum(),
                0,
            )

    def infer(self, rows: Array, sounding: Sounding) -> None:
        heard = self._amplitudes * sounding.measurement
        self._update(rows, sounding.beams, heard)

    def predict(self, rows: Array) -> None:
        if self._site is None:
            self._predict(rows)
            return
        state = self._state
        posteriors = np.zeros((len(rows), *self._site.occupancy.shape))
        for row, posterior in zip(rows, posteriors, strict=True):
            posterior[:, state.cells[row, : state.counts[row]]] = state.joint[
                row, :-1, : state.counts[row]
            ]
        self._predict(rows)
        for row, posterior in zip(rows, posteriors, strict=True):
            self._site.correct(self.priors[row, :-1], posterior)
