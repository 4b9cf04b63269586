"""The sweep of 5G NR: bursts of all the base station's beams, on one handset beam after another."""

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
    "nr-sweep", families=("handset",), tracker="none", roles={"handset": Role.COMPARED}, look=6
)
class NrSweep(Agent):
    """Sweeps all the base station's beams for a few handset beams in turn, and holds the best.

    bursts: sweeps per TTI. By default there is one every 20 ms, which may span two TTIs.
    fade_db: what a measurement loses for each TTI of its age.
    """

    def __init__(
        self, env: Any, seed: int | None = None, *, bursts: int | None = None, fade_db: float = 1.1
    ) -> None:
        super().__init__(env, seed)
        self._kept = 10 ** (-checks.number("fade_db", fade_db, 0, 100) / 10)
        self.reset()

    @classmethod
    def env_changes(cls, settings: Settings, bursts: int | None = None) -> dict[str, Any]:
        if bursts is None:
            per_tti = (settings.tracker_options().period_s or USUAL_PERIOD_S) / _BURST_PERIOD_S
        else:
            per_tti = checks.whole("bursts", bursts, 1, checks.MAX_BEAMS)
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
        self._powers: Any = None
        self._probes = np.arange(-self.settings.num_beams, 0)

    def design(self, priors: Array) -> Array:
        if self._powers is None:
            self._powers = 0 * priors[0]
            self._first = priors[0] + 1e-9
        self._probes = (self._probes + len(self._probes)) % self.settings.num_angles
        return self._probes

    def serve(self, measurement: Array) -> int:
        if not self._powers.any():
            # The first sweep came as shares of the power, which these measurements put to scale.
            self._powers = self._first * measurement.sum() / self._first[self._probes].sum()
        self._powers *= self._kept
        self._powers[self._probes] = measurement
        return int(self._powers.argmax())

    def rank_beams(self) -> Array:
        return self._powers
