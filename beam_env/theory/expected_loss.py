"""The expected loss of the data beam under a tracker's `Hypotheses`, and its gradient.

Both are Monte Carlo estimates. A few dozen hypotheses stand for the belief, and each sends one
set of pilots. The best decision for a posterior need not be derived, so the gradient is the
covariance of each hypothesis's cost with the slope of its log-likelihood.

A plan is (branches, num_beams, num_antennas) phases. Its branches share their first beam, and
that pilot's power picks the one that is sent. Without feedback there is one branch.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common.float32 import ONE, log32
from beam_env.common.jit import Array, cos_sin, inline, kernel
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_pairs import Heard, Laws, Slopes, likelihoods, mean_cost, slopes
from beam_env.theory.loss_sample import NUM_ECHOES, Costs, Problem, Sample, draw, entries

NUM_BRANCHES = 5  # with feedback
_FIRST_EDGE, _EDGE_RATIO = 3.0, 4.0  # of the branches, in units of the noise's power
_BATCH_SIZE = 64  # hypotheses. With fewer, rare ones seem easier to tell apart than they are
_MAX_SIGNAL = 1e4  # over the noise and the other rays; single precision resolves no more


class _Beams(NamedTuple):
    """One branch's Fᴴ, and the basis in which the other rays are independent."""

    weights: Array  # (num_beams, num_antennas), Fᴴ
    spread: Array  # the same, times the other rays' covariance over the antennas
    basis: Array  # (num_beams, num_beams), by column
    powers: Array  # (num_beams,), of the other rays in that basis


@kernel
def branch_of(power: float, num_branches: int) -> int:
    """power: the first pilot's, in units of the noise."""
    branch, edge = 0, _FIRST_EDGE
    while branch < num_branches - 1 and power > edge:
        branch, edge = branch + 1, edge * _EDGE_RATIO
    return branch


@inline
def _adjoint(matrix: Array) -> Array:
    result = np.empty((matrix.shape[1], len(matrix)), np.complex64)
    for i in range(len(matrix)):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j].conjugate()
    return result


@inline
def _responses(model: Hypotheses, cells: Array) -> Array:
    planes = model.responses
    result = np.empty((len(cells), 2 * planes.shape[2]), np.float32)
    for k in range(len(cells)):
        cell = cells[k]
        for n in range(planes.shape[2]):
            result[k, 2 * n], result[k, 2 * n + 1] = planes[cell, 0, n], planes[cell, 1, n]
    return result.view(np.complex64)


@inline
def _aim(phases: Array, echoes: Array, model: Hypotheses) -> _Beams:
    weights = np.empty(phases.shape, np.complex64)
    for m in range(len(phases)):
        for n in range(phases.shape[1]):
            cosine, sine = cos_sin(phases[m, n])
            weights[m, n] = complex(cosine, -sine)
    spread = (weights @ echoes.T) @ _adjoint(echoes).T
    scattered = weights @ model.spatial_covariance if model.spatial_covariance.size else weights
    diffuse, echo = model.diffuse_share / phases.shape[1], model.recent_share / NUM_ECHOES
    for m in range(len(phases)):
        for n in range(phases.shape[1]):
            spread[m, n] = diffuse * scattered[m, n] + echo * spread[m, n]
    powers, basis = np.linalg.eigh(spread @ _adjoint(weights))
    return _Beams(weights, spread, np.ascontiguousarray(basis), powers)


@inline
def _laws(
    branches: list[_Beams], responses: Array, clutter: Array, signal: Array, steadiness: float
) -> Laws:
    shape, count = (len(branches), len(branches[0].powers)), len(signal)
    sensing, inverse = (
        np.empty((shape[0], 2, shape[1], count), np.float32),
        np.empty((*shape, count), np.float32),
    )
    shrink, base = np.zeros((shape[0], count), np.float32), np.zeros((shape[0], count), np.float32)
    steady, fading = np.empty_like(signal), np.empty_like(signal)
    for k in range(count):
        steady[k], fading[k] = steadiness * signal[k], (1 - steadiness) * signal[k]
    for b, beams in enumerate(branches):
        turned = (_adjoint(beams.basis) @ beams.weights) @ responses.T
        for m in range(shape[1]):
            power = np.float32(max(beams.powers[m], 0))
            for k in range(count):
                x, y, share = turned[m, k].real, turned[m, k].imag, ONE / (ONE + clutter[k] * power)
                sensing[b, 0, m, k], sensing[b, 1, m, k], inverse[b, m, k] = x, y, share
                shrink[b, k] += share * (x * x + y * y)
                base[b, k] += log32(share)
        for k in range(count):
            energy = shrink[b, k]
            shrink[b, k] = ONE / (ONE + fading[k] * energy)
            base[b, k] += log32(shrink[b, k]) - shrink[b, k] * steady[k] * energy
    return Laws(sensing, inverse, shrink, base, steady, fading)


