"""The expected loss of the data beam under a tracker's `Hypotheses`, and its gradient.

Both are Monte Carlo estimates. A few dozen hypotheses stand for the belief, and each yields one
draw of the received samples y. The best decision for a posterior need not be derived, so the
gradient is the covariance of each hypothesis's cost with the slope of its log-likelihood.

A plan is (branches, num_beams, num_antennas) phases. Its branches share their first beam, and
that pilot's power picks the one that is sent. Without feedback there is one branch.

The symbols are those of `Hypotheses` and `common.likelihood`. The index b counts branches, m
beams, n antennas and k hypotheses.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common.float32 import ONE, log32
from beam_env.common.iq import IMAG, REAL
from beam_env.common.jit import Array, cos_sin, inline, kernel
from beam_env.common.likelihood import penalty, shrinkage
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_pairs import Laws, Received, Slopes, likelihoods, mean_cost, slopes
from beam_env.theory.loss_sample import (
    FADING,
    FIRST_PILOT,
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


class _Beams(NamedTuple):
    """One branch's beams, and the residual multipath that they see: FᴴRF = U diag(λ) Uᴴ."""

    weights: Array  # (num_beams, num_antennas), √num_antennas Fᴴ
    correlated: Array  # (num_beams, num_antennas), FᴴR / √num_antennas
    basis: Array  # (num_beams, num_beams), U
    eigenvalues: Array  # (num_beams,), λ


@kernel
def branch_of(power: float, num_branches: int) -> int:
    """The number of edges that the first pilot's power exceeds, in units of the noise."""
    branch = 0
    edge = _FIRST_EDGE
    while branch < num_branches - 1 and power > edge:
        branch += 1
        edge *= _EDGE_RATIO
    return branch


@inline
def _adjoint(matrix: Array) -> Array:
    """`matrix.conj().T`, but contiguous, as BLAS wants it."""
    result = np.empty((matrix.shape[1], len(matrix)), np.complex64)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@inline
def _responses(model: Hypotheses, points: Array) -> Array:
    """(len(points), num_antennas), complex: a / √num_antennas at each of the grid points."""
    num_antennas = model.responses.shape[2]
    interleaved = np.empty((len(points), 2 * num_antennas), np.float32)
    for k in range(len(points)):
        point = points[k]
        for n in range(num_antennas):
            interleaved[k, 2 * n] = model.responses[point, REAL, n]
            interleaved[k, 2 * n + 1] = model.responses[point, IMAG, n]
    return interleaved.view(np.complex64)


@inline
def _aim(phases: Array, recent: Array, model: Hypotheses) -> _Beams:
    """The beams of phases (num_beams, num_antennas).

    recent: (NUM_RECENT, num_antennas), responses whose mean a aᴴ stands for the recent angles in R.
    """
    num_beams, num_antennas = phases.shape
    weights = np.empty(phases.shape, np.complex64)
    for m in range(num_beams):
        for n in range(num_antennas):
            cosine, sine = cos_sin(phases[m, n])
            weights[m, n] = complex(cosine, -sine)
    correlated = (weights @ recent.T) @ _adjoint(recent).T  # so far, the recent angles' part
    diffuse = weights @ model.spatial_covariance if model.spatial_covariance.size else weights
    diffuse_scale = model.diffuse_share / num_antennas
    recent_scale = model.recent_share / NUM_RECENT
    for m in range(num_beams):
        for n in range(num_antennas):
            correlated[m, n] = diffuse_scale * diffuse[m, n] + recent_scale * correlated[m, n]
    eigenvalues, basis = np.linalg.eigh(correlated @ _adjoint(weights))
    return _Beams(weights, correlated, np.ascontiguousarray(basis), eigenvalues)


