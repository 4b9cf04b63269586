"""A whole observation in one file, with an argument of its own: how far the episode has come."""

import numpy as np
from gymnasium import spaces

from beam_env.envs.arguments import argument, whole
from beam_env.envs.observations.base import Observation
from beam_env.envs.parts.base import Part


class Stopwatch(Part):
    lap_ttis: int = argument(4, "The time slots of a lap.", whole(1, 100), topic="Toy", rare=True)

    @classmethod
    def idle(cls, settings, given):
        if "lap" not in settings.observations:
            yield ["lap_ttis"], "the lap is not shown. Add it to observations"


class Lap(Observation):
    name = "lap"
    part = Stopwatch

    @classmethod
    def space(cls, settings):
        return spaces.Box(0, 1, (1,), np.float32)

    def of_all(self):
        settings = self.batch.settings
        ttis = self.batch.channel.clock.ttis[:: settings.num_users, None]
        return (ttis % settings.lap_ttis / settings.lap_ttis).astype(np.float32)
