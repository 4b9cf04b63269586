"""The base of `neural` and `neural-loss`, which follow the simulator's gradient, not a reward.

Both train a feedforward network that maps the tracker's belief to the pilots. This module has the
network, its optimiser and its files. A subclass supplies the users and the gradient.
"""

import itertools
from typing import Any

import numpy as np
import torch

from agents.learning.algorithms.learner import Learner, linear_layers
from agents.learning.gradients.soap import Soap
from agents.networks.feedforward import Policy
from beam_env import Settings
from beam_env.wrappers import Codec, pilot_features

_HIDDEN = (256, 256, 256)  # the widths of the hidden layers
_WARM_UP_STEPS = 30_000  # the env steps over which the learning rate rises


class FeedforwardLearner(Learner):
    """Trains a feedforward `Policy`. Subclasses write `_start_users` and `_backward`.

    The network's input has three parts: the encoded belief, features of the earlier pilots if the
    output is "by-pilot", and the SNR in dB.

    Args:
        settings: The settings of the env to train on.
        total_steps: The number of env steps in the whole run.
        seed: The seed of the first weights and of the training episodes.
        codec: Encodes a belief as the network's input, and decodes its output as pilots.
        trained_range: The lowest and the highest value in training of some env arguments, by name.
            It must have `snr_db`.
        output: How the last layer becomes the action, as `Policy` lists. With "by-pilot", the
            network runs once for each pilot, and sees what the earlier ones received.
    """

    rate = 2e-3  # the learning rate, before its schedule
    updates_per_advance = 16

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
        self._codec = codec
        self._range = trained_range
        self._output = output
        self._by_pilot = output == "by-pilot"
        pilot_inputs = 0
        if self._by_pilot:
            # Count the features, by making those of one user who has had no pilot yet.
            # `num_beams` is the number of pilots per time slot.
            pilot_inputs = pilot_features(np.zeros((1, settings.num_beams - 1)), np.zeros(1)).size
        # Each of the input's three parts has one offset and one scale.
        sizes = codec.observation_space.shape[0], pilot_inputs, 1
        self._offset = np.repeat(np.array([0, 0.3, np.mean(trained_range["snr_db"])], "f4"), sizes)
        self._scale = np.repeat(np.array([2, 8, 0.1], "f4"), sizes)
        torch.manual_seed(seed)
        widths = [len(self._offset), *_HIDDEN, *(codec.action_space.shape or ())]
        modules: list[torch.nn.Module] = []
        for inputs, outputs in itertools.pairwise(widths):
            modules += [torch.nn.Linear(inputs, outputs), torch.nn.ReLU()]
        self.network = torch.nn.Sequential(*modules[:-1])  # the last layer has no ReLU
        self._optimizer = Soap(self.network.parameters())

    def _start_users(self) -> None:
        """Make the batch of users to train on, at the start and after a resume."""
        raise NotImplementedError

    def _backward(self) -> int:
        """Step the users and set the gradients. Returns the env steps taken."""
        raise NotImplementedError

    def _outputs(self, *inputs: Any) -> torch.Tensor:
        """Run the network on the parts of its input, each with a leading axis of users."""
        joined = torch.column_stack([torch.as_tensor(part).float() for part in inputs])
        return self.network(
            (joined - torch.from_numpy(self._offset)) * torch.from_numpy(self._scale)
        )

    def advance(self) -> None:
        """Make `updates_per_advance` updates with clipped gradients, or fewer if the run ends."""
        for _ in range(self.updates_per_advance):
            if self._steps >= self.total_steps:
                return
            self._optimizer.zero_grad()
            self._steps += self._backward()
            torch.nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            self._optimizer.param_groups[0]["lr"] = self.rate * self._rate_factor(_WARM_UP_STEPS)
            self._optimizer.step()

    def policy(self, training: dict[str, Any]) -> Policy:
        """The present network as a NumPy `Policy`, which carries the record `training`."""
        layers = linear_layers(self.network)
        return Policy(
            # Weights that are rounded to half precision play as well, and compress better.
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
        """The network's weights, the optimiser's state and the count of steps, for a checkpoint."""
        parts = {"network": self.network.state_dict(), "optimizer": self._optimizer.state_dict()}
        return {**parts, "steps": self._steps}

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from what `state` returned. The simulated users start anew."""
        self.network.load_state_dict(state["network"])
        self._optimizer.load_state_dict(state["optimizer"])
        self._steps = state["steps"]
        self._start_users()
