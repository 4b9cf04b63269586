"""A whole built-in agent in one file."""

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in


@built_in(
    "stare", families=("toy",), tracker="strongest", shown_by_default={"on-grid": Role.LEADER}
)
class Stare(Agent):
    """Sends every pilot at the likeliest angle.

    Args:
        offset: How many codewords beside that angle to aim instead.
    """

    def __init__(self, env, seed=None, *, offset=0):  # each further keyword is an option
        super().__init__(env, seed)
        self.offset = offset

    def design(self, priors):
        codeword = (priors[0].argmax() + self.offset) % self.settings.num_angles
        return self._codewords(np.full(self.settings.num_beams, codeword))
