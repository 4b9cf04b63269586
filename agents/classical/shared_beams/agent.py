"""The agent `shared-beams`: how many pilots a cell sends, and with which beams."""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.budgeted.beams import coded_beams
from agents.classical.budgeted.directions import directions_of
from agents.classical.budgeted.energy import WaterFilling
from agents.classical.budgeted.levels import levels_of
from agents.classical.budgeted.price import Price
from beam_env.common import checks
from beam_env.common.types import Array

_TINY = 1e-20


@built_in("shared-beams", families=("cell",), shown_by_default={"cell": Role.LEADER}, plot_style=0)
class SharedBeams(Agent):
    """Designs one set of pilots for all the users of a cell, and sends as many as are worth it.

    Args:
        horizon: The number of time slots for which a gain in rate is taken to last. A higher value
            sends more pilots. Values from 0.5 to 3 are sensible.
        threshold_db: The SINR, summed over the pilots, at which a ray is taken to be found half of
            the time. Values from 3 to 10 are sensible.
        interference: The power of the other rays, as a fraction of the strongest one's. Values from
            0.2 to 2 are sensible.
    """

    serves_all_users = True

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        horizon: float = 1.2,
        threshold_db: float = 7.0,
        interference: float = 0.8,
    ) -> None:
        super().__init__(env, seed)
        threshold = 10 ** (checks.number("threshold_db", threshold_db, -20, 40) / 10)
        interference = checks.number("interference", interference, 0, 100)
        self._price = Price(self.settings, horizon)
        self._directions = directions_of(self.settings.antenna_array())
        self._levels = levels_of(self.settings)
        snrs = self._levels.snrs
        sinrs = snrs / (1 + interference * snrs) if self._levels.has_other_rays else snrs
        self._rates = self._price.rates(self.settings.num_antennas * snrs).astype(np.float32)
        self._water_filling = WaterFilling(
            self._directions, sinrs / threshold, self._rates, self.settings.num_beams
        )

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Give the phases (num_antennas, pilots) for the beliefs of all users."""
        masses = np.array([self._levels.masses(own) for own in belief])
        ideal_rate = float(self._rates @ masses.sum((0, 2))) + _TINY
        in_beam = (self._directions.overlaps @ masses.sum(0).T).T
        beam_rates = self._directions.overlaps @ (self._rates @ masses).T
        ranking = self._water_filling.rank(in_beam)
        count = self.settings.num_beams
        counts = np.arange(count + 1)
        entropy = max(float(-(priors * np.log(priors + _TINY)).sum(1).mean()), np.log(2))
        useful = counts * np.exp(-entropy / np.maximum(counts - 1, 1e-3))
        if self._price.applies:
            blind_rate = float(beam_rates.max(0).sum())
            found = np.interp(useful, ranking.spent, ranking.found, left=0) / ideal_rate
            count = self._price.best_count(blind_rate + found * (ideal_rate - blind_rate))
        if count == 0:
            return np.zeros((self.settings.num_antennas, 0))
        energies = self._water_filling.energies(ranking, max(useful[count], 0.2))
        return coded_beams(self._directions, energies, beam_rates.sum(1), count, self.rng)
