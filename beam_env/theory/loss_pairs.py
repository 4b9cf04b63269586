"""The inner loops of the expected loss, over every pair of received samples j and hypothesis k.

The symbols are those of `numerics.likelihood`; b counts a plan's branches and m its beams. All is
in the basis in which the residual multipath is uncorrelated, so that each hypothesis's Σ is
diagonal. Loops over the hypotheses run on blocks, and the padding has no weight.
"""

from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import (
    WIDTH,
    blocks,
    exp,
    log,
    maximum,
    minimum,
    room,
    sqrt,
    total,
    where_less,
)
from beam_env._kernels.jit import inline
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.likelihood import bessel_argument, evidence, squared_bessel
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_sample import Costs, Sample

# The rows of `Laws.powers`.
SPECULAR = 0  # S
FADING = 1  # D
MULTIPATH = 2  # c
# The rows of `Laws.terms`.
SHRINK = 0  # 1 / (1 + D sᴴΣ⁻¹s)
OFFSET = 1  # the terms of ln p(y) that are free of y
# The rows of `Slopes.sums`.
WEIGHT = 0  # of 1
BY_ENERGY = 1  # of ∂ ln p / ∂energy

# The rows of `Pairs.values`, after the REAL and IMAG of s_kᴴ Σ_k⁻¹ y_j.
_COST = 2  # at first, ln p(y_j | k)
_IMPORTANCE = 3  # of y_j as a draw from k
# The rows of `Pairs.vectors`.
_PRIOR = 0  # the sample's weights
_LOG_PRIOR = 1
_POSTERIOR = 2  # given the y_j at hand
_OWN = 3  # the expected loss of each hypothesis's best beam, under that posterior
_EXPECTED = 4  # the same of each candidate
_SHARE = 5  # the sum of each one's importance, and then its prior over that
_MEAN = 6  # of its cost

_MAX_LOG_RATIO = 30.0  # of two likelihoods
_AMOS = 2.25  # I₁(x) / (x I₀(x)) ≈ 1 / (1/2 + √(x² + 9/4)), by Amos's bound


class Laws(NamedTuple):
    """The distribution of y under each hypothesis, for each branch, and one draw of y from each."""

    sensing: Array  # (branches,) matrices (num_beams, count), s
    precision: Array  # (branches, num_beams, count), the diagonal of Σ⁻¹
    terms: Array  # (branches, 2, count)
    powers: Array  # (3, count)
    received: Array  # (count, num_beams, 2), the I/Q of y
    sent: Array  # (count,), the branch that each y came through

    @classmethod
    def of(cls, num_branches: int, num_beams: int, count: int) -> "Laws":
        return cls(
            sensing=room(num_branches, num_beams, 2, count),
            precision=room(num_branches, num_beams, count),
            terms=room(num_branches, 2, count),
            powers=room(3, count),
            received=np.zeros((count, num_beams, 2), np.float32),
            sent=np.zeros(count, np.uint32),
        )


class Pairs(NamedTuple):
    """The candidates for the data beam are the hypotheses' best beams, each taken once."""

    values: Array  # (count, 4, count), indexed [j, :, k]
    vectors: Array  # (7, count)
    losses: Array  # (2, count, count), indexed [0, candidate, k] and [1, k, candidate]
    candidates: Array  # (2, count): each hypothesis's own, and each candidate's codeword

    @classmethod
    def of(cls, count: int) -> "Pairs":
        vectors = room(7, count)
        losses = room(2, vectors.shape[1], count)
        return cls(room(count, 4, count), vectors, losses, np.zeros((2, count), np.uint32))


class Slopes(NamedTuple):
    """Sums over the y_j of one branch, each weighted by its pair's weight in the gradient."""

    sums: Array  # (2, count)
    pull: Array  # a matrix (num_beams, count), of (∂ ln p / ∂match) y yᴴΣ⁻¹s
    outer: Array  # (num_beams, num_beams, count), of y yᴴ. Imaginary parts lie above the diagonal

    @classmethod
    def of(cls, num_beams: int, count: int) -> "Slopes":
        return cls(room(2, count), room(num_beams, 2, count), room(num_beams, num_beams, count))


