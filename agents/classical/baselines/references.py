"""Rows that are told the truth. They show what is left to gain, and are never ranked."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings
from beam_env.common.types import Array


@built_in(
    "told-best",
    tracker="told-best",
    roles={"scene": Role.COMPARED, "handset": Role.COMPARED},
    look=9,
)
class ToldBest(Agent):
    """Always the best codeword, with no pilots."""

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        plain = {"feedback": "tti", "initial_pilots": None, "motion_model": "paper"}
        known = settings.arguments()
        return {**super().env_changes(settings), **{k: v for k, v in plain.items() if k in known}}

    def design(self, priors: Array) -> Array:
        return self._codewords(np.zeros(self.settings.num_beams, int))  # never sent


@built_in("told-last", tracker="told-last", roles={"scene": Role.COMPARED}, look=8)
class ToldLast(ToldBest):
    """The best codeword of the TTI before, with no pilots."""


@built_in("told-past", tracker="told-past", families=("scene",), look=8)
class ToldPast(ToldBest):
    """An oracle of the past: the best codeword near where the earlier best ones were heading."""
