"""A whole source of rays in one file: a user who circles the site."""

import numpy as np

from beam_env.channels.base import Channel, register_channel


@register_channel("circling")
class Circling(Channel):
    period = 0.1
    frequency = 28e9

    def reset(self, rng):
        self.azimuth = rng.uniform(-0.7, 0.3)

    def rays(self):
        self.azimuth += 0.02
        departure = {"zenith_t": 1.7, "azimuth_t": self.azimuth}
        arrival = {"zenith_r": np.pi - 1.7, "azimuth_r": self.azimuth + np.pi}
        return {"gain": 2e-5, **departure, **arrival}