@inline
def take_sample(sample: Sample, model: Hypotheses, pairs: Pairs) -> int:
    """Fill in the priors, the candidates and their losses. Return the number of candidates."""
    _, vectors, losses, candidates = pairs
    count = len(sample.weights)
    num_candidates = 0
    for k in range(count):
        vectors[_PRIOR, k] = sample.weights[k]
        beam = model.best_beams[sample.points[k]]
        candidates[1, num_candidates] = beam
        own = num_candidates
        while own > 0 and candidates[1, own - 1] != beam:  # neighbours tend to share one
            own -= 1
        candidates[0, k] = own - 1 if own else num_candidates
        num_candidates += own == 0
    for k in range(count):
        point = sample.points[k]
        for candidate in range(num_candidates):
            loss = model.losses[point, candidates[1, candidate]]
            losses[0, candidate, k] = loss
            losses[1, k, candidate] = loss
    vector_blocks = blocks(vectors)
    for k in range(vector_blocks.shape[1]):
        vector_blocks[_LOG_PRIOR, k] = log(vector_blocks[_PRIOR, k])
    return num_candidates


@inline
def _likelihoods(j: int, laws: Laws, values: Array) -> None:
    """ln p(y_j | k) = offset_k − y_jᴴΣ_k⁻¹y_j + shrink D match + ln I₀(x), for every k."""
    b = laws.sent[j]
    sensing = blocks(laws.sensing)
    precision = blocks(laws.precision)
    terms = blocks(laws.terms)
    powers = blocks(laws.powers)
    for k in range(powers.shape[1]):
        real = 0.0
        imag = 0.0
        exponent = terms[b, OFFSET, k]
        for m in range(precision.shape[1]):
            y_real = laws.received[j, m, REAL]
            y_imag = laws.received[j, m, IMAG]
            inverse = precision[b, m, k]
            s_real = sensing[b, m, REAL, k]
            s_imag = sensing[b, m, IMAG, k]
            real += inverse * (s_real * y_real + s_imag * y_imag)
            imag += inverse * (s_real * y_imag - s_imag * y_real)
            exponent -= inverse * (y_real * y_real + y_imag * y_imag)
        match = real * real + imag * imag
        shrink = terms[b, SHRINK, k]
        argument = bessel_argument(match, shrink, powers[SPECULAR, k], sqrt)
        exponent += evidence(match, shrink, powers[FADING, k]) + argument
        values[j, REAL, k] = real
        values[j, IMAG, k] = imag
        values[j, _COST, k] = exponent + 0.5 * log(squared_bessel(argument))


