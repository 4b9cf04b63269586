"""The handset env's version of `neighbour-search`, which also remembers what was strong lately.

A *pair* is a beam of the handset together with a beam of the base station. Its index is the
handset's beam times the number of base station beams, plus the base station's beam. In each time
slot `design` names the pairs to measure (probes). `serve` then receives their linear SNRs, and
returns the strongest as the serving pair. The agent does not use the env's tracker.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array

# The steps from the serving pair to its neighbours, with those that help most often first. Each is
# (beams around the handset, base station's beams downwards, base station's beams across).
_NEIGHBOURS = np.array(
    [
        *((0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)),
        *((2, 0, 0), (-2, 0, 0), (1, 0, 1), (-1, 0, -1), (1, 0, -1), (-1, 0, 1)),
    ]
)
_NUM_NEAREST = 6  # the neighbours that are a single step away
# The handset may have turned since a report. So a pair's score includes this fraction of the
# strongest memory of any pair with the same beam of the base station (site).
_SAME_SITE_BEAM = 0.3
_LEAST_SCORE = 1e-4  # gives pairs that were never heard a chance
# Reports are remembered relative to the strongest plus this SNR (20 dB), so that the best of a weak
# lot is not remembered as strong.
_STRONG_SNR = 100


@built_in(
    "neighbour-search",
    families=("handset",),
    tracker="none",
    shown_by_default={"handset": Role.YARDSTICK},
)
class PairNeighbourSearch(Agent):
    """Measures the serving pair of beams, its neighbours, and pairs that were strong lately.

    A pair is a beam of the handset together with a beam of the base station. The strongest pair
    that was measured carries the data.

    Args:
        search_share: The fraction of the measurements that search beyond the neighbours.
        lost_db: If the strongest report has a lower SNR than this, in dB, then all measurements but
            that of the serving pair go to the search.
        memory: The factor, from 0 to 1, by which a remembered power falls in each time slot.
        curiosity: The scale of the Gumbel noise on the logarithm of the remembered powers. At 0 the
            search takes the strongest, and a higher value makes it more random.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        search_share: float = 0.43,
        lost_db: float = -9.9,
        memory: float = 0.84,
        curiosity: float = 0.62,
    ) -> None:
        super().__init__(env, seed)
        # `num_beams` is the number of pairs that are measured per time slot.
        count = self.settings.num_beams
        searches = round(checks.number("search_share", search_share, 0, 1) * count)
        # The serving pair counts as one of these.
        self._num_near = min(max(count - searches, 1), len(_NEIGHBOURS))
        self._lost_snr = 10 ** (checks.number("lost_db", lost_db, -200, 200) / 10)
        self._memory = checks.number("memory", memory, 0, 1)
        self._curiosity = checks.number("curiosity", curiosity, 0, 100)
        pairs: Any = self.settings.antenna_array()
        self._shape = (pairs.handset.num_beams, *pairs.site_layout)  # the axes of `_NEIGHBOURS`
        self.reset()

    def reset(self) -> None:
        """Forget the powers that were heard, and whether the user was lost."""
        # The remembered powers, from 0 to 1, of shape (handset beams, base station beams).
        self._heard: Any = None
        self._is_lost = False
        self._turn = 0  # how far the list of the nearest neighbours has been rotated

    def _neighbours(self) -> list[int]:
        """The serving pair and its neighbours. The nearest take turns if not all of them fit."""
        places = np.add(np.unravel_index(self._serving, self._shape), _NEIGHBOURS)
        # The handset's beams form a circle, whereas the base station's grid has edges.
        pairs = np.ravel_multi_index(tuple(places.T), self._shape, mode=("wrap", "clip", "clip"))
        serving, *others = dict.fromkeys(pairs.tolist())
        count = 0 if self._is_lost else self._num_near - 1
        self._turn += count
        nearest = np.roll(others[:_NUM_NEAREST], -self._turn).tolist()
        return [serving, *(nearest + others[_NUM_NEAREST:])[:count]]

    def design(self, priors: Array) -> Array:
        """Give the indices of the pairs to measure: the serving pair's neighbourhood, then others.

        `priors` is (1, pairs). It is read only in an episode's first call, to start the remembered
        powers.
        """
        if self._heard is None:  # an episode's first observation is a sweep of all pairs
            self._heard = priors[0].reshape(self._shape[0], -1) / priors.max()
            self._serving = int(priors[0].argmax())
        near = self._neighbours()
        scores = np.log(self._heard + _SAME_SITE_BEAM * self._heard.max(0) + _LEAST_SCORE).ravel()
        scores += self._curiosity * self.rng.gumbel(size=len(scores))
        scores[near] = -np.inf
        count = self.settings.num_beams
        # The neighbours come first, and the best-scoring other pairs fill the remaining probes.
        self._probes = np.resize([*near, *np.argsort(-scores)[:count]], count)
        return self._probes

    def serve(self, measurement: Array) -> int:
        """Remember the linear SNRs of the last probes, and return the strongest pair's index."""
        strongest = measurement.max()
        self._heard *= self._memory
        self._heard.flat[self._probes] = measurement / (strongest + _STRONG_SNR)
        self._is_lost = strongest < self._lost_snr
        self._serving = int(self._probes[measurement.argmax()])
        return self._serving

    def rank_beams(self) -> Array:
        """A score for each pair, higher for better ones, from which top-K accuracy is found."""
        return self._heard.ravel()
