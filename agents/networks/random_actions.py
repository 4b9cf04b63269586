"""The floor of the end-to-end envs."""

from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.networks.end_to_end.agent import END_TO_END_FAMILIES, EndToEndAgent
from beam_env import Settings
from beam_env.common.types import Array
from beam_env.wrappers import make_view


@built_in("end-to-end-random", families=END_TO_END_FAMILIES, tracker="none", look=9)
class RandomActions(EndToEndAgent):
    """Uniform actions of the end-to-end env. On an `EndToEnd/` id, `random` stands for this.

    It moves the data beam at random and sends random pilots or probes, so it shows what a learner
    scores in that env before it has learned anything.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, self._draw)
        self.rng = np.random.default_rng(seed)

    def _draw(self, seen: Array) -> Array:
        return self.rng.integers(self._view.action_space.nvec)

    @classmethod
    def _misfit(cls, settings: Settings) -> str | None:
        try:
            make_view(settings)
        except ValueError as error:  # as for pilots on a measured array
            return str(error)
        return None
