"""The base of the learners of `recurrent` and `hybrid`.

Each is a whole scheme: a network with a memory, which chooses both the pilots and the data beam.
They are trained by truncated backpropagation through time. The memory runs on along a drive (a
user's recorded trajectory), while the gradient is cut after eight time slots (TTIs).
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np
import torch

from agents.learning.algorithms.learner import Learner
from agents.learning.gradients.soap import Soap
from agents.networks.container import NamedWeights, agent_for
from beam_env import Settings

UNROLLED = 8  # the TTIs that one gradient passes through


class WeightGroup(NamedTuple):
    """Weights that share a learning rate, and whose gradient is clipped together."""

    weights: dict[str, torch.Tensor]
    rate: float  # the learning rate, before its schedule
    max_norm: float  # the largest norm of their gradient


class SchemeLearner(Learner):
    """Holds a network's weights by name, with their optimiser.

    Subclasses set `kind`, the class of the network's file. They write `_start_feed`,
    `_initial_groups`, and an `advance` that calls `_descend`.
    """

    keeps_best = True
    kind: ClassVar[type[NamedWeights]]

    def __init__(self, settings: Settings, total_steps: int, seed: int) -> None:
        super().__init__(settings, total_steps, seed)
        self._seed_draws()
        self._groups = self._initial_groups()
        self._weights = {
            name: values.requires_grad_()
            for group in self._groups.values()
            for name, values in group.weights.items()
        }
        groups = [{"params": list(group.weights.values())} for group in self._groups.values()]
        self._optimizer = Soap(groups)

    def _start_feed(self, rng: np.random.Generator) -> None:
        """Start drawing training data with this generator, at the start and after a resume."""
        raise NotImplementedError

    def _initial_groups(self) -> dict[str, WeightGroup]:
        """The weights from which training starts, in named groups."""
        raise NotImplementedError

    def _seed_draws(self) -> None:
        """Seed PyTorch and the data from the steps done, so that a resumed run meets new data."""
        rng = np.random.default_rng([self._seed, self._steps])
        torch.manual_seed(int(rng.integers(2**62)))
        self._start_feed(rng)

    def _descend(self, loss: torch.Tensor, steps: int, warm_up_steps: int) -> None:
        """Update the weights once, on a loss that took `steps` env steps to compute."""
        for weight in self._weights.values():
            # The optimiser needs every gradient, but a linear array uses no vertical weights.
            weight.grad = torch.zeros_like(weight)
        loss.backward()
        self._steps += steps
        for group, options in zip(self._groups.values(), self._optimizer.param_groups, strict=True):
            torch.nn.utils.clip_grad_norm_(options["params"], group.max_norm)
            options["lr"] = group.rate * self._rate_factor(warm_up_steps)
        self._optimizer.step()

    def _trained_on(self) -> dict[str, Any]:
        """The description of the training env that the network's file records."""
        return self.settings.describe()

    def policy(self, training: dict[str, Any]) -> NamedWeights:
        """A NumPy copy of the present weights, as a `kind` that carries the record `training`."""
        weights = {name: values.detach().numpy().copy() for name, values in self._weights.items()}
        return self.kind(weights=weights, settings=self._trained_on(), training=training)

    def state(self) -> dict[str, Any]:
        """The weights, the optimiser's state and the count of steps, for a checkpoint."""
        weights = {name: values.detach() for name, values in self._weights.items()}
        return {"weights": weights, "optimizer": self._optimizer.state_dict(), "steps": self._steps}

    def agent(self) -> Any:
        """An agent that plays the present weights in the validation env."""
        policy = self.policy({})
        # `agent_for` gives the agent's class, and the 0 is the agent's seed.
        return agent_for(policy)(self.validation_settings, 0, policy=policy)

    def restore(self, state: dict[str, Any]) -> None:
        """Continue from what `state` returned, and reseed the random draws."""
        for name, values in self._weights.items():
            values.data.copy_(state["weights"][name])
        self._optimizer.load_state_dict(state["optimizer"])
        self._steps = state["steps"]
        self._seed_draws()
