"""The inner loops of the expected loss, over every pair of pilots j and hypothesis k.

All is in single precision, and in the basis in which the other rays' covariance is diagonal.
"""

from typing import NamedTuple

import numpy as np

from beam_env.common.float32 import HALF, ONE, TWO, ZERO, exp32, log32
from beam_env.common.jit import Array, inline
from beam_env.common.likelihood import log_scaled_bessel
from beam_env.theory.hypotheses import Hypotheses
from beam_env.theory.loss_sample import Costs, Sample

_FAINT, _AMOS = np.float32(-30), np.float32(2.25)


class Laws(NamedTuple):
    """The law of the pilots under each hypothesis, for each branch of a plan."""

    sensing: Array  # (branches, 2, num_beams, count), the planes of s
    inverse: Array  # (branches, num_beams, count), the diagonal of Σ⁻¹
    shrink: Array  # (branches, count), 1 / (1 + fading × sᴴΣ⁻¹s)
    base: Array  # (branches, count), the part of the log-likelihood that is free of the pilots
    steady: Array  # (count,), the power of the gain that has a fixed amplitude
    fading: Array  # (count,), the rest


class Heard(NamedTuple):
    """One set of pilots from each hypothesis."""

    pilots: Array  # (count, num_beams), complex
    branches: Array  # (count,)


class Pairs(NamedTuple):
    """Arrays (pilots, hypotheses)."""

    real: Array  # of sᴴΣ⁻¹y
    imag: Array
    score: Array  # the log-likelihood, less that of the hypothesis that sent the pilots
    density: Array  # its exponential


@inline
def likelihoods(laws: Laws, heard: Heard) -> Pairs:
    (sensing, inverse, shrink, base, steady, fading), (count, num_beams) = laws, heard.pilots.shape
    shape = count, count
    real, imag = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
    score, density = np.zeros(shape, np.float32), np.empty(shape, np.float32)
    for j in range(count):
        b = heard.branches[j]
        for m in range(num_beams):
            x, y = heard.pilots[j, m].real, heard.pilots[j, m].imag
            for k in range(count):
                share, u, v = inverse[b, m, k], sensing[b, 0, m, k], sensing[b, 1, m, k]
                real[j, k] += share * (u * x + v * y)
                imag[j, k] += share * (u * y - v * x)
                score[j, k] -= share * (x * x + y * y)
        for k in range(count):
            match = real[j, k] * real[j, k] + imag[j, k] * imag[j, k]
            argument = TWO * shrink[b, k] * np.sqrt(steady[k] * match)
            exponent = base[b, k] + shrink[b, k] * fading[k] * match + argument
            score[j, k] += exponent + log_scaled_bessel(argument)
        own = score[j, j]
        for k in range(count):
            value = score[j, k] - own
            value = value if value < -_FAINT else -_FAINT
            score[j, k] = value = value if value > _FAINT else _FAINT
            density[j, k] = exp32(value) if value > _FAINT else ZERO
    return Pairs(real, imag, score, density)


@inline
def _word_table(sample: Sample, model: Hypotheses) -> tuple[Array, Array]:
    """Each hypothesis's place among their own codewords, and the losses (words, count)."""
    count, losses = len(sample.levels), model.losses
    found, num_words = np.full(losses.shape[1], -1), 0
    places, words = np.empty(count, np.uint32), np.empty(count, np.uint32)
    for k in range(count):
        word = model.best_beams[sample.cells[k]]
        if found[word] < 0:
            found[word], words[num_words] = num_words, word
            num_words += 1
        places[k] = found[word]
    table = np.empty((num_words, count), np.float32)
    for k in range(count):
        cell = sample.cells[k]
        for w in range(num_words):
            table[w, k] = losses[cell, words[w]]
    return places, table


