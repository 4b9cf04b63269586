"""Searches on the expected loss: a race among designs, and a stochastic descent."""

import math
from typing import NamedTuple

import numpy as np

from beam_env.common import checks
from beam_env.common.draws import complex_normal, stream, uniform
from beam_env.common.jit import Array, kernel
from beam_env.toolkit import NUM_ECHOES, Costs, Hypotheses, Sample, expected_loss

DRIVE_COSTS = Costs(doubt=0.4, entropy=1.6)


def costs_for(
    model: Hypotheses, doubt: float | None, entropy: float | None, usual: Costs = DRIVE_COSTS
) -> Costs:
    """A model without other rays knows of no jumps, so by default it pays little for a search."""
    default = usual if model.clutter.any() else Costs(0.15, 0.0)
    return Costs(
        default.doubt if doubt is None else checks.number("doubt", doubt, 0, 100),
        default.entropy if entropy is None else checks.number("entropy", entropy, 0, 100),
    )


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


@kernel
def _entries(joint: Array, recent: Array) -> tuple[Array, Array, Array, Array, Array]:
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
    model: Hypotheses,
    costs: Costs,
    belief: Array,
    count: int,
    rng: np.random.Generator,
) -> Problem:
    joint, recent = model.unpack(belief)
    key = np.uint64(rng.bit_generator.random_raw())
    return Problem(model, costs, *_entries(joint, recent), count, key)


@kernel
def draw(problem: Problem, num_beams: int, number: int) -> Sample:
    """The sample with this number. Designs that are scored on the same one compare closely."""
    count, source = problem.size, stream(problem.key, 0, number)
    cells, levels = np.empty(count + NUM_ECHOES, np.int64), np.empty(count, np.int64)
    weights, noise = np.empty(count), np.empty((1 + num_beams, count), np.complex128)
    for k in range(count):
        at = int(np.searchsorted(problem.cumulative, (k + uniform(source, k)) / count))
        at = min(at, len(problem.cells) - 1)
        cells[k], levels[k], weights[k] = problem.cells[at], problem.levels[at], problem.weights[at]
        for m in range(1 + num_beams):
            noise[m, k] = complex_normal(source, (1 + m) * count + k + 1)
    for k in range(NUM_ECHOES):
        place = (k + uniform(source, count)) / NUM_ECHOES
        cells[count + k] = problem.echoes[int(place * len(problem.echoes))]
    return Sample(cells, levels, weights / weights.sum(), noise)


@kernel
def score(designs: Array, problem: Problem, first: int, rounds: int) -> Array:
    """The mean objective of designs (count, num_beams, num_antennas) over some samples."""
    values, no_gradient = np.zeros(len(designs)), np.empty((0, 0))
    for number in range(first, first + rounds):
        sample = draw(problem, designs.shape[1], number)
        for i in range(len(designs)):
            values[i] += expected_loss(
                designs[i], sample, problem.model, problem.costs, no_gradient
            )
    return values / rounds


def race(designs: Array, problem: Problem, rounds: int = 1) -> Array:
    """The best design by successive halving. rounds: the samples that each of them gets."""
    totals, used = np.zeros(len(designs)), 0
    while len(designs) > 1:
        totals += rounds * score(designs, problem, used, rounds)
        kept = np.argsort(totals)[: (len(designs) + 1) // 3]
        designs, totals, used, rounds = designs[kept], totals[kept], used + rounds, 2 * rounds
    return designs[0]


@kernel
def descend(phases: Array, problem: Problem, steps: int, rate: float) -> None:
    """Move phases (num_beams, num_antennas) in place, by about `rate` radians a step at first."""
    gradient, momentum, square = np.empty_like(phases), np.zeros(phases.shape), 0.0
    for step in range(steps):
        sample = draw(problem, len(phases), 1000 + step)
        expected_loss(phases, sample, problem.model, problem.costs, gradient)
        size = 1e-30
        for value in gradient.ravel():
            size += value * value / gradient.size
        square += (size - square) / min(step + 1, 10)
        scale = 1 / math.sqrt(max(square, size / 2))  # a rare sample's slope is cut short
        for m in range(phases.shape[0]):
            for n in range(phases.shape[1]):
                momentum[m, n] = 0.7 * momentum[m, n] + 0.3 * scale * gradient[m, n]
                phases[m, n] -= rate * (1 - step / steps) * momentum[m, n]
