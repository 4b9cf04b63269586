"""The expected loss of the data beam under a tracker's `Hypotheses`, and its gradient.

Both are Monte Carlo estimates. A few dozen hypotheses stand for the belief, and each sends one
set of pilots. The best decision for a posterior need not be derived, so the gradient is the
covariance of each hypothesis's cost with the slope of its log-likelihood.
"""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common.jit import Array, cos_sin, decay, inline, kernel
from beam_env.theory.hypotheses import Hypotheses, scaled_bessel

NUM_ECHOES = 8


class Sample(NamedTuple):
    """Hypotheses that stand for a belief, with the draws for one evaluation."""

    cells: Array  # (count + NUM_ECHOES,), the last ones drawn from the recent angles
    levels: Array  # (count,)
    weights: Array  # (count,), summing to 1
    noise: Array  # (1 + num_beams, count), CN(0, 1): the fading, then each pilot's noise


class Costs(NamedTuple):
    """What a posterior costs beside the data beam's loss. They stand for later TTIs."""

    doubt: float  # × the loss of a beam drawn from the posterior
    entropy: float  # dB per nat


class _Pairs(NamedTuple):
    """Arrays (hypotheses, samples)."""

    real: Array  # of sᴴΣ⁻¹y
    imag: Array
    argument: Array  # of the Bessel function
    score: Array  # the exponent of the likelihood
    density: Array  # the likelihood, up to each sample's constant


@inline
def _sense(phasors: Array, responses: Array, cells: Array) -> Array:
    """Fᴴa: (cells, num_beams)."""
    _, num_beams, num_antennas = phasors.shape
    result = np.empty((len(cells), num_beams), np.complex128)
    for k in range(len(cells)):
        cell = cells[k]
        for m in range(num_beams):
            real, imag = 0.0, 0.0
            for n in range(num_antennas):
                x, y = responses[cell, 0, n], responses[cell, 1, n]
                real += phasors[0, m, n] * x + phasors[1, m, n] * y
                imag += phasors[0, m, n] * y - phasors[1, m, n] * x
            result[k, m] = complex(real, imag)
    return result


@inline
def _other_rays(phasors: Array, sensing: Array, model: Hypotheses) -> Array:
    _, num_beams, num_antennas = phasors.shape
    result = np.zeros((num_beams, num_beams), np.complex128)
    for i in range(num_beams):
        for j in range(num_beams):
            real, imag = 0.0, 0.0
            for n in range(num_antennas):
                real += phasors[0, i, n] * phasors[0, j, n] + phasors[1, i, n] * phasors[1, j, n]
                imag += phasors[0, i, n] * phasors[1, j, n] - phasors[1, i, n] * phasors[0, j, n]
            result[i, j] = model.diffuse / num_antennas * complex(real, imag)
            for k in range(len(sensing) - NUM_ECHOES, len(sensing)):
                result[i, j] += model.echo / NUM_ECHOES * sensing[k, i] * sensing[k, j].conjugate()
    return result


@inline
def _product(left: Array, right: Array) -> Array:
    """For matrices too small to be worth a call to BLAS."""
    result = np.zeros((len(left), right.shape[1]), np.complex128)
    for i in range(len(left)):
        for j in range(right.shape[1]):
            for k in range(len(right)):
                result[i, j] += left[i, k] * right[k, j]
    return result


@inline
def _likelihoods(
    sensing: Array, inverse: Array, pilots: Array, signal: Array, steadiness: float
) -> _Pairs:
    """inverse: (count, num_beams), the diagonal of each Σ⁻¹. pilots: (2, num_beams, count)."""
    count, num_beams = inverse.shape
    real, imag, score = np.zeros((count, count)), np.zeros((count, count)), np.zeros((count, count))
    argument, density, top = np.empty_like(real), np.empty_like(real), np.full(count, -np.inf)
    for k in range(count):
        energy, scale = 0.0, 1.0
        for m in range(num_beams):
            u, share = sensing[k, m] * inverse[k, m], inverse[k, m]
            energy += u.real * sensing[k, m].real + u.imag * sensing[k, m].imag
            scale *= share
            for j in range(count):
                x, y = pilots[0, m, j], pilots[1, m, j]
                real[k, j] += u.real * x + u.imag * y
                imag[k, j] += u.real * y - u.imag * x
                score[k, j] -= share * (x * x + y * y)
        steady, fading = steadiness * signal[k], (1 - steadiness) * signal[k]
        shrink = 1 / (1 + fading * energy)
        base = math.log(scale * shrink + 1e-300) - shrink * steady * energy
        for j in range(count):
            match = real[k, j] ** 2 + imag[k, j] ** 2
            argument[k, j] = np.sqrt(np.float32(4 * shrink * shrink * steady * match))
            score[k, j] += base + shrink * fading * match + argument[k, j]
            top[j] = score[k, j] if score[k, j] > top[j] else top[j]
    for k in range(count):
        for j in range(count):
            score[k, j] -= top[j]
            density[k, j] = decay(-score[k, j])
        for j in range(count if steadiness else 0):
            density[k, j] *= scaled_bessel(argument[k, j])
    return _Pairs(real, imag, argument, score, density)


