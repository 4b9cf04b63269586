"""The floor that any idea should beat."""

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common.types import Array


@built_in("random", roles={"on-grid": Role.COMPARED, "handset": Role.COMPARED}, look=9)
class RandomPhases(Agent):
    """Uniform phases or codewords, new in every TTI."""

    def design(self, priors: Array) -> Array:
        if self.settings.family.measures_powers:
            return self.rng.integers(self.settings.num_angles, size=self.settings.num_beams)
        shape = self.settings.num_antennas, self.settings.num_beams
        return self.rng.uniform(-np.pi, np.pi, shape)
