"""What the agents share that need a survey, or that read fixes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array


def lacks_survey(settings: Settings) -> str | None:
    if getattr(settings, "survey_drives", 0):
        return None
    return "needs a survey of the site. Use drives with survey_drives (--survey-drives)"


def unsurveyed() -> ValueError:
    return ValueError("This agent knows no site yet. Call learn_site(env.unwrapped.survey(site))")


def fix_in(observation: Any) -> Array | None:
    if not isinstance(observation, Mapping) or "position" not in observation:
        return None
    fix = checks.shaped("position", observation["position"], (2,))
    return checks.finite("position", fix.astype(float))


class DeadReckoning:
    """Where the user will be in the coming TTI, from its last fix and its smoothed step."""

    def __init__(self, agility: float) -> None:
        """agility: the weight of the newest step."""
        self._agility = checks.number("agility", agility, 0, 1)
        self.reset()

    def reset(self) -> None:
        self._fix, self._step, self._count = np.zeros(2), np.zeros(2), 0

    def ahead_of(self, fix: Array) -> Array:
        if self._count:
            weight = max(self._agility, 1 / self._count)
            self._step = self._step + weight * (fix - self._fix - self._step)
        self._fix, self._count = fix, self._count + 1
        return fix + self._step
