"""A trained network's twin with the weights that its training starts from, drawn without torch."""

import dataclasses
from typing import Any

import numpy as np

from agents.networks.end_to_end.policy import EndToEndPolicy
from agents.networks.feedforward import Policy
from agents.networks.hybrid.agent import HybridPolicy, grid_of
from agents.networks.hybrid.weights import initial_weights
from beam_env import Settings
from beam_env.common.types import Array

_Layer = tuple[Array, Array]


def _uniform(shape: tuple[int, ...], size: int, rng: np.random.Generator) -> Array:
    """As PyTorch starts a layer with so many inputs, or an LSTM with so many cells."""
    return (rng.uniform(-1, 1, shape) / size**0.5).astype(np.float32)


def _actor(shapes: list[tuple[int, ...]], rng: np.random.Generator) -> list[_Layer]:
    """As Stable-Baselines3 starts PPO: orthogonal matrices, the last one small, and no biases."""
    layers = []
    for depth, (inputs, outputs) in enumerate(shapes, 1):
        basis, triangle = np.linalg.qr(rng.normal(size=sorted((inputs, outputs), reverse=True)))
        basis *= np.sign(np.diag(triangle)) * (0.01 if depth == len(shapes) else 2**0.5)
        matrix = np.ascontiguousarray(basis if inputs >= outputs else basis.T, np.float32)
        layers.append((matrix, np.zeros(outputs, np.float32)))
    return layers


def feedforward(policy: Policy, seed: int | None) -> Policy:
    rng, shapes = np.random.default_rng(seed), [matrix.shape for matrix, _ in policy.layers]
    if policy.training["algorithm"] == "ppo":
        return dataclasses.replace(policy, layers=_actor(shapes, rng))
    layers = [(_uniform(each, each[0], rng), _uniform(each[1:], each[0], rng)) for each in shapes]
    return dataclasses.replace(policy, layers=layers)


def end_to_end(policy: EndToEndPolicy, seed: int | None) -> EndToEndPolicy:
    rng, names = np.random.default_rng(seed), policy.layers()
    weights: dict[str, Array] = {}
    shapes = [policy.weights[name].shape for name in names]
    for name, (matrix, bias) in zip(names, _actor(shapes, rng), strict=True):
        weights |= {name: matrix, f"{name}_bias": bias}
    if "lstm" in policy.weights:
        inputs, gates = policy.weights["lstm"].shape
        weights["lstm"] = _uniform((inputs, gates), gates // 4, rng)
        weights["lstm_bias"] = _uniform((2, gates), gates // 4, rng).sum(0)  # PyTorch has two
    return dataclasses.replace(policy, weights=weights)


def hybrid(policy: HybridPolicy, settings: Settings, seed: Any) -> HybridPolicy:
    grid = grid_of(settings, policy.settings["period_s"])
    return dataclasses.replace(policy, weights=initial_weights(grid, settings.num_beams, seed))
