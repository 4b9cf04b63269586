"""The agent `nr-sweep`, which sweeps the beams of both ends as 5G NR's synchronisation bursts do.

In a *burst*, the base station sends all its beams while the handset listens on one of its own. The
next burst is heard on the handset's next beam.

A *pair* is a beam of the handset together with a beam of the base station. Its index is the
handset's beam times the number of base station beams, plus the base station's beam. So the agent
only has to run through the pairs in order. `design` names the pairs of one time slot (TTI), and
`serve` receives their linear SNRs and returns the pair that carries the data.
"""

from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import Role, built_in
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs import USUAL_PERIOD_S

_BURST_PERIOD_S = 0.02


@built_in(
    "nr-sweep",
    families=("handset",),
    tracker="none",
    shown_by_default={"handset": Role.COMPARED},
    plot_style=6,
)
class NrSweep(Agent):
    """Sweeps all the base station's beams on one handset beam after another, and holds the best.

    It serves the pair of beams whose latest measurement is the strongest, after a penalty for its
    age. It sets the env's `num_beams` to the number of measurements that its bursts take.
    By default that is 256 in a time slot of 80 ms, of which a real handset would report only a few.

    Args:
        bursts: The number of sweeps of the base station's beams in each time slot. None means one
            every 20 ms, and a sweep may then span two time slots.
        fade_db: The penalty on a measurement for each time slot of its age, in dB.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, bursts: int | None = None, fade_db: float = 1.1
    ) -> None:
        super().__init__(env, seed)  # `bursts` takes effect through `env_changes`
        self._fade_factor = 10 ** (-checks.number("fade_db", fade_db, 0, 100) / 10)
        self.reset()

    @classmethod
    def env_changes(cls, settings: Settings, bursts: int | None = None) -> dict[str, Any]:
        """Set the probes per time slot to what its bursts measure, but at most all pairs.

        A burst sweeps the base station's beams once. With `bursts=None`, their number follows from
        the length of a time slot.
        """
        if bursts is None:
            per_tti = (settings.tracker_options().period_s or USUAL_PERIOD_S) / _BURST_PERIOD_S
        else:
            per_tti = checks.whole("bursts", bursts, 1, checks.MAX_BEAMS)
        # `layout` is (handset beams, base station beams), and `num_angles` is the number of pairs.
        site_beams = settings.antenna_array().layout[1]
        count = min(max(round(per_tti * site_beams), 1), settings.num_angles)
        if count > checks.MAX_BEAMS:
            raise ValueError(
                f"nr-sweep would measure {count} pairs per TTI, over the limit of "
                f"{checks.MAX_BEAMS}. Use fewer site_beams, or fewer bursts, as in "
                "nr-sweep[bursts=1]"
            )
        return {**super().env_changes(settings), "num_beams": count}

    def reset(self) -> None:
        """Forget all measurements, and restart the sweep at pair 0."""
        self._powers: Any = None  # each pair's latest SNR, less the penalty for its age
        # The pairs of the last time slot. The first call of `design` moves them on to start at 0.
        self._probes = np.arange(-self.settings.num_beams, 0)

    def design(self, priors: Array) -> Array:
        """Give the indices of the sweep's next pairs, which wrap around after the last."""
        # `priors` is (1, pairs). It is read only in an episode's first call, where it comes from a
        # sweep of all pairs.
        if self._powers is None:
            self._powers = np.zeros_like(priors[0])
            self._first_sweep = priors[0] + 1e-9
        self._probes = (self._probes + len(self._probes)) % self.settings.num_angles
        return self._probes

    def serve(self, measurement: Array) -> int:
        """Store the linear SNRs of the last pairs, and return the best pair's index."""
        if not self._powers.any():
            # An episode's first observation gives each pair's fraction of the total power. The
            # first measurements supply the scale that turns those fractions into SNRs.
            fractions = self._first_sweep
            self._powers = fractions * measurement.sum() / fractions[self._probes].sum()
        self._powers *= self._fade_factor
        self._powers[self._probes] = measurement
        return int(self._powers.argmax())

    def rank_beams(self) -> Array:
        """A score for each pair, higher for better ones, from which top-K accuracy is found."""
        return self._powers
