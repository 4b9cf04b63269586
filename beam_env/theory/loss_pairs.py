"""The inner loops of the expected loss, over every pair of received samples j and hypothesis k.

The symbols are those of `common.likelihood`; b counts a plan's branches and m its beams. All is in
single precision, and in the basis in which the residual multipath is uncorrelated, so that each
hypothesis's Σ is diagonal.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.float32 import HALF, ONE, TWO, ZERO, exp32, log32
from beam_env.common.iq import IMAG, REAL
from beam_env.common.jit import Array, inline, merged
from beam_env.common.likelihood import bessel_argument, evidence, log_scaled_bessel
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_sample import Costs, Sample

_MAX_LOG_RATIO = np.float32(30)  # of two likelihoods
_AMOS = np.float32(2.25)  # I₁(x) / (x I₀(x)) ≈ 1 / (1/2 + √(x² + 9/4)), by Amos's bound


class Laws(NamedTuple):
    """The distribution of y under each hypothesis, for each branch of a plan."""

    sensing: Array  # (branches, 2, num_beams, count), the I/Q of s
    precision: Array  # (branches, num_beams, count), the diagonal of Σ⁻¹
    shrink: Array  # (branches, count), 1 / (1 + D sᴴΣ⁻¹s)
    offset: Array  # (branches, count), the terms of ln p(y) that are free of y
    specular: Array  # (count,), S
    fading: Array  # (count,), D


class Received(NamedTuple):
    """One draw of y from each hypothesis."""

    values: Array  # (count, num_beams), complex
    branches: Array  # (count,), the branch that was sent


class Pairs(NamedTuple):
    """Arrays (count, count), indexed [j, k]."""

    match_real: Array  # of s_kᴴ Σ_k⁻¹ y_j
    match_imag: Array
    log_ratio: Array  # ln p(y_j | k) − ln p(y_j | j)
    ratio: Array  # its exponential


class Slopes(NamedTuple):
    """Sums over the y_j of each branch, each weighted by its pair's weight in the gradient."""

    weight: Array  # (branches, count), of 1
    by_energy: Array  # (branches, count), of ∂ ln p / ∂energy
    pull: Array  # (branches, 2, num_beams, count), the I/Q of (∂ ln p / ∂match) y yᴴΣ⁻¹s
    # (branches, num_beams, num_beams, count), of y yᴴ. Imaginary parts lie above the diagonal.
    outer: Array


@inline
def likelihoods(laws: Laws, received: Received) -> Pairs:
    """ln p(y_j | k) = offset_k − y_jᴴΣ_k⁻¹y_j + shrink D match + ln I₀(x), for every pair."""
    sensing, precision, shrink, offset, specular, fading = laws
    count, num_beams = received.values.shape
    match_real = np.zeros((count, count), np.float32)
    match_imag = np.zeros((count, count), np.float32)
    log_ratio = np.zeros((count, count), np.float32)
    ratio = np.empty((count, count), np.float32)
    for j in range(count):
        b = received.branches[j]
        for m in range(num_beams):
            y_real = received.values[j, m].real
            y_imag = received.values[j, m].imag
            for k in range(count):
                inverse = precision[b, m, k]
                s_real = sensing[b, REAL, m, k]
                s_imag = sensing[b, IMAG, m, k]
                match_real[j, k] += inverse * (s_real * y_real + s_imag * y_imag)
                match_imag[j, k] += inverse * (s_real * y_imag - s_imag * y_real)
                log_ratio[j, k] -= inverse * (y_real * y_real + y_imag * y_imag)
        for k in range(count):
            match = match_real[j, k] * match_real[j, k] + match_imag[j, k] * match_imag[j, k]
            argument = bessel_argument(match, shrink[b, k], specular[k], np.sqrt)
            exponent = offset[b, k] + evidence(match, shrink[b, k], fading[k]) + argument
            log_ratio[j, k] += exponent + log_scaled_bessel(argument)
        own = log_ratio[j, j]
        for k in range(count):  # Numba's min and max would keep this loop scalar
            value = log_ratio[j, k] - own
            value = value if value < _MAX_LOG_RATIO else _MAX_LOG_RATIO
            value = value if value > -_MAX_LOG_RATIO else -_MAX_LOG_RATIO
            log_ratio[j, k] = value
            ratio[j, k] = exp32(value) if value > -_MAX_LOG_RATIO else ZERO
    return Pairs(match_real, match_imag, log_ratio, ratio)


