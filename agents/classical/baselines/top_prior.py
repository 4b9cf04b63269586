"""The agent `top-prior`, which points narrow beams of the codebook at the likeliest angles."""

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common.types import Array


@built_in("top-prior", shown_by_default={"on-grid": Role.COMPARED}, plot_style=8)
class TopPrior(Agent):
    """Sends the codewords that the tracker's prior finds likeliest.

    With several paths, it takes each path's likeliest codeword, then each one's second, and so on.
    """

    def design(self, priors: Array) -> Array:
        """Send the likeliest distinct codewords under `priors`, which is (paths, codewords).

        The result is phases (antennas, pilots), or the codewords' indices in an env that measures
        powers.
        """
        ranked = np.argsort(-priors, kind="stable").T.ravel()  # by rank, and then by path
        distinct = list(dict.fromkeys(ranked.tolist()))
        # `num_beams` is the number of pilots or probes per time slot.
        return self._codewords(np.resize(distinct, self.settings.num_beams))
