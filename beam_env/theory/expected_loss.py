"""The expected loss of the data beam under a tracker's `Hypotheses`, and its gradient.

Both are Monte Carlo estimates. A few dozen hypotheses stand for the belief, and each yields one
draw of the received samples y. The best decision for a posterior need not be derived, so the
gradient is the covariance of each hypothesis's cost with the slope of its log-likelihood.

A plan is (branches, num_beams, num_antennas) phases. Its branches share their first beam, and
that pilot's power picks the one that is sent. Without feedback there is one branch.

The symbols are those of `Hypotheses` and `numerics.likelihood`. The index b counts branches, m
beams, n antennas and k hypotheses.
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
    Laws,
    Pairs,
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

NUM_BRANCHES = 5  # with feedback
_FIRST_EDGE = 3.0  # between the first two branches, in units of the noise's power
_EDGE_RATIO = 4.0  # from each edge to the next
_BATCH_SIZE = 64  # hypotheses. With fewer, rare ones seem easier to tell apart than they are
_MAX_SINR = 1e4  # of a path over noise and residual multipath; single precision resolves no more
_RULED_OUT = -1e30  # the log-likelihood of the padding
_NO_GRADIENTS = np.empty((0, 0, 0, 0))


class _Beams(NamedTuple):
    """Each branch's beams, and the residual multipath that they see: FᴴRF = U diag(λ) Uᴴ."""

    responses: Array  # a matrix (count + NUM_RECENT, num_antennas), the sample's aᴴ / √num_antennas
    weights: Array  # (branches,) matrices (num_beams, num_antennas), √num_antennas Fᴴ
    correlated: Array  # the same, FᴴR / √num_antennas
    adjoint_bases: Array  # (branches,) matrices (num_beams, num_beams), Uᴴ
    # Scratch.
    eigenvalues: Array  # (num_beams,), λ
    stacked: Array  # for `decompose`
    twice: Array  # for `multiply_diagonals`
    by_antenna: Array  # two matrices (num_beams, num_antennas)
    by_hypothesis: Array  # three matrices (num_beams, count)
    by_beam: Array  # a matrix (num_beams, num_beams or NUM_RECENT)


@functools.lru_cache(maxsize=16)
def _workspace(
    num_branches: int, num_beams: int, num_antennas: int, count: int
) -> tuple[_Beams, Laws, Pairs, Slopes]:
    """Nothing in it outlasts a call, and a kernel holds the GIL, so every caller may share it."""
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
    laws = Laws.of(num_branches, num_beams, count)
    return beams, laws, Pairs.of(count), Slopes.of(num_beams, count)


@portable
def branch_of(power: float, num_branches: int) -> int:
    """The number of edges that the first pilot's power exceeds, in units of the noise."""
    branch = 0
    edge = _FIRST_EDGE
    while branch < num_branches - 1 and power > edge:
        branch += 1
        edge *= _EDGE_RATIO
    return branch


@inline
def _take_paths(sample: Sample, model: Hypotheses, responses: Array, powers: Array) -> None:
    """Fill in the sample's responses, and the powers of its hypotheses."""
    for k in range(len(responses)):
        point = sample.points[k]
        for n in range(model.responses.shape[2]):
            responses[k, REAL, n] = model.responses[point, REAL, n]
            responses[k, IMAG, n] = -model.responses[point, IMAG, n]
    for k in range(len(sample.power_indices)):
        power = sample.power_indices[k]
        multipath = model.multipath_powers[power]
        ceiling = _MAX_SINR * (1 + multipath * model.diffuse_share)
        path_power = min(model.path_powers[power], ceiling)
        powers[SPECULAR, k] = model.specular_share * path_power
        powers[FADING, k] = (1 - model.specular_share) * path_power
        powers[MULTIPATH, k] = multipath


