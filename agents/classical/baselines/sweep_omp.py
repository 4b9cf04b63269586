"""The paper's beam cycling benchmark."""

from typing import Any

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings
from beam_env.common.types import Array

_PERIOD = 2  # the best on the shipped Munich drives


@built_in(
    "sweep-omp", families=("pilots",), tracker="omp", roles={"off-grid": Role.COMPARED}, look=5
)
class SweepOmp(Agent):
    """As many evenly spaced beams as antennas in every TTI, matching pursuit, and no prior."""

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._beams = self.settings.antenna_array().sweep(self.settings.num_beams)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        return {
            **super().env_changes(settings),
            "num_beams": settings.num_antennas,
            "motion_model": "paper",  # unused, and some models need the MAP estimator
        }

    def design(self, priors: Array) -> Array:
        return self._beams


@built_in(
    "periodic-sweep", families=("pilots",), tracker="omp", roles={"scene": Role.COMPARED}, look=3
)
class PeriodicSweep(SweepOmp):
    """The same sweep in every `period`-th TTI, with the data beam held in between."""

    def __init__(self, env: Any, seed: int | None = None, *, period: int = _PERIOD) -> None:
        super().__init__(env, seed)

    @classmethod
    def env_changes(cls, settings: Settings, period: int = _PERIOD) -> dict[str, Any]:
        at_once = {"feedback": "tti"} if settings.feedback != "tti" else {}
        return {**super().env_changes(settings), "sounding_period": period, **at_once}
