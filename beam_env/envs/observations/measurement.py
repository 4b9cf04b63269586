"""What the last pilots or probes measured. It is 0 after a reset, and for a missing reading."""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.observations.base import Observation
from beam_env.envs.parts.base import AnySettings, Batch

_LARGEST = 1e30


class Measurement(Observation):
    """Linear powers, or each pilot's real and imaginary part."""

    name = "measurement"

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._shape = (-1, *self.space(batch.settings).shape)

    @classmethod
    def suits(cls, family: Any) -> bool:
        return not family.forecasts

    @classmethod
    def space(cls, settings: AnySettings) -> spaces.Box:
        users = (settings.num_users,) if settings.family.leading_axis == "users" else ()
        if settings.family.measures_powers:
            return spaces.Box(0, _LARGEST, (*users, settings.num_beams), np.float32)
        return spaces.Box(-_LARGEST, _LARGEST, (*users, settings.num_beams, 2), np.float32)

    def begin(self, rows: Array) -> None:
        self.batch.sounding.measurement[rows] = 0

    def of_all(self) -> Array:
        values = np.nan_to_num(self.batch.sounding.measurement.view(float))
        return values.clip(-_LARGEST, _LARGEST).reshape(self._shape).astype(np.float32)
