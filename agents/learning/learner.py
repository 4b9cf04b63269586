"""What the training loop needs of an algorithm."""

from typing import Any

import numpy as np
import torch

from agents.learned.policy_file import Policy
from beam_env import Settings
from beam_env.common.jit import Array


class Learner:
    def __init__(self, settings: Settings, total_steps: int) -> None:
        self.settings, self.total_steps = settings, total_steps

    @property
    def steps(self) -> int:
        """Env steps so far."""
        raise NotImplementedError

    def advance(self) -> None:
        """Train for about a second."""
        raise NotImplementedError

    def policy(self, training: dict[str, Any]) -> Policy:
        raise NotImplementedError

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