@inline
def _score(pairs: _Pairs, sample: Sample, model: Hypotheses, costs: Costs) -> float:
    """The objective. Overwrites `density` by each pair's weight in the gradient."""
    count, density, weights = len(sample.weights), pairs.density, sample.weights
    proposal, evidence = np.zeros(count), np.zeros(count)
    for k in range(count):
        for j in range(count):
            proposal[j] += density[k, j]
            evidence[j] += weights[k] * density[k, j]
    table, posterior = np.empty((count, count), np.float32), np.empty((count, count), np.float32)
    for j in range(count):
        proposal[j], evidence[j] = 1 / proposal[j], 1 / evidence[j]
    for k in range(count):
        for j in range(count):
            table[k, j] = model.losses[sample.cells[k], model.owners[sample.cells[j]]]
        for j in range(count):
            share = weights[k] * density[k, j] * evidence[j]
            posterior[k, j] = share if share > 1e-12 else 0.0
    expected = table.T @ posterior  # of each hypothesis's own codeword
    least, chosen = np.full(count, np.inf, np.float32), np.zeros(count, np.int32)
    doubt, surprise = np.zeros(count), np.log(evidence)
    for k in range(count):
        for j in range(count):
            doubt[j] += posterior[k, j] * expected[k, j]
            better = expected[k, j] < least[j]
            least[j], chosen[j] = (
                min(expected[k, j], least[j]),
                np.int32(k) if better else chosen[j],
            )
    value, cost = 0.0, np.empty(count)
    for k in range(count):
        mass, mean, own = 1e-300, 0.0, math.log(weights[k])
        for j in range(count):
            cost[j] = table[k, np.uint32(chosen[j])]
        for j in range(count):
            cost[j] += costs.doubt * (2 * expected[k, j] - doubt[j])
            cost[j] -= costs.entropy * (max(pairs.score[k, j], -50.0) + own + surprise[j])
            density[k, j] *= proposal[j]
            mass, mean = mass + density[k, j], mean + density[k, j] * cost[j]
        value += weights[k] * mean / mass
        for j in range(count):
            density[k, j] *= weights[k] / mass * (cost[j] - mean / mass)
    return value


@inline
def _slopes(
    pairs: _Pairs, sensing: Array, inverse: Array, pilots: Array, sample: Sample, model: Hypotheses
) -> tuple[Array, Array]:
    """The gradient by each hypothesis's conj(s), and by the other rays' covariance."""
    count, num_beams = inverse.shape
    by_sensing = np.zeros((count + NUM_ECHOES, num_beams), np.complex128)
    by_others = np.zeros((num_beams, num_beams), np.complex128)
    by_match, pull = np.empty(count), np.empty(num_beams, np.complex128)
    for k in range(count):
        signal, clutter = model.signal[sample.levels[k]], model.clutter[sample.levels[k]]
        steady, fading, energy = model.steadiness * signal, (1 - model.steadiness) * signal, 0.0
        for m in range(num_beams):
            energy += (sensing[k, m].real ** 2 + sensing[k, m].imag ** 2) * inverse[k, m]
        shrink, by_energy = 1 / (1 + fading * energy), 0.0
        for j in range(count):
            square = np.float32(pairs.argument[k, j] ** 2)
            # I₁(x) / (x I₀(x)), by Amos's bound.
            ratio = np.float32(1) / (np.float32(0.5) + np.sqrt(square + np.float32(2.25)))
            match, weight = pairs.real[k, j] ** 2 + pairs.imag[k, j] ** 2, pairs.density[k, j]
            by_match[j] = weight * shrink * (fading + 2 * shrink * steady * ratio)
            by_energy -= weight * fading * shrink * (shrink * fading * match + square * ratio)
        for m in range(num_beams):
            real, imag = 0.0, 0.0
            for j in range(count):
                x, y = by_match[j] * pairs.real[k, j], by_match[j] * pairs.imag[k, j]
                real += pilots[0, m, j] * x + pilots[1, m, j] * y
                imag += pilots[1, m, j] * x - pilots[0, m, j] * y
            pull[m] = complex(real, imag)
            by_sensing[k, m] = inverse[k, m] * (pull[m] + by_energy * sensing[k, m])
        for a in range(num_beams if clutter else 0):
            for b in range(a + 1):
                real, imag = 0.0, 0.0
                for j in range(count):
                    x, y = (
                        pairs.density[k, j] * pilots[0, a, j],
                        pairs.density[k, j] * pilots[1, a, j],
                    )
                    real += x * pilots[0, b, j] + y * pilots[1, b, j]
                    imag += y * pilots[0, b, j] - x * pilots[1, b, j]
                entry = complex(real, imag) - sensing[k, a] * pull[b].conjugate()
                entry -= (pull[a] + by_energy * sensing[k, a]) * sensing[k, b].conjugate()
                by_others[a, b] += clutter * inverse[k, a] * inverse[k, b] * entry
                by_others[b, a] = by_others[a, b].conjugate()
    return by_sensing, by_others


