"""The template tracker's two steps. In dB, the report of a probed beam is

    report = template[state, beam] + residual[beam] + gain + noise.

A state is a direction of travel and a place, and its template is the fingerprint of a sweep there.
The gain is common to all beams: it is the `PowerModel`'s level. The belief is a distribution over
the states, with one estimate of the residual and one Gaussian over the gain that all states share.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.jit import inline, kernel
from beam_env.common.types import Array
from beam_env.trackers.template.model import RANGE_DB

_LIVE = 1e-9  # a state with less prior mass is dropped
_NEGLIGIBLE = 1e-5  # a state with less posterior mass has no say in the estimates
_MIN_PIVOT = 1e-6  # dB²
_ROWS_PER_LOG = 16  # a logarithm costs more than the rest of a row, so pivots are multiplied first


class Law(NamedTuple):
    """A `PowerModel` as the filter uses it. State number s lies at the place s % beams."""

    templates: Array  # (states, beams), dB
    covariances: Array  # (places, beams, beams), dB², of the residual
    transitions: Array  # (states, states), rows indexed by the previous one
    best_chances: Array  # (states, beams), the chance of each beam to be the best
    persistence: float  # the residual's correlation from one step to the next
    gain_step: float  # dB², the variance of the gain's change
    noise: float  # dB², of a report
    freedom: float  # the degrees of freedom of the Student-t likelihood
    margin: float  # dB: how sure a report makes it that a weaker beam is not the best


class Belief(NamedTuple):
    states: Array  # (rows, states)
    residual: Array  # (rows, beams), dB
    gain: Array  # (rows, 2), its MEAN in dB and its VARIANCE in dB²
    expected: Array  # (rows, beams), dB: the sweep, given the reports
    priors: Array  # (rows, 1, beams), of the best beam
    posterior: Array  # (rows, 1, beams)
    estimate: Array  # (rows, 1)


class Factors(NamedTuple):
    """Each place's Σ = L Lᵀ for one set of reports. A place's two states share it, and so do
    later updates with the same beams and gain variance, such as every drive's first sweep."""

    lower: Array  # (places + 1, probes, probes), L. The last is scratch
    half_log_determinants: Array  # (places,), NaN where L is still to be found
    beams: Array  # (probes,), of the reports; then -1
    gain_variance: Array  # (1,)

    @classmethod
    def of(cls, num_places: int, num_probes: int) -> "Factors":
        return cls(
            lower=np.zeros((num_places + 1, num_probes, num_probes)),
            half_log_determinants=np.full(num_places, np.nan),
            beams=np.full(num_probes, -1),
            gain_variance=np.full(1, np.nan),
        )


MEAN = 0
VARIANCE = 1


@inline
def _reports_db(probed: Array, powers: Array) -> tuple[Array, Array]:
    """Each probed beam that has a report once, and that report in dB.

    powers: (probes,), linear, with NaN for no report. Weak ones count as RANGE_DB under the top.
    """
    beams = np.empty(len(probed), np.int64)
    decibels = np.empty(len(probed))
    top = 0.0
    for power in powers:
        top = power if power > top else top
    count = 0
    for i in range(len(probed) if top > 0 else 0):
        is_new = powers[i] >= 0
        for j in range(count):
            is_new &= beams[j] != probed[i]
        if is_new:
            beams[count] = probed[i]
            decibels[count] = 10 * math.log10(max(powers[i], top * 10 ** (-RANGE_DB / 10)))
            count += 1
    return beams[:count], decibels[:count]


@inline
def _factorize(
    covariance: Array, beams: Array, gain_variance: float, noise: float, factor: Array
) -> float:
    """Fill in the Cholesky factor of Σ, and return ln |Σ| / 2, where

        Σ = covariance[beams, beams] + gain_variance 11ᵀ + noise I.

    It is written out because a call to LAPACK for each place would cost more than these few rows.
    """
    count = len(beams)
    half_log_determinant = 0.0
    product = 1.0
    for i in range(count):
        for j in range(i + 1):
            entry = covariance[beams[i], beams[j]] + gain_variance + noise * (i == j)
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
    """Overwrite `values` e by L⁻¹e, and return eᵀΣ⁻¹e."""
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
    """Overwrite L⁻¹e by Σ⁻¹e."""
    for i in range(len(values) - 1, -1, -1):
        for k in range(i + 1, len(values)):
            values[i] -= factor[k, i] * values[k]
        values[i] /= factor[i, i]


@inline
def _drop_stale(factors: Factors, beams: Array, gain_variance: float) -> None:
    is_same = factors.gain_variance[0] == gain_variance
    factors.gain_variance[0] = gain_variance
    for i in range(len(factors.beams)):
        beam = beams[i] if i < len(beams) else -1
        is_same &= factors.beams[i] == beam
        factors.beams[i] = beam
    for place in range(0 if is_same else len(factors.half_log_determinants)):
        factors.half_log_determinants[place] = np.nan


