"""A small multilayer perceptron in NumPy, so that the learned baselines need no torch."""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from beam_env.common.types import Array

Layers = list[list[Array]]  # a weight and a bias each


def _activations(layers: Layers, inputs: Array, num_beams: int) -> list[Array]:
    """Each layer's input, then the chance of each beam.

    The last layer scores all beams from one row of inputs, or one beam from each row.
    """
    values = [inputs]
    for weight, bias in layers[:-1]:
        values.append(np.maximum(values[-1] @ weight + bias, 0))
    logits = (values[-1] @ layers[-1][0] + layers[-1][1]).reshape(-1, num_beams)
    weights = np.exp(np.maximum(logits - logits.max(1, keepdims=True), -40))
    return [*values, weights / weights.sum(1, keepdims=True)]


def beam_chances(layers: Layers, inputs: Array, num_beams: int) -> Array:
    """(batch, num_beams): the softmax of the network's scores."""
    return _activations(layers, inputs, num_beams)[-1]


def train(
    widths: Sequence[int],
    draw_batch: Callable[[], tuple[Array, Array]],
    updates: int,
    peak_rate: float,
    rng: np.random.Generator,
) -> Layers:
    """Adam on the cross-entropy. A batch is inputs, and soft labels (batch, num_beams)."""
    layers: Layers = [
        [rng.normal(0, a**-0.5, (a, b)).astype(np.float32), np.zeros(b, np.float32)]
        for a, b in itertools.pairwise(widths)
    ]
    moments = [[np.zeros((2, *part.shape), np.float32) for part in layer] for layer in layers]
    for update in range(updates):
        inputs, labels = draw_batch()
        *values, chances = _activations(layers, inputs, labels.shape[1])
        slope = ((chances - labels) / len(labels)).reshape(len(inputs), -1)
        rate = peak_rate * min((update + 1) / 50, 1 - update / updates)
        for layer, moment, value in reversed(list(zip(layers, moments, values, strict=True))):
            gradients = value.T @ slope, slope.sum(0)
            if value is not inputs:
                slope = (slope @ layer[0].T) * (value > 0)
            for part, (mean, square), gradient in zip(layer, moment, gradients, strict=True):
                mean += 0.1 * (gradient - mean)
                square += 0.01 * (gradient**2 + 1e-16 - square)
                part -= rate * mean / np.sqrt(square)
    return layers