@inline
def _candidate_losses(sample: Sample, model: Hypotheses) -> tuple[Array, Array]:
    """The candidates for the data beam are the hypotheses' best beams, each taken once.

    Returns each hypothesis's own candidate (count,), and the losses (candidates, count).
    """
    count = len(sample.power_indices)
    candidate_of_beam = np.full(model.losses.shape[1], -1)
    num_candidates = 0
    own_candidates = np.empty(count, np.uint32)
    beams = np.empty(count, np.uint32)
    for k in range(count):
        beam = model.best_beams[sample.points[k]]
        if candidate_of_beam[beam] < 0:
            candidate_of_beam[beam] = num_candidates
            beams[num_candidates] = beam
            num_candidates += 1
        own_candidates[k] = candidate_of_beam[beam]
    losses = np.empty((num_candidates, count), np.float32)
    for k in range(count):
        point = sample.points[k]
        for candidate in range(num_candidates):
            losses[candidate, k] = model.losses[point, beams[candidate]]
    return own_candidates, losses


@merged
def _posteriors(ratio: Array, weights: Array) -> tuple[Array, Array]:
    """posterior[j, k] = weights[k] ratio[j, k] / marginal[j], and surprise = −ln marginal.

    It also divides each row of `ratio` by its sum. The y_j come from an even mixture of the
    hypotheses, so that makes ratio[j, k] the importance weight of y_j as a draw from k.
    """
    count = len(weights)
    posterior = np.empty_like(ratio)
    surprise = np.empty(count, np.float32)
    for j in range(count):
        mixture = ZERO
        marginal = ZERO
        for k in range(count):
            mixture += ratio[j, k]
            marginal += weights[k] * ratio[j, k]
        surprise[j] = -log32(marginal)
        per_marginal = ONE / marginal
        per_mixture = ONE / mixture
        for k in range(count):
            posterior[j, k] = weights[k] * ratio[j, k] * per_marginal
            ratio[j, k] *= per_mixture
    return posterior, surprise


@merged
def _least_rows(values: Array) -> Array:
    """`values.argmin(0)`, in a form that vectorises."""
    count = values.shape[1]
    least = np.full(count, np.inf, np.float32)
    chosen = np.zeros(count, np.int32)
    for row in range(len(values)):
        for j in range(count):
            is_less = values[row, j] < least[j]
            least[j] = values[row, j] if is_less else least[j]
            chosen[j] = np.int32(row) if is_less else chosen[j]
    return chosen


