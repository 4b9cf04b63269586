"""Untrained copies of trained networks, which the agents' option `trained=False` plays.

Each function returns a network of the same shape, with random weights from the distribution that
its training starts from. Comparing the two shows how much the training has earned. The weights are
drawn with NumPy, so this needs no PyTorch.

A feedforward policy chooses only the pilots. An end-to-end policy also chooses the data beam, which
serves the user. `hybrid` is a Bayes filter with learned corrections.
"""

import dataclasses
from typing import Any

import numpy as np

from agents.networks.end_to_end.policy import EndToEndPolicy
from agents.networks.feedforward import Policy
from agents.networks.hybrid.agent import HybridPolicy, grid_of
from agents.networks.hybrid.weights import initial_weights
from beam_env import Settings
from beam_env.common.types import Array

_Layer = tuple[Array, Array]  # a matrix (inputs, outputs) and a bias (outputs,)
# Stable-Baselines3 scales its orthogonal matrices by these factors.
_HIDDEN_GAIN = 2**0.5
_OUTPUT_GAIN = 0.01


def _uniform(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Array:
    """PyTorch's default: uniform within ±1/√size, for a layer of `size` inputs or LSTM cells."""
    return (rng.uniform(-1, 1, shape) / size**0.5).astype(np.float32)


def _actor(shapes: list[tuple[int, ...]], rng: np.random.Generator) -> list[_Layer]:
    """Stable-Baselines3's default for PPO: random orthogonal matrices, and biases of zero."""
    layers = []
    for depth, (inputs, outputs) in enumerate(shapes, 1):
        # QR gives orthonormal columns for a tall matrix, so a wide one is drawn transposed.
        basis, triangle = np.linalg.qr(rng.normal(size=sorted((inputs, outputs), reverse=True)))
        gain = _OUTPUT_GAIN if depth == len(shapes) else _HIDDEN_GAIN
        basis *= np.sign(np.diag(triangle)) * gain  # the signs make the draw uniform
        matrix = np.ascontiguousarray(basis if inputs >= outputs else basis.T, np.float32)
        layers.append((matrix, np.zeros(outputs, np.float32)))
    return layers


def feedforward(policy: Policy, seed: int | None) -> Policy:
    """An untrained copy of a feedforward policy."""
    rng = np.random.default_rng(seed)
    shapes = [matrix.shape for matrix, _ in policy.layers]
    if policy.training["algorithm"] == "ppo":
        return dataclasses.replace(policy, layers=_actor(shapes, rng))
    layers = [
        (_uniform((inputs, outputs), inputs, rng), _uniform((outputs,), inputs, rng))
        for inputs, outputs in shapes
    ]
    return dataclasses.replace(policy, layers=layers)


def end_to_end(policy: EndToEndPolicy, seed: int | None) -> EndToEndPolicy:
    """An untrained copy of the actor of a PPO or a RecurrentPPO."""
    rng = np.random.default_rng(seed)
    names = policy.layers()
    weights: dict[str, Array] = {}
    shapes = [policy.weights[name].shape for name in names]
    for name, (matrix, bias) in zip(names, _actor(shapes, rng), strict=True):
        weights |= {name: matrix, f"{name}_bias": bias}
    if "lstm" in policy.weights:
        inputs, gates = policy.weights["lstm"].shape
        num_cells = gates // 4  # each cell has four gates
        weights["lstm"] = _uniform((inputs, gates), num_cells, rng)
        # PyTorch's LSTM has two biases, and the file stores their sum.
        weights["lstm_bias"] = _uniform((2, gates), num_cells, rng).sum(0)
    return dataclasses.replace(policy, weights=weights)


def hybrid(policy: HybridPolicy, settings: Settings, seed: Any) -> HybridPolicy:
    """An untrained copy of the `hybrid` filter, for the array of the env with these settings."""
    # The filter's grid of directions and speeds. `period_s` is the length of a time slot.
    grid = grid_of(settings, policy.settings["period_s"])
    # `num_beams` is the number of pilots per time slot.
    return dataclasses.replace(policy, weights=initial_weights(grid, settings.num_beams, seed))
