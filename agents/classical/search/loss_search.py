"""Searches for training beams with a low expected loss: a race, and a stochastic descent.

The *loss* is the number of dB by which the beam that carries the data falls short of the best beam
of the codebook. `beam_env.theory` estimates its expectation by Monte Carlo. A `Problem` holds the
tracker's belief, and each numbered *sample* of it is a few dozen channels with their noise. `Costs`
holds the weights of two further terms, which reward a sharp posterior.

A *plan* is an array of phases (branches, num_beams, num_antennas), in radians. It has one branch,
unless the env gives feedback, in which case the first beam's measured power picks a branch.

`num_beams` is the number of pilots per time slot.
"""

import math

import numpy as np

from beam_env._kernels.jit import in_place
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.theory import Costs, Problem, draw, mean_losses, plan_losses

_FIRST_DESCENT_SAMPLE = 1000  # a race counts from 0, so it judges a result on other samples
_AVERAGED_STEPS = 10  # the memory of the running mean of the squared gradient


def costs_for(default: Costs, doubt: float | None, entropy: float | None) -> Costs:
    """Check an agent's options for the objective's weights, and fill in those that are None.

    Args:
        default: The weights that stand for None.
        doubt: The weight of the loss of a beam drawn from the posterior.
        entropy: The cost of the posterior's entropy, in dB per nat.

    Returns:
        The weights.
    """
    return Costs(
        default.drawn_loss if doubt is None else checks.number("doubt", doubt, 0, 100),
        default.entropy if entropy is None else checks.number("entropy", entropy, 0, 100),
    )


def race(plans: Array, problem: Problem, num_samples: int = 1) -> Array:
    """Find the best plan by successive elimination.

    Each round scores the remaining plans on the same new samples, and keeps the best third by their
    total so far. The next round has twice as many samples.

    Args:
        plans: Shape (plans, branches, num_beams, num_antennas).
        problem: The belief, as `beam_env.theory.pose` prepares it.
        num_samples: The number of samples in the first round.

    Returns:
        The last plan left.
    """
    totals = np.zeros(len(plans))
    used = 0
    while len(plans) > 1:
        totals += num_samples * mean_losses(plans, problem, used, num_samples)
        kept = np.argsort(totals)[: (len(plans) + 1) // 3]
        plans = plans[kept]
        totals = totals[kept]
        used += num_samples
        num_samples *= 2
    return plans[0]


@in_place
def _move(phases: Array, gradient: Array, squares: Array, step: int, rate: float) -> None:
    """Take one step of RMSprop in place.

    `phases` and `gradient` have the shape (beams, num_antennas). `squares` holds each beam's
    running mean of the squared gradient, and `step` counts from 0.
    """
    num_beams, num_antennas = phases.shape
    for m in range(num_beams):
        mean_square = 1e-30
        for n in range(num_antennas):
            mean_square += gradient[m, n] * gradient[m, n] / num_antennas
        squares[m] += (mean_square - squares[m]) / min(step + 1, _AVERAGED_STEPS)
        # The `max` limits the step when a rare sample has a far steeper gradient than usual.
        scale = rate / math.sqrt(max(squares[m], mean_square / 2))
        for n in range(num_antennas):
            phases[m, n] -= scale * gradient[m, n]


def descend(plan: Array, problem: Problem, steps: int, rate: float) -> None:
    """Improve a plan in place by stochastic gradient descent.

    The method is RMSprop, with one scale for each beam and a new sample for each step:

        phases −= rate (1 − step / steps) gradient / √(the running mean of gradient²).

    Args:
        plan: Shape (branches, num_beams, num_antennas). The start, and then the result.
        problem: The belief, as `beam_env.theory.pose` prepares it.
        steps: The number of steps.
        rate: About how far a phase moves in each of the first steps, in radians.
    """
    plans = np.array(plan[None], order="C")
    gradients = np.empty_like(plans)
    _, num_beams, num_antennas = plan.shape
    # These views have one row for each beam of each branch.
    beam_phases = plans.reshape(-1, num_antennas)
    beam_gradients = gradients.reshape(-1, num_antennas)
    squares = np.zeros(len(beam_phases))
    for step in range(steps):
        sample = draw(problem, num_beams, _FIRST_DESCENT_SAMPLE + step)
        plan_losses(plans, sample, problem.model, problem.costs, gradients)  # fills `gradients`
        _move(beam_phases, beam_gradients, squares, step, rate * (1 - step / steps))
    plan[:] = plans[0]
