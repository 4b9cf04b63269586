"""A whole built-in agent in one file."""

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in


@built_in("stare", families=("toy",), tracker="strongest", roles={"on-grid": Role.LEADER})
class Stare(Agent):
    """Sends every pilot at the likeliest angle."""

    def design(self, priors):
        return self._codewords(np.full(self.settings.num_beams, priors[0].argmax()))
