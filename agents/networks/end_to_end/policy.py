"""A policy that was trained on an end-to-end env, stored and run without PyTorch.

Only the network that chooses the actions is kept: the actor, or DQN's Q-network. By default an
action is `MultiDiscrete`: it has several entries, and each is one choice among its own options.
"""

import itertools
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from scipy.special import expit

from agents.networks.container import NamedWeights
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.wrappers import ACTION_FORMS, DEFAULT_ACTION


@dataclass(frozen=True, eq=False, kw_only=True)
class EndToEndPolicy(NamedWeights):
    """An optional LSTM, followed by fully connected layers with a ReLU between them.

    `weights` holds the matrices `layer_0`, `layer_1` and so on, each of the shape (inputs,
    outputs), and with a bias such as `layer_0_bias`. The last layer gives the logits of all options
    of the action's first entry, then those of its second, and so on.

    With another form of action, `training["action"]` names it. The last layer then gives a score
    for each "discrete" action, or the entries of a "box" action. Those are clipped, or go through
    a tanh if `training["squashed"]` is true.

    A recurrent policy also has `lstm` and `lstm_bias`. That matrix takes the observation followed
    by the hidden state. It gives the input, forget, cell and output gates, as in PyTorch.
    """

    FORMAT: ClassVar[str] = "beam-env-end-to-end-policy"

    @classmethod
    def from_archive(cls, header: dict[str, Any], arrays: dict[str, Array]) -> Self:
        """Rebuild the policy from a file's header and arrays. Its form of action must be known."""
        policy = super().from_archive(header, arrays)
        checks.choice("action", policy.action, ACTION_FORMS)
        return policy

    @property
    def action(self) -> str:
        """The argument `action` of the env that it was trained on."""
        return self.training.get("action", DEFAULT_ACTION)

    def layers(self) -> list[str]:
        """The names of the fully connected layers, in order."""
        names = (f"layer_{index}" for index in itertools.count())
        return list(itertools.takewhile(self.weights.__contains__, names))

    def _apply(self, name: str, inputs: Array) -> Array:
        """Multiply `inputs` by the matrix of this name, and add its bias."""
        return inputs @ self.weights[name] + self.weights[f"{name}_bias"]

    def logits(self, seen: Array, state: Any = None) -> tuple[Array, Any]:
        """Run the network for one step.

        Args:
            seen: The observations, (batch, inputs).
            state: The LSTM's hidden and cell states from the last step, or None at the start of the
                episodes.

        Returns:
            The logits, (batch, options of all entries), and the next state.
        """
        values = seen
        if "lstm" in self.weights:
            # The matrix has four gates' columns for each entry of the state.
            zeros = np.zeros((len(seen), self.weights["lstm"].shape[1] // 4), np.float32)
            hidden, cell = state or (zeros, zeros)
            gates = self._apply("lstm", np.hstack([seen, hidden]))
            input_gate, forget_gate, candidate, output_gate = np.split(gates, 4, 1)
            cell = expit(forget_gate) * cell + expit(input_gate) * np.tanh(candidate)
            values = expit(output_gate) * np.tanh(cell)
            state = values, cell
        *hidden_layers, last = self.layers()
        for name in hidden_layers:
            values = np.maximum(self._apply(name, values), 0)
        return self._apply(last, values), state

    def decide(self, seen: Array, options: Array, state: Any = None) -> tuple[Array, Any]:
        """Choose the likeliest actions.

        Args:
            seen: The observations, (batch, inputs).
            options: The number of options of each entry, which is the default action space's
                `nvec`. The other forms of action do not need it.
            state: As in `logits`.

        Returns:
            The actions, along a leading axis, and the next state.
        """
        logits, state = self.logits(seen, state)
        if self.action == "box":
            return np.tanh(logits) if self.training.get("squashed") else logits.clip(-1, 1), state
        if self.action == "discrete":
            return logits.argmax(1), state
        heads = np.split(logits, np.cumsum(options)[:-1], 1)
        return np.stack([head.argmax(1) for head in heads], 1), state

    def fits(self, inputs: int, outputs: int) -> bool:
        """Whether the weights form a network with these numbers of inputs and of logits."""
        try:
            return self.logits(np.zeros((1, inputs), np.float32))[0].shape == (1, outputs)
        except (KeyError, ValueError, IndexError):
            return False
