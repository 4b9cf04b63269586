"""An agent that acts at random in an end-to-end env, as the lowest baseline for learners.

In an end-to-end env, one action chooses both the data beam and the next pilots.
"""

from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.networks.end_to_end.agent import END_TO_END_FAMILIES, EndToEndAgent
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.wrappers import make_view


# With `tracker="none"` the env runs no filter. `plot_style` picks a colour and a marker.
@built_in("end-to-end-random", families=END_TO_END_FAMILIES, tracker="none", plot_style=9)
class RandomActions(EndToEndAgent):
    """Uniform actions of the end-to-end env. On an `EndToEnd/` id, `random` stands for this.

    It moves the data beam at random and sends random pilots or probes, so it shows what a learner
    scores in that env before it has learned anything.

    Args:
        action: The form of the action: "multi-discrete", "box" or "discrete". By default it is the
            env's.
    """

    def __init__(self, env: Any, seed: int | None = None, *, action: str | None = None) -> None:
        # The base class calls `_draw` for each action, where it would call a trained policy.
        super().__init__(env, self._draw, action=action)
        self.rng = np.random.default_rng(seed)

    def _draw(self, observation: Array) -> Any:
        """A uniform action, whatever the observation is."""
        return self._form.sample(self.rng)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        """Why the env has no end-to-end form, or None if it has one."""
        try:
            # This builds the end-to-end observations and actions, only to see whether that fails.
            make_view(settings)
        except ValueError as error:  # for example, pilots need an ideal array
            return str(error)
        return None
