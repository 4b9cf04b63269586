"""Starting points for a descent on the expected loss, as phases (count, num_beams, antennas)."""

import numpy as np

from agents.design.expected_loss import Costs
from agents.design.loss_search import Problem, descend, pose, score
from beam_env.common.jit import Array
from beam_env.toolkit import AntennaArray, Hypotheses

_WIDTHS = (0.15, 0.3, 0.6, 1.2, 2.5, 5.0)  # of typical beliefs, in beamwidths
_SNRS = (300.0, 10.0)  # after beamforming, of their levels
# Designs, steps, rate and hypotheses of each stage. Few starts end in a good local minimum.
_STAGES = ((18, 80, 0.4, 24), (4, 200, 0.2, 32), (1, 250, 0.08, 64))


def covering_starts(
    problem: Problem, num_beams: int, count: int, rng: np.random.Generator
) -> Array:
    """Random blends of the likely cells' responses, which reach every peak of any belief."""
    drawn = np.searchsorted(problem.cumulative, rng.random(48) * (1 - 1e-12))
    planes = problem.model.responses[problem.cells[drawn]]
    weights = rng.standard_normal((count, num_beams, 96)).view(complex) * problem.weights[drawn]
    return np.angle(weights @ (planes[:, 0] + 1j * planes[:, 1]))


def _typical_beliefs(array: AntennaArray, model: Hypotheses, center: int) -> list[Array]:
    grid = array.grid
    offsets = np.indices(grid.shape).reshape(2, -1).T - np.unravel_index(center, grid.shape)
    if grid.wraps:
        offsets = (offsets + np.array(grid.shape) // 2) % grid.shape - np.array(grid.shape) // 2
    lobe = np.abs(grid.responses @ grid.responses[center].conj()) ** 2 > 0.5
    beamwidth = max(np.count_nonzero(lobe & (offsets[:, 0] == 0)), 1)
    distance = np.hypot(3 * offsets[:, 0], offsets[:, 1]) / beamwidth
    beliefs = []
    for width in _WIDTHS:
        core = np.exp(-distance / width)
        if len(model.signal) == 1:  # a belief over bins, which knows of no jumps
            for reach in (2.5, 5):
                bins = (
                    (core * (distance < reach * width + 1)).reshape(array.num_codewords, -1).sum(1)
                )
                beliefs.append(bins[None] / bins.sum())
            continue
        skirt = np.exp(-distance / (3 + width))
        masses = 0.88 * core / core.sum() + 0.08 * skirt / skirt.sum() + 0.04 * grid.density
        for snr in _SNRS:
            levels = np.exp(-2 * np.abs(np.log(model.signal * array.num_antennas / snr)))
            beliefs.append(np.outer([*levels / levels.sum(), 1], masses))
    return beliefs


def library(array: AntennaArray, model: Hypotheses, costs: Costs, num_beams: int) -> Array:
    """Well-searched designs for typical beliefs, less the phases of the response at their peak.

    It depends on the env's settings alone, so no decision depends on an earlier one.
    """
    rng, center, designs = np.random.default_rng(0), int(array.grid.density.argmax()), []
    if len(model.signal) == 1:
        center = int(np.flatnonzero(array.owners == array.owners[center]).mean())
    for belief in _typical_beliefs(array, model, center):
        problem = pose(model, costs, belief, 48, rng)
        tries = covering_starts(problem, num_beams, _STAGES[0][0], rng)
        for kept, steps, rate, count in _STAGES:
            tries = tries[np.argsort(score(tries, problem, 0, 200 // len(tries)))[:kept]]
            for phases in tries:
                descend(phases, problem._replace(count=count), steps, rate)
        designs.append(tries[0])
    return np.array(designs) - np.angle(array.grid.responses[center])
