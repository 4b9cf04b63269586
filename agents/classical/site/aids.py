"""Helpers for the agents that use a site's survey or the user's position.

A *survey* holds earlier trajectories past one base station (site), with the position and the power
of every beam at each step. A *fix* is a noisy estimate of the user's position, in metres ahead of
the site and to its left. The observation holds the fix of the time slot that has just ended.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array


def lacks_survey(settings: Settings) -> str | None:
    """A refusal in the form of `Agent.unsuited` if the env has no survey, and otherwise None."""
    if getattr(settings, "survey_drives", 0):
        return None
    return "needs a survey of the site. Use drives with survey_drives (--survey-drives)"


def unsurveyed() -> ValueError:
    """The error for an agent that is asked to act before it has been given a survey."""
    return ValueError("This agent knows no site yet. Call learn_site(env.unwrapped.survey(site))")


def fix_in(observation: Any) -> Array | None:
    """The checked fix (2,) of an observation, or None if the env shows no position."""
    if not isinstance(observation, Mapping) or "position" not in observation:
        return None
    fix = checks.shaped("position", observation["position"], (2,))
    return checks.finite("position", fix.astype(float))


class DeadReckoning:
    """Predicts the user's position in the coming time slot, from its last fix and its velocity.

    Args:
        agility: From 0 to 1. The weight of the newest step between fixes in the velocity, which is
            an exponential moving average of those steps.
    """

    def __init__(self, agility: float) -> None:
        self._agility = checks.number("agility", agility, 0, 1)
        self.reset()

    def reset(self) -> None:
        """Forget the last user."""
        self._fix = np.zeros(2)
        self._step = np.zeros(2)  # the velocity, in metres per time slot
        self._count = 0  # the fixes so far

    def ahead_of(self, fix: Array) -> Array:
        """Take in the newest fix (2,), and return the position one time slot after it."""
        if self._count:
            # The first few steps get equal weights, so that the velocity does not start from 0.
            weight = max(self._agility, 1 / self._count)
            self._step = self._step + weight * (fix - self._fix - self._step)
        self._fix = fix
        self._count += 1
        return fix + self._step
