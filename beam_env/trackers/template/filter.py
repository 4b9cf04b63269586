"""The compiled update and prediction of the template tracker, a Bayes filter on reported powers.

In each time slot, the user reports the power of a few probed beams. In dB, the model is

    report = template[state, beam] + residual[beam] + level + noise.

A state is a direction of travel and a place, which is a stretch of road with one usual best beam.
Its template is the mean power of every beam there. The residual is what the template misses, and is
correlated between beams and over time. The level is common to all beams, and follows a random walk.
`PowerModel` holds the fitted numbers.

The belief is a distribution over the states, together with one estimate of the residual and one
Gaussian over the level, which all states share. For each state, the reports have the innovation

    e = reports − template − residual − the level's mean,

with the covariance Σ = the residual's covariance + the level's variance × 11ᵀ + noise × I over the
probed beams. The update weighs the states by a Student-t likelihood of e, which tolerates outliers,
and corrects the residual and the level as a Kalman filter would. A row is one env in the batch.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import inline, kernel
from beam_env.common.types import Array
from beam_env.trackers.template.model import RANGE_DB

_LEAST_PRIOR = 1e-9  # a state with less prior mass is dropped
_NEGLIGIBLE = 1e-5  # a state with less posterior mass is left out of the estimates
_MIN_PIVOT = 1e-6  # in dB²; it keeps the Cholesky factor real in spite of rounding
_ROWS_PER_LOG = 16  # logarithms are slow, so this many pivots are multiplied before one is taken
_MAX_MARGINS = 30  # a gap between two reports counts as at most this many `margin`s

# The two columns of `TemplateBelief.level`.
MEAN = 0
VARIANCE = 1


class TemplateModel(NamedTuple):
    """A `PowerModel` in the form that the kernels take. State s lies at the place s % beams."""

    templates: Array  # (states, beams), each state's mean powers in dB
    covariances: Array  # (places, beams, beams), the residual's covariance in dB²
    transitions: Array  # (states, states), with rows indexed by the previous state
    best_chances: Array  # (states, beams), the probability that each beam is the best
    persistence: float  # the residual's correlation from one time slot to the next
    level_step: float  # the variance of the level's change in one time slot, in dB²
    noise: float  # the variance of a report's noise, in dB²
    freedom: float  # the degrees of freedom of the Student-t likelihood
    margin: float  # a beam reported more than about this many dB below another is hardly the best


class TemplateBelief(NamedTuple):
    """All that the tracker knows about each row of a batch."""

    states: Array  # (rows, states), the probability of each state
    residual: Array  # (rows, beams), the estimate of the residual in dB
    level: Array  # (rows, 2), the level's MEAN in dB and its VARIANCE in dB²
    expected: Array  # (rows, beams), every beam's expected power in dB, given the reports
    # Axis 1 of these three counts the paths that a tracker follows, and this one follows one.
    priors: Array  # (rows, 1, beams), the probability that each beam will be the best next
    posterior: Array  # (rows, 1, beams), the probability that each beam is the best now
    estimate: Array  # (rows, 1), the beam that is chosen to carry the data


class CholeskyCache(NamedTuple):
    """The Cholesky factor L of each place's Σ = L Lᵀ, computed when it is first needed.

    A place's two states share a factor. So do later updates, as long as the probed beams and the
    level's variance stay the same, as they do in the first sweep of every episode.
    """

    lower: Array  # (places + 1, probes, probes), each place's L, and one for working space
    half_log_determinants: Array  # (places,), ln |Σ| / 2, or NaN if L has not been computed
    beams: Array  # (probes,), the beams for which the factors hold, padded with −1
    level_variance: Array  # (1,), the level's variance for which they hold

    @classmethod
    def of(cls, num_places: int, num_probes: int) -> "CholeskyCache":
        """Allocate an empty cache."""
        return cls(
            lower=np.zeros((num_places + 1, num_probes, num_probes)),
            half_log_determinants=np.full(num_places, np.nan),
            beams=np.full(num_probes, -1),
            level_variance=np.full(1, np.nan),
        )


@inline
def _reports_db(probed: Array, powers: Array) -> tuple[Array, Array]:
    """Return the distinct beams that have a report, and their first reports in dB.

    `probed` and `powers` have the shape (probes,). The powers are linear, with NaN for a missing
    report. They count as at most RANGE_DB below the strongest. If all are zero, none counts.
    """
    beams = np.empty(len(probed), np.int64)
    decibels = np.empty(len(probed))
    top = 0.0
    for power in powers:
        top = power if power > top else top
    count = 0
    for i in range(len(probed) if top > 0 else 0):
        is_new = powers[i] >= 0  # false for NaN
        for j in range(count):
            is_new &= beams[j] != probed[i]
        if is_new:
            beams[count] = probed[i]
            decibels[count] = 10 * math.log10(max(powers[i], top * 10 ** (-RANGE_DB / 10)))
            count += 1
    return beams[:count], decibels[:count]


@inline
def _factorize(
    covariance: Array, beams: Array, level_variance: float, noise: float, factor: Array
) -> float:
    """Write the Cholesky factor of Σ to `factor`, and return ln |Σ| / 2, where

        Σ = covariance[beams, beams] + level_variance × 11ᵀ + noise × I.

    The matrix is so small that a call to LAPACK would cost more than these loops.
    """
    count = len(beams)
    half_log_determinant = 0.0
    product = 1.0
    for i in range(count):
        for j in range(i + 1):
            entry = covariance[beams[i], beams[j]] + level_variance + noise * (i == j)
            for k in range(j):
                entry -= factor[i, k] * factor[j, k]
            factor[i, j] = math.sqrt(max(entry, _MIN_PIVOT)) if i == j else entry / factor[j, j]
        product *= factor[i, i]
        if i % _ROWS_PER_LOG == _ROWS_PER_LOG - 1 or i == count - 1:
            half_log_determinant += math.log(product)
            product = 1.0
    return half_log_determinant


@inline
def _whiten(factor: Array, values: Array) -> float:
    """Overwrite the vector e in `values` by L⁻¹e, for the factor L, and return eᵀΣ⁻¹e."""
    distance = 0.0
    for i in range(len(values)):
        value = values[i]
        for k in range(i):
            value -= factor[i, k] * values[k]
        values[i] = value = value / factor[i, i]
        distance += value * value
    return distance


@inline
def _finish_solving(factor: Array, values: Array) -> None:
    """Overwrite L⁻¹e in `values` by Σ⁻¹e, by back substitution with Lᵀ."""
    for i in range(len(values) - 1, -1, -1):
        for k in range(i + 1, len(values)):
            values[i] -= factor[k, i] * values[k]
        values[i] /= factor[i, i]


@inline
def _drop_stale(cache: CholeskyCache, beams: Array, level_variance: float) -> None:
    """Empty the cache, unless it was filled for the same beams and the same level variance."""
    is_same = cache.level_variance[0] == level_variance
    cache.level_variance[0] = level_variance
    for i in range(len(cache.beams)):
        beam = beams[i] if i < len(beams) else -1
        is_same &= cache.beams[i] == beam
        cache.beams[i] = beam
    for place in range(0 if is_same else len(cache.half_log_determinants)):
        cache.half_log_determinants[place] = np.nan


@inline
def _weigh_states(
    row: int,
    belief: TemplateBelief,
    model: TemplateModel,
    beams: Array,
    reports: Array,
    cache: CholeskyCache,
) -> tuple[Array, Array]:
    """Return one row's posterior (states,), and L⁻¹e (states, reports) for the possible states.

    With ν degrees of freedom, the Student-t likelihood gives

        posterior ∝ prior × |Σ|^(−1/2) × (1 + eᵀΣ⁻¹e / ν)^(−(ν + len(reports)) / 2).
    """
    num_states, num_beams = model.templates.shape
    count = len(beams)
    prior = belief.states[row]
    residual = belief.residual[row]
    level, level_variance = belief.level[row]
    _drop_stale(cache, beams, level_variance)
    lower, half_log_determinants, _, _ = cache
    solved = np.empty((num_states, count))
    scores = np.full(num_states, -np.inf)
    for state in range(num_states):
        if prior[state] > _LEAST_PRIOR:
            for i in range(count):
                beam = beams[i]
                solved[state, i] = (
                    reports[i] - model.templates[state, beam] - residual[beam] - level
                )
            place = state - num_beams * (state >= num_beams)  # state % num_beams, but faster
            if math.isnan(half_log_determinants[place]):
                half_log_determinants[place] = _factorize(
                    model.covariances[place], beams, level_variance, model.noise, lower[place]
                )
            distance = _whiten(lower[place], solved[state])
            tail = (model.freedom + count) / 2 * math.log1p(distance / model.freedom)
            scores[state] = math.log(prior[state]) - half_log_determinants[place] - tail
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    return weights, solved


@kernel
def update(
    rows: Array,
    belief: TemplateBelief,
    model: TemplateModel,
    cache: CholeskyCache,
    probed: Array,
    powers: Array,
) -> None:
    """Take in one time slot's reports, and choose the data beam.

    Each state's Kalman correction is averaged over the states' posterior:

        residual += E[covariance[:, beams] Σ⁻¹e],    level += E[level variance × 1ᵀΣ⁻¹e].

    Args:
        rows: The indices of the rows to update.
        belief: The beliefs, which are changed in place.
        model: The filter's model.
        cache: The Cholesky factors, with room for this number of probes.
        probed: The indices of the probed beams, with the shape (num_rows, probes).
        powers: Their linear powers, with the same shape, and NaN for a missing report.
    """
    num_states, num_beams = model.templates.shape
    for row in rows:
        beams, reports = _reports_db(probed[row], powers[row])
        count = len(beams)
        residual = belief.residual[row]
        level, level_variance = belief.level[row]

        # 1. Weigh the states by Bayes' rule.
        weights, solved = _weigh_states(row, belief, model, beams, reports, cache)

        # 2. Average over the states: their corrections, their templates, and their probabilities
        # that each beam is the best.
        template = np.zeros(num_beams)
        chances = np.zeros(num_beams)
        mean_shift = 0.0  # the mean of the states' corrections to the level
        mean_square_shift = 0.0
        for state in range(num_states):
            weight = weights[state]
            belief.states[row, state] = weight
            if weight > _NEGLIGIBLE:
                shift = 0.0
                place = state % num_beams
                _finish_solving(cache.lower[place], solved[state])
                for i in range(count):
                    shift += level_variance * solved[state, i]
                    pull = weight * solved[state, i]
                    reported = beams[i]
                    for beam in range(num_beams):
                        residual[beam] += pull * model.covariances[place, reported, beam]
                mean_shift += weight * shift
                mean_square_shift += weight * shift * shift
                for beam in range(num_beams):
                    template[beam] += weight * model.templates[state, beam]
                    chances[beam] += weight * model.best_chances[state, beam]

        # 3. Update the level. Its variance is that of the likeliest state's Kalman filter, which
        # gains the information 1ᵀΣ⁻¹1 (without the level's own term in Σ), plus the variance of
        # the corrections between the states.
        ones = solved[0]  # this array is no longer needed, so reuse it
        for i in range(count):
            ones[i] = 1.0
        likeliest = model.covariances[weights.argmax() % num_beams]
        _factorize(likeliest, beams, 0.0, model.noise, cache.lower[-1])
        information = _whiten(cache.lower[-1], ones)
        spread = max(mean_square_shift - mean_shift * mean_shift, 0.0)
        belief.level[row, MEAN] = level + mean_shift
        belief.level[row, VARIANCE] = 1 / (1 / level_variance + information) + spread

        # 4. Find every beam's expected power. The strongest will be the data beam.
        for beam in range(num_beams):
            belief.expected[row, beam] = template[beam] + residual[beam] + level + mean_shift

        # 5. Find the posterior over the beams. One that was reported weaker than another is hardly
        # the best, so a logistic function of the gap, which is 1 at a gap of 0, marks it down.
        strongest = reports.max() if count else 0.0
        for i in range(count):
            chances[beams[i]] *= 2 / (
                1 + math.exp(min((strongest - reports[i]) / model.margin, _MAX_MARGINS))
            )
        total = chances.sum()
        for beam in range(num_beams):
            belief.posterior[row, 0, beam] = chances[beam] / total
        belief.estimate[row, 0] = belief.expected[row].argmax()


@kernel
def predict(rows: Array, belief: TemplateBelief, model: TemplateModel) -> None:
    """Carry the beliefs of `rows` one time slot forward, in place.

    The states' probabilities become states @ transitions, and the prior over the best beam is
    states @ best_chances. The residual shrinks by the factor `persistence`, and the level's
    variance grows by `level_step`.
    """
    num_states, num_beams = model.templates.shape
    for row in rows:
        states = belief.states[row]
        prior = belief.priors[row, 0]
        moved = np.zeros(num_states)
        # Most states have no mass, so skipping them is faster than a matrix product.
        for old in range(num_states):
            for new in range(num_states if states[old] > _LEAST_PRIOR else 0):
                moved[new] += states[old] * model.transitions[old, new]
        total = moved.sum()
        for beam in range(num_beams):
            prior[beam] = 0.0
            belief.residual[row, beam] *= model.persistence
        for state in range(num_states):
            states[state] = moved[state] / total
            for beam in range(num_beams if moved[state] else 0):
                prior[beam] += states[state] * model.best_chances[state, beam]
        belief.level[row, VARIANCE] += model.level_step
