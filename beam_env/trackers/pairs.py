"""A Bayes filter over pairs of a base station's beam and a handset's beam, from reported powers.

In each time slot (TTI), the handset reports the SNR of a few probed pairs. The filter models one
ray. Its state is the pair that is best for that ray, and each state carries an estimate of the
ray's level, which is its SNR in dB on that pair. A probe of another pair should report

    level + the handset's overlap + the base station's overlap + error.

An overlap is the mean gain of the probed beam relative to the state's beam, so it is at most 0 dB.

The update refines each state's level with a Kalman filter, and weighs the state by a Student-t
likelihood of the reports. In the prediction, each end's beam may move to a neighbour, or another
ray may take over, most likely at a base station's beam on which power was reported before.

"Site" means the base station. Beliefs and levels have the shape (num_rows, handset beams, site
beams), where a row is one env of the batch. A pair's index is handset beam × the number of site
beams + site beam.

Axis 1 of `priors`, `posterior` and `estimate` counts the paths, and has the length 1 here.
`options.num_angles` is the number of pairs.
"""

from typing import Any, NamedTuple

import numpy as np

from beam_env._kernels.jit import kernel
from beam_env.arrays.handset import BeamPairs
from beam_env.common.types import Array
from beam_env.trackers.base import BatchTracker, TrackerOptions, register_tracker

_FAINTEST_DB = -10.0  # a probe that was not detected is taken to have at most this SNR
_AMPLE_DB = 30.0  # above this SNR, a stronger ray gives no higher rate
_MAX_OVERLAP_DB = 22.0  # the deepest that one end's overlap gets, since other rays fill the nulls
_MAX_DISTANCE = 8  # longer moves, in beams, are as likely as a move of this length
_LEAST_LOG_WEIGHT = -30  # relative to the likeliest state, so that no state is ruled out


class PairModel(NamedTuple):
    """The filter's parameters. scripts/tune_agents.py tunes them on the validation drives."""

    turn: float = 0.35  # about the probability per TTI that the handset's beam moves by one
    move: float = 0.13  # the same for the base station's beam, horizontally
    jump: float = 0.05  # the probability per TTI that another ray takes over
    level_step_db: float = 1.8  # the standard deviation of the level's change per TTI
    error_db: float = 0.31  # the standard deviation of a report on the state's own pair
    error_per_db: float = 0.25  # what each dB of overlap adds to that standard deviation
    # The log weight that a state loses for each dB by which its level lies below the level that
    # is expected of the best ray.
    greed: float = 0.089
    hope_db: float = 14.0  # the least level that is expected of the best ray
    headroom_db: float = 3.0  # how far a level may exceed the episode's strongest report
    trust: float = 0.24  # the exponent on the likelihood; under 1, it allows for a wrong model
    anchor: float = 0.52  # the posterior mass reserved for the strongest probe, at _AMPLE_DB
    memory: float = 0.97  # the factor per TTI on the memory of where power was reported
    memory_share: float = 0.58  # the fraction of the jumps that go to those remembered beams


def _transition_matrix(size: int, chance: float, wraps: bool) -> Array:
    """Return P(new beam | old beam) on one axis, in proportion to (chance / 2) ** distance."""
    apart = np.abs(np.arange(size)[:, None] - np.arange(size))
    if wraps:
        apart = np.minimum(apart, size - apart)
    weights = (chance / 2) ** np.minimum(apart, _MAX_DISTANCE)
    return (weights / weights.sum(1, keepdims=True)).astype(np.float32)