@inline
def _weigh_states(
    row: int, belief: Belief, law: Law, beams: Array, reports: Array, factors: Factors
) -> tuple[Array, Array]:
    """The posterior (states,), and L⁻¹e (states, reports) of the live states.

    With the innovation e = reports − template − residual − gain, and ν degrees of freedom,

        posterior ∝ prior |Σ|^(−1/2) (1 + eᵀΣ⁻¹e / ν)^(−(ν + len(reports)) / 2).
    """
    num_states, num_beams = law.templates.shape
    count = len(beams)
    prior = belief.states[row]
    residual = belief.residual[row]
    gain, gain_variance = belief.gain[row]
    _drop_stale(factors, beams, gain_variance)
    lower, half_log_determinants, _, _ = factors
    solved = np.empty((num_states, count))
    scores = np.full(num_states, -np.inf)
    for state in range(num_states):
        if prior[state] > _LIVE:
            for i in range(count):
                beam = beams[i]
                solved[state, i] = reports[i] - law.templates[state, beam] - residual[beam] - gain
            place = state - num_beams * (state >= num_beams)  # spares a division
            if math.isnan(half_log_determinants[place]):
                half_log_determinants[place] = _factorize(
                    law.covariances[place], beams, gain_variance, law.noise, lower[place]
                )
            distance = _whiten(lower[place], solved[state])
            tail = (law.freedom + count) / 2 * math.log1p(distance / law.freedom)
            scores[state] = math.log(prior[state]) - half_log_determinants[place] - tail
    weights = np.exp(scores - scores.max())
    weights /= weights.sum()
    return weights, solved


@kernel
def update(
    rows: Array, belief: Belief, law: Law, factors: Factors, probed: Array, powers: Array
) -> None:
    """Weigh the states, then average each state's Kalman update over their posterior:

        residual += E[covariance[:, beams] Σ⁻¹e],    gain += E[gain_variance 1ᵀΣ⁻¹e].

    The data beam is the strongest of E[template] + residual + gain.
    probed, powers: (rows, probes), the beam indices and their linear reports.
    """
    num_states, num_beams = law.templates.shape
    for row in rows:
        beams, reports = _reports_db(probed[row], powers[row])
        count = len(beams)
        residual = belief.residual[row]
        gain, gain_variance = belief.gain[row]
        weights, solved = _weigh_states(row, belief, law, beams, reports, factors)

        template = np.zeros(num_beams)
        chances = np.zeros(num_beams)
        mean_shift = 0.0  # of the gain
        mean_square_shift = 0.0
        for state in range(num_states):
            weight = weights[state]
            belief.states[row, state] = weight
            if weight > _NEGLIGIBLE:
                shift = 0.0
                place = state % num_beams
                _finish_solving(factors.lower[place], solved[state])
                for i in range(count):
                    shift += gain_variance * solved[state, i]
                    pull = weight * solved[state, i]
                    reported = beams[i]
                    for beam in range(num_beams):
                        residual[beam] += pull * law.covariances[place, reported, beam]
                mean_shift += weight * shift
                mean_square_shift += weight * shift * shift
                for beam in range(num_beams):
                    template[beam] += weight * law.templates[state, beam]
                    chances[beam] += weight * law.best_chances[state, beam]

        # The gain's variance is the likeliest state's, plus the spread between the states.
        ones = solved[0]  # its room is free again
        for i in range(count):
            ones[i] = 1.0
        likeliest = law.covariances[weights.argmax() % num_beams]
        _factorize(likeliest, beams, 0.0, law.noise, factors.lower[-1])
        information = _whiten(factors.lower[-1], ones)
        spread = max(mean_square_shift - mean_shift * mean_shift, 0.0)
        belief.gain[row, MEAN] = gain + mean_shift
        belief.gain[row, VARIANCE] = 1 / (1 / gain_variance + information) + spread

        for beam in range(num_beams):
            belief.expected[row, beam] = template[beam] + residual[beam] + gain + mean_shift
        # A beam that was reported weaker than another is hardly the best.
        strongest = reports.max() if count else 0.0
        for i in range(count):
            chances[beams[i]] *= 2 / (1 + math.exp(min((strongest - reports[i]) / law.margin, 30)))
        total = chances.sum()
        for beam in range(num_beams):
            belief.posterior[row, 0, beam] = chances[beam] / total
        belief.estimate[row, 0] = belief.expected[row].argmax()


@kernel
def predict(rows: Array, belief: Belief, law: Law) -> None:
    """states ← states @ transitions, and prior = states @ best_chances.

    The residual shrinks by `persistence`, and the gain's variance grows by `gain_step`.
    """
    num_states, num_beams = law.templates.shape
    for row in rows:
        states = belief.states[row]
        prior = belief.priors[row, 0]
        moved = np.zeros(num_states)
        for old in range(num_states):  # few are live, so this beats a matrix product
            for new in range(num_states if states[old] > _LIVE else 0):
                moved[new] += states[old] * law.transitions[old, new]
        total = moved.sum()
        for beam in range(num_beams):
            prior[beam] = 0.0
            belief.residual[row, beam] *= law.persistence
        for state in range(num_states):
            states[state] = moved[state] / total
            for beam in range(num_beams if moved[state] else 0):
                prior[beam] += states[state] * law.best_chances[state, beam]
        belief.gain[row, VARIANCE] += law.gain_step