@inline
def _least_loss(num_candidates: int, pairs: Pairs) -> int:
    """The data beam under the posterior. It fills in the expected and the own losses."""
    vectors = pairs.vectors
    by_hypothesis = blocks(pairs.losses[1])
    for block in range((num_candidates + WIDTH - 1) // WIDTH):
        even = 0.0  # two sums run at once
        odd = 0.0
        for pair in range(len(by_hypothesis) // 2):
            first = np.uint64(2 * pair)
            second = np.uint64(2 * pair + 1)
            even += vectors[_POSTERIOR, first] * by_hypothesis[first, block]
            odd += vectors[_POSTERIOR, second] * by_hypothesis[second, block]
        blocks(vectors)[_EXPECTED, block] = even + odd
    for k in range(pairs.candidates.shape[1]):
        vectors[_OWN, k] = vectors[_EXPECTED, pairs.candidates[0, k]]
    best = 0
    least = vectors[_EXPECTED, 0]
    for candidate in range(num_candidates):
        loss = vectors[_EXPECTED, candidate]
        best = candidate if loss < least else best
        least = loss if loss < least else least
    return best


@inline
def mean_cost(laws: Laws, pairs: Pairs, num_candidates: int, costs: Costs) -> float:
    """The objective Σ_k prior[k] mean[k], where mean[k] averages cost[j, k] by importance:

        cost[j, k] = the loss under k of the data beam that y_j leads to
                     + drawn_loss × (2 own[k] − Σ_i posterior[j, i] own[i])
                     − entropy × ln posterior[j, k].

    The bracket averages to the loss of a beam drawn from posterior j, and is that loss's slope by
    the posterior. The y_j come from an even mixture of the hypotheses, so the importance of y_j
    for k is p(y_j | k) / Σ_i p(y_j | i).
    """
    values = blocks(pairs.values)
    vectors = blocks(pairs.vectors)
    losses = blocks(pairs.losses)
    num_blocks = vectors.shape[1]
    for k in range(num_blocks):
        vectors[_SHARE, k] = 1e-30
        vectors[_MEAN, k] = 0.0
    for j in range(len(values)):
        _likelihoods(j, laws, values)
        own_exponent = pairs.values[j, _COST, j]
        mixture = 0.0
        marginal = 0.0
        for k in range(num_blocks):
            log_ratio = values[j, _COST, k] - own_exponent
            log_ratio = maximum(minimum(log_ratio, _MAX_LOG_RATIO), -_MAX_LOG_RATIO)
            ratio = where_less(-_MAX_LOG_RATIO, log_ratio, exp(log_ratio), 0.0)
            joint = vectors[_PRIOR, k] * ratio
            values[j, _COST, k] = log_ratio
            values[j, _IMPORTANCE, k] = ratio
            vectors[_POSTERIOR, k] = joint  # not normalised, nor then are the losses under it
            mixture += ratio
            marginal += joint
        per_mixture = 1 / total(mixture)
        per_marginal = 1 / total(marginal)

        data_beam = _least_loss(num_candidates, pairs)
        drawn_losses = 0.0
        for k in range(num_blocks):
            drawn_losses += vectors[_POSTERIOR, k] * vectors[_OWN, k]
        drawn_weight = costs.drawn_loss * per_marginal
        shared = drawn_weight * per_marginal * total(drawn_losses) + costs.entropy * log(
            per_marginal
        )
        for k in range(num_blocks):
            log_joint = values[j, _COST, k] + vectors[_LOG_PRIOR, k]
            own_part = 2 * drawn_weight * vectors[_OWN, k]
            cost = losses[0, data_beam, k] + (own_part - costs.entropy * log_joint - shared)
            importance = per_mixture * values[j, _IMPORTANCE, k]
            values[j, _COST, k] = cost
            values[j, _IMPORTANCE, k] = importance
            vectors[_SHARE, k] += importance
            vectors[_MEAN, k] += importance * cost

    value = 0.0
    for k in range(num_blocks):
        prior = vectors[_PRIOR, k]
        per_importance = 1 / vectors[_SHARE, k]
        mean = per_importance * vectors[_MEAN, k]
        vectors[_MEAN, k] = mean
        vectors[_SHARE, k] = prior * per_importance
        value += prior * mean
    return total(value)


@inline
def sum_slopes(b: int, laws: Laws, pairs: Pairs, slopes: Slopes) -> None:
    """Sum the derivatives of ln p(y_j | k) over the j of one branch. Call it after `mean_cost`.

    A pair's weight is prior[k] × its share of k's importance × (cost[j, k] − mean[k]). With
    r = I₁(x) / (x I₀(x)),

        ∂ ln p / ∂match = shrink (D + 2 shrink S r),
        ∂ ln p / ∂energy = −shrink (D (shrink D match + x² r + 1) + shrink S).
    """
    values = blocks(pairs.values)
    vectors = blocks(pairs.vectors)
    sums = blocks(slopes.sums)
    pull = blocks(slopes.pull)
    outer = blocks(slopes.outer)
    received = laws.received
    num_beams = len(pull)
    for k in range(vectors.shape[1]):
        specular = blocks(laws.powers)[SPECULAR, k]
        fading = blocks(laws.powers)[FADING, k]
        shrink = blocks(laws.terms)[b, SHRINK, k]
        share = vectors[_SHARE, k]
        mean = vectors[_MEAN, k]
        total_weight = 0.0
        by_energy = 0.0
        for m in range(num_beams):
            pull[m, REAL, k] = 0.0
            pull[m, IMAG, k] = 0.0
            for other in range(num_beams):
                outer[m, other, k] = 0.0
        for j in range(len(values)):
            if laws.sent[j] != b:
                continue
            weight = share * values[j, _IMPORTANCE, k] * (values[j, _COST, k] - mean)
            real = values[j, REAL, k]
            imag = values[j, IMAG, k]
            match = real * real + imag * imag
            x_squared = 4 * shrink * shrink * specular * match
            r = 1 / (0.5 + sqrt(x_squared + _AMOS))
            by_match = weight * shrink * (fading + 2 * shrink * specular * r)
            through_fading = fading * (shrink * fading * match + x_squared * r + 1)
            by_energy -= weight * shrink * (through_fading + shrink * specular)
            total_weight += weight
            for m in range(num_beams):
                y_real = received[j, m, REAL]
                y_imag = received[j, m, IMAG]
                pull[m, REAL, k] += by_match * (y_real * real + y_imag * imag)
                pull[m, IMAG, k] += by_match * (y_imag * real - y_real * imag)
                for other in range(num_beams):
                    other_real = received[j, other, REAL]
                    other_imag = received[j, other, IMAG]
                    product_real = y_real * other_real + y_imag * other_imag
                    product_imag = y_imag * other_real - y_real * other_imag
                    outer[m, other, k] += weight * (product_imag if other > m else product_real)
        sums[WEIGHT, k] = total_weight
        sums[BY_ENERGY, k] = by_energy
