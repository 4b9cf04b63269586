"""The paper's beam cycling benchmark."""

from typing import Any

from agents.base import Agent
from beam_env import Settings
from beam_env.common.jit import Array
from beam_env.toolkit import sweep_beams


class SweepOmp(Agent):
    """As many evenly spaced beams as antennas in every TTI, matching pursuit, and no prior."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        settings = self.settings
        self._beams = sweep_beams(settings.num_antennas, settings.num_angles, settings.num_beams)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return {
            "estimator": "omp",
            "num_beams": settings.num_antennas,
            "motion_model": "paper",  # unused, and some models need the MAP estimator
        }

    def design(self, priors: Array) -> Array:
        return self._beams
