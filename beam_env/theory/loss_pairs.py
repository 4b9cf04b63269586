"""The inner loops of `expected_loss`, over every pair of a simulated measurement and a hypothesis.

`expected_loss` explains the method. It draws `count` hypotheses about the strongest path, and
simulates one vector of received pilots y_j under each hypothesis j. This file evaluates every y_j
under every hypothesis k. `mean_cost` turns that into the objective, and `sum_slopes` into the sums
from which its gradient follows.

Under a hypothesis, y = α s + CN(0, Σ). The vector s is the pilots' response to the path, and Σ is
the covariance of the noise and of the weaker rays, whose power is c. The gain α has a steady
(specular) part of power S, and a fading part of power D. As in `numerics.likelihood`,

    energy = sᴴΣ⁻¹s,    match = |sᴴΣ⁻¹y|²,    shrink = 1 / (1 + D energy),
    x = 2 shrink √(S match).

The index m counts the pilots, and b the *branches*: alternative sets of pilots, of which the first
pilot's result picks one. Vectors over the pilots are in a basis that makes every Σ diagonal.

For speed, the axis of the hypotheses is padded with zero weights to a multiple of 16. After
`blocks(array)`, an index on that axis picks 16 numbers at once, and `total` sums them. A complex
*matrix* is stored with the shape (rows, 2, columns), as real and imaginary parts.

`num_beams` is the number of pilots per time slot.

Such a group of 16 numbers is a block. `room(*shape)` allocates float32 zeros, with the last axis
padded to whole blocks. `where_less(a, b, x, y)` takes x where a < b, and y elsewhere.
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

# The rows of `SignalModel.powers`.
SPECULAR = 0  # S
FADING = 1  # D
MULTIPATH = 2  # c
# The rows of `SignalModel.terms`.
SHRINK = 0  # 1 / (1 + D energy)
OFFSET = 1  # The sum of the terms of ln p(y) that do not depend on y.
# The rows of `Slopes.sums`.
WEIGHT = 0  # The sum of the pairs' weights.
BY_ENERGY = 1  # The weighted sum of ∂ ln p / ∂energy.

# The middle axis of `Pairs.values`. Its entries REAL and IMAG hold s_kᴴ Σ_k⁻¹ y_j.
_COST = 2  # It holds ln p(y_j | k) at first, and in the end cost[j, k].
_IMPORTANCE = 3  # The importance weight that lets y_j count as a draw from hypothesis k.
# The rows of `Pairs.vectors`. Each has an entry for every hypothesis, unless it says otherwise.
_PRIOR = 0  # The hypothesis's weight in the sample.
_LOG_PRIOR = 1
_POSTERIOR = 2  # Its posterior after the y_j at hand, not normalised.
_OWN_LOSS = 3  # The expected loss of its own best beam, under that posterior.
_CANDIDATE_LOSS = 4  # The same expected loss, with an entry for each candidate beam.
_NORMALISER = 5  # The sum of its importance weights, and in the end its prior over that sum.
_MEAN_COST = 6  # Its cost, summed over j by importance, and in the end the mean.
# The rows of `Pairs.candidates`.
_OF_HYPOTHESIS = 0  # For each hypothesis, the index of its best beam among the candidates.
_CODEWORD = 1  # For each candidate, its index in the codebook.
# The two layouts in `Pairs.losses`.
_BY_CANDIDATE = 0  # It is indexed [candidate, k].
_BY_HYPOTHESIS = 1  # It is indexed [k, candidate].

_MAX_LOG_RATIO = 30.0  # Log-likelihood ratios are clipped here, to stay within single precision.
_AMOS = 2.25  # By Amos's bound on Bessel functions, I₁(x) / (x I₀(x)) ≈ 1 / (1/2 + √(x² + 9/4)).


class SignalModel(NamedTuple):
    """The distribution of y under each hypothesis and branch, and one draw from each hypothesis.

    Attributes:
        sensing: For each branch, a complex matrix (num_beams, count) whose columns are the vectors
            s.
        precision: Shape (branches, num_beams, count). The diagonal of each Σ⁻¹.
        terms: Shape (branches, 2, count), with the rows `SHRINK` and `OFFSET`.
        powers: Shape (3, count), with the rows `SPECULAR`, `FADING` and `MULTIPATH`.
        received: Shape (count, num_beams, 2). The real and imaginary parts of each y_j.
        sent: Shape (count,). The branch through which each y_j was received.
    """

    sensing: Array
    precision: Array
    terms: Array
    powers: Array
    received: Array
    sent: Array

    @classmethod
    def of(cls, num_branches: int, num_beams: int, count: int) -> "SignalModel":
        """Allocate the arrays for `count` hypotheses."""
        return cls(
            sensing=room(num_branches, num_beams, 2, count),
            precision=room(num_branches, num_beams, count),
            terms=room(num_branches, 2, count),
            powers=room(3, count),
            received=np.zeros((count, num_beams, 2), np.float32),
            sent=np.zeros(count, np.uint32),
        )


class Pairs(NamedTuple):
    """The working memory of `mean_cost`. The constants above name the rows of each array.

    The *candidates* for the data beam are the hypotheses' best beams, each listed once.

    Attributes:
        values: Shape (count, 4, count), indexed [j, :, k]. Four values for each pair.
        vectors: Shape (7, count). Seven values for each hypothesis.
        losses: Shape (2, count, count). Each candidate's loss under each hypothesis, in two
            layouts.
        candidates: Shape (2, count). Which codewords are candidates, and for which hypotheses.
    """

    values: Array
    vectors: Array
    losses: Array
    candidates: Array

    @classmethod
    def of(cls, count: int) -> "Pairs":
        """Allocate the arrays for `count` hypotheses."""
        vectors = room(7, count)
        padded_count = vectors.shape[1]
        return cls(
            values=room(count, 4, count),
            vectors=vectors,
            losses=room(2, padded_count, count),
            candidates=np.zeros((2, count), np.uint32),
        )


class Slopes(NamedTuple):
    """For each hypothesis, sums over the y_j of one branch, with the weights of `sum_slopes`.

    Attributes:
        sums: Shape (2, count), with the rows `WEIGHT` and `BY_ENERGY`.
        pull: A complex matrix (num_beams, count). The sum of (∂ ln p / ∂match) y yᴴΣ⁻¹s.
        outer: Shape (num_beams, num_beams, count). The sum of y yᴴ. That is Hermitian, so the
            imaginary parts are stored above the diagonal, and the real parts on and below it.
    """

    sums: Array
    pull: Array
    outer: Array

    @classmethod
    def of(cls, num_beams: int, count: int) -> "Slopes":
        """Allocate the arrays for `count` hypotheses."""
        return cls(room(2, count), room(num_beams, 2, count), room(num_beams, num_beams, count))


@inline
def take_sample(sample: Sample, model: Hypotheses, pairs: Pairs) -> int:
    """Load a sample's priors, its candidate beams and their losses into `pairs`.

    Args:
        sample: The hypotheses, each as one of the `points` of the grid of directions, and their
            `weights`, which serve as their priors.
        model: The tracker's model. It has the best codeword for each point in `best_beams`, and
            the loss of every codeword in `losses`, of shape (points, codewords).
        pairs: The working memory.

    Returns:
        The number of candidates.
    """
    _, vectors, losses, candidates = pairs
    count = len(sample.weights)
    num_candidates = 0
    for k in range(count):
        vectors[_PRIOR, k] = sample.weights[k]
        beam = model.best_beams[sample.points[k]]
        # Look for the beam among the candidates, from the last back, since neighbouring hypotheses
        # tend to share one. The entry after the last is kept only if the beam is new.
        candidates[_CODEWORD, num_candidates] = beam
        remaining = num_candidates
        while remaining > 0 and candidates[_CODEWORD, remaining - 1] != beam:
            remaining -= 1
        is_new = remaining == 0
        candidates[_OF_HYPOTHESIS, k] = num_candidates if is_new else remaining - 1
        num_candidates += is_new
    for k in range(count):
        point = sample.points[k]
        for candidate in range(num_candidates):
            loss = model.losses[point, candidates[_CODEWORD, candidate]]
            losses[_BY_CANDIDATE, candidate, k] = loss
            losses[_BY_HYPOTHESIS, k, candidate] = loss
    vector_blocks = blocks(vectors)
    for k in range(vector_blocks.shape[1]):
        vector_blocks[_LOG_PRIOR, k] = log(vector_blocks[_PRIOR, k])
    return num_candidates


@inline
def _likelihoods(j: int, signals: SignalModel, values: Array) -> None:
    """Write s_kᴴ Σ_k⁻¹ y_j and ln p(y_j | k) into `values[j]`, for every hypothesis k.

    ln p(y_j | k) = offset_k − y_jᴴΣ_k⁻¹y_j + shrink D match + ln I₀(x).
    """
    b = signals.sent[j]
    sensing = blocks(signals.sensing)
    precision = blocks(signals.precision)
    terms = blocks(signals.terms)
    powers = blocks(signals.powers)
    for k in range(powers.shape[1]):
        real = 0.0
        imag = 0.0
        exponent = terms[b, OFFSET, k]
        for m in range(precision.shape[1]):
            y_real = signals.received[j, m, REAL]
            y_imag = signals.received[j, m, IMAG]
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
        # `squared_bessel` is (exp(−x) I₀(x))², so half its log and the x above make up ln I₀(x).
        values[j, _COST, k] = exponent + 0.5 * log(squared_bessel(argument))


@inline
def _least_loss(num_candidates: int, pairs: Pairs) -> int:
    """Return the candidate with the least expected loss under the posterior: the data beam.

    This also fills in the rows `_CANDIDATE_LOSS` and `_OWN_LOSS` of `pairs.vectors`.
    """
    vectors = pairs.vectors
    by_hypothesis = blocks(pairs.losses[_BY_HYPOTHESIS])
    for block in range((num_candidates + WIDTH - 1) // WIDTH):
        # The even and the odd hypotheses have sums of their own, so that both run at once. Unsigned
        # indices spare the compiled code its test for negative ones.
        even = 0.0
        odd = 0.0
        for pair in range(len(by_hypothesis) // 2):
            first = np.uint64(2 * pair)
            second = np.uint64(2 * pair + 1)
            even += vectors[_POSTERIOR, first] * by_hypothesis[first, block]
            odd += vectors[_POSTERIOR, second] * by_hypothesis[second, block]
        blocks(vectors)[_CANDIDATE_LOSS, block] = even + odd
    for k in range(pairs.candidates.shape[1]):
        vectors[_OWN_LOSS, k] = vectors[_CANDIDATE_LOSS, pairs.candidates[_OF_HYPOTHESIS, k]]
    best = 0
    least = vectors[_CANDIDATE_LOSS, 0]
    for candidate in range(num_candidates):
        loss = vectors[_CANDIDATE_LOSS, candidate]
        best = candidate if loss < least else best
        least = loss if loss < least else least
    return best


@inline
def mean_cost(signals: SignalModel, pairs: Pairs, num_candidates: int, costs: Costs) -> float:
    """Return the objective: the expected loss of the data beam, plus penalties for uncertainty.

    It is Σ_k prior[k] mean[k], where mean[k] is the importance-weighted mean over j of

        cost[j, k] = the loss under k of the data beam that y_j leads to
                     + costs.drawn_loss × (2 own[k] − Σ_i posterior[j, i] own[i])
                     − costs.entropy × ln posterior[j, k].

    Here own[k] is the expected loss of hypothesis k's best beam, under posterior j. Over that
    posterior, the bracket averages to the loss of a beam aimed at a random draw from it. That loss
    is quadratic in the posterior, and the factor 2 gives the bracket its slope too, as the gradient
    needs.

    Each hypothesis gave one y_j, so together they are draws from an even mixture of all. The
    importance of y_j for hypothesis k is therefore p(y_j | k) / Σ_i p(y_j | i).

    Args:
        signals: The hypotheses' distributions, and the simulated measurements.
        pairs: The working memory, after `take_sample`. It keeps what `sum_slopes` needs.
        num_candidates: The result of `take_sample`.
        costs: The weights of the two penalties.
    """
    values = blocks(pairs.values)
    vectors = blocks(pairs.vectors)
    losses = blocks(pairs.losses)
    num_blocks = vectors.shape[1]
    for k in range(num_blocks):
        vectors[_NORMALISER, k] = 1e-30  # This keeps the padding from dividing by zero.
        vectors[_MEAN_COST, k] = 0.0
    for j in range(len(values)):
        # Step 1: find the posterior after y_j. The likelihoods are taken relative to that of the
        # hypothesis that gave y_j, so that they stay within range.
        _likelihoods(j, signals, values)
        own_exponent = pairs.values[j, _COST, j]
        mixture = 0.0
        marginal = 0.0
        for k in range(num_blocks):
            log_ratio = values[j, _COST, k] - own_exponent
            log_ratio = maximum(minimum(log_ratio, _MAX_LOG_RATIO), -_MAX_LOG_RATIO)
            # A ratio that was clipped from below counts as zero.
            ratio = where_less(-_MAX_LOG_RATIO, log_ratio, exp(log_ratio), 0.0)
            joint = vectors[_PRIOR, k] * ratio
            values[j, _COST, k] = log_ratio
            values[j, _IMPORTANCE, k] = ratio
            vectors[_POSTERIOR, k] = joint
            mixture += ratio
            marginal += joint
        per_mixture = 1 / total(mixture)
        per_marginal = 1 / total(marginal)

        # Step 2: choose the data beam, and add y_j's cost to every hypothesis's sums. The expected
        # losses still lack the posterior's normalising factor, `per_marginal`.
        data_beam = _least_loss(num_candidates, pairs)
        drawn_losses = 0.0
        for k in range(num_blocks):
            drawn_losses += vectors[_POSTERIOR, k] * vectors[_OWN_LOSS, k]
        drawn_weight = costs.drawn_loss * per_marginal
        # `shared` gathers the terms of cost[j, k] that are the same for every k.
        shared_loss = drawn_weight * per_marginal * total(drawn_losses)
        shared = shared_loss + costs.entropy * log(per_marginal)
        for k in range(num_blocks):
            log_joint = values[j, _COST, k] + vectors[_LOG_PRIOR, k]
            own_part = 2 * drawn_weight * vectors[_OWN_LOSS, k]
            data_loss = losses[_BY_CANDIDATE, data_beam, k]
            cost = data_loss + (own_part - costs.entropy * log_joint - shared)
            importance = per_mixture * values[j, _IMPORTANCE, k]
            values[j, _COST, k] = cost
            values[j, _IMPORTANCE, k] = importance
            vectors[_NORMALISER, k] += importance
            vectors[_MEAN_COST, k] += importance * cost

    # Step 3: turn each hypothesis's sums into its mean cost, and average those over the prior.
    value = 0.0
    for k in range(num_blocks):
        prior = vectors[_PRIOR, k]
        per_importance = 1 / vectors[_NORMALISER, k]
        mean = per_importance * vectors[_MEAN_COST, k]
        vectors[_MEAN_COST, k] = mean
        vectors[_NORMALISER, k] = prior * per_importance
        value += prior * mean
    return total(value)


@inline
def sum_slopes(b: int, signals: SignalModel, pairs: Pairs, slopes: Slopes) -> None:
    """Sum the derivatives of ln p(y_j | k) over the measurements j of one branch.

    In the gradient, the pair (j, k) has the weight

        prior[k] × (y_j's part of k's importance) × (cost[j, k] − mean[k]).

    With r = I₁(x) / (x I₀(x)), the derivatives are

        ∂ ln p / ∂match = shrink (D + 2 shrink S r),
        ∂ ln p / ∂energy = −shrink (D (shrink D match + x² r + 1) + shrink S).

    Args:
        b: The index of the branch.
        signals: The hypotheses' distributions, and the simulated measurements.
        pairs: The working memory, as `mean_cost` left it.
        slopes: The record that receives the sums.
    """
    values = blocks(pairs.values)
    vectors = blocks(pairs.vectors)
    sums = blocks(slopes.sums)
    pull = blocks(slopes.pull)
    outer = blocks(slopes.outer)
    received = signals.received
    num_beams = len(pull)
    for k in range(vectors.shape[1]):
        specular = blocks(signals.powers)[SPECULAR, k]
        fading = blocks(signals.powers)[FADING, k]
        shrink = blocks(signals.terms)[b, SHRINK, k]
        normaliser = vectors[_NORMALISER, k]
        mean = vectors[_MEAN_COST, k]
        total_weight = 0.0
        by_energy = 0.0
        for m in range(num_beams):
            pull[m, REAL, k] = 0.0
            pull[m, IMAG, k] = 0.0
            for other in range(num_beams):
                outer[m, other, k] = 0.0
        for j in range(len(values)):
            if signals.sent[j] != b:
                continue
            weight = normaliser * values[j, _IMPORTANCE, k] * (values[j, _COST, k] - mean)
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
