"""The latest reports of Set B, in dB."""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.channels.windows import CEILING_DB, FLOOR_DB, WindowsOfDrive
from beam_env.common.types import Array
from beam_env.envs.observations.base import Observation
from beam_env.envs.parts.base import AnySettings


class Reports(Observation):
    """(history, Set B), the oldest first."""

    name = "reports"

    @classmethod
    def suits(cls, family: Any) -> bool:
        return family.forecasts

    @classmethod
    def is_shown(cls, settings: AnySettings) -> bool:
        return super().is_shown(settings) and settings.num_beams > 0

    @classmethod
    def space(cls, settings: AnySettings) -> spaces.Box:
        return spaces.Box(FLOOR_DB, CEILING_DB, (settings.history, settings.num_beams), np.float32)

    @classmethod
    def of_windows(cls, settings: AnySettings, windows: WindowsOfDrive) -> Array:
        return windows.reports
