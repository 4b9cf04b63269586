"""A Bayes filter over pairs of a base station's beam and a handset's, from a few reports.

A state is the pair that is best for the ray in use, and carries that ray's SNR in dB. Another pair
then reports that SNR plus the two ends' overlaps. Arrays are (rows, handset beams, site beams).
"""

from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.arrays.handset import BeamPairs
from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker

_FAINTEST_DB = -10.0  # what a report that was not heard is known to lie under
_AMPLE_DB = 30.0  # a stronger ray gives no higher rate
_MAX_OVERLAP_DB = 22.0  # of one end; other rays fill the nulls


class PairModel(NamedTuple):
    """The defaults were tuned on the validation drives; scripts/tune_agents.py searches on."""

    turn: float = 0.35  # the chance per TTI that the handset's beam moves to a neighbour
    move: float = 0.13  # the same for the base station's beam
    jump: float = 0.05  # the chance that another ray takes over
    level_step_db: float = 1.8  # the spread of the SNR's change per TTI
    error_db: float = 0.31  # of a report on the pair itself
    error_per_db: float = 0.25  # and what each dB of overlap adds to that
    greed: float = 0.089  # per dB: how much likelier a stronger ray is to be the best
    hope_db: float = 14.0  # the least SNR that is expected of such a ray
    headroom_db: float = 3.0  # how far a ray may exceed the strongest report so far
    trust: float = 0.24  # the power of the likelihood
    anchor: float = 0.52  # the weight that stays with the loudest probe, if it is ample
    memory: float = 0.97  # per TTI, of where other rays were heard
    memory_share: float = 0.58  # of the jumps, which go to those rays


def _steps(size: int, chance: float, wraps: bool) -> Array:
    """(size, size): a move of d places has a chance that falls as (chance / 2)^d."""
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    weights = (chance / 2) ** np.minimum(np.minimum(apart, size - apart) if wraps else apart, 8)
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


@kernel
def _explain(
    levels: Array, overlaps: tuple[Array, ...], probes: Array, reports_db: Array, model: Any
) -> Array:
    """Take a Kalman step of each state's SNR per report, in place. Returns Π (1 + r²/4s) · s^0.2.

    r is a report's residual and s its variance, so that product to the power −5/2 is the
    likelihood by Student's t with 4 degrees of freedom. Silence has a probability and no density,
    so it lacks the factor in s.
    overlaps: dB, (probed beam, state's beam) at each end. probes, reports_db: (rows, probes).
    """
    handset_overlaps, site_overlaps = overlaps
    num_site_beams = levels.shape[2]
    surprise = np.ones(levels.shape)
    variances = np.empty(num_site_beams)
    for row in range(len(levels)):
        for handset_beam in range(levels.shape[1]):
            variances[:] = model.level_step_db**2
            spreads = np.ones(num_site_beams)
            for probe in range(probes.shape[1]):
                probed_handset, probed_site = divmod(probes[row, probe], num_site_beams)
                is_heard = reports_db[row, probe] > _FAINTEST_DB
                handset_overlap = handset_overlaps[probed_handset, handset_beam]
                for site_beam in range(num_site_beams):
                    overlap = handset_overlap + site_overlaps[probed_site, site_beam]
                    level = levels[row, handset_beam, site_beam]
                    residual = reports_db[row, probe] - max(level + overlap, _FAINTEST_DB)
                    noise = (model.error_db - model.error_per_db * overlap) ** 2
                    total = variances[site_beam] + noise
                    levels[row, handset_beam, site_beam] += variances[site_beam] / total * residual
                    variances[site_beam] *= noise / total if is_heard or residual else 1.0
                    surprise[row, handset_beam, site_beam] *= 1 + residual**2 / total / 4
                    spreads[site_beam] *= total / 30 if is_heard else 1.0
            surprise[row, handset_beam] *= spreads**0.2
    return surprise


