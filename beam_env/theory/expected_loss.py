"""The expected loss of the data beam after a set of pilots, and its gradient by their phases.

The *data beam* is the codeword that the tracker will pick once it has seen the pilots, and its loss
is how many dB weaker it is than the best one. Agents descend this gradient to design their pilots.
Both quantities are Monte Carlo estimates, made in these steps:

1. `loss_sample` draws a few dozen weighted hypotheses about the strongest path from the belief.
2. `_aim` and `_find_distributions` give the distribution of the received pilots y under each.
3. `_simulate` draws one y under each hypothesis.
4. `loss_pairs.mean_cost` finds the posterior and the data beam after each y, and averages the cost.
5. The gradient is the covariance of the cost with the slope of the log-likelihood (a score-function
   estimate). The data beam is already the best for each y, so its changes can be ignored.
   `loss_pairs.sum_slopes`, `_gradient_by_responses` and `_gradient_by_phases` apply the chain rule.

A design is called a *plan*, and is an array of phases of shape (branches, num_beams, num_antennas).
If the user reports after every pilot, the plan has several *branches*. They share their first beam,
and that pilot's received power picks the branch whose other beams are sent. Otherwise there is one.

The model is that of `Hypotheses`: y = α s + CN(0, Σ), with s = Fᴴa and Σ = I + c FᴴRF. The columns
of F are the beams, a is the array's response to the path, and c R is the covariance of the weaker
rays. The gain α has a steady part of power S and a fading part of power D. We work in the
eigenbasis U of FᴴRF = U diag(λ) Uᴴ, in which Σ is diagonal for every hypothesis.

The index b counts branches, m beams, n antennas and k hypotheses. A complex *matrix* is stored with
the shape (rows, 2, columns), as real and imaginary parts, and the last argument of `multiply` is
the factor of the result's old value. After `blocks(array)`, the last index picks 16 numbers at
once.

`num_beams` is the number of pilots per time slot.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from beam_env._kernels.blocks import WIDTH, blocks, log, numbered, total, where_less
from beam_env._kernels.jit import cos_sin, inline, portable, rolled
from beam_env.common.types import Array
from beam_env.numerics.iq import IMAG, REAL
from beam_env.numerics.likelihood import penalty, shrinkage
from beam_env.numerics.matrices import (
    decompose,
    multiply,
    multiply_adjoint,
    multiply_diagonals,
    zero_matrices,
)
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_pairs import (
    BY_ENERGY,
    FADING,
    MULTIPATH,
    OFFSET,
    SHRINK,
    SPECULAR,
    WEIGHT,
    Pairs,
    SignalModel,
    Slopes,
    mean_cost,
    sum_slopes,
    take_sample,
)
from beam_env.theory.loss_sample import (
    FIRST_PILOT,
    GAIN,
    NUM_RECENT,
    PILOTS,
    Costs,
    Problem,
    Sample,
    draw,
    entries,
)

NUM_BRANCHES = 5  # A plan has this many branches if the user reports after every pilot.
# Thresholds on the first pilot's power, in units of the noise, separate the branches.
_FIRST_EDGE = 3.0  # The lowest threshold.
_EDGE_RATIO = 4.0  # Each further threshold is this many times the one before.
# `batch_losses` samples this many hypotheses. With fewer, the rare ones would seem easier to tell
# apart than they are.
_BATCH_SIZE = 64
# A path's power is capped at this many times that of the noise and the weaker rays, since single
# precision resolves no more.
_MAX_SINR = 1e4
_RULED_OUT = -1e30  # The log-likelihood of the padding that fills the last block of hypotheses.
_NO_GRADIENTS = np.empty((0, 0, 0, 0))


class _Beams(NamedTuple):
    """The beams of each branch, what they receive of the weaker rays, and working memory.

    Attributes:
        responses: A matrix (count + NUM_RECENT, num_antennas). Its rows are aᴴ / √num_antennas, for
            the sample's hypotheses and then for the directions in which rays were recently strong.
        weights: For each branch, the matrix √num_antennas Fᴴ, (num_beams, num_antennas).
        correlated: For each branch, the matrix FᴴR / √num_antennas, (num_beams, num_antennas).
        adjoint_bases: For each branch, the matrix Uᴴ, (num_beams, num_beams).
        eigenvalues: Shape (num_beams,). The λ of the branch at hand.
        stacked: Working memory for `decompose`.
        twice: Working memory for `multiply_diagonals`.
        by_antenna: Two working matrices (num_beams, num_antennas).
        by_hypothesis: Three working matrices (num_beams, count).
        by_beam: A working matrix with num_beams rows, and num_beams or NUM_RECENT columns.
    """

    responses: Array
    weights: Array
    correlated: Array
    adjoint_bases: Array
    eigenvalues: Array
    stacked: Array
    twice: Array
    by_antenna: Array
    by_hypothesis: Array
    by_beam: Array


@functools.lru_cache(maxsize=16)
def _workspace(
    num_branches: int, num_beams: int, num_antennas: int, count: int
) -> tuple[_Beams, SignalModel, Pairs, Slopes]:
    """Return the working memory for plans of this shape, and `count` hypotheses.

    All callers share it. That is safe, because nothing in it is needed after a call, and a kernel
    holds Python's global interpreter lock while it runs.
    """
    beams = _Beams(
        responses=zero_matrices(count + NUM_RECENT, num_antennas),
        weights=zero_matrices(num_branches, num_beams, num_antennas),
        correlated=zero_matrices(num_branches, num_beams, num_antennas),
        adjoint_bases=zero_matrices(num_branches, num_beams, num_beams),
        eigenvalues=np.zeros(num_beams),
        stacked=np.zeros((2 * num_beams, num_beams), complex),
        twice=zero_matrices(1, 2 * num_antennas + WIDTH),
        by_antenna=zero_matrices(2, num_beams, num_antennas),
        by_hypothesis=zero_matrices(3, num_beams, count),
        by_beam=zero_matrices(num_beams, max(num_beams, NUM_RECENT)),
    )
    signals = SignalModel.of(num_branches, num_beams, count)
    return beams, signals, Pairs.of(count), Slopes.of(num_beams, count)


@portable
def branch_of(power: float, num_branches: int) -> int:
    """Return the branch of a plan that follows the first pilot.

    Args:
        power: The first pilot's received power, in units of the noise power.
        num_branches: The number of the plan's branches.

    Returns:
        The number of thresholds that the power exceeds, from 0 to num_branches − 1.
    """
    branch = 0
    edge = _FIRST_EDGE
    while branch < num_branches - 1 and power > edge:
        branch += 1
        edge *= _EDGE_RATIO
    return branch


@inline
def _take_paths(sample: Sample, model: Hypotheses, responses: Array, powers: Array) -> None:
    """Copy the sample's array responses into `responses`, and its S, D and c into `powers`.

    The sample gives each hypothesis as a point of the grid of directions and the index of a power.
    The model has a / √num_antennas for each point, which is conjugated here. For each power it has
    S + D in `path_powers` and c in `multipath_powers`, and its `specular_share` is S / (S + D).
    """
    for k in range(len(responses)):
        point = sample.points[k]
        for n in range(model.responses.shape[2]):
            responses[k, REAL, n] = model.responses[point, REAL, n]
            responses[k, IMAG, n] = -model.responses[point, IMAG, n]
    for k in range(len(sample.power_indices)):
        power = sample.power_indices[k]
        multipath = model.multipath_powers[power]
        # The noise has the power 1, and c × `diffuse_share` is that of the weaker rays from all
        # directions.
        ceiling = _MAX_SINR * (1 + multipath * model.diffuse_share)
        path_power = min(model.path_powers[power], ceiling)
        powers[SPECULAR, k] = model.specular_share * path_power
        powers[FADING, k] = (1 - model.specular_share) * path_power
        powers[MULTIPATH, k] = multipath


@inline
def _aim(b: int, phases: Array, model: Hypotheses, beams: _Beams, sensing: Array) -> None:
    """Prepare branch b from its phases, of shape (num_beams, num_antennas).

    This fills in the branch's entries of `beams`, and writes s = UᴴFᴴa for every hypothesis into
    the columns of the matrix `sensing`.
    """
    num_beams, num_antennas = phases.shape
    weights = beams.weights[b]
    correlated = beams.correlated[b]
    adjoint_basis = beams.adjoint_bases[b]
    count = len(beams.responses) - NUM_RECENT
    recent = beams.responses[count:]
    product = beams.by_beam
    for m in range(num_beams):
        for n in range(num_antennas):
            cosine, sine = cos_sin(phases[m, n])
            weights[m, REAL, n] = cosine
            weights[m, IMAG, n] = -sine

    # Form FᴴR. R is `diffuse_share` times the covariance of rays from all directions, which is
    # stored as `diagonals`, plus `recent_share` times the mean of a aᴴ over the sample's recent
    # directions.
    diffuse_scale = model.diffuse_share / num_antennas
    multiply_diagonals(
        weights, model.diagonals, num_antennas, diffuse_scale, beams.twice, correlated
    )
    multiply_adjoint(weights, recent, product, 0.0)
    for m in range(num_beams):
        for k in range(NUM_RECENT):
            product[m, REAL, k] *= model.recent_share / NUM_RECENT
            product[m, IMAG, k] *= model.recent_share / NUM_RECENT
    multiply(product, recent, correlated, 1.0)

    # Diagonalise FᴴRF, and express the beams' responses to the paths in its eigenbasis.
    multiply_adjoint(correlated, weights, product, 0.0)
    decompose(product, beams.stacked, adjoint_basis, beams.eigenvalues)
    rotated = beams.by_antenna[0]
    multiply(adjoint_basis, weights, rotated, 0.0)
    multiply_adjoint(rotated, beams.responses[:count], sensing, 0.0)


@inline
def _find_distributions(b: int, eigenvalues: Array, signals: SignalModel) -> None:
    """Fill in branch b's Σ⁻¹ = diag(1 / (1 + c λ)), and the terms of ln p(y) that are free of y.

    With energy = sᴴΣ⁻¹s, those are

        shrink = 1 / (1 + D energy),    offset = −ln |Σ| + ln shrink − shrink S energy.

    The diagonal of Σ⁻¹ goes into `signals.precision`, and those two into `signals.terms`. Here k
    counts blocks of hypotheses. `signals.sent` has an entry for each hypothesis, without padding.
    """
    sensing = blocks(signals.sensing)
    precision = blocks(signals.precision)
    terms = blocks(signals.terms)
    powers = blocks(signals.powers)
    for k in range(powers.shape[1]):
        energy = 0.0
        # The offset starts at 0 for a real hypothesis, and at `_RULED_OUT` for the padding.
        offset = where_less(numbered(k * WIDTH), len(signals.sent), 0.0, _RULED_OUT)
        for m in range(len(eigenvalues)):
            real = sensing[b, m, REAL, k]
            imag = sensing[b, m, IMAG, k]
            inverse = 1 / (1 + powers[MULTIPATH, k] * eigenvalues[m])
            precision[b, m, k] = inverse
            energy += inverse * (real * real + imag * imag)
            offset += log(inverse)
        shrink = shrinkage(energy, powers[FADING, k])
        terms[b, SHRINK, k] = shrink
        terms[b, OFFSET, k] = offset + log(shrink) - penalty(energy, shrink, powers[SPECULAR, k])


@inline
def _simulate(adjoint_bases: Array, noise: Array, signals: SignalModel) -> None:
    """Draw y = α s + CN(0, Σ) under each hypothesis, with α = √S + CN(0, D).

    With several branches, the first pilot's sample y₁ is drawn first, and picks the branch. That
    branch's y is then drawn freely, and corrected so that it agrees with y₁. Since y is in the
    eigenbasis, y₁ = u y, where u is the first row of U. The correction is Gaussian conditioning:

        y ← y + Σuᴴ (y₁ − u y) / (u Σ uᴴ).

    `noise` has a row of CN(0, 1) numbers for each hypothesis: one for α, one for y₁, and one for
    each pilot. Each y goes into `signals.received`, and its branch into `signals.sent`.
    """
    sensing, precision, _, powers, received, sent = signals
    num_branches, num_beams, _ = precision.shape
    has_feedback = num_branches > 1
    for k in range(len(sent)):
        gain = math.sqrt(powers[SPECULAR, k]) + math.sqrt(powers[FADING, k]) * noise[k, GAIN]
        first_pilot = 0j
        variance = 0.0
        if has_feedback:
            # Find y₁'s mean and variance. All branches share the first beam, so any one will do.
            for m in range(num_beams):
                u = complex(adjoint_bases[0, m, REAL, 0], -adjoint_bases[0, m, IMAG, 0])
                first_pilot += u * gain * complex(sensing[0, m, REAL, k], sensing[0, m, IMAG, k])
                variance += (u.real * u.real + u.imag * u.imag) / precision[0, m, k]
        first_pilot += math.sqrt(variance) * noise[k, FIRST_PILOT]
        power = first_pilot.real * first_pilot.real + first_pilot.imag * first_pilot.imag
        b = branch_of(power, num_branches)
        sent[k] = b

        # Draw the branch's y freely, and find the mismatch y₁ − u y.
        mismatch = first_pilot
        for m in range(num_beams):
            signal = gain * complex(sensing[b, m, REAL, k], sensing[b, m, IMAG, k])
            y = signal + noise[k, PILOTS + m] * (1 / math.sqrt(precision[b, m, k]))
            mismatch -= complex(adjoint_bases[b, m, REAL, 0], -adjoint_bases[b, m, IMAG, 0]) * y
            received[k, m, REAL] = y.real
            received[k, m, IMAG] = y.imag
        if has_feedback:
            for m in range(num_beams):
                u_conj = complex(adjoint_bases[b, m, REAL, 0], adjoint_bases[b, m, IMAG, 0])
                shift = mismatch * u_conj * (1 / (variance * precision[b, m, k]))
                received[k, m, REAL] += shift.real
                received[k, m, IMAG] += shift.imag


@inline
def _gradient_by_responses(
    b: int, slopes: Slopes, signals: SignalModel, by_hypothesis: Array, by_multipath: Array
) -> None:
    """Find branch b's gradient by each conj(s), and that by FᴴRF, both in the eigenbasis.

    The first goes into `by_hypothesis[0]`, and the second into `by_multipath`.

    A hypothesis's log-likelihood ln p(y) depends on s through energy = sᴴΣ⁻¹s and through
    match = |sᴴΣ⁻¹y|². In the gradient, each simulated y counts with a factor f: its importance
    weight under the hypothesis, times the hypothesis's prior, times the excess of its cost over the
    hypothesis's mean cost. For each hypothesis, `slopes` has four sums over the y of this branch:

        weight = sum of f,          by_energy = sum of f ∂ ln p / ∂energy,
        outer = sum of f y yᴴ,      pull = sum of f (∂ ln p / ∂match) y yᴴΣ⁻¹s.

    With slope = pull + by_energy × s, the gradient by conj(s) is Σ⁻¹ slope. That by FᴴRF is the sum
    over the hypotheses of

        c (Σ⁻¹ (outer − slope sᴴ − s pullᴴ) Σ⁻¹ − weight Σ⁻¹).
    """
    sums = blocks(slopes.sums)
    pulls = blocks(slopes.pull)
    outer = blocks(slopes.outer)
    sensing = blocks(signals.sensing)
    precision = blocks(signals.precision)
    powers = blocks(signals.powers)
    factors = blocks(by_hypothesis)
    num_beams, _, num_blocks = pulls.shape
    for m in range(num_beams):
        # The three matrices of `factors` receive Σ⁻¹ slope, −c Σ⁻¹ s and Σ⁻¹ pull. A block has no
        # unary minus, so −c is written as 0 − c.
        for k in range(num_blocks):
            inverse = precision[b, m, k]
            for part in range(2):
                weighted_s = inverse * sensing[b, m, part, k]
                pull = inverse * pulls[m, part, k]
                factors[0, m, part, k] = pull + sums[BY_ENERGY, k] * weighted_s
                factors[1, m, part, k] = (0 - powers[MULTIPATH, k]) * weighted_s
                factors[2, m, part, k] = pull
        # Start `by_multipath` with the terms in outer and weight. `outer` holds imaginary parts
        # above its diagonal, and real parts on and below it.
        for other in range(num_beams):
            terms = 0.0
            for k in range(num_blocks):
                entry = precision[b, other, k] * outer[m, other, k]
                if other == m:
                    entry -= sums[WEIGHT, k]
                terms += powers[MULTIPATH, k] * precision[b, m, k] * entry
            value = total(terms)
            if other > m:
                by_multipath[m, IMAG, other] = value
                by_multipath[other, IMAG, m] = -value
            else:
                by_multipath[m, REAL, other] = value
                by_multipath[other, REAL, m] = value
        by_multipath[m, IMAG, m] = 0.0
    # Add the terms in slope sᴴ and s pullᴴ.
    multiply_adjoint(by_hypothesis[0], by_hypothesis[1], by_multipath, 1.0)
    multiply_adjoint(by_hypothesis[1], by_hypothesis[2], by_multipath, 1.0)


@inline
def _gradient_by_phases(b: int, beams: _Beams, gradient: Array) -> None:
    """Carry the results of `_gradient_by_responses` on to branch b's phases.

    A weight w = exp(−j phase) acts through s and through FᴴRF, and ∂/∂phase = 2 Im(w ∂/∂w).
    `gradient` has the shape (num_beams, num_antennas).
    """
    num_beams, num_antennas = gradient.shape
    weights = beams.weights[b]
    adjoint_basis = beams.adjoint_bases[b]
    square = beams.by_beam
    by_weight = beams.by_antenna[0]  # In the end, this holds the conjugate of ∂/∂w.
    rotated = beams.by_antenna[1]  # This holds the same in the eigenbasis.

    # Add the part through FᴴRF, whose gradient is still in `square`, to the part through s.
    multiply(adjoint_basis, beams.correlated[b], by_weight, 0.0)
    multiply(square, by_weight, rotated, 0.0)
    multiply(beams.by_hypothesis[0], beams.responses[:-NUM_RECENT], rotated, 1.0)

    # Put U into `square`, and use it to leave the eigenbasis.
    for m in range(num_beams):
        for other in range(num_beams):
            square[m, REAL, other] = adjoint_basis[other, REAL, m]
            square[m, IMAG, other] = -adjoint_basis[other, IMAG, m]
    multiply(square, rotated, by_weight, 0.0)
    for m in range(num_beams):
        for n in range(num_antennas):
            gradient[m, n] = 2 * (
                by_weight[m, REAL, n] * weights[m, IMAG, n]
                - by_weight[m, IMAG, n] * weights[m, REAL, n]
            )


@rolled
def _evaluate(
    plans: Array,
    sample: Sample,
    model: Hypotheses,
    costs: Costs,
    workspace: tuple[_Beams, SignalModel, Pairs, Slopes],
    values: Array,
    gradients: Array,
) -> None:
    """Run steps 2 to 5 for each plan, and fill in `values`, and `gradients` unless it is empty."""
    beams, signals, pairs, slopes = workspace
    num_branches = plans.shape[1]
    _take_paths(sample, model, beams.responses, signals.powers)
    num_candidates = take_sample(sample, model, pairs)
    for i in range(len(plans)):
        for b in range(num_branches):
            _aim(b, plans[i, b], model, beams, signals.sensing[b])
            _find_distributions(b, beams.eigenvalues, signals)
        _simulate(beams.adjoint_bases, sample.noise, signals)
        values[i] = mean_cost(signals, pairs, num_candidates, costs)
        if gradients.size:
            for b in range(num_branches):
                sum_slopes(b, signals, pairs, slopes)
                _gradient_by_responses(b, slopes, signals, beams.by_hypothesis, beams.by_beam)
                _gradient_by_phases(b, beams, gradients[i, b])


def plan_losses(
    plans: Array, sample: Sample, model: Hypotheses, costs: Costs, gradients: Array = _NO_GRADIENTS
) -> Array:
    """Estimate the objective of several plans on one sample of a belief.

    Args:
        plans: Shape (plans, branches, num_beams, num_antennas). Phases in radians.
        sample: The hypotheses and the noise, from `draw`.
        model: The tracker's model of the channel.
        costs: The weights of the penalties for an uncertain posterior.
        gradients: An array like `plans`, which receives the gradients, or an empty one to skip
            them. The branches share their first beam, so each gets the sum of that beam's
            gradients.

    Returns:
        Shape (plans,). The expected loss in dB plus the penalties, as `mean_cost` defines it.
    """
    values = np.empty(len(plans))
    workspace = _workspace(*plans.shape[1:], len(sample.weights))
    _evaluate(
        np.ascontiguousarray(plans, float), sample, model, costs, workspace, values, gradients
    )
    if gradients.size and plans.shape[1] > 1:
        gradients[:, :, 0] = gradients[:, :, 0].sum(1, keepdims=True)
    return values


def mean_losses(plans: Array, problem: Problem, first: int, rounds: int) -> Array:
    """Estimate the objective of several plans more closely, as a mean over several samples.

    Args:
        plans: Shape (plans, branches, num_beams, num_antennas). Phases in radians.
        problem: The belief to sample, from `pose`.
        first: The number of the first sample, as `draw` counts them.
        rounds: How many consecutive samples to use.

    Returns:
        Shape (plans,). The mean of `plan_losses`.
    """
    totals = np.zeros(len(plans))
    for number in range(first, first + rounds):
        sample = draw(problem, plans.shape[2], number)
        totals += plan_losses(plans, sample, problem.model, problem.costs)
    return totals / rounds


def batch_losses(
    plans: Array, beliefs: Array, model: Hypotheses, costs: Costs, keys: Array, gradients: Array
) -> Array:
    """Estimate the objectives for a batch of beliefs, on one sample of each.

    Args:
        plans: Shape (batch, plans, branches, num_beams, num_antennas). Phases in radians.
        beliefs: Shape (batch, powers + 1, points). The hypotheses' probabilities, and in the last
            row the directions in which rays were recently strong.
        model: The tracker's model of the channel.
        costs: The weights of the penalties for an uncertain posterior.
        keys: Shape (batch,). The random 64-bit key of each sample.
        gradients: An array like `plans`, which receives the gradients. To skip them, give it a last
            axis of length 0.

    Returns:
        Shape (batch, plans). The result of `plan_losses` for each belief.
    """
    values = np.empty(plans.shape[:2])
    for row, belief in enumerate(beliefs):
        # This is `pose`, but with a given random key.
        problem = Problem(model, costs, *entries(belief[:-1], belief[-1]), _BATCH_SIZE, keys[row])
        # Take the problem's first sample, number 0. Axis 3 of `plans` counts the pilots.
        sample = draw(problem, plans.shape[3], 0)
        values[row] = plan_losses(plans[row], sample, model, costs, gradients[row])
    return values
