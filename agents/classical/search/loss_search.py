"""Searches on the expected loss: a race among designs, and a stochastic descent."""

import math

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.theory import Costs, Problem, draw, mean_losses, plan_losses


def costs_for(default: Costs, doubt: float | None, entropy: float | None) -> Costs:
    return Costs(
        default.drawn_loss if doubt is None else checks.number("doubt", doubt, 0, 100),
        default.entropy if entropy is None else checks.number("entropy", entropy, 0, 100),
    )


def race(plans: Array, problem: Problem, rounds: int = 1) -> Array:
    """The best plan by successive halving. rounds: the samples that each of them gets."""
    totals = np.zeros(len(plans))
    used = 0
    while len(plans) > 1:
        totals += rounds * mean_losses(plans, problem, used, rounds)
        kept = np.argsort(totals)[: (len(plans) + 1) // 3]
        plans = plans[kept]
        totals = totals[kept]
        used += rounds
        rounds *= 2
    return plans[0]


@in_place
def _move(phases: Array, gradient: Array, squares: Array, step: int, rate: float) -> None:
    """One step of RMSprop. phases, gradient: (beams, num_antennas). squares: (beams,)."""
    num_beams, num_antennas = phases.shape
    for m in range(num_beams):
        size = 1e-30
        for n in range(num_antennas):
            size += gradient[m, n] * gradient[m, n] / num_antennas
        squares[m] += (size - squares[m]) / min(step + 1, 10)
        scale = rate / math.sqrt(max(squares[m], size / 2))  # a rare sample's slope is cut short
        for n in range(num_antennas):
            phases[m, n] -= scale * gradient[m, n]


def descend(plan: Array, problem: Problem, steps: int, rate: float) -> None:
    """Move a plan's phases in place, by about `rate` radians a step at first.

    It is RMSprop with one scale per beam, a fresh sample per step, and a rate that falls to zero:
    phases −= rate (1 − step / steps) gradient / √(the running mean of gradient²).
    """
    plans = np.array(plan[None], order="C")
    gradients = np.empty_like(plans)
    by_beam = plans.reshape(-1, plan.shape[2]), gradients.reshape(-1, plan.shape[2])
    squares = np.zeros(len(by_beam[0]))
    for step in range(steps):
        sample = draw(problem, plan.shape[1], 1000 + step)
        plan_losses(plans, sample, problem.model, problem.costs, gradients)
        _move(*by_beam, squares, step, rate * (1 - step / steps))
    plan[:] = plans[0]