@inline
def _simulate(branches: list[_Beams], laws: Laws, noise: Array) -> Heard:
    (num_branches, num_beams, count), sensing, inverse = (
        laws.inverse.shape,
        laws.sensing,
        laws.inverse,
    )
    pilots, taken = np.empty((count, num_beams), np.complex64), np.zeros(count, np.int64)
    rows = np.empty((num_branches, num_beams), np.complex64)  # from each basis to the first pilot
    for b in range(num_branches):
        for m in range(num_beams):
            rows[b, m] = branches[b].basis[0, m]
    for k in range(count):
        gain, first, variance = (
            math.sqrt(laws.steady[k]) + math.sqrt(laws.fading[k]) * noise[k, 0],
            0j,
            0.0,
        )
        if num_branches > 1:
            for m in range(num_beams):
                first += rows[0, m] * gain * complex(sensing[0, 0, m, k], sensing[0, 1, m, k])
                variance += (rows[0, m].real ** 2 + rows[0, m].imag ** 2) / inverse[0, m, k]
            first += math.sqrt(variance) * noise[k, 1]
            taken[k] = branch_of(first.real**2 + first.imag**2, num_branches)
        b = taken[k]
        for m in range(num_beams):
            signal = gain * complex(sensing[b, 0, m, k], sensing[b, 1, m, k])
            pilots[k, m] = signal + noise[k, 2 + m] * (ONE / math.sqrt(inverse[b, m, k]))
            first -= rows[b, m] * pilots[k, m]
        for m in range(num_beams if num_branches > 1 else 0):  # condition on the first pilot
            pilots[k, m] += first * rows[b, m].conjugate() * (1 / (variance * inverse[b, m, k]))
    return Heard(pilots, taken)


@inline
def _by_beams(sums: Slopes, laws: Laws, clutter: Array, b: int) -> tuple[Array, Array]:
    """One branch's gradient by each hypothesis's s, and by the other rays' covariance."""
    (weight, energy, pull, outer), sensing, inverse = sums, laws.sensing, laws.inverse
    _, num_beams, count = inverse.shape
    by_sensing, by_others = (
        np.empty((num_beams, count), np.complex64),
        np.empty((num_beams, num_beams), np.complex64),
    )
    for m in range(num_beams):
        for other in range(m + 1):
            total = 0j
            for k in range(count):
                own, theirs = (
                    complex(sensing[b, 0, m, k], sensing[b, 1, m, k]),
                    complex(sensing[b, 0, other, k], -sensing[b, 1, other, k]),
                )
                slope = complex(pull[b, 0, m, k], pull[b, 1, m, k]) + energy[b, k] * own
                by_sensing[m, k] = inverse[b, m, k] * slope.conjugate()
                entry = complex(outer[b, m, other, k], -outer[b, other, m, k] * (other < m))
                entry -= slope * theirs + own * complex(pull[b, 0, other, k], -pull[b, 1, other, k])
                entry = inverse[b, other, k] * entry - weight[b, k] * (other == m)
                total += clutter[k] * inverse[b, m, k] * entry
            by_others[m, other], by_others[other, m] = total, total.conjugate()
    return by_sensing, by_others


@kernel
def expected_loss(
    plan: Array, sample: Sample, model: Hypotheses, costs: Costs, gradient: Array
) -> float:
    """The objective of a plan. Fills in `gradient`, unless that is empty."""
    count, (num_branches, num_beams, num_antennas) = len(sample.levels), plan.shape
    responses, echoes = (
        _responses(model, sample.cells[:count]),
        _responses(model, sample.cells[count:]),
    )
    signal, clutter = np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(count):
        clutter[k] = model.multipath_powers[sample.levels[k]]
        signal[k] = min(
            model.path_powers[sample.levels[k]],
            _MAX_SIGNAL * (1 + clutter[k] * model.diffuse_share),
        )
    branches = [_aim(plan[b], echoes, model) for b in range(num_branches)]
    laws = _laws(branches, responses, clutter, signal, model.specular_share)
    heard = _simulate(branches, laws, sample.noise)
    pairs = likelihoods(laws, heard)
    value = mean_cost(pairs, sample, model, costs)
    if not gradient.size:
        return value
    sums = slopes(pairs, laws, heard)
    for b, (weights, spread, basis, _) in enumerate(branches):
        by_sensing, by_others = _by_beams(sums, laws, clutter, b)
        direct = _adjoint(basis).T @ (by_sensing @ responses)
        through_others = (basis @ by_others @ _adjoint(basis)) @ spread
        for m in range(num_beams):
            for n in range(num_antennas):
                slope = direct[m, n] + through_others[m, n].conjugate()
                gradient[b, m, n] = 2 * (slope * weights[m, n]).imag
    for b in range(1, num_branches):
        for n in range(num_antennas):
            gradient[0, 0, n] += gradient[b, 0, n]
    for b in range(1, num_branches):
        for n in range(num_antennas):
            gradient[b, 0, n] = gradient[0, 0, n]
    return value


@kernel
def mean_losses(plans: Array, problem: Problem, first: int, rounds: int) -> Array:
    """The mean objective of each plan over the samples from number `first` on."""
    values, no_gradient = np.zeros(len(plans)), np.empty((0, 0, 0))
    for number in range(first, first + rounds):
        sample = draw(problem, plans.shape[2], number)
        for i in range(len(plans)):
            values[i] += (
                expected_loss(plans[i], sample, problem.model, problem.costs, no_gradient) / rounds
            )
    return values


@kernel
def batch_losses(
    plans: Array, beliefs: Array, model: Hypotheses, costs: Costs, keys: Array, gradients: Array
) -> Array:
    """The objectives (batch, count) of plans (batch, count, ...), on one sample of each belief.

    beliefs: (batch, levels + 1, cells), the last row holding the recent angles.
    gradients: like the plans, or with a last axis of length 0.
    """
    values = np.empty(plans.shape[:2])
    for row in range(len(plans)):
        cells, levels, cumulative, weights, echoes = entries(beliefs[row, :-1], beliefs[row, -1])
        problem = Problem(
            model, costs, cells, levels, cumulative, weights, echoes, _BATCH_SIZE, keys[row]
        )
        sample = draw(problem, plans.shape[3], 0)
        for i in range(plans.shape[1]):
            values[row, i] = expected_loss(plans[row, i], sample, model, costs, gradients[row, i])
    return values
