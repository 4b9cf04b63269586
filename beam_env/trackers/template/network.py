"""A small multilayer perceptron in NumPy, so that the learned trackers do not need PyTorch.

It has ReLU activations, and ends in a softmax over the beams. The last layer either scores all
beams from one row of inputs, or has a single output and scores one beam from each row, in which
case the rows of a sample's beams follow each other.
"""

import itertools
from collections.abc import Callable, Sequence

import numpy as np

from beam_env.common.types import Array

Layers = list[list[Array]]  # each layer is [weight (inputs, outputs), bias (outputs,)]

_WARM_UP_UPDATES = 50  # the learning rate rises over this many updates
_LEAST_LOGIT = -40  # relative to the largest, so that no probability underflows


def _activations(layers: Layers, inputs: Array, num_beams: int) -> list[Array]:
    """Return the input of each layer, followed by the probability of each beam."""
    values = [inputs]
    for weight, bias in layers[:-1]:
        values.append(np.maximum(values[-1] @ weight + bias, 0))
    weight, bias = layers[-1]
    logits = (values[-1] @ weight + bias).reshape(-1, num_beams)
    weights = np.exp(np.maximum(logits - logits.max(1, keepdims=True), _LEAST_LOGIT))
    return [*values, weights / weights.sum(1, keepdims=True)]


def beam_chances(layers: Layers, inputs: Array, num_beams: int) -> Array:
    """Run the network.

    Args:
        layers: The result of `train`.
        inputs: The rows of inputs, one for each sample or one for each beam of each sample.
        num_beams: The number of beams in the softmax.

    Returns:
        The probability that each beam is the best, with the shape (samples, num_beams).
    """
    return _activations(layers, inputs, num_beams)[-1]


def train(
    widths: Sequence[int],
    draw_batch: Callable[[], tuple[Array, Array]],
    updates: int,
    peak_rate: float,
    rng: np.random.Generator,
) -> Layers:
    """Train a new network with Adam, on the cross-entropy.

    Args:
        widths: The number of inputs, followed by the number of outputs of each layer.
        draw_batch: Returns a batch's inputs, and its soft labels (samples, num_beams).
        updates: The number of gradient steps.
        peak_rate: The scale of the learning rate, which warms up and then falls linearly to zero.
        rng: The generator for the initial weights.

    Returns:
        The trained layers.
    """
    layers: Layers = [
        [
            rng.normal(0, fan_in**-0.5, (fan_in, fan_out)).astype(np.float32),
            np.zeros(fan_out, np.float32),
        ]
        for fan_in, fan_out in itertools.pairwise(widths)
    ]
    # Adam's running mean of the gradient and of its square, for each weight and bias.
    moments = [[np.zeros((2, *part.shape), np.float32) for part in layer] for layer in layers]
    for update in range(updates):
        inputs, labels = draw_batch()
        *values, chances = _activations(layers, inputs, labels.shape[1])
        # The gradient of the loss with respect to the last layer's outputs.
        error = ((chances - labels) / len(labels)).reshape(len(inputs), -1)
        rate = peak_rate * min((update + 1) / _WARM_UP_UPDATES, 1 - update / updates)
        # Backpropagate from the last layer to the first. `value` is the layer's input.
        for layer, moment, value in reversed(list(zip(layers, moments, values, strict=True))):
            gradients = value.T @ error, error.sum(0)
            if value is not inputs:
                error = (error @ layer[0].T) * (value > 0)
            # Adam's step, with β₁ = 0.9 and β₂ = 0.99, and without a correction of its bias.
            for part, (mean, square), gradient in zip(layer, moment, gradients, strict=True):
                mean += 0.1 * (gradient - mean)
                # The 1e-16 takes the place of Adam's ε, and keeps the root above zero.
                square += 0.01 * (gradient**2 + 1e-16 - square)
                part -= rate * mean / np.sqrt(square)
    return layers
