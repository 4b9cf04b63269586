"""Compiled searches on the surrogate: L-BFGS on the phase torus, and steps between levels.

SciPy's L-BFGS returns to Python for each evaluation, which costs more than the evaluation itself.
"""

import math

import numpy as np

from agents.classical.search.surrogate import log_error
from beam_env._kernels.jit import called, kernel, zeros
from beam_env.common.types import Array

_MEMORY = 8


@called
def _dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@called
def _combine(result: Array, first: Array, weight: float, second: Array) -> None:
    for i in range(len(result)):
        result[i] = first[i] + weight * second[i]


@called
def _accumulate(result: Array, weight: float, vector: Array) -> None:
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
    """Lower `log_error` in place by L-BFGS with backtracking, and return it.

    Phases need no constraint: the torus is flat. It stops once five steps in a row have gained
    less than `tolerance` each.
    """
    size = len(phases)
    room = zeros((3, _MEMORY, size))
    factors = zeros((2, _MEMORY))
    steps = room[0]  # s: the last few changes of the phases
    changes = room[1]  # y: those of the gradient
    curvature = factors[0]  # 1 / sᵀy
    weights = factors[1]
    gradient = room[2, 0]
    trial_gradient = room[2, 1]
    trial = room[2, 2]
    direction = room[2, 3]
    value = np.inf
    length = 0.0
    scale = 0.0
    stored = 0
    idle = 0
    for _ in range(max_evaluations):
        _combine(trial, phases, length, direction)
        trial_value = log_error(trial, trial_gradient, responses, masses, powers, ranks)
        if not trial_value <= value + 1e-4 * length * _dot(gradient, direction):
            length *= 0.3
            if length < 1e-6:
                break
            continue
        slot = stored % _MEMORY
        _combine(steps[slot], trial, -1.0, phases)
        _combine(changes[slot], trial_gradient, -1.0, gradient)
        bend = _dot(steps[slot], changes[slot])
        curvature[slot] = 1 / bend if bend > 1e-16 else 0.0  # zero leaves the pair out
        if bend > 1e-16:
            scale = bend / _dot(changes[slot], changes[slot])
            stored = stored + 1
        elif stored == 0:
            scale = 0.3 / math.sqrt(_dot(trial_gradient, trial_gradient) + 1e-30)
        idle = idle + 1 if value - trial_value < tolerance else 0
        value = trial_value
        length = 1.0
        for i in range(size):
            phases[i] = trial[i]
            gradient[i] = trial_gradient[i]
            direction[i] = -trial_gradient[i]
        if idle == 5:
            break
        for age in range(1, _MEMORY + 1):  # the two-loop recursion: direction = −H gradient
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
    return np.array([_descend(phases, 1, 0.0, *problem) for phases in designs])


def descend(phases: Array, problem: tuple, max_evaluations: int, tolerance: float) -> float:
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
    """`log_error` as a kernel of its own."""
    return log_error(phases, gradient, responses, masses, powers, ranks)


@kernel
def descend_levels(phases: Array, problem: tuple, step: float, max_sweeps: int) -> float:
    """Move one phase at a time to a neighbouring level, downhill, for as long as that helps."""
    gradient = np.empty(len(phases))
    trial_gradient = np.empty(len(phases))
    value = evaluate(phases, gradient, *problem)
    for _ in range(max_sweeps):
        before = value
        for i in range(len(phases)):
            level = phases[i]
            phases[i] = level - math.copysign(step, gradient[i])
            trial_value = evaluate(phases, trial_gradient, *problem)
            if trial_value < value:
                value = trial_value
                spare = gradient
                gradient = trial_gradient
                trial_gradient = spare
            else:
                phases[i] = level
        if value == before:
            break
    return value
