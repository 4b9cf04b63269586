"""Between sweeps, an engineer tries the neighbours at both ends and remembers what was strong."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env.common import checks
from beam_env.common.types import Array

# Steps round the handset, down and across, with those that help most often first.
_NEIGHBOURS = np.array(
    [
        *((0, 0, 0), (1, 0, 0), (-1, 0, 0), (0, 0, 1), (0, 0, -1), (0, 1, 0), (0, -1, 0)),
        *((2, 0, 0), (-2, 0, 0), (1, 0, 1), (-1, 0, -1), (1, 0, -1), (-1, 0, 1)),
    ]
)


@built_in(
    "neighbour-search", families=("handset",), tracker="none", roles={"handset": Role.YARDSTICK}
)
class PairNeighbourSearch(Agent):
    """Probes the serving pair and its neighbours, and spends the rest on a fading memory.

    search_share: of the probes, those that go to pairs beyond the neighbours.
    lost_db: under this SNR, all but the serving pair do.
    memory: what a report is still worth a TTI later. curiosity: how much chance sways the search.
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
        count = self.settings.num_beams
        searches = round(checks.number("search_share", search_share, 0, 1) * count)
        self._num_near = min(max(count - searches, 1), len(_NEIGHBOURS))
        self._lost = 10 ** (checks.number("lost_db", lost_db, -200, 200) / 10)
        self._memory = checks.number("memory", memory, 0, 1)
        self._curiosity = checks.number("curiosity", curiosity, 0, 100)
        pairs: Any = self.settings.antenna_array()
        self._shape = (pairs.handset.num_beams, *pairs.site_layout)
        self.reset()

    def reset(self) -> None:
        self._heard: Any = None  # (handset beams, site beams): fading powers, of at most 1
        self._is_lost = False
        self._turn = 0

    def _neighbours(self) -> list[int]:
        """Where the probes do not reach all six nearest, those take turns."""
        places = np.add(np.unravel_index(self._serving, self._shape), _NEIGHBOURS)
        pairs = np.ravel_multi_index(tuple(places.T), self._shape, mode=("wrap", "clip", "clip"))
        serving, *others = dict.fromkeys(pairs.tolist())
        count = 0 if self._is_lost else self._num_near - 1
        self._turn += count
        nearest = np.roll(others[:6], -self._turn).tolist()
        return [serving, *(nearest + others[6:])[:count]]

    def design(self, priors: Array) -> Array:
        if self._heard is None:
            self._heard = priors[0].reshape(self._shape[0], -1) / priors.max()
            self._serving = int(priors[0].argmax())
        near = self._neighbours()
        # The handset may have turned, so a base station's beam speaks for all of its pairs.
        promise = np.log(self._heard + 0.3 * self._heard.max(0) + 1e-4).ravel()
        promise += self._curiosity * self.rng.gumbel(size=len(promise))
        promise[near] = -np.inf
        self._probes = np.resize(
            [*near, *np.argsort(-promise)[: self.settings.num_beams]], self.settings.num_beams
        )
        return self._probes

    def serve(self, measurement: Array) -> int:
        strongest = measurement.max()
        self._heard *= self._memory
        self._heard.flat[self._probes] = measurement / (strongest + 100)  # 20 dB is strong
        self._is_lost = strongest < self._lost
        self._serving = int(self._probes[measurement.argmax()])
        return self._serving

    def rank_beams(self) -> Array:
        return self._heard.ravel()
