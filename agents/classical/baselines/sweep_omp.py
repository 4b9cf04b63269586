"""The agents `sweep-omp` and `periodic-sweep`, which sweep all directions and use no prior.

`sweep-omp` is the beam cycling benchmark of the paper that the envs follow (docs/models/paper.md).
Both agents select the env's tracker "omp", which finds the user's angle from one sweep by
orthogonal matching pursuit.
"""

from typing import Any

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings
from beam_env.common.types import Array

_PERIOD = 2  # this did best on the shipped ray-traced trajectories of Munich


@built_in(
    "sweep-omp",
    families=("pilots",),
    tracker="omp",
    shown_by_default={"off-grid": Role.COMPARED},
    plot_style=5,
)
class SweepOmp(Agent):
    """Sweeps all directions in every time slot, and finds the user by matching pursuit.

    It sends as many evenly spaced beams as there are antennas, and sets the env's `num_beams` to
    that number. It makes no use of earlier time slots.

    It is one of the paper's baselines. Its tracker, "omp", is orthogonal matching pursuit.
    """

    def __init__(self, env: Any, seed: int | None = None) -> None:
        super().__init__(env, seed)
        self._beams = self.settings.antenna_array().sweep(self.settings.num_beams)

    @classmethod
    def env_changes(cls, settings: Settings) -> dict[str, Any]:
        """Select the agent's tracker, and one pilot for each antenna in every time slot."""
        return {
            **super().env_changes(settings),
            "num_beams": settings.num_antennas,
            # The tracker "omp" never predicts the user's motion, so the env would refuse it with
            # `motion_model="online"`, which learns that motion. The model is therefore reset to the
            # default, "paper", a random walk. How the user really moves does not change.
            "motion_model": "paper",
        }

    def design(self, priors: Array) -> Array:
        """Give the sweep's fixed phases (antennas, pilots), whatever the `priors`."""
        return self._beams


@built_in(
    "periodic-sweep",
    families=("pilots",),
    tracker="omp",
    shown_by_default={"scene": Role.COMPARED},
    plot_style=3,
)
class PeriodicSweep(SweepOmp):
    """Sweeps as `sweep-omp` does, but only now and then, and holds the data beam in between.

    Args:
        period: The number of time slots from one sweep to the next. It sets the env's
            `sounding_period`.
    """

    def __init__(self, env: Any, seed: int | None = None, *, period: int = _PERIOD) -> None:
        super().__init__(env, seed)  # `period` takes effect through `env_changes`

    @classmethod
    def env_changes(cls, settings: Settings, period: int = _PERIOD) -> dict[str, Any]:
        """Set up the env as `sweep-omp` does, but with pilots only once in `period` time slots."""
        changes = super().env_changes(settings) | {"sounding_period": period}
        if settings.feedback != "tti":
            changes["feedback"] = "tti"  # a whole sweep is one step of the env
        return changes
