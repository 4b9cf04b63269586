"""What the feedforward networks that are trained through the simulator share."""

import itertools
from typing import Any

import numpy as np
import torch

from agents.learning.algorithms.learner import Learner, linear_layers
from agents.learning.gradients.soap import Soap
from agents.networks.feedforward import Policy
from beam_env import Settings
from beam_env.wrappers import Codec, pilot_features

_HIDDEN = (256, 256, 256)
_WARM_UP_STEPS = 30_000


class FeedforwardLearner(Learner):
    """A network from a codec's view, what earlier pilots showed, and the SNR, to its action."""

    rate, updates_per_advance = 2e-3, 16

    def __init__(
        self,
        settings: Settings,
        total_steps: int,
        seed: int,
        codec: Codec,
        trained_range: dict[str, list[float]],
        output: str,
    ) -> None:
        super().__init__(settings, total_steps, seed)
        self._codec, self._range = codec, trained_range
        self._output, self._by_pilot = output, output == "by-pilot"
        pilots = pilot_features(np.zeros((1, settings.num_beams - 1)), np.zeros(1)).size
        sizes = codec.observation_space.shape[0], pilots * self._by_pilot, 1
        self._offset = np.repeat(np.array([0, 0.3, np.mean(trained_range["snr_db"])], "f4"), sizes)
        self._scale = np.repeat(np.array([2, 8, 0.1], "f4"), sizes)
        torch.manual_seed(seed)
        widths = [len(self._offset), *_HIDDEN, *(codec.action_space.shape or ())]
        modules = [(torch.nn.Linear(a, b), torch.nn.ReLU()) for a, b in itertools.pairwise(widths)]
        self.network = torch.nn.Sequential(*[module for pair in modules for module in pair][:-1])
        self._optimizer = Soap(self.network.parameters())

    def _start_users(self) -> None:
        raise NotImplementedError

    def _backward(self) -> int:
        """Step the users and set the gradients. Returns the env steps taken."""
        raise NotImplementedError

    def _outputs(self, *inputs: Any) -> torch.Tensor:
        joined = torch.column_stack([torch.as_tensor(part).float() for part in inputs])
        return self.network(
            (joined - torch.from_numpy(self._offset)) * torch.from_numpy(self._scale)
        )

    def advance(self) -> None:
        for _ in range(self.updates_per_advance):
            if self._steps >= self.total_steps:
                return
            self._optimizer.zero_grad()
            self._steps += self._backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            self._optimizer.param_groups[0]["lr"] = self.rate * self._rate_factor(_WARM_UP_STEPS)
            self._optimizer.step()

    def policy(self, training: dict[str, Any]) -> Policy:
        layers = linear_layers(self.network)
        return Policy(
            # Three digits of a weight are enough, and compress better.
            layers=[(weight.astype("f2").astype("f4"), bias) for weight, bias in layers],
            offset=self._offset,
            scale=self._scale,
            recipe=self._codec.recipe,
            output=self._output,
            sees_snr=True,
            settings=self.settings.describe(),
            trained_range=self._range,
            training=training,
        )

    def state(self) -> dict[str, Any]:
        parts = {"network": self.network.state_dict(), "optimizer": self._optimizer.state_dict()}
        return {**parts, "steps": self._steps}

    def restore(self, state: dict[str, Any]) -> None:
        self.network.load_state_dict(state["network"])
        self._optimizer.load_state_dict(state["optimizer"])
        self._steps = state["steps"]
        self._start_users()