@inline
def _to_phases(
    phasors: Array, slopes: tuple[Array, Array], sample: Sample, model: Hypotheses, result: Array
) -> None:
    (by_sensing, by_others), (_, num_beams, num_antennas) = slopes, phasors.shape
    for m in range(num_beams):
        total = np.zeros((2, num_antennas))
        for k in range(len(by_sensing)):
            slope, cell = by_sensing[k, m], sample.cells[k]
            for n in range(num_antennas):
                x, y = model.responses[cell, 0, n], model.responses[cell, 1, n]
                total[0, n] += slope.real * x + slope.imag * y
                total[1, n] += slope.real * y - slope.imag * x
        for other in range(num_beams):
            slope = by_others[m, other] * (model.diffuse / num_antennas)
            for n in range(num_antennas):
                x, y = phasors[0, other, n], phasors[1, other, n]
                total[0, n] += slope.real * x + slope.imag * y
                total[1, n] += slope.real * y - slope.imag * x
        for n in range(num_antennas):
            result[m, n] = 2 * (phasors[0, m, n] * total[1, n] - phasors[1, m, n] * total[0, n])


@kernel
def expected_loss(
    phases: Array, sample: Sample, model: Hypotheses, costs: Costs, gradient: Array
) -> float:
    """The objective of phases (num_beams, num_antennas). Fills in `gradient`, unless empty."""
    (num_beams, num_antennas), count = phases.shape, len(sample.levels)
    phasors = np.empty((2, num_beams, num_antennas))
    for m in range(num_beams):
        for n in range(num_antennas):
            phasors[0, m, n], phasors[1, m, n] = cos_sin(phases[m, n])
    sensing = _sense(phasors, model.responses, sample.cells)
    # In the eigenbasis of the other rays, every level's covariance is diagonal.
    powers, basis = np.linalg.eigh(_other_rays(phasors, sensing, model))
    forth, back = np.ascontiguousarray(basis.conj()), np.ascontiguousarray(basis.T)
    turned, signal = _product(sensing, forth), np.empty(count)
    inverse, pilots = np.empty((count, num_beams)), np.empty((2, num_beams, count))
    for k in range(count):
        signal[k] = model.signal[sample.levels[k]]
        gain = math.sqrt(model.steadiness * signal[k])
        gain += math.sqrt((1 - model.steadiness) * signal[k]) * sample.noise[0, k]
        for m in range(num_beams):
            variance = 1 + model.clutter[sample.levels[k]] * max(powers[m], 0.0)
            pilot = gain * turned[k, m] + math.sqrt(variance) * sample.noise[1 + m, k]
            inverse[k, m], pilots[0, m, k], pilots[1, m, k] = 1 / variance, pilot.real, pilot.imag
    pairs = _likelihoods(turned, inverse, pilots, signal, model.steadiness)
    value = _score(pairs, sample, model, costs)
    if gradient.size:
        by_sensing, by_others = _slopes(pairs, turned, inverse, pilots, sample, model)
        for k in range(count, count + NUM_ECHOES):
            for a in range(num_beams):
                for b in range(num_beams):
                    by_sensing[k, a] += model.echo / NUM_ECHOES * by_others[a, b] * turned[k, b]
        left, right = np.ascontiguousarray(basis), np.ascontiguousarray(forth.T)
        slopes = _product(by_sensing, back), _product(_product(left, by_others), right)
        _to_phases(phasors, slopes, sample, model, gradient)
    return value
