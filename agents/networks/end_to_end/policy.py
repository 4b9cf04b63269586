"""The actor of a PPO or a RecurrentPPO, as a file that runs without torch."""

import itertools
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from scipy.special import expit

from agents.networks.container import NamedWeights
from beam_env.common.types import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class EndToEndPolicy(NamedWeights):
    """An optional LSTM, then layers with ReLU between them. Matrices are (inputs, outputs).

    `lstm` takes the observation and then the hidden state, and its gates are in PyTorch's order.
    The layers are `layer_0` and so on, and each matrix has its `_bias`. The last layer holds the
    logits of the action's entries, one after the other.
    """

    FORMAT: ClassVar[str] = "beam-env-end-to-end-policy"

    def layers(self) -> list[str]:
        names = (f"layer_{index}" for index in itertools.count())
        return list(itertools.takewhile(self.weights.__contains__, names))

    def _apply(self, name: str, inputs: Array) -> Array:
        return inputs @ self.weights[name] + self.weights[f"{name}_bias"]

    def logits(self, seen: Array, state: Any = None) -> tuple[Array, Any]:
        """For observations (batch, entries). The state is None at the start of the episodes."""
        values = seen
        if "lstm" in self.weights:
            zeros = np.zeros((len(seen), self.weights["lstm"].shape[1] // 4), np.float32)
            hidden, cell = state or (zeros, zeros)
            admit, keep, new, show = np.split(self._apply("lstm", np.hstack([seen, hidden])), 4, 1)
            cell = expit(keep) * cell + expit(admit) * np.tanh(new)
            values = expit(show) * np.tanh(cell)
            state = values, cell
        *hidden_layers, last = self.layers()
        for name in hidden_layers:
            values = np.maximum(self._apply(name, values), 0)
        return self._apply(last, values), state

    def decide(self, seen: Array, options: Array, state: Any = None) -> tuple[Array, Any]:
        """The likeliest actions (batch, entries). options: how many each entry has."""
        logits, state = self.logits(seen, state)
        heads = np.split(logits, np.cumsum(options)[:-1], 1)
        return np.stack([head.argmax(1) for head in heads], 1), state

    def fits(self, inputs: int, outputs: int) -> bool:
        try:
            return self.logits(np.zeros((1, inputs), np.float32))[0].shape == (1, outputs)
        except (KeyError, ValueError, IndexError):
            return False
