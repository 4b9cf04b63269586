"""A belief as a few dozen weighted hypotheses, for Monte Carlo estimates of the expected loss."""

from typing import NamedTuple

import numpy as np

from beam_env.common.draws import stream, uniform
from beam_env.common.float32 import log32
from beam_env.common.jit import TWO_PI, Array, cos_sin, kernel
from beam_env.theory.hypotheses import Hypotheses

NUM_ECHOES = 8


class Costs(NamedTuple):
    """What a posterior costs beside the data beam's loss. They stand for later TTIs."""

    doubt: float  # × the loss of a beam drawn from the posterior
    entropy: float  # dB per nat


DRIVE_COSTS = Costs(doubt=0.4, entropy=1.6)  # the best on the shipped Munich drives


class Problem(NamedTuple):
    """One belief, ready to be sampled."""

    model: Hypotheses
    costs: Costs
    cells: Array  # (entries,), the hypotheses that have mass
    levels: Array
    cumulative: Array  # (entries,), of the law that they are drawn from
    weights: Array  # (entries,), the belief over that law
    echoes: Array  # (many,), cells that are spread like the recent angles
    size: int  # hypotheses per sample
    key: np.uint64


class Sample(NamedTuple):
    """Hypotheses that stand for a belief, with the draws for one evaluation."""

    cells: Array  # (count + NUM_ECHOES,), the last ones drawn from the recent angles
    levels: Array  # (count,)
    weights: Array  # (count,), float32, summing to 1
    noise: Array  # (count, 2 + num_beams), CN(0, 1): the fading, the first pilot's, every pilot's


@kernel
def entries(joint: Array, recent: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Unlikely hypotheses cost the most when true, so they are drawn by their mass to the 5/8."""
    cells, levels = np.empty(joint.size, np.int64), np.empty(joint.size, np.int64)
    weights, count = np.empty(joint.size, np.float32), 0
    for cell in range(joint.shape[1]):
        for level in range(len(joint)):
            cells[count], levels[count], weights[count] = cell, level, joint[level, cell]
            count += joint[level, cell] > 1e-6
    law = np.empty(count)
    for at in range(count):
        root = np.sqrt(weights[at])
        share = root * np.sqrt(np.sqrt(root))
        law[at], weights[at] = share, weights[at] / share
    law, recalled = np.cumsum(law), np.cumsum(recent)
    echoes = np.searchsorted(recalled, (np.arange(64) + 0.5) / 64 * recalled[-1])
    return cells[:count], levels[:count], law / law[-1], weights[:count], echoes


def pose(
    model: Hypotheses, costs: Costs, belief: Array, count: int, rng: np.random.Generator
) -> Problem:
    joint, recent = model.unpack(belief)
    key = np.uint64(rng.bit_generator.random_raw())
    return Problem(model, costs, *entries(joint, recent), count, key)


@kernel
def draw(problem: Problem, num_beams: int, number: int) -> Sample:
    """The sample with this number. Designs that are scored on the same one compare closely."""
    count, source, cumulative = problem.size, stream(problem.key, 0, number), problem.cumulative
    cells, levels = np.empty(count + NUM_ECHOES, np.int64), np.empty(count, np.int64)
    weights, total = np.empty(count, np.float32), 0.0
    for k in range(count):
        quantile, at, span = (k + uniform(source, k)) / count, 0, len(cumulative)
        while span > 1:  # a bisection without branches, which would be mispredicted
            at += span // 2 * (cumulative[np.uint64(at + span // 2 - 1)] < quantile)
            span -= span // 2
        cells[k], levels[k], weights[k] = problem.cells[at], problem.levels[at], problem.weights[at]
        total += weights[k]
    for k in range(count):
        weights[k] /= total
    for k in range(NUM_ECHOES):
        place = (k + uniform(source, count)) / NUM_ECHOES
        cells[count + k] = problem.echoes[int(place * len(problem.echoes))]
    noise = np.empty(2 * count * (2 + num_beams), np.float32)
    for slot in range(len(noise) // 2):  # `complex_normal`, with a logarithm that vectorises
        first = 2 * (count + 1 + slot)
        radius = np.sqrt(abs(log32(np.float32(1.0 - uniform(source, first)))))
        cosine, sine = cos_sin(TWO_PI * uniform(source, first + 1))
        noise[2 * slot], noise[2 * slot + 1] = radius * cosine, radius * sine
    return Sample(cells, levels, weights, noise.view(np.complex64).reshape(count, -1))
