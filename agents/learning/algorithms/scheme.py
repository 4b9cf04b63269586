"""What the learners of whole schemes share: networks with a memory, trained through time."""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from agents.learning.algorithms.learner import Learner
from agents.learning.gradients.soap import Soap
from agents.networks.container import NamedWeights, agent_for
from beam_env import Settings

UNROLLED = 8  # TTIs in one gradient


class Part(NamedTuple):
    """Weights that learn alike."""

    weights: dict[str, torch.Tensor]
    rate: float
    max_norm: float  # of their gradient


class SchemeLearner(Learner):
    """Subclasses write `_start_feed`, `_initial_parts`, and an `advance` that calls `_descend`."""

    keeps_best = True
    kind: ClassVar[type[NamedWeights]]

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        super().__init__(settings, total_steps, seed)
        self._seed_draws()
        self._parts = self._initial_parts()
        self._weights = {
            name: values.requires_grad_()
            for part in self._parts.values()
            for name, values in part.weights.items()
        }
        groups = [{"params": list(part.weights.values())} for part in self._parts.values()]
        self._optimizer = Soap(groups)

    def _start_feed(self, rng: np.random.Generator) -> None:
        """Called at the start, and after a resume."""
        raise NotImplementedError

    def _initial_parts(self) -> dict[str, Part]:
        raise NotImplementedError

    def _seed_draws(self) -> None:
        rng = np.random.default_rng([self._seed, self._steps])
        torch.manual_seed(int(rng.integers(2**62)))
        self._start_feed(rng)

    def _descend(self, loss: torch.Tensor, steps: int, warm_up_steps: int) -> None:
        """One update, on a loss that took so many env steps."""
        for weight in self._weights.values():
            weight.grad = torch.zeros_like(weight)  # a line gives its vertical weights none
        loss.backward()
        self._steps += steps
        for part, group in zip(self._parts.values(), self._optimizer.param_groups, strict=True):
            torch.nn.utils.clip_grad_norm_(group["params"], part.max_norm)
            group["lr"] = part.rate * self._rate_factor(warm_up_steps)
        self._optimizer.step()

    def _trained_on(self) -> dict[str, Any]:
        return self.settings.describe()

    def policy(self, training: dict[str, Any]) -> NamedWeights:
        weights = {name: values.detach().numpy().copy() for name, values in self._weights.items()}
        return self.kind(weights=weights, settings=self._trained_on(), training=training)

    def state(self) -> dict[str, Any]:
        weights = {name: values.detach() for name, values in self._weights.items()}
        return {"weights": weights, "optimizer": self._optimizer.state_dict(), "steps": self._steps}

    def agent(self) -> Any:
        policy = self.policy({})
        return agent_for(policy)(self.validation_settings, 0, policy=policy)

    def restore(self, state: dict[str, Any]) -> None:
        for name, values in self._weights.items():
            values.data.copy_(state["weights"][name])
        self._optimizer.load_state_dict(state["optimizer"])
        self._steps = state["steps"]
        self._seed_draws()
