"""Flat actions for an env with `variable_pilots`, in which the learner says how many beams to send.

That env's own action is a dictionary of `count` and `beams`, which Stable-Baselines3 cannot take.
Here the count joins the learner's action for the beams, in a space of the same type.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.wrappers.codecs.base import Codec, limited_discrete


class FlatCount:
    """Adds a count to the action for the beams, and takes it out again.

    - A `Box` is flattened, and gains a last entry x from -1 to 1. The count is the whole number
      nearest to (most + 1)^((x + 1) / 2) - 1. On that log scale, a learner's noise explores small
      counts as finely as they need.
    - A `MultiDiscrete` gains a last entry, which is the count.
    - A `Discrete` of n choices becomes n × count + the choice.

    Args:
        beams: The space of the action for the beams.
        most: The largest count.

    Attributes:
        space: The space of the action with the count.
    """

    def __init__(self, beams: spaces.Space, most: int) -> None:
        self._beams = beams
        self._most = most
        self.space: spaces.Space
        if isinstance(beams, spaces.Discrete):
            self.space = limited_discrete(int(beams.n) * (most + 1))
        elif isinstance(beams, spaces.MultiDiscrete):
            self.space = spaces.MultiDiscrete(np.append(beams.nvec, most + 1))
        else:
            assert isinstance(beams, spaces.Box)
            one = np.float32(1)
            self.space = spaces.Box(np.append(beams.low, -one), np.append(beams.high, one))

    def split(self, actions: Array) -> tuple[Array, Array]:
        """Return the counts (envs,) and the actions for the beams, given a batch of actions."""
        if isinstance(self._beams, spaces.Discrete):
            total = self._beams.n * (self._most + 1)
            if not ((actions >= 0) & (actions < total) & (actions % 1 == 0)).all():
                raise ValueError(f"The action must be a whole number from 0 to {total - 1}")
            return np.divmod(actions.astype(np.int64), self._beams.n)
        counts = actions[:, -1]
        if isinstance(self._beams, spaces.Box):
            exponents = (checks.finite("The action", counts).clip(-1, 1) + 1) / 2
            counts = np.rint((self._most + 1.0) ** exponents - 1).astype(np.int64)
        return counts, actions[:, :-1].reshape(len(actions), *self._beams.shape or ())

    def env_action(self, action: Any) -> dict[str, Array]:
        """Return the dictionary for one env's action, if its beams need no translation."""
        counts, beams = self.split(
            checks.shaped("The action", action, self.space.shape or ())[None]
        )
        return {"count": counts[0], "beams": beams[0]}


class CountingCodec(Codec):
    """Lets the learner send only the first of the beams that another codec's action states.

    Args:
        inner: The codec of the same env with a fixed number of pilots.
        num_beams: That number, which is now the most.
    """

    def __init__(self, inner: Codec, num_beams: int) -> None:
        self._inner = inner
        self._count = FlatCount(inner.action_space, num_beams)
        self.recipe = inner.recipe
        self.observation_space = inner.observation_space
        self.action_space = self._count.space

    def observe(self, observations: Array) -> tuple[Array, Any]:
        """Return what the inner codec shows, and its context."""
        return self._inner.observe(observations)

    def actions(self, chosen: Array, context: Any) -> dict[str, Array]:
        """Return the `count` and the `beams` of each env."""
        counts, for_beams = self._count.split(chosen)
        return {"count": counts, "beams": self._inner.actions(for_beams, context)}


def first_action(actions: Any) -> Any:
    """Return the first env's action, given a batch's array or its dictionary of arrays."""
    if isinstance(actions, Mapping):
        return {key: each[0] for key, each in actions.items()}
    return actions[0]