@kernel
def _update_levels(
    levels: Array, overlaps: tuple[Array, ...], probes: Array, reports_db: Array, model: Any
) -> Array:
    """Update each state's level with one Kalman step per report, and score how well it fits.

    Let r be a report's residual, and s the variance of r. Student's t with 4 degrees of freedom has
    a density in proportion to ((1 + r² / 4s) s^0.2)^(−5/2). A state's surprise is the product of
    the inner term over the reports. A probe that was not detected has a probability and no density,
    so its term lacks the factor s^0.2.

    Args:
        levels: Each state's level in dB, (rows, handset beams, site beams). It is updated in place.
        overlaps: The handset's and the site's overlaps in dB, each indexed by the probed beam and
            then by the state's beam.
        probes: The indices of the probed pairs, (rows, probes).
        reports_db: Their reports, (rows, probes), with _FAINTEST_DB for those not detected.
        model: The `PairModel`.

    Returns:
        The surprise of each state, shaped like `levels`. The likelihood is surprise ** (−5/2).
    """
    handset_overlaps, site_overlaps = overlaps
    num_site_beams = levels.shape[2]
    surprise = np.ones(levels.shape)
    variances = np.empty(num_site_beams)  # of the levels of one handset beam's states, in dB²
    for row in range(len(levels)):
        for handset_beam in range(levels.shape[1]):
            # No variance is kept between TTIs: the last level counts as exact, before its step.
            variances[:] = model.level_step_db**2
            spreads = np.ones(num_site_beams)  # the product of s / 30 dB² over the reports
            for probe in range(probes.shape[1]):
                probed_handset, probed_site = divmod(probes[row, probe], num_site_beams)
                is_heard = reports_db[row, probe] > _FAINTEST_DB
                handset_overlap = handset_overlaps[probed_handset, handset_beam]
                for site_beam in range(num_site_beams):
                    # 1. Compare the report with what this state predicts. `total` is s.
                    overlap = handset_overlap + site_overlaps[probed_site, site_beam]
                    level = levels[row, handset_beam, site_beam]
                    residual = reports_db[row, probe] - max(level + overlap, _FAINTEST_DB)
                    noise = (model.error_db - model.error_per_db * overlap) ** 2
                    total = variances[site_beam] + noise
                    # 2. Take the Kalman step. It learns nothing from a probe that was neither
                    # detected nor expected to be.
                    levels[row, handset_beam, site_beam] += variances[site_beam] / total * residual
                    variances[site_beam] *= noise / total if is_heard or residual else 1.0
                    # 3. Multiply in the report's terms. The 30 keeps the product in range, and is
                    # the same for all states.
                    surprise[row, handset_beam, site_beam] *= 1 + residual**2 / total / 4
                    spreads[site_beam] *= total / 30 if is_heard else 1.0
            surprise[row, handset_beam] *= spreads**0.2
    return surprise


