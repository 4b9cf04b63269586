"""The interface between a training algorithm and the loop in `training.py`, with shared helpers."""

from typing import Any

import numpy as np
import torch

from agents.learning import validation
from agents.networks.operations import Operations
from agents.networks.policy import PolicyAgent
from beam_env import Settings
from beam_env.common.types import Array

_MAX_RELATIVE_NORM = 6  # of one example's gradient, in multiples of the batch's mean norm

# Lets the networks of `agents.networks` and `agents.prediction` compute with PyTorch.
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
    """A training algorithm. Subclasses write `advance`, `policy`, `state` and `restore`.

    Args:
        settings: The settings of the env to train on.
        total_steps: The number of env steps in the whole run.
        seed: The seed of the first weights and of the training episodes.

    Attributes:
        keeps_best: Whether the run's result is the policy that validated best, or else the last.
        validation_settings: The env in which it is validated.
        has_validation_drives: Whether that env plays other drives than training does.
    """

    keeps_best = False

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        self.settings = settings
        on_other_drives = validation.on_validation_drives(settings)
        self.validation_settings = on_other_drives or settings
        self.has_validation_drives = on_other_drives is not None
        self.total_steps = total_steps
        self._seed = seed
        self._steps = 0

    @property
    def steps(self) -> int:
        """The number of env steps that it has trained on so far."""
        return self._steps

    def _rate_factor(self, warm_up_steps: int) -> float:
        """The factor on the learning rate, which rises from 0 and then falls to 0.01, linearly."""
        return min(self._steps / warm_up_steps, 1.01 - min(self._steps / self.total_steps, 1))

    def advance(self) -> None:
        """Train for about a second."""
        raise NotImplementedError

    def policy(self, training: dict[str, Any]) -> Any:
        """The network as it is now, as a `NetworkFile` with this record of its `training`."""
        raise NotImplementedError

    def agent(self) -> Any:
        """An agent that plays the present network in the validation env."""
        # The empty dictionary is the record of the training, which only a stored policy needs.
        return PolicyAgent(self.validation_settings, policy=self.policy({}), warn=False)

    def validate(self) -> dict[str, Any]:
        """Score the present network, for one point of the learning curve."""
        return validation.validate(self.agent(), self.validation_settings)

    def state(self) -> dict[str, Any]:
        """What a checkpoint stores: only tensors and plain values, whose loading runs no code."""
        raise NotImplementedError

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from a result of `state`, on new episodes."""
        raise NotImplementedError


def linear_layers(*modules: torch.nn.Module) -> list[tuple[Array, Array]]:
    """Copies of the weight (inputs, outputs) and the bias of each linear layer in the modules."""
    return [
        (np.array(layer.weight.detach().numpy().T, order="C"), layer.bias.detach().numpy().copy())
        for module in modules
        for layer in module.modules()
        if isinstance(layer, torch.nn.Linear)
    ]


def training_seed(seed: int, steps: int = 0) -> int:
    """A seed for training envs, far above those of any evaluation.

    It depends on the `steps` done, so that a resumed run does not repeat its first episodes.
    """
    return 2**62 + int(np.random.SeedSequence([seed, steps]).generate_state(1)[0]) * 2**20


def limited(gradient: torch.Tensor) -> torch.Tensor:
    """Clip the gradient of each example along axis 0 to a few times the batch's mean norm.

    Where a decision is nearly tied, the gradient is huge but says little, and would swamp the
    other examples. Learners register this as a hook on the pilots.
    """
    norms = gradient.abs().flatten(1).norm(dim=1) + 1e-12
    factors = (_MAX_RELATIVE_NORM * norms.mean() / norms).clamp(max=1)
    trailing_axes = (1,) * (gradient.ndim - 1)
    return gradient * factors.view(-1, *trailing_axes)
