"""Codewords at the likeliest angles."""

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common.types import Array


@built_in("top-prior", roles={"on-grid": Role.COMPARED}, look=8)
class TopPrior(Agent):
    """Points a beam at each of the `num_beams` likeliest bins. Paths take the beams in turn."""

    def design(self, priors: Array) -> Array:
        settings = self.settings
        ranked = np.argsort(-priors, kind="stable").T.ravel()
        bins = np.resize(list(dict.fromkeys(ranked.tolist())), settings.num_beams)
        return self._codewords(bins)
