"""The oracles `told-best`, `told-last` and `told-past`, which are told the true best beam.

They show how much is left to gain, and are never ranked against other agents. The trackers of the
same names do the work inside the env, because an agent cannot see the truth. The classes here only
select those trackers, and return an action that the env never sends.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings
from beam_env.common.types import Array


@built_in(
    "told-best",
    tracker="told-best",
    shown_by_default={"scene": Role.COMPARED, "handset": Role.COMPARED, "cell": Role.COMPARED},
    plot_style=9,
)
class ToldBest(Agent):
    """An oracle that always serves the best codeword, and sends no pilots."""

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Select the oracle's own tracker, and undo arguments that it cannot use."""
        # An oracle neither measures nor predicts, so these go back to their defaults.
        defaults = {"feedback": "tti", "initial_pilots": None, "motion_model": "paper"}
        # `feedback="tti"` is one report per time slot, and "paper" is the plain random walk. Only
        # the arguments that this env has are set.
        known = settings.arguments()
        restored = {name: value for name, value in defaults.items() if name in known}
        return super().env_changes(settings) | restored

    def design(self, priors: Array) -> Array:
        """Give codeword 0 for every beam, whatever the `priors`, as the env needs an action."""
        # `num_beams` is the number of pilots or probes per time slot.
        return self._codewords(np.zeros(self.settings.num_beams, int))  # never sent


@built_in("told-last", tracker="told-last", shown_by_default={"scene": Role.COMPARED}, plot_style=8)
class ToldLast(ToldBest):
    """An oracle that serves the best codeword of the previous time slot, and sends no pilots."""


@built_in("told-past", tracker="told-past", families=("scene",), plot_style=8)
class ToldPast(ToldBest):
    """An oracle that serves the best codeword near where the earlier best ones were heading.

    It is told every earlier best beam, and which is the best within two codewords of their
    continuation. So it follows smooth motion, and misses a sudden jump. It sends no pilots.

    It shows roughly how much better tracking could still win, but it is not an upper bound.
    """
