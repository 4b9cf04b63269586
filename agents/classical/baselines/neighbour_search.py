"""The search that standards use between sweeps: try the serving beam's neighbours."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

_PILOTS, _STRIDE = 9, 2  # the best on the shipped Munich drives
_MEASURED_STRIDE = 4  # the best on DeepSense 6G's training drives, whose beams overlap more


@built_in(
    "neighbour-search",
    tracker="strongest",
    one_path=True,
    roles={"scene": Role.COMPARED, "selection": Role.COMPARED},
    look=4,
)
class NeighbourSearch(Agent):
    """Probes the serving codeword and the nearest ones, `stride` apart, and keeps the strongest.

    Where the probes do not reach all equally near neighbours, those take turns.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        stride: int | None = None,
        pilots: int | None = None,
    ) -> None:
        super().__init__(env, seed)
        usual = _STRIDE if self.settings.powers is None else _MEASURED_STRIDE
        stride = usual if stride is None else stride
        self.stride, self._turn = checks.whole("stride", stride, 1, checks.MAX_ANGLES), 0
        self._array = self.settings.antenna_array()

    @classmethod
    def env_changes(cls, settings: Settings, pilots: int | None = None) -> dict[str, Any]:
        pays_for_pilots = settings.family.ranked_by == "spectral_efficiency"
        count = pilots or (_PILOTS if pays_for_pilots else settings.num_beams)
        return {**super().env_changes(settings), "num_beams": count}

    def reset(self) -> None:
        self._turn = 0

    def design(self, priors: Array) -> Array:
        words, self._turn = np.arange(priors.shape[1]), self._turn + 1
        distance = self._array.distance(words, priors[0].argmax())
        order = np.lexsort((words * (-1) ** self._turn, distance, distance % self.stride > 0))
        return self._codewords(np.resize(order, self.settings.num_beams))
