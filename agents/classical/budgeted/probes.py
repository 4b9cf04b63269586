"""The agent `budgeted` for the envs in which the user reports the powers of a few beams (probes).

The agent `adaptive` puts the probes in order, each to add the most to those before it. `budgeted`
finds the rate R(k) that is expected of the best among the first k, and sends the number that leaves
the most rate once the probes are paid for (`price.py`).

The belief says which beam is the best, but not how strong that beam is. The agent takes that from
its own reports, as the strongest of the recent ones.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from agents.classical.budgeted.price import Price
from agents.classical.handset.adaptive import PairAdaptive
from agents.classical.selection.adaptive import EMPHASIS, Adaptive
from beam_env.common import checks
from beam_env.common.types import Array

_FADING = 0.9  # the factor per time slot on the remembered SNR
_LEAST_SNR = 10.0  # a weaker link is taken to be a blockage, which a better beam would end


class _BudgetedProbes(Agent):
    """Cuts the probes of `adaptive` short. A subclass lists that agent as its next base class."""

    def __init__(self, env: Any, seed: int | None, horizon: float, doubt: float) -> None:
        super().__init__(env, seed)
        self._price = Price(self.settings, horizon)
        self._belief_power = 1 - checks.number("doubt", doubt, 0, 1)
        self.reset()

    def reset(self) -> None:
        """Forget the reports. Until the first, the best beam is taken to have the array's gain."""
        self._usual_snr = float(self.settings.snrs[0]) * self.settings.num_antennas
        self._recent_snr: float | None = None

    def receive_report(self, report: Mapping[str, Array]) -> None:
        """Remember the strongest of the recent powers, which are in `report["measurement"]`."""
        strongest = np.nan_to_num(report.get("measurement", 0.0)).max() * self.settings.snrs[0]
        if strongest > 0:
            self._recent_snr = max(strongest, _FADING * (self._recent_snr or 0), _LEAST_SNR)

    def design(self, priors: Array) -> Array:
        """Give the indices of the probes that are worth their price.

        `priors` (1, codewords) is each codeword's probability to be the best.
        """
        probes = super().design(priors)
        if not self._price.applies:
            return probes
        weights = priors[0] ** self._belief_power
        gains = np.maximum.accumulate(self._relative_gains(probes), axis=-1)
        rates = self._price.rates((self._recent_snr or self._usual_snr) * gains)
        expected = weights @ rates.mean(1) / weights.sum()
        # One probe is always sent, since the tracker would otherwise never learn of a change.
        return probes[: max(self._price.best_count(np.append(expected[0], expected)), 1)]

    def _relative_gains(self, probes: Array) -> Array:
        """Each probe's power over the best beam's, of the shape (best beam, examples, probes)."""
        raise NotImplementedError


@built_in("budgeted", families=("powers",))
class BudgetedSelection(_BudgetedProbes, Adaptive):
    """Measures as many of the beams of `adaptive` as are worth their price.

    A probe's price is one of the time slot's `channel_uses`. Its worth is the rate that it is
    expected to add to the best of the probes before it. The agent sends all `num_beams` probes in
    an env without `variable_pilots`, and with measured powers, which give no rate.

    Args:
        horizon: The number of time slots for which a gain in rate is taken to last. A higher value
            sends more probes. Values from 0.5 to 3 are sensible.
        doubt: From 0 to 1. The belief is raised to the power 1 − doubt before the probes are
            valued, so a higher value trusts it less, and sends more probes.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, horizon: float = 1.0, doubt: float = 0.0
    ) -> None:
        super().__init__(env, seed, horizon, doubt)
        # The examples hold each beam's loss in dB, raised to the power of the emphasis.
        self._gains = 10 ** (-(self._examples ** (1 / EMPHASIS)) / 10)

    def _relative_gains(self, probes: Array) -> Array:
        return self._gains[:, :, probes]


@built_in("budgeted", families=("handset",))
class BudgetedHandset(_BudgetedProbes, PairAdaptive):
    """Measures as many of the pairs of `adaptive` as are worth their price.

    A probe's price is one of the time slot's `channel_uses`. Its worth is the rate that it is
    expected to add to the best of the probes before it. The agent sends all `num_beams` probes in
    an env without `variable_pilots`, or without `channel_uses`, where probes are free.

    Args:
        horizon: The number of time slots for which a gain in rate is taken to last. A higher value
            sends more probes. Values from 0.5 to 3 are sensible.
        doubt: From 0 to 1. The belief is raised to the power 1 − doubt before the probes are
            valued, so a higher value trusts it less, and sends more probes.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, horizon: float = 1.0, doubt: float = 0.3
    ) -> None:
        super().__init__(env, seed, horizon, doubt)

    def _relative_gains(self, probes: Array) -> Array:
        pairs: Any = self.settings.antenna_array()
        # Each end's overlaps are the mean gains (best beam, measured beam).
        handset, site = pairs.overlaps
        handset_beams, site_beams = np.divmod(probes, len(site))
        gains = handset[:, None, handset_beams] * site[:, site_beams]
        return gains.reshape(-1, 1, len(probes))
