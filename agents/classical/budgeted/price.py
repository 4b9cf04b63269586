"""The rule by which `budgeted` weighs what pilots bring against the time that they take.

Let R(k) be the rate that the data beam is expected to have after k pilots, before they are paid
for. Each pilot takes one of the time slot's `channel_uses` symbols, so it costs that fraction of
R(k). What the pilots find is of use for `horizon` time slots. The agent sends the k that maximises

    (horizon − k / channel_uses) × R(k).

With a horizon of 1, this is the expected net rate of the present time slot. Since the price is a
fraction of the rate, pilots are cheap while the link is poor.
"""

import math

import numpy as np

from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array


class Price:
    """What pilots cost in an env, and the rate with which they are paid.

    Args:
        settings: The env's settings.
        horizon: The number of time slots for which a gain in rate is taken to last.

    Attributes:
        applies: Whether sending fewer pilots can pay. It cannot if the env always sends them all,
            does not charge for them, or replays measured powers, which give no rate.
    """

    def __init__(self, settings: Settings, horizon: float) -> None:
        self._horizon = checks.number("horizon", horizon, 0.01, 1000)
        self._links = settings.family.links
        self._options = settings.link_options()
        is_charged = math.isfinite(self._options.channel_uses) and settings.powers is None
        self.applies = bool(settings.variable_pilots) and is_charged

    def rates(self, snrs: Array) -> Array:
        """Return the env's rate in bit/s/Hz for data beams with these linear SNRs."""
        return self._links.rates(self._options, snrs / self._options.snrs[0])

    def best_count(self, expected_rates: Array, stretch: float = 1.0) -> int:
        """Return the best number of pilots, given R(k) for k = 0, 1, ... In a tie, the fewest.

        The horizon is multiplied by `stretch` for this one choice.
        """
        counts = np.arange(len(expected_rates))
        time_left = stretch * self._horizon - counts / self._options.channel_uses
        return int(np.argmax(time_left * expected_rates))