@inline
def _laws(
    branches: list[_Beams],
    responses: Array,
    multipath_powers: Array,
    path_powers: Array,
    specular_share: float,
) -> Laws:
    """In each branch's basis: s = UᴴFᴴa, Σ = diag(1 + c λ), and the terms of ln p(y) free of y,

        offset = −ln |Σ| + ln shrink − shrink S energy.

    responses: (count, num_antennas). multipath_powers, path_powers: (count,), c and S + D.
    """
    num_branches = len(branches)
    num_beams = len(branches[0].eigenvalues)
    count = len(path_powers)
    sensing = np.empty((num_branches, 2, num_beams, count), np.float32)
    precision = np.empty((num_branches, num_beams, count), np.float32)
    shrink = np.zeros((num_branches, count), np.float32)
    offset = np.zeros((num_branches, count), np.float32)
    specular = np.empty_like(path_powers)
    fading = np.empty_like(path_powers)
    for k in range(count):
        specular[k] = specular_share * path_powers[k]
        fading[k] = (1 - specular_share) * path_powers[k]
    energy = shrink  # summed in the room of the `shrink` that it leads to
    for b, beams in enumerate(branches):
        seen = (_adjoint(beams.basis) @ beams.weights) @ responses.T
        for m in range(num_beams):
            eigenvalue = np.float32(max(beams.eigenvalues[m], 0))
            for k in range(count):
                real = seen[m, k].real
                imag = seen[m, k].imag
                inverse = ONE / (ONE + multipath_powers[k] * eigenvalue)
                sensing[b, REAL, m, k] = real
                sensing[b, IMAG, m, k] = imag
                precision[b, m, k] = inverse
                energy[b, k] += inverse * (real * real + imag * imag)
                offset[b, k] += log32(inverse)
        for k in range(count):
            own_energy = energy[b, k]
            shrink[b, k] = shrinkage(own_energy, fading[k])
            offset[b, k] += log32(shrink[b, k]) - penalty(own_energy, shrink[b, k], specular[k])
    return Laws(sensing, precision, shrink, offset, specular, fading)


@inline
def _simulate(branches: list[_Beams], laws: Laws, noise: Array) -> Received:
    """Draw y = α s + CN(0, Σ) under each hypothesis, with α = √S + CN(0, D).

    With feedback, the first pilot y₁ = u y is drawn first, where u is the first row of U. It picks
    the branch. That branch's y is then conditioned on it: y += Σuᴴ (y₁ − u y) / (u Σ uᴴ).
    """
    num_branches, num_beams, count = laws.precision.shape
    sensing = laws.sensing
    precision = laws.precision
    has_feedback = num_branches > 1
    values = np.empty((count, num_beams), np.complex64)
    sent = np.zeros(count, np.int64)
    first_rows = np.empty((num_branches, num_beams), np.complex64)
    for b in range(num_branches):
        for m in range(num_beams):
            first_rows[b, m] = branches[b].basis[0, m]
    for k in range(count):
        gain = math.sqrt(laws.specular[k]) + math.sqrt(laws.fading[k]) * noise[k, FADING]
        first_pilot = 0j
        variance = 0.0
        if has_feedback:  # all branches share the first beam, so branch 0 stands for them
            for m in range(num_beams):
                u = first_rows[0, m]
                first_pilot += u * gain * complex(sensing[0, REAL, m, k], sensing[0, IMAG, m, k])
                variance += (u.real**2 + u.imag**2) / precision[0, m, k]
            first_pilot += math.sqrt(variance) * noise[k, FIRST_PILOT]
            sent[k] = branch_of(first_pilot.real**2 + first_pilot.imag**2, num_branches)
        b = sent[k]
        mismatch = first_pilot
        for m in range(num_beams):
            signal = gain * complex(sensing[b, REAL, m, k], sensing[b, IMAG, m, k])
            values[k, m] = signal + noise[k, PILOTS + m] * (ONE / math.sqrt(precision[b, m, k]))
            mismatch -= first_rows[b, m] * values[k, m]
        for m in range(num_beams if has_feedback else 0):
            values[k, m] += (
                mismatch * first_rows[b, m].conjugate() * (1 / (variance * precision[b, m, k]))
            )
    return Received(values, sent)


@inline
def _by_beams(sums: Slopes, laws: Laws, multipath_powers: Array, b: int) -> tuple[Array, Array]:
    """One branch's gradient by each s, (num_beams, count), and by FᴴRF, (num_beams, num_beams).

    Both are in the branch's basis. With slope = pull + by_energy × s for each hypothesis, they are

        conj(Σ⁻¹ slope)    and    Σ_k c (Σ⁻¹ (outer − slope sᴴ − s pullᴴ) Σ⁻¹ − weight Σ⁻¹).
    """
    weight, by_energy, pull, outer = sums
    sensing = laws.sensing
    precision = laws.precision
    _, num_beams, count = precision.shape
    by_sensing = np.empty((num_beams, count), np.complex64)
    by_multipath = np.empty((num_beams, num_beams), np.complex64)
    for m in range(num_beams):
        for other in range(m + 1):
            total = 0j
            for k in range(count):
                s = complex(sensing[b, REAL, m, k], sensing[b, IMAG, m, k])
                other_s_conj = complex(sensing[b, REAL, other, k], -sensing[b, IMAG, other, k])
                slope = complex(pull[b, REAL, m, k], pull[b, IMAG, m, k]) + by_energy[b, k] * s
                by_sensing[m, k] = precision[b, m, k] * slope.conjugate()
                entry = complex(outer[b, m, other, k], -outer[b, other, m, k] * (other < m))
                other_pull_conj = complex(pull[b, REAL, other, k], -pull[b, IMAG, other, k])
                entry -= slope * other_s_conj + s * other_pull_conj
                entry = precision[b, other, k] * entry - weight[b, k] * (other == m)
                total += multipath_powers[k] * precision[b, m, k] * entry
            by_multipath[m, other] = total
            by_multipath[other, m] = total.conjugate()
    return by_sensing, by_multipath