@inline
def _aim(b: int, phases: Array, model: Hypotheses, beams: _Beams, sensing: Array) -> None:
    """Fill in a branch's beams, its eigenvalues, and the matrix s = UᴴFᴴa (num_beams, count).

    phases: (num_beams, num_antennas). The mean a aᴴ of the last responses stands for the recent
    angles in R.
    """
    num_beams, num_antennas = phases.shape
    weights = beams.weights[b]
    correlated = beams.correlated[b]
    adjoint_basis = beams.adjoint_bases[b]
    count = len(beams.responses) - NUM_RECENT
    recent = beams.responses[count:]
    small = beams.by_beam
    for m in range(num_beams):
        for n in range(num_antennas):
            cosine, sine = cos_sin(phases[m, n])
            weights[m, REAL, n] = cosine
            weights[m, IMAG, n] = -sine
    diffuse_scale = model.diffuse_share / num_antennas
    multiply_diagonals(
        weights, model.diagonals, num_antennas, diffuse_scale, beams.twice, correlated
    )
    multiply_adjoint(weights, recent, small, 0.0)
    for m in range(num_beams):
        for k in range(NUM_RECENT):
            small[m, REAL, k] *= model.recent_share / NUM_RECENT
            small[m, IMAG, k] *= model.recent_share / NUM_RECENT
    multiply(small, recent, correlated, 1.0)
    multiply_adjoint(correlated, weights, small, 0.0)
    decompose(small, beams.stacked, adjoint_basis, beams.eigenvalues)
    rotated = beams.by_antenna[0]
    multiply(adjoint_basis, weights, rotated, 0.0)
    multiply_adjoint(rotated, beams.responses[:count], sensing, 0.0)


@inline
def _find_laws(b: int, eigenvalues: Array, laws: Laws) -> None:
    """From a branch's s, fill in Σ = diag(1 + c λ) and the terms of ln p(y) that are free of y:

    offset = −ln |Σ| + ln shrink − shrink S energy.
    """
    sensing = blocks(laws.sensing)
    precision = blocks(laws.precision)
    terms = blocks(laws.terms)
    powers = blocks(laws.powers)
    for k in range(powers.shape[1]):
        energy = 0.0
        offset = where_less(numbered(k * WIDTH), len(laws.sent), 0.0, _RULED_OUT)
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
def _simulate(adjoint_bases: Array, noise: Array, laws: Laws) -> None:
    """Draw y = α s + CN(0, Σ) under each hypothesis, with α = √S + CN(0, D).

    With feedback, the first pilot y₁ = u y is drawn first, where u is the first row of U. It picks
    the branch. That branch's y is then conditioned on it: y += Σuᴴ (y₁ − u y) / (u Σ uᴴ).
    """
    sensing, precision, _, powers, received, sent = laws
    num_branches, num_beams, _ = precision.shape
    has_feedback = num_branches > 1
    for k in range(len(sent)):
        gain = math.sqrt(powers[SPECULAR, k]) + math.sqrt(powers[FADING, k]) * noise[k, GAIN]
        first_pilot = 0j
        variance = 0.0
        # All branches share the first beam, so branch 0 stands for them.
        for m in range(num_beams if has_feedback else 0):
            u = complex(adjoint_bases[0, m, REAL, 0], -adjoint_bases[0, m, IMAG, 0])
            first_pilot += u * gain * complex(sensing[0, m, REAL, k], sensing[0, m, IMAG, k])
            variance += (u.real * u.real + u.imag * u.imag) / precision[0, m, k]
        first_pilot += math.sqrt(variance) * noise[k, FIRST_PILOT]
        power = first_pilot.real * first_pilot.real + first_pilot.imag * first_pilot.imag
        sent[k] = b = branch_of(power, num_branches)
        mismatch = first_pilot
        for m in range(num_beams):
            signal = gain * complex(sensing[b, m, REAL, k], sensing[b, m, IMAG, k])
            y = signal + noise[k, PILOTS + m] * (1 / math.sqrt(precision[b, m, k]))
            mismatch -= complex(adjoint_bases[b, m, REAL, 0], -adjoint_bases[b, m, IMAG, 0]) * y
            received[k, m, REAL] = y.real
            received[k, m, IMAG] = y.imag
        for m in range(num_beams if has_feedback else 0):
            u_conj = complex(adjoint_bases[b, m, REAL, 0], adjoint_bases[b, m, IMAG, 0])
            shift = mismatch * u_conj * (1 / (variance * precision[b, m, k]))
            received[k, m, REAL] += shift.real
            received[k, m, IMAG] += shift.imag


