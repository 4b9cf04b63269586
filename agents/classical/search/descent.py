"""Compiled searches for training beams with a low tracking error probability (TEP).

They minimise `surrogate.log_error`, the logarithm of a smooth estimate of the TEP. `descend` runs
L-BFGS on continuous phases, and `descend_levels` moves quantised phases between their allowed
values. L-BFGS is written out here because SciPy's returns to Python for each evaluation, which
costs more than the evaluation itself.

Throughout, `phases` is one design: a flat array of num_beams × num_antennas radians, one beam after
another. `problem` is the tuple (responses, masses, powers, ranks) from `Objective.problem`, which
describes the array and the prior, and whose parts `log_error` explains.

`num_beams` is the number of pilots per time slot.
"""

import math

import numpy as np

from agents.classical.search.surrogate import log_error
from beam_env._kernels.jit import called, kernel, zeros
from beam_env.common.types import Array

_MEMORY = 8  # the past steps from which L-BFGS estimates the curvature
_SUFFICIENT_DECREASE = 1e-4  # Armijo's rule: the fraction of the predicted gain that a step needs
_BACKTRACK = 0.3  # a step that fails that rule is shortened by this factor
_SHORTEST = 1e-6  # the search gives up when a step has been shortened to this fraction
_FIRST_STEP = 0.3  # the Euclidean length of a step in radians, while no curvature is known
_PATIENCE = 5  # the search stops after this many steps in a row that gain less than the tolerance


@called
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@called
def _combine(result: Array, first: Array, weight: float, second: Array) -> None:
    """result = first + weight × second."""
    for i in range(len(result)):
        result[i] = first[i] + weight * second[i]


@called
def _accumulate(result: Array, weight: float, vector: Array) -> None:
    """result += weight × vector."""
    for i in range(len(result)):
        result[i] += weight * vector[i]


@kernel
def _descend(
    phases: Array,
    max_evaluations: int,
    tolerance: float,
    responses: Array,
    masses: Array,
    powers: Array,
    ranks: Array | None,
) -> float:
    """Run L-BFGS with backtracking, as `descend` describes. Phases wrap, so they need no bounds."""
    size = len(phases)
    # Two allocations hold all the working arrays.
    room = zeros((3, _MEMORY, size))
    factors = zeros((2, _MEMORY))
    steps = room[0]  # s: the last few changes of the phases
    changes = room[1]  # y: the changes of the gradient in those steps
    curvature = factors[0]  # 1 / sᵀy
    weights = factors[1]  # the coefficients from the first loop of the two-loop recursion
    gradient = room[2, 0]
    trial_gradient = room[2, 1]
    trial = room[2, 2]
    direction = room[2, 3]
    value = np.inf
    length = 0.0  # of the next step, as a multiple of `direction`; 0 evaluates the start
    scale = 0.0  # sᵀy / yᵀy, the first guess of the inverse Hessian H
    stored = 0  # the pairs (s, y) so far; the newest overwrites the oldest
    idle = 0  # the steps in a row that gained less than the tolerance
    for _ in range(max_evaluations):
        # Try a step, and shorten it if it gains too little. The `not` also rejects a NaN.
        _combine(trial, phases, length, direction)
        trial_value = log_error(trial, trial_gradient, responses, masses, powers, ranks)
        if not trial_value <= value + _SUFFICIENT_DECREASE * length * _dot(gradient, direction):
            length *= _BACKTRACK
            if length < _SHORTEST:
                break
            continue
        # Remember the step, if the objective curves upwards along it.
        slot = stored % _MEMORY
        _combine(steps[slot], trial, -1.0, phases)
        _combine(changes[slot], trial_gradient, -1.0, gradient)
        bend = _dot(steps[slot], changes[slot])
        curvature[slot] = 1 / bend if bend > 1e-16 else 0.0  # zero leaves the pair out
        if bend > 1e-16:
            scale = bend / _dot(changes[slot], changes[slot])
            stored = stored + 1
        elif stored == 0:
            scale = _FIRST_STEP / math.sqrt(_dot(trial_gradient, trial_gradient) + 1e-30)
        # Accept the step.
        idle = idle + 1 if value - trial_value < tolerance else 0
        value = trial_value
        length = 1.0
        for i in range(size):
            phases[i] = trial[i]
            gradient[i] = trial_gradient[i]
            direction[i] = -trial_gradient[i]
        if idle == _PATIENCE:
            break
        # The two-loop recursion finds the next direction, −H gradient.
        for age in range(1, _MEMORY + 1):
            slot = (stored - age) % _MEMORY
            weights[slot] = curvature[slot] * _dot(steps[slot], direction)
            _accumulate(direction, -weights[slot], changes[slot])
        for i in range(size):
            direction[i] *= scale
        for age in range(_MEMORY, 0, -1):
            slot = (stored - age) % _MEMORY
            overshoot = curvature[slot] * _dot(changes[slot], direction)
            _accumulate(direction, weights[slot] - overshoot, steps[slot])
    return value


def score(designs: Array, problem: tuple) -> Array:
    """Evaluate designs without changing them.

    Args:
        designs: Shape (designs, num_beams × num_antennas), in radians.
        problem: The result of `Objective.problem`.

    Returns:
        Shape (designs,). The logarithm of each one's estimated TEP.
    """
    # A descent of one evaluation stays where it is, and this saves compiling another kernel.
    # The 0.0 is its tolerance, which then has no effect.
    return np.array([_descend(phases, 1, 0.0, *problem) for phases in designs])


def descend(phases: Array, problem: tuple, max_evaluations: int, tolerance: float) -> float:
    """Improve a design in place by L-BFGS.

    Args:
        phases: Shape (num_beams × num_antennas,), in radians. The start, and then the result.
        problem: The result of `Objective.problem`.
        max_evaluations: The most evaluations of the objective and its gradient.
        tolerance: The search stops early once several steps in a row each gain less than this.

    Returns:
        The logarithm of the result's estimated TEP.
    """
    return _descend(phases, max_evaluations, tolerance, *problem)


@kernel
def evaluate(
    phases: Array,
    gradient: Array,
    responses: Array,
    masses: Array,
    powers: Array,
    ranks: Array | None,
) -> float:
    """Call `log_error`, which is otherwise compiled only as a part of its caller."""
    return log_error(phases, gradient, responses, masses, powers, ranks)


@kernel
def descend_levels(phases: Array, problem: tuple, step: float, max_passes: int) -> float:
    """Improve a quantised design in place, by moving one phase at a time to a neighbouring value.

    Args:
        phases: Shape (num_beams × num_antennas,), in radians. They are multiples of `step`.
        problem: The result of `Objective.problem`.
        step: The distance between the allowed phases, in radians.
        max_passes: The most passes over all phases. It stops early once a pass gains nothing.

    Returns:
        The logarithm of the result's estimated TEP.
    """
    gradient = np.empty(len(phases))
    trial_gradient = np.empty(len(phases))
    value = evaluate(phases, gradient, *problem)
    for _ in range(max_passes):
        before = value
        for i in range(len(phases)):
            level = phases[i]
            # Try the neighbouring value that lies downhill.
            phases[i] = level - math.copysign(step, gradient[i])
            trial_value = evaluate(phases, trial_gradient, *problem)
            if trial_value < value:
                value = trial_value
                spare = gradient  # swap the two arrays, so that neither is copied
                gradient = trial_gradient
                trial_gradient = spare
            else:
                phases[i] = level
        if value == before:
            break
    return value