@inline
def mean_cost(pairs: Pairs, sample: Sample, model: Hypotheses, costs: Costs) -> float:
    """The objective. Overwrites `score` by each pair's cost, and `density` by its weight in the
    gradient."""
    (_, _, score, density), weights, count = pairs, sample.weights, len(sample.weights)
    posterior, surprise = np.empty_like(density), np.empty(count, np.float32)
    for j in range(count):
        proposal, evidence = ZERO, ZERO
        for k in range(count):
            proposal += density[j, k]
            evidence += weights[k] * density[j, k]
        surprise[j], evidence, proposal = -log32(evidence), ONE / evidence, ONE / proposal
        for k in range(count):
            posterior[j, k] = weights[k] * density[j, k] * evidence
            density[j, k] *= proposal
    places, table = _word_table(sample, model)
    expected = table @ posterior.T  # (words, pilots)
    least, chosen = np.full(count, np.inf, np.float32), np.zeros(count, np.int32)
    for w in range(len(table)):
        for j in range(count):
            better = expected[w, j] < least[j]
            least[j], chosen[j] = (
                expected[w, j] if better else least[j],
                np.int32(w) if better else chosen[j],
            )
    doubt, entropy = np.float32(costs.doubt), np.float32(costs.entropy)
    mass, mean = np.zeros(count, np.float32), np.zeros(count, np.float32)
    log_weights, own = np.empty(count, np.float32), np.empty(count, np.float32)
    for k in range(count):
        log_weights[k] = log32(weights[k])
    for j in range(count):
        for k in range(count):
            own[k] = expected[places[k], j]  # the loss of each hypothesis's own codeword
        drawn, word = ZERO, chosen[j]
        for k in range(count):
            drawn += posterior[j, k] * own[k]
        shared = doubt * drawn + entropy * surprise[j]
        for k in range(count):
            later = TWO * doubt * own[k] - entropy * (score[j, k] + log_weights[k]) - shared
            score[j, k] = table[word, k] + later
        for k in range(count):
            mass[k] += density[j, k]
            mean[k] += density[j, k] * score[j, k]
    value = 0.0
    for k in range(count):
        mean[k], mass[k] = mean[k] / mass[k], weights[k] / mass[k]
        value += weights[k] * mean[k]
    for j in range(count):
        for k in range(count):
            density[j, k] *= mass[k] * (score[j, k] - mean[k])
    return value


class Slopes(NamedTuple):
    """Sums over the pilots of each branch, with each pair's weight. The last axis is k."""

    weight: Array  # (branches, count), of 1
    energy: Array  # (branches, count), of the slope by sᴴΣ⁻¹s
    pull: Array  # (branches, 2, num_beams, count), planes of the slope by |sᴴΣ⁻¹y|², × y yᴴΣ⁻¹s
    outer: Array  # (branches, num_beams, num_beams, count), y yᴴ: imaginary above the diagonal


@inline
def slopes(pairs: Pairs, laws: Laws, heard: Heard) -> Slopes:
    (real, imag, _, weight), (_, inverse, shrink, _, steady, fading) = pairs, laws
    (num_branches, num_beams, count), pilots = inverse.shape, heard.pilots
    total, energy, pull = np.zeros_like(shrink), np.zeros_like(shrink), np.zeros_like(laws.sensing)
    outer = np.zeros((num_branches, num_beams, num_beams, count), np.float32)
    by_match = np.empty(count, np.float32)
    for j in range(count):
        b = heard.branches[j]
        for k in range(count):
            match, own = real[j, k] * real[j, k] + imag[j, k] * imag[j, k], shrink[b, k]
            square = TWO * TWO * own * own * steady[k] * match
            ratio = ONE / (HALF + np.sqrt(square + _AMOS))  # I₁(x) / (x I₀(x)), by Amos's bound
            by_match[k] = weight[j, k] * own * (fading[k] + TWO * own * steady[k] * ratio)
            rest = fading[k] * (own * fading[k] * match + square * ratio + ONE) + own * steady[k]
            energy[b, k] -= weight[j, k] * own * rest
        for k in range(count):
            total[b, k] += weight[j, k]
        for m in range(num_beams):
            x, y = pilots[j, m].real, pilots[j, m].imag
            for k in range(count):
                pull[b, 0, m, k] += by_match[k] * (x * real[j, k] + y * imag[j, k])
                pull[b, 1, m, k] += by_match[k] * (y * real[j, k] - x * imag[j, k])
            for other in range(num_beams):
                product = pilots[j, m] * pilots[j, other].conjugate()
                part = product.imag if other > m else product.real
                for k in range(count):
                    outer[b, m, other, k] += part * weight[j, k]
    return Slopes(total, energy, pull, outer)