@inline
def mean_cost(pairs: Pairs, sample: Sample, model: Hypotheses, costs: Costs) -> float:
    """The objective Σ_k weights[k] mean[k], where mean[k] averages cost[j, k] by importance:

        cost[j, k] = the loss under k of the data beam that y_j leads to
                     + drawn_loss × (2 own[k] − Σ_i posterior[j, i] own[i])
                     − entropy × ln posterior[j, k].

    own[k] is the expected loss of k's best beam under posterior j. The bracket averages to the
    loss of a beam drawn from that posterior, and is that loss's slope by the posterior.

    It overwrites `pairs.log_ratio` by the costs, and `pairs.ratio` by each pair's weight in the
    gradient: weights[k] × its share of k's importance × (cost[j, k] − mean[k]).
    """
    weights = sample.weights
    count = len(weights)
    posterior, surprise = _posteriors(pairs.ratio, weights)
    importance = pairs.ratio
    own_candidates, losses = _candidate_losses(sample, model)
    expected = losses @ posterior.T  # (candidates, j)
    data_beams = _least_rows(expected)

    cost = pairs.log_ratio
    drawn_weight = np.float32(costs.drawn_loss)
    entropy_weight = np.float32(costs.entropy)
    total_importance = np.zeros(count, np.float32)
    mean = np.zeros(count, np.float32)
    log_weights = np.empty(count, np.float32)
    own = np.empty(count, np.float32)
    for k in range(count):
        log_weights[k] = log32(weights[k])
    for j in range(count):
        for k in range(count):
            own[k] = expected[own_candidates[k], j]
        drawn_loss = ZERO
        data_beam = data_beams[j]
        for k in range(count):
            drawn_loss += posterior[j, k] * own[k]
        shared = drawn_weight * drawn_loss + entropy_weight * surprise[j]
        for k in range(count):
            own_part = TWO * drawn_weight * own[k]
            log_joint = cost[j, k] + log_weights[k]  # until the next line, it holds the log ratio
            cost[j, k] = losses[data_beam, k] + (own_part - entropy_weight * log_joint - shared)
        for k in range(count):
            total_importance[k] += importance[j, k]
            mean[k] += importance[j, k] * cost[j, k]

    value = 0.0
    scale = total_importance  # reused
    for k in range(count):
        total = total_importance[k]
        mean[k] /= total
        scale[k] = weights[k] / total
        value += weights[k] * mean[k]
    for j in range(count):
        for k in range(count):
            importance[j, k] *= scale[k] * (cost[j, k] - mean[k])
    return value


@inline
def slopes(pairs: Pairs, laws: Laws, received: Received) -> Slopes:
    """Sum the derivatives of ln p(y_j | k) over j. Call it after `mean_cost`.

    With r = I₁(x) / (x I₀(x)),

        ∂ ln p / ∂match = shrink (D + 2 shrink S r),
        ∂ ln p / ∂energy = −shrink (D (shrink D match + x² r + 1) + shrink S).
    """
    match_real, match_imag, _, weight = pairs
    specular = laws.specular
    fading = laws.fading
    num_branches, num_beams, count = laws.precision.shape
    total_weight = np.zeros_like(laws.shrink)
    by_energy = np.zeros_like(laws.shrink)
    pull = np.zeros_like(laws.sensing)
    outer = np.zeros((num_branches, num_beams, num_beams, count), np.float32)
    by_match = np.empty(count, np.float32)
    for j in range(count):
        b = received.branches[j]
        for k in range(count):
            match = match_real[j, k] * match_real[j, k] + match_imag[j, k] * match_imag[j, k]
            shrink = laws.shrink[b, k]
            x_squared = TWO * TWO * shrink * shrink * specular[k] * match
            r = ONE / (HALF + np.sqrt(x_squared + _AMOS))
            by_match[k] = weight[j, k] * shrink * (fading[k] + TWO * shrink * specular[k] * r)
            through_fading = fading[k] * (shrink * fading[k] * match + x_squared * r + ONE)
            bracket = through_fading + shrink * specular[k]
            by_energy[b, k] -= weight[j, k] * shrink * bracket
        for k in range(count):
            total_weight[b, k] += weight[j, k]
        for m in range(num_beams):
            y_real = received.values[j, m].real
            y_imag = received.values[j, m].imag
            for k in range(count):
                pull[b, REAL, m, k] += by_match[k] * (
                    y_real * match_real[j, k] + y_imag * match_imag[j, k]
                )
                pull[b, IMAG, m, k] += by_match[k] * (
                    y_imag * match_real[j, k] - y_real * match_imag[j, k]
                )
            for other in range(num_beams):
                product = received.values[j, m] * received.values[j, other].conjugate()
                part = product.imag if other > m else product.real
                for k in range(count):
                    outer[b, m, other, k] += part * weight[j, k]
    return Slopes(total_weight, by_energy, pull, outer)
