"""What the training loop needs of an algorithm."""

from typing import Any

import numpy as np
import torch

from agents.learning import validation
from agents.networks.operations import Operations
from agents.networks.policy import PolicyAgent
from beam_env import Settings
from beam_env.common.types import Array

TORCH = Operations(
    library=torch,
    fft=torch.fft,
    convert=torch.from_numpy,
    relu=torch.relu,
    sigmoid=torch.sigmoid,
    softmax=lambda x: torch.softmax(x, -1),
    detach=torch.detach,
)


class Learner:
    keeps_best = False  # whether its result is the policy that validated best, and not the last

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        self.settings = settings
        apart = validation.on_validation_drives(settings)
        self.validation_settings, self.has_validation_drives = apart or settings, bool(apart)
        self.total_steps = total_steps
        self._seed = seed
        self._steps = 0

    @property
    def steps(self) -> int:
        """Env steps so far."""
        return self._steps

    def _rate_factor(self, warm_up_steps: int) -> float:
        """The learning rate rises at first, and then falls in a line to a hundredth."""
        return min(self._steps / warm_up_steps, 1.01 - min(self._steps / self.total_steps, 1))

    def advance(self) -> None:
        """Train for about a second."""
        raise NotImplementedError

    def policy(self, training: dict[str, Any]) -> Any:
        """What it has learned so far, with a method `save`."""
        raise NotImplementedError

    def agent(self) -> Any:
        """The same, ready to play in the env of the validation."""
        return PolicyAgent(self.validation_settings, policy=self.policy({}), warn=False)

    def validate(self) -> dict[str, Any]:
        """A point of the learning curve."""
        return validation.validate(self.agent(), self.validation_settings)

    def state(self) -> dict[str, Any]:
        """Tensors and plain values only, so that loading them runs no code."""
        raise NotImplementedError

    def restore(self, state: dict[str, Any]) -> None:
        raise NotImplementedError


def linear_layers(*modules: torch.nn.Module) -> list[tuple[Array, Array]]:
    return [
        (np.array(layer.weight.detach().numpy().T, order="C"), layer.bias.detach().numpy().copy())
        for module in modules
        for layer in module.modules()
        if isinstance(layer, torch.nn.Linear)
    ]


def training_seed(seed: int, steps: int = 0) -> int:
    """Env seeds far above those of any evaluation, and new after a resume."""
    return 2**62 + int(np.random.SeedSequence([seed, steps]).generate_state(1)[0]) * 2**20


def limited(gradient: torch.Tensor) -> torch.Tensor:
    """A decision that hangs by a thread has a huge slope, which says little."""
    sizes = gradient.abs().flatten(1).norm(dim=1) + 1e-12
    return gradient * (6 * sizes.mean() / sizes).clamp(max=1).view(-1, *[1] * (gradient.ndim - 1))