@inline
def _by_beams(
    b: int, slopes: Slopes, laws: Laws, by_hypothesis: Array, by_multipath: Array
) -> None:
    """One branch's gradient by each conj(s), into `by_hypothesis[0]`, and that by FᴴRF.

    Both are in the branch's basis. With slope = pull + by_energy × s for each hypothesis, they are

        Σ⁻¹ slope    and    Σ_k c (Σ⁻¹ (outer − slope sᴴ − s pullᴴ) Σ⁻¹ − weight Σ⁻¹).
    """
    sums = blocks(slopes.sums)
    pulls = blocks(slopes.pull)
    outer = blocks(slopes.outer)
    sensing = blocks(laws.sensing)
    precision = blocks(laws.precision)
    powers = blocks(laws.powers)
    factors = blocks(by_hypothesis)
    num_beams, _, num_blocks = pulls.shape
    for m in range(num_beams):
        for k in range(num_blocks):
            inverse = precision[b, m, k]
            for part in range(2):
                white = inverse * sensing[b, m, part, k]
                pull = inverse * pulls[m, part, k]
                factors[0, m, part, k] = pull + sums[BY_ENERGY, k] * white
                factors[1, m, part, k] = (0 - powers[MULTIPATH, k]) * white
                factors[2, m, part, k] = pull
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
    multiply_adjoint(by_hypothesis[0], by_hypothesis[1], by_multipath, 1.0)
    multiply_adjoint(by_hypothesis[1], by_hypothesis[2], by_multipath, 1.0)


@inline
def _by_phases(b: int, beams: _Beams, gradient: Array) -> None:
    """Fill in a branch's gradient (num_beams, num_antennas), after `_by_beams`.

    A weight w = exp(−i phase) acts through s and through FᴴRF, and ∂/∂phase = 2 Im(w ∂/∂w).
    """
    num_beams, num_antennas = gradient.shape
    weights = beams.weights[b]
    adjoint_basis = beams.adjoint_bases[b]
    small = beams.by_beam
    by_weight = beams.by_antenna[0]  # conjugated
    rotated = beams.by_antenna[1]  # the same in the basis
    multiply(adjoint_basis, beams.correlated[b], by_weight, 0.0)
    multiply(small, by_weight, rotated, 0.0)
    multiply(beams.by_hypothesis[0], beams.responses[:-NUM_RECENT], rotated, 1.0)
    for m in range(num_beams):
        for other in range(num_beams):
            small[m, REAL, other] = adjoint_basis[other, REAL, m]
            small[m, IMAG, other] = -adjoint_basis[other, IMAG, m]
    multiply(small, rotated, by_weight, 0.0)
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
    workspace: tuple[_Beams, Laws, Pairs, Slopes],
    values: Array,
    gradients: Array,
) -> None:
    beams, laws, pairs, slopes = workspace
    num_branches = plans.shape[1]
    _take_paths(sample, model, beams.responses, laws.powers)
    num_candidates = take_sample(sample, model, pairs)
    for i in range(len(plans)):
        for b in range(num_branches):
            _aim(b, plans[i, b], model, beams, laws.sensing[b])
            _find_laws(b, beams.eigenvalues, laws)
        _simulate(beams.adjoint_bases, sample.noise, laws)
        values[i] = mean_cost(laws, pairs, num_candidates, costs)
        for b in range(num_branches if gradients.size else 0):
            sum_slopes(b, laws, pairs, slopes)
            _by_beams(b, slopes, laws, beams.by_hypothesis, beams.by_beam)
            _by_phases(b, beams, gradients[i, b])


def plan_losses(
    plans: Array, sample: Sample, model: Hypotheses, costs: Costs, gradients: Array = _NO_GRADIENTS
) -> Array:
    """The objective of each plan, as `mean_cost` states it.

    plans: (count, branches, num_beams, num_antennas). gradients: filled in, unless it is empty.
    It is like the plans, and every branch gets the sum of the first beam's.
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
    """The mean objective of each plan, over `rounds` samples from number `first` on."""
    totals = np.zeros(len(plans))
    for number in range(first, first + rounds):
        sample = draw(problem, plans.shape[2], number)
        totals += plan_losses(plans, sample, problem.model, problem.costs)
    return totals / rounds


def batch_losses(
    plans: Array, beliefs: Array, model: Hypotheses, costs: Costs, keys: Array, gradients: Array
) -> Array:
    """The objectives (batch, count) of plans (batch, count, ...), on one sample of each belief.

    beliefs: (batch, powers + 1, points), the last row holding the recent angles.
    gradients: like the plans, or with a last axis of length 0.
    """
    values = np.empty(plans.shape[:2])
    for row, belief in enumerate(beliefs):
        problem = Problem(model, costs, *entries(belief[:-1], belief[-1]), _BATCH_SIZE, keys[row])
        sample = draw(problem, plans.shape[3], 0)
        values[row] = plan_losses(plans[row], sample, model, costs, gradients[row])
    return values
