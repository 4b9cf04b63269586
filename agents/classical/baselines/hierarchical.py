"""The agent `hierarchical`, which splits a sector, keeps the strongest part, and splits that.

The search needs the user's feedback after each training beam (pilot). It is centred on the serving
beam, which is the peak of the tracker's prior. Sectors are counted in codewords of the DFT
codebook, along the two axes (upwards, across) of the array. `SectorAgent` turns them into widened
beams, and measures directions in beamwidths.

From `SectorAgent` come `_layout` and `_sizes`, the numbers of codewords and of antennas along the
two axes, and `_bin_sizes`, the distance between codewords in beamwidths.

Its `_direction` gives the direction of a codeword, and `_chirps` the phases of beams with given
centres and widths. The env's tracker "strongest" serves the strongest beam that was measured.
"""

from typing import Any, NamedTuple

import numpy as np

from agents.catalogue import built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from agents.common.fixed_pilots import fixed_pilots
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import Feedback

_BRANCHING = 4
_STAGES = 3


class _Stage(NamedTuple):
    """How one stage of the search splits a sector. All fields are in codewords."""

    offsets: Array  # (parts, 2), from the sector's centre to those of its parts
    sizes: Array  # (2,), the size of one part
    serving_offset: Array  # (2,), the offset of the part that holds the serving beam


def _stages(settings: Settings, branching: int, count: int) -> list[_Stage]:
    """Plan up to `count` stages, the widest first. The parts of the last are single codewords.

    They are built from the narrowest upwards, which stops once a sector spans the whole codebook.
    """
    branching = checks.whole("branching", branching, 2, 16)
    count = checks.whole("stages", count, 1, 16)
    layout = np.array(settings.antenna_array().layout)  # the codewords along each axis
    sizes = np.ones(2, int)
    stages: list[_Stage] = []
    while len(stages) < count and (sizes < layout).any():
        num_parts = np.minimum(np.ceil(layout / sizes).astype(int), branching)  # along each axis
        places = np.array(list(np.ndindex(*num_parts)))
        offsets = (places - (num_parts - 1) / 2) * sizes
        # The serving beam lies in the middle part. An even split has two of those, and the stages
        # take the upper and the lower in turn, which keeps that beam off the sectors' edges.
        side = (-1) ** len(stages)
        serving_offset = np.where(num_parts % 2 == 0, side * sizes / 2, 0)
        stages.insert(0, _Stage(offsets, sizes, serving_offset))
        sizes = sizes * num_parts
    return stages


def _num_pilots(stages: list[_Stage]) -> int:
    return sum(len(stage.offsets) for stage in stages)


@built_in("hierarchical", families=("pilots",), tracker="strongest", one_path=True, plot_style=11)
class Hierarchical(SectorAgent):
    """Searches from wide beams to narrow ones around the serving beam, with feedback.

    Each stage splits the strongest sector so far into parts, and sends one pilot for each part. The
    search covers branching ** stages codewords along each axis of the array. It sets the env's
    `feedback` and `num_beams` to suit, and the strongest pilot decides the data beam. With the
    default array and options, that takes 12 pilots.

    Without feedback, a time slot has room for only one stage. The agent then sends the likeliest
    sectors of a binary tree, at the finest level where they hold enough of the prior.

    Args:
        branching: The number of parts into which a stage splits a sector, along each axis.
        stages: The most stages in a search.
        overlap: The width of a widened beam, as a multiple of its sector's width.
        confidence: Without feedback, the probability that the sectors sent must hold together.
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
        """Ask for feedback after each pilot, and for as many pilots as all stages send.

        An env that has no argument `feedback` is left as it is.
        """
        if "feedback" not in settings.family.arguments:
            return {}
        pilots = _num_pilots(_stages(settings, branching, stages))
        changes = super().env_changes(settings) | {"feedback": "pilot"}
        return changes | fixed_pilots(settings, pilots)

    def next_pilot(self, seen: Feedback) -> Array:
        """Give the phases (num_antennas, 1) of the next sector of the search.

        `seen` holds the time slot's prior, and the complex `measurement` of each of the
        `pilots_sent` pilots so far.
        """
        serving = checks.distribution("prior", self.settings.angle_prior(seen.prior)).argmax()
        serving_offset = sum(stage.serving_offset for stage in self._stages)
        centre = self._direction(serving) - serving_offset * self._bin_sizes
        # Replay the search on the measurements so far, up to the first part that has none yet.
        amplitudes = np.abs(seen.measurement[: seen.pilots_sent])
        for offsets, sizes, _ in self._stages:
            centres = centre + offsets * self._bin_sizes
            if len(amplitudes) < len(centres):
                return self._sectors(centres[[len(amplitudes)]], sizes)
            centre = centres[amplitudes[: len(centres)].argmax()]
            amplitudes = amplitudes[len(centres) :]
        return self._sectors(centre[None], sizes)  # pilots that are left over repeat the winner

    def design(self, priors: Array) -> Array:
        """Without feedback, give the phases (num_antennas, num_beams) of the likeliest sectors."""
        count = self.settings.num_beams
        masses = priors[0].reshape(self._layout)  # the probability of each sector
        sizes = np.ones(2, int)
        # Merge neighbouring sectors in pairs, until the likeliest `count` of them hold enough.
        while masses.size > 2 * count and np.sort(masses, None)[-count:].sum() < self.confidence:
            axis = ACROSS if masses.shape[ACROSS] >= masses.shape[UPWARDS] else UPWARDS
            masses = np.add.reduceat(masses, np.arange(0, masses.shape[axis], 2), axis)
            sizes[axis] *= 2
        # `np.resize` cuts the ranking to `count` sectors, or repeats it if there are fewer.
        heaviest = np.resize(np.argsort(-masses, None, kind="stable"), count)
        places = np.transpose(np.unravel_index(heaviest, masses.shape))
        return self._sectors((places + 0.5) * sizes * self._bin_sizes, sizes)

    def _sectors(self, centres: Array, sizes: Array) -> Array:
        """The phases for sectors with `centres` in beamwidths and `sizes` in codewords.

        Along an axis where a sector spans one codeword, its beam is not widened.
        """
        widths = np.where(sizes > 1, self.overlap * sizes * self._bin_sizes, 0)
        return self._chirps(centres, np.minimum(widths, self._sizes))
