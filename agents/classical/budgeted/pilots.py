"""The agent `budgeted` for complex pilots: how many to send, and with which beams.

The tracker's belief gives the probability of each direction of the strongest ray, and of each of a
few *levels* of its power (`levels.py`). In each time slot the agent does the following:

1. It finds the rate that it can expect with no pilots, from the best beam under the belief, and
   with perfect knowledge. Pilots can only win the difference.
2. It finds how much of that difference each number of pilots wins, if their energy goes where it
   finds the most rate (`energy.py`). A weak ray needs more energy than a strong one. Not all of the
   energy counts, since the pilots must also tell the directions apart (`useful_pilots`).
3. It takes the number that leaves the most rate once the pilots are paid for (`price.py`).
4. It makes that many beams, which together have the chosen energies (`beams.py`).

The agent reads only the belief and the env's settings, and remembers nothing between time slots.
The env's tracker picks the data beam.

The form of these rules, their constants and the options' defaults were chosen by hand, with about
130 runs on the train and validation drives of the tasks `priced` and `crowded`. That is more than
the rivals had, and comes on top of the tuning that is equal for all.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from agents.classical.budgeted.beams import coded_beams
from agents.classical.budgeted.directions import directions_of
from agents.classical.budgeted.energy import LEAST_BUDGET, WaterFilling, useful_pilots
from agents.classical.budgeted.levels import levels_of
from agents.classical.budgeted.price import Price
from beam_env.common import checks
from beam_env.common.types import Array

_LEAST_BLIND_SHARE = 1e-3  # bounds the horizon when no rate is expected without pilots
_TINY = 1e-20


def _entropy(prior: Array) -> float:
    """Return a distribution's entropy in nats."""
    return float(-prior @ np.log(prior + _TINY))


@built_in("budgeted", families=("pilots",), plot_style=0)
class Budgeted(Agent):
    """Sends as many pilots as are worth their price, with their energy where it finds most rate.

    A pilot's price is one of the time slot's `channel_uses`. Its worth is the rate that it is
    expected to win, given the belief about the ray's direction and power. So the agent sends few
    pilots to a strong ray that it has found, and many when the ray is weak or lost. In an env
    without `variable_pilots`, it sends all `num_beams` pilots. It works with any array.

    Args:
        horizon: The weight of a gain in rate against the pilots' cost, while the user is well
            tracked. It can be read as the number of time slots for which the gain lasts. A higher
            value sends more pilots. Values from 0.1 to 1 are sensible.
        urgency: The horizon is multiplied by the ratio of the rate with perfect knowledge to the
            rate without pilots, raised to this power. Finding a lost user pays for many time slots,
            and a small correction does not. Values from 0.3 to 1.2 are sensible.
        threshold_db: The SINR, summed over the pilots, at which a ray is taken to be found half of
            the time. A higher value gives more energy to fewer directions. Values from 3 to 10 are
            sensible.
        interference: The power of the other rays, as a fraction of the strongest one's. They add to
            the noise, so that even a strong ray needs some energy. Values from 0.2 to 2 are
            sensible. It has no effect with a tracker that assumes no such rays.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        horizon: float = 0.25,
        urgency: float = 0.7,
        threshold_db: float = 6.0,
        interference: float = 0.8,
    ) -> None:
        super().__init__(env, seed)
        threshold = 10 ** (checks.number("threshold_db", threshold_db, -20, 40) / 10)
        interference = checks.number("interference", interference, 0, 100)
        self._urgency = checks.number("urgency", urgency, 0, 4)
        self._price = Price(self.settings, horizon)
        self._directions = directions_of(self.settings.antenna_array())
        self._levels = levels_of(self.settings)
        snrs = self._levels.snrs
        sinrs = snrs / (1 + interference * snrs) if self._levels.has_other_rays else snrs
        # The rate of a beam that points at a ray of each level.
        self._rates = self._price.rates(self.settings.num_antennas * snrs).astype(np.float32)
        self._water_filling = WaterFilling(
            self._directions, sinrs / threshold, self._rates, self.settings.num_beams
        )

    def design_for(self, belief: Array, priors: Array) -> Array:
        """Give the phases (num_antennas, pilots) of the pilots that are worth their price.

        `belief` is the tracker's, and `priors` (paths, codewords) is its sum over any levels.
        """
        masses = self._levels.masses(belief)
        # The probability that a ray of each level lies within each codeword's beam.
        in_beam = (self._directions.overlaps @ masses.T).T
        beam_rates = self._rates @ in_beam
        ranking = self._water_filling.rank(in_beam)

        count = self.settings.num_beams
        useful = useful_pilots(np.arange(count + 1), _entropy(priors.mean(0)))
        if self._price.applies:
            ideal_rate = float(self._rates @ masses.sum(1)) + _TINY
            blind_rate = self._expected_rate(masses, int(beam_rates.argmax()))
            found = np.interp(useful, ranking.spent, ranking.found, left=0) / ideal_rate
            expected_rates = blind_rate + found * (ideal_rate - blind_rate)
            stretch = (
                ideal_rate / max(blind_rate, _LEAST_BLIND_SHARE * ideal_rate)
            ) ** self._urgency
            count = self._price.best_count(expected_rates, stretch)

        if count == 0:
            return np.zeros((self.settings.num_antennas, 0))
        energies = self._water_filling.energies(ranking, max(useful[count], LEAST_BUDGET))
        return coded_beams(self._directions, energies, beam_rates, count, self.rng)

    def _expected_rate(self, masses: Array, codeword: int) -> float:
        """The rate of a data beam, given the probability of each level and direction of the ray."""
        snrs = np.outer(self._levels.snrs, self._directions.gains(codeword))
        return float((masses * self._price.rates(snrs)).sum())
