"""The agent `shared-beams`: how many pilots a cell sends, and with which beams.

In each time slot the agent does the following:

1. It adds up what the users need of the pilots in each direction (`needs.py`).
2. It finds which fraction of that need each number of pilots meets, if their energy goes where it
   is worth the most (`budgeted/energy.py`).
3. It takes that to be the fraction that they win of the difference between the users' total rate
   without pilots and with perfect knowledge. It sends the number that leaves the most rate once the
   pilots are paid for (`budgeted/price.py`).
4. It makes that many beams, which together have the chosen energies (`budgeted/beams.py`). No pilot
   belongs to one user: each has lobes towards all of them.

The agent reads only the beliefs and the env's settings. The env's trackers pick the data beams.

The form of these rules, their constants and the options' defaults were chosen by hand, with about
1,100 episodes on the training sites of the task `cell`, and checked on its validation sites. That
is more than the rivals had, and comes on top of the tuning that is equal for all.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from agents.classical.budgeted.beams import coded_beams
from agents.classical.budgeted.directions import directions_of
from agents.classical.budgeted.energy import LEAST_BUDGET, WaterFilling, useful_pilots
from agents.classical.budgeted.levels import levels_of
from agents.classical.budgeted.price import Price
from agents.classical.shared_beams.needs import kinds_of_ray, summed_needs, updated_busy
from beam_env.common import checks
from beam_env.common.types import Array

_INTERFERENCE = 0.5  # the power of a user's other rays, as a fraction of its strongest one's
# Phase shifters flatten a pattern, so the wanted energies are first raised to this power.
_CONTRAST = 1.4
_TINY = 1e-20


@built_in("shared-beams", families=("cell",), shown_by_default={"cell": Role.LEADER}, plot_style=0)
class SharedBeams(Agent):
    """Designs one set of pilots for all the users of a cell, and sends as many as are worth it.

    Each pilot has lobes towards all the users, with phases that tell the directions apart. The
    energy goes where it is expected to win the most rate. A little of it follows the users who are
    well tracked. The rest searches for lost users and new rays, above all in the directions in
    which the cell's users have lately been. The agent sends more pilots when users are weak or
    lost, and fewer when a pilot takes more of the time slot. In an env without `variable_pilots`,
    it sends all `num_beams` pilots. It works with any array. Call `reset()` before each episode.

    Args:
        horizon: The weight of a gain in rate against the pilots' cost. It can be read as the number
            of time slots for which the gain lasts. A higher value sends more pilots. Values from
            0.7 to 2 are sensible.
        threshold_db: The SINR, summed over the pilots, at which a ray in an unexpected direction is
            taken to be found half of the time. A higher value gives more energy to fewer
            directions. Values from 5 to 11 are sensible.
        busy_weight: How much a user's new ray is sought where the cell's users have lately been,
            where the user's own belief has the weight 1. With 0, the agent remembers nothing.
            Values from 0.05 to 0.6 are sensible.
    """

    serves_all_users = True

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        horizon: float = 1.15,
        threshold_db: float = 8.0,
        busy_weight: float = 0.25,
    ) -> None:
        super().__init__(env, seed)
        threshold = 10 ** (checks.number("threshold_db", threshold_db, -20, 40) / 10)
        self._busy_weight = checks.number("busy_weight", busy_weight, 0, 100)
        self._price = Price(self.settings, horizon)
        self._directions = directions_of(self.settings.antenna_array())
        self._levels = levels_of(self.settings)
        snrs = self._levels.snrs
        sinrs = snrs / (1 + _INTERFERENCE * snrs) if self._levels.has_other_rays else snrs
        # The rate of a beam that points at a ray of each level.
        self._rates = self._price.rates(self.settings.num_antennas * snrs).astype(np.float32)
        sinrs_by_kind, self._worths = kinds_of_ray(sinrs, self._rates)
        self._water_filling = WaterFilling(
            self._directions, sinrs_by_kind / threshold, self._worths, self.settings.num_beams
        )
        self.reset()

    def reset(self) -> None:
        """Forget the directions in which the cell's users have been."""
        self._busy: Array = np.zeros(self.settings.num_angles, np.float32)
        self._busy_by_env: dict[int, Array] = {}  # the same for each env of a batch

    def _act_on(self, batch: Any) -> Any:
        """Act for a batch of cells, each of which has busy directions of its own."""

        def each_with_its_memory() -> Iterator[Array]:
            for index, beliefs in enumerate(batch):
                self._busy = self._busy_by_env.get(index, np.zeros_like(self._busy))
                yield beliefs
                self._busy_by_env[index] = self._busy

        return super()._act_on(each_with_its_memory())

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Give the phases (num_antennas, pilots) of the pilots that are worth their price.

        `belief` holds each user's tracker's belief, and `priors` (users, codewords) their sums over
        any levels of power.
        """
        overlaps = self._directions.overlaps
        masses = np.array([self._levels.masses(own) for own in belief])
        self._busy = updated_busy(self._busy, masses)
        needs = summed_needs(self._directions, masses, self._busy, self._busy_weight)
        ranking = self._water_filling.rank((overlaps @ needs.T).T)
        # About the rate that each user can expect of each codeword, (codewords, users).
        beam_rates = overlaps @ (self._rates @ masses).T

        count = self.settings.num_beams
        # A user has to tell apart only its own directions, so the users' entropies do not add up.
        entropy = float(-(priors * np.log(priors + _TINY)).sum(1).mean())
        useful = useful_pilots(np.arange(count + 1), entropy)
        if self._price.applies:
            ideal_rate = float(self._rates @ masses.sum((0, 2)))
            blind_rate = float(beam_rates.max(0).sum())
            whole_worth = float(self._worths @ needs.sum(1)) + _TINY
            met = np.interp(useful, ranking.spent, ranking.found, left=0) / whole_worth
            count = self._price.best_count(blind_rate + met * (ideal_rate - blind_rate))

        if count == 0:
            return np.zeros((self.settings.num_antennas, 0))
        energies = self._water_filling.energies(ranking, max(useful[count], LEAST_BUDGET))
        importance = beam_rates.sum(1)
        return coded_beams(self._directions, energies**_CONTRAST, importance, count, self.rng)