@kernel
def expected_loss(
    plan: Array, sample: Sample, model: Hypotheses, costs: Costs, gradient: Array
) -> float:
    """The objective of a plan, as `mean_cost` states it. Fills in `gradient`, unless it is empty.

    A weight w = exp(−i phase) acts through s and through FᴴRF, and
    ∂/∂phase = 2 Im(w ∂/∂w). gradient: like the plan. Every branch gets the first beam's sum.
    """
    count = len(sample.power_indices)
    num_branches, num_beams, num_antennas = plan.shape
    responses = _responses(model, sample.points[:count])
    recent = _responses(model, sample.points[count:])
    path_powers = np.empty(count, np.float32)
    multipath_powers = np.empty(count, np.float32)
    for k in range(count):
        power = sample.power_indices[k]
        multipath_powers[k] = model.multipath_powers[power]
        ceiling = _MAX_SINR * (1 + multipath_powers[k] * model.diffuse_share)
        path_powers[k] = min(model.path_powers[power], ceiling)

    branches = [_aim(plan[b], recent, model) for b in range(num_branches)]
    laws = _laws(branches, responses, multipath_powers, path_powers, model.specular_share)
    received = _simulate(branches, laws, sample.noise)
    pairs = likelihoods(laws, received)
    value = mean_cost(pairs, sample, model, costs)
    if not gradient.size:
        return value

    sums = slopes(pairs, laws, received)
    for b, (weights, correlated, basis, _) in enumerate(branches):
        by_sensing, by_multipath = _by_beams(sums, laws, multipath_powers, b)
        through_path = _adjoint(basis).T @ (by_sensing @ responses)
        through_multipath = (basis @ by_multipath @ _adjoint(basis)) @ correlated
        for m in range(num_beams):
            for n in range(num_antennas):
                by_weight = through_path[m, n] + through_multipath[m, n].conjugate()
                gradient[b, m, n] = 2 * (by_weight * weights[m, n]).imag
    for b in range(1, num_branches):
        for n in range(num_antennas):
            gradient[0, 0, n] += gradient[b, 0, n]
    for b in range(1, num_branches):
        for n in range(num_antennas):
            gradient[b, 0, n] = gradient[0, 0, n]
    return value


@kernel
def mean_losses(plans: Array, problem: Problem, first: int, rounds: int) -> Array:
    """The mean objective of each plan, over `rounds` samples from number `first` on.

    plans: (count, branches, num_beams, num_antennas).
    """
    values = np.zeros(len(plans))
    no_gradient = np.empty((0, 0, 0))
    for number in range(first, first + rounds):
        sample = draw(problem, plans.shape[2], number)
        for i in range(len(plans)):
            value = expected_loss(plans[i], sample, problem.model, problem.costs, no_gradient)
            values[i] += value / rounds
    return values


@kernel
def batch_losses(
    plans: Array, beliefs: Array, model: Hypotheses, costs: Costs, keys: Array, gradients: Array
) -> Array:
    """The objectives (batch, count) of plans (batch, count, ...), on one sample of each belief.

    beliefs: (batch, powers + 1, points), the last row holding the recent angles.
    gradients: like the plans, or with a last axis of length 0.
    """
    values = np.empty(plans.shape[:2])
    for row in range(len(plans)):
        arrays = entries(beliefs[row, :-1], beliefs[row, -1])
        problem = Problem(model, costs, *arrays, _BATCH_SIZE, keys[row])
        sample = draw(problem, plans.shape[3], 0)
        for i in range(plans.shape[1]):
            values[row, i] = expected_loss(plans[row, i], sample, model, costs, gradients[row, i])
    return values
