"""Searches on the expected loss: a race among designs, and a stochastic descent."""

import math

import numpy as np

from beam_env.common import checks
from beam_env.common.jit import Array, kernel
from beam_env.theory import Costs, Problem, draw, mean_losses, plan_loss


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


@kernel
def descend(plan: Array, problem: Problem, steps: int, rate: float) -> None:
    """Move a plan's phases in place, by about `rate` radians a step at first.

    It is RMSprop with one scale per beam, a fresh sample per step, and a rate that falls to zero:
    phases −= rate (1 − step / steps) gradient / √(the running mean of gradient²).
    """
    gradient = np.empty_like(plan)
    squares = np.zeros(plan.shape[:2])
    for step in range(steps):
        sample = draw(problem, plan.shape[1], 1000 + step)
        plan_loss(plan, sample, problem.model, problem.costs, gradient)
        for b, m in np.ndindex(squares.shape):
            size = 1e-30
            for n in range(plan.shape[2]):
                size += gradient[b, m, n] ** 2 / plan.shape[2]
            squares[b, m] += (size - squares[b, m]) / min(step + 1, 10)
            # A rare sample's slope is cut short.
            scale = rate * (1 - step / steps) / math.sqrt(max(float(squares[b, m]), size / 2))
            for n in range(plan.shape[2]):
                plan[b, m, n] -= scale * gradient[b, m, n]
