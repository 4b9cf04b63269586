"""The floor that any idea should beat."""

import numpy as np

from agents.base import Agent
from beam_env.common.jit import Array


class RandomPhases(Agent):
    """Uniform phases, new in every TTI."""

    def design(self, priors: Array) -> Array:
        shape = self.settings.num_antennas, self.settings.num_beams
        return self.rng.uniform(-np.pi, np.pi, shape)
