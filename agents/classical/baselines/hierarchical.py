"""A hierarchical search: split a sector, keep the strongest part, and split that."""

from typing import Any, NamedTuple

import numpy as np

from agents.catalogue import built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import Feedback

_BRANCHING, _STAGES = 4, 3


class _Stage(NamedTuple):
    """How a sector is split, in codewords upwards and across."""

    offsets: Array  # (parts, 2), from the sector's centre to those of its parts
    sizes: Array  # (2,), of one part
    home: Array  # (2,), the offset of the part that holds the serving beam


def _stages(settings: Settings, branching: int, count: int) -> list[_Stage]:
    """From the widest. The last one's parts are codewords, and none follows a full turn."""
    branching = checks.whole("branching", branching, 2, 16)
    layout = np.array(settings.antenna_array().layout)
    sizes = np.ones(2, int)
    stages: list[_Stage] = []
    while len(stages) < checks.whole("stages", count, 1, 16) and (sizes < layout).any():
        split = np.minimum(np.ceil(layout / sizes).astype(int), branching)
        places = np.array(list(np.ndindex(*split)))
        # Of two middle parts they take turns, which keeps the serving beam off the sectors' edges.
        home = (split % 2 == 0) * (-1) ** len(stages) * sizes / 2
        stages.insert(0, _Stage((places - (split - 1) / 2) * sizes, sizes, home))
        sizes = sizes * split
    return stages


def _num_pilots(stages: list[_Stage]) -> int:
    return sum(len(stage.offsets) for stage in stages)


@built_in("hierarchical", families=("pilots",), tracker="strongest", one_path=True, look=11)
class Hierarchical(SectorAgent):
    """Searches from wide beams to narrow ones round the serving beam, with feedback.

    Each of the `stages` splits the strongest sector so far in `branching` parts along each axis.
    So the search covers branching ** stages codewords, with a pilot for each part.

    Without feedback a TTI has room for one stage. It then sends the heaviest sectors of a binary
    tree, at the finest level where those hold `confidence` of the prior.

    overlap: beams are this much wider than their sectors.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        branching: int = _BRANCHING,
        stages: int = _STAGES,
        overlap: float = 1.0,
        confidence: float = 0.8,
    ) -> None:
        super().__init__(env, seed)
        self._stages = _stages(self.settings, branching, stages)
        self.overlap = checks.number("overlap", overlap, 0, 100)
        self.confidence = checks.number("confidence", confidence, 0, 1)
        pilots = _num_pilots(self._stages)
        if self.settings.feedback == "pilot" and self.settings.num_beams < pilots:
            raise ValueError(
                f"This search takes {pilots} pilots, but num_beams is {self.settings.num_beams}. "
                "Apply agents.env_changes, or lower branching or stages"
            )

    @classmethod
    def env_changes(
        cls, settings: Settings, branching: int = _BRANCHING, stages: int = _STAGES
    ) -> dict[str, Any]:
        if "feedback" not in settings.family.arguments:
            return {}
        pilots = _num_pilots(_stages(settings, branching, stages))
        return {**super().env_changes(settings), "feedback": "pilot", "num_beams": pilots}

    def next_pilot(self, seen: Feedback) -> Array:
        serving = checks.distribution("prior", self.settings.angle_prior(seen.prior)).argmax()
        centre = self._direction(serving) - sum(s.home for s in self._stages) * self._bin_sizes
        powers = np.abs(seen.measurement[: seen.pilots_sent])
        for offsets, sizes, _ in self._stages:
            centres = centre + offsets * self._bin_sizes
            if len(powers) < len(centres):
                return self._sectors(centres[[len(powers)]], sizes)
            centre = centres[powers[: len(centres)].argmax()]
            powers = powers[len(centres) :]
        return self._sectors(centre[None], sizes)  # a pilot that the search does not need

    def design(self, priors: Array) -> Array:
        count = self.settings.num_beams
        masses = priors[0].reshape(self._layout)
        sizes = np.ones(2, int)
        while masses.size > 2 * count and np.sort(masses, None)[-count:].sum() < self.confidence:
            axis = ACROSS if masses.shape[ACROSS] >= masses.shape[UPWARDS] else UPWARDS
            masses = np.add.reduceat(masses, np.arange(0, masses.shape[axis], 2), axis)
            sizes[axis] *= 2
        heaviest = np.resize(np.argsort(-masses, None, kind="stable"), count)
        places = np.transpose(np.unravel_index(heaviest, masses.shape))
        return self._sectors((places + 0.5) * sizes * self._bin_sizes, sizes)

    def _sectors(self, centres: Array, sizes: Array) -> Array:
        """Beams for sectors of these sizes in codewords. A sector of one gets its narrow beam."""
        widths = np.where(sizes > 1, self.overlap * sizes * self._bin_sizes, 0)
        return self._chirps(centres, np.minimum(widths, self._sizes))
