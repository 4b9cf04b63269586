"""The agent `blind-sweep`, whose pilots cover a cell without regard to where its users are.

Directions and widths are in beamwidths, from a narrow beam's peak to its first null, along the two
axes (upwards, across) of the array. Along an axis with N antennas, directions repeat after N
beamwidths, and 0 is broadside. From `SectorAgent` come `_sizes`, the numbers of antennas along the
two axes, and `_chirps`, the phases of widened beams. `_ttis` counts the time slots.
"""

from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.classical.baselines.sectors import ACROSS, UPWARDS, SectorAgent
from beam_env.common import checks
from beam_env.common.types import Array

# The multiples of these irrational numbers, less their whole parts, spread evenly from 0 to 1.
_SHIFT_ACROSS = (5**0.5 - 1) / 2
_SHIFT_UPWARDS = 2**0.5 - 1


@built_in("blind-sweep", families=("cell",), shown_by_default={"cell": Role.COMPARED}, plot_style=3)
class BlindSweep(SectorAgent):
    """Sweeps a cell with evenly spaced beams that all users hear, like 5G NR's SSB.

    It ignores the beliefs, and sends the env's `num_beams` pilots in every time slot. Each slot's
    beams fall into the gaps that the earlier ones have left, so narrow beams also reach every
    direction in time. On a planar array, the beams take different elevations in turn. The env's
    trackers choose the data beams.

    Args:
        width: The width of each beam, as a multiple of the distance between neighbouring beams.
            No beam is narrower than a codeword, so 0 gives a sweep of narrow beams.
        sector: The fraction of all horizontal directions that is swept, around broadside. With
            antennas half a wavelength apart, it is the sine of the angle at the sector's edge.
    """

    serves_all_users = True

    def __init__(
        self, env: Any, seed: int | None = None, *, width: float = 1.5, sector: float = 0.9
    ) -> None:
        super().__init__(env, seed)
        self.width = checks.number("width", width, 0, checks.MAX_BEAMS)
        self.sector = checks.number("sector", sector, 0.01, 1)

    def design(self, priors: Array) -> Array:
        """Give the phases (antennas, pilots) of this time slot's sweep, whatever the `priors`."""
        self._ttis += 1
        count = self.settings.num_beams
        numbers = np.arange(count)
        spacing = self.sector * self._sizes[ACROSS] / count
        centres = np.zeros((count, 2))
        centres[:, ACROSS] = (numbers - count / 2 + self._ttis * _SHIFT_ACROSS % 1) * spacing
        centres[:, UPWARDS] = (numbers + self._ttis) * _SHIFT_UPWARDS % 1 * self._sizes[UPWARDS]
        # A beam's height is to the array's as its width is, or more, since one row of beams has
        # to cover all elevations.
        widths = np.minimum(self.width * np.array([self._sizes[UPWARDS], spacing]), self._sizes)
        phases = self._chirps(centres, widths)
        # Neighbouring beams are widened in opposite senses, so that the phases of their
        # measurements tell directions apart.
        straight = self._chirps(centres, np.zeros(2))
        return np.where(numbers % 2, phases, 2 * straight - phases)
