"""The agent `top-prior`, which points narrow beams of the codebook at the likeliest angles."""

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common.types import Array


@built_in("top-prior", roles={"on-grid": Role.COMPARED}, plot_style=8)
class TopPrior(Agent):
    """Sends the codewords that the tracker's prior finds likeliest.

    With several paths, it takes each path's likeliest codeword, then each one's second, and so on.
    """

    def design(self, priors: Array) -> Array:
        ranked = np.argsort(-priors, kind="stable").T.ravel()  # by rank, and then by path
        distinct = list(dict.fromkeys(ranked.tolist()))
        return self._codewords(np.resize(distinct, self.settings.num_beams))
