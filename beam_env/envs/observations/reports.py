"""The prediction env's observation: the latest powers that the user has reported."""

import numpy as np
from gymnasium import spaces

from beam_env.channels.windows import CEILING_DB, FLOOR_DB, WindowsOfDrive
from beam_env.common.types import Array
from beam_env.envs.observations.base import Observation
from beam_env.envs.typed import MergedSettings


class Reports(Observation):
    """The powers of the measured beams in dB, of the shape (history, beams), the oldest first."""

    name = "reports"
    # Only the prediction env offers it. A window is one example of that env, and a drive is one
    # user's recorded trajectory.
    measures = ("windows",)

    @classmethod
    def is_shown(cls, settings: MergedSettings) -> bool:
        """Whether the reports are asked for and exist. `num_beams` counts the measured beams."""
        # With no measured beams, the agent predicts from the position alone.
        return super().is_shown(settings) and settings.num_beams > 0

    @classmethod
    def space(cls, settings: MergedSettings) -> spaces.Box:
        """A box of powers in dB, with a row for each past report and a column for each beam."""
        return spaces.Box(FLOOR_DB, CEILING_DB, (settings.history, settings.num_beams), np.float32)

    @classmethod
    def of_windows(cls, settings: MergedSettings, windows: WindowsOfDrive) -> Array:
        """Return the reports of all the windows of a drive, (windows, history, beams)."""
        return windows.reports