@register_tracker("pairs")
class PairTracker(BatchTracker):
    """Follows the beams of both the base station and the handset, and serves the best probe.

    It is a Bayes filter over the best pair of beams for the ray in use, with that ray's SNR. Either
    end's beam may move to a neighbour, and another ray may take over, most likely one that was
    heard before. The reports have a Student-t likelihood, and a probe that was not heard counts as
    an upper bound on its SNR. Several rays can defeat a model of one ray, so part of the posterior
    stays with the strongest report. If no probe was heard, it serves the likeliest pair.

    It is the default in the handset env.
    """

    hears = ("powers",)
    model = PairModel()

    def __init__(self, options: TrackerOptions, num_rows: int) -> None:
        super().__init__(options, num_rows)
        pairs: Any = options.array
        model = self.model
        # The site's beams form a grid, with this many rows and columns.
        down, across = pairs.site_layout
        self._pairs = pairs
        # The transition matrices of the handset's beam, and of the site's on its two axes.
        self._turns = _transition_matrix(pairs.handset.num_beams, model.turn, wraps=True)
        self._moves = np.kron(
            _transition_matrix(down, model.move / 2, wraps=False),
            _transition_matrix(across, model.move, wraps=False),
        )
        # `pairs.overlaps` is linear, and is indexed by the state's beam and then by the probed one.
        self._overlaps_db = tuple(
            np.maximum(10 * np.log10(each.T + 1e-9), -_MAX_OVERLAP_DB).astype(float, order="C")
            for each in pairs.overlaps
        )
        # The probability of each state, and its level in dB.
        self._weights = np.zeros((num_rows, *pairs.layout), np.float32)
        self._levels = np.zeros_like(self._weights)
        self._peaks = np.zeros(num_rows, np.float32)  # dB: the strongest report of the episode
        # For each site beam, the fourth root of its strongest report, which fades with time.
        self._site_memory = np.zeros((num_rows, pairs.num_site_beams), np.float32)

    @classmethod
    def conflict(cls, options: TrackerOptions) -> str | None:
        """Return why it cannot run, or None. It needs a codebook of beam pairs."""
        if not isinstance(options.array, BeamPairs):
            return "follows pairs of beams, which only the handset env has. Leave out `estimator`"
        return super().conflict(options)

    @classmethod
    def entries(cls, options: TrackerOptions) -> int:
        """Return roughly how many numbers it keeps per row: 12 for each pair of beams."""
        return 12 * options.num_angles

    def acquire(self, rows: Array, sweep: Any, keys: Array) -> None:
        """Start the levels, the memory and the belief from the opening `sweep` of all pairs."""
        # The first sweep reports every pair. The floor of −30 dB keeps the logarithm finite.
        powers = sweep.measurement[rows].reshape(-1, *self._pairs.layout) + 1e-3
        self._levels[rows] = 10 * np.log10(powers)
        self._peaks[rows] = self._levels[rows].max((1, 2))
        self._site_memory[rows] = powers.max(1) ** 0.25
        # A state's first weight is the square of its pair's power, relative to the strongest.
        self._set_belief(rows, (powers / powers.max((1, 2), keepdims=True)) ** 2)
        self.estimate[rows, 0] = sweep.measurement[rows].argmax(1)

    def _set_belief(self, rows: Array, weights: Array) -> None:
        """Normalise the states' weights, and store them as the posterior."""
        weights = weights / weights.sum((1, 2), keepdims=True)
        self._weights[rows] = weights
        self.posterior[rows, 0] = weights.reshape(len(rows), -1)

    def infer(self, rows: Array, sounding: Any) -> None:
        """Update with the probed pairs, `sounding.words`, and their linear SNRs.

        Both have the shape (num_rows, probes). A probe that was not detected reports 0.
        """
        if not sounding.measurement.size:
            self._keep_prior(rows)
            return
        model = self.model
        probes = sounding.words[rows]
        reports = sounding.measurement[rows]
        site_beams = probes % self._pairs.num_site_beams
        reports_db = 10 * np.log10(np.maximum(reports, 10 ** (_FAINTEST_DB / 10)))

        # 1. Update the levels.
        levels = self._levels[rows]
        surprise = _update_levels(levels, self._overlaps_db, probes, reports_db, model)
        # Without a ceiling, a side lobe of an ever stronger ray would explain any report.
        strongest_db = reports_db.max(1)
        self._peaks[rows] = np.maximum(self._peaks[rows], strongest_db)
        self._levels[rows] = np.minimum(levels, self._peaks[rows, None, None] + model.headroom_db)

        # 2. Apply Bayes' rule, and mark down the states whose ray is too weak to be the best.
        wanted = np.clip(strongest_db, model.hope_db, _AMPLE_DB)[:, None, None]
        log_weights = model.greed * np.minimum(levels - wanted, 0)
        # The likelihood is surprise ** −2.5, and it is raised to the power `trust`.
        log_weights -= 2.5 * model.trust * np.log(surprise.clip(1e-300, 1e300))
        log_weights += np.log(self._weights[rows])
        log_weights -= log_weights.max((1, 2), keepdims=True)
        weights = np.exp(np.maximum(log_weights, _LEAST_LOG_WEIGHT))

        # 3. Several rays can mislead a model of one ray, so reserve some mass for the strongest
        # probe. The mass grows with its report, which also becomes that state's level.
        strongest = probes[np.arange(len(rows)), reports.argmax(1)]
        anchor = model.anchor * np.clip(
            (strongest_db - _FAINTEST_DB) / (_AMPLE_DB - _FAINTEST_DB), 0, 1
        )
        weights *= ((1 - anchor) / weights.sum((1, 2)))[:, None, None]
        place = np.divmod(strongest, self._pairs.num_site_beams)
        weights[np.arange(len(rows)), *place] += anchor
        self._levels[rows, *place] = strongest_db
        self._set_belief(rows, weights)

        # 4. Remember where power was reported, and choose the data beam.
        np.maximum.at(self._site_memory, (rows[:, None], site_beams), reports**0.25)
        likeliest = self.posterior[rows, 0].argmax(1)
        self.estimate[rows, 0] = np.where(reports.any(1), strongest, likeliest)

    def predict(self, rows: Array) -> None:
        """Carry each pair's probability and level one TTI forward, and set the next priors."""
        model = self.model
        weights = self._weights[rows]
        levels = self._levels[rows]
        # 1. The same ray moves, and takes its level along.
        moved = self._turns.T @ weights @ self._moves
        carried = self._turns.T @ (weights * levels) @ self._moves

        # 2. Or another ray takes over, at a remembered site beam or at any, with any handset beam.
        site_memory = model.memory * self._site_memory[rows] + 1e-3
        self._site_memory[rows] = site_memory
        # A site beam draws jumps by its remembered amplitude, which is blurred by one move.
        remembered = site_memory**2 @ self._moves
        remembered /= remembered.sum(1, keepdims=True)
        landing = model.memory_share * remembered + (1 - model.memory_share) / remembered.shape[1]
        jumped = (model.jump / weights.shape[1] * landing)[:, None]
        # A new ray only matters if it is about as strong as the old one, so assume that it is.
        usual_level = np.maximum((weights * levels).sum((1, 2), keepdims=True), model.hope_db)

        # 3. Mix the two cases. A state's level is the mean over all the mass that arrives there.
        prior = (1 - model.jump) * moved + jumped
        self._levels[rows] = ((1 - model.jump) * carried + jumped * usual_level) / prior
        self._weights[rows] = prior
        self.priors[rows, 0] = prior.reshape(len(rows), -1)