@register_tracker("pairs")
class PairTracker(BatchTracker):
    """For a handset: follows both ends' beams, and serves the strongest pair that was heard."""

    hears = ("powers",)
    model = PairModel()

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        pairs: Any = options.array
        model = self.model
        down, across = pairs.site_layout
        self._pairs = pairs
        self._turns = _steps(pairs.handset.num_beams, model.turn, wraps=True)
        self._moves = np.kron(
            _steps(down, model.move / 2, False), _steps(across, model.move, False)
        )
        self._overlaps_db = tuple(
            np.maximum(10 * np.log10(each.T + 1e-9), -_MAX_OVERLAP_DB).astype(float, order="C")
            for each in pairs.overlaps
        )
        self._weights = np.zeros((num_rows, *pairs.layout), np.float32)
        self._levels = np.zeros_like(self._weights)
        self._peaks = np.zeros(num_rows, np.float32)  # dB: the strongest report of the episode
        self._heard_at = np.zeros((num_rows, pairs.num_site_beams), np.float32)  # amplitudes

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        if not isinstance(options.array, BeamPairs):
            return "follows pairs of beams, which only the handset env has. Leave out `estimator`"
        return super().conflict(options)

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        return 12 * options.num_angles

    def acquire(self, rows: Array, sweep: Any, keys: Array) -> None:
        powers = sweep.measurement[rows].reshape(-1, *self._pairs.layout) + 1e-3
        self._levels[rows] = 10 * np.log10(powers)
        self._peaks[rows] = self._levels[rows].max((1, 2))
        self._heard_at[rows] = powers.max(1) ** 0.25
        self._settle(rows, (powers / powers.max((1, 2), keepdims=True)) ** 2)
        self.estimate[rows, 0] = sweep.measurement[rows].argmax(1)

    def _settle(self, rows: Array, weights: Array) -> None:
        self._weights[rows] = weights = weights / weights.sum((1, 2), keepdims=True)
        self.posterior[rows, 0] = weights.reshape(len(rows), -1)

    def infer(self, rows: Array, sounding: Any) -> None:
        model = self.model
        probes = sounding.words[rows]
        reports = sounding.measurement[rows]
        site_beams = probes % self._pairs.num_site_beams
        reports_db = 10 * np.log10(np.maximum(reports, 10 ** (_FAINTEST_DB / 10)))
        levels = self._levels[rows]
        surprise = _explain(levels, self._overlaps_db, probes, reports_db, model)
        # Without a ceiling, a side lobe of an ever stronger ray would explain any report.
        loudest = reports_db.max(1)
        self._peaks[rows] = np.maximum(self._peaks[rows], loudest)
        self._levels[rows] = np.minimum(levels, self._peaks[rows, None, None] + model.headroom_db)
        wanted = np.clip(loudest, model.hope_db, _AMPLE_DB)[:, None, None]
        log_weights = model.greed * np.minimum(levels - wanted, 0)
        log_weights -= 2.5 * model.trust * np.log(surprise.clip(1e-300, 1e300))
        log_weights += np.log(self._weights[rows])
        log_weights -= log_weights.max((1, 2), keepdims=True)
        weights = np.exp(np.maximum(log_weights, -30))
        # Several rays can defeat a model of one, so some weight stays with what was loudest.
        strongest = probes[np.arange(len(rows)), reports.argmax(1)]
        anchor = model.anchor * np.clip((loudest - _FAINTEST_DB) / (_AMPLE_DB - _FAINTEST_DB), 0, 1)
        weights *= ((1 - anchor) / weights.sum((1, 2)))[:, None, None]
        place = np.divmod(strongest, self._pairs.num_site_beams)
        weights[np.arange(len(rows)), *place] += anchor
        self._levels[rows, *place] = loudest
        self._settle(rows, weights)
        np.maximum.at(self._heard_at, (rows[:, None], site_beams), reports**0.25)
        likeliest = self.posterior[rows, 0].argmax(1)
        self.estimate[rows, 0] = np.where(reports.any(1), strongest, likeliest)

    def predict(self, rows: Array) -> None:
        model = self.model
        weights = self._weights[rows]
        levels = self._levels[rows]
        moved = self._turns.T @ weights @ self._moves
        carried = self._turns.T @ (weights * levels) @ self._moves
        self._heard_at[rows] = heard_at = model.memory * self._heard_at[rows] + 1e-3
        remembered = heard_at**2 @ self._moves
        remembered /= remembered.sum(1, keepdims=True)
        landing = model.memory_share * remembered + (1 - model.memory_share) / remembered.shape[1]
        jumped = (model.jump / weights.shape[1] * landing)[:, None]
        # Another ray matters if it is about as strong as this one.
        usual_level = np.maximum((weights * levels).sum((1, 2), keepdims=True), model.hope_db)
        prior = (1 - model.jump) * moved + jumped
        self._levels[rows] = ((1 - model.jump) * carried + jumped * usual_level) / prior
        self._weights[rows] = prior
        self.priors[rows, 0] = prior.reshape(len(rows), -1)
