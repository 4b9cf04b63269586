"""Location-aided beam alignment: aim at the fix, and search round it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.classical.baselines.sectors import ACROSS, SectorAgent
from agents.classical.site.aids import DeadReckoning, fix_in
from agents.classical.site.directions import Directions
from agents.classical.site.model import USUAL_DROP_M
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

_SPREADS_SEARCHED = 2.0  # of the fixes' error, to each side


@built_in("pointing", families=("scene",), tracker="strongest", look=6)
class Pointing(SectorAgent):
    """Turns the serving beam as the fixes turn, and searches round the fix when it is lost.

    width: of its pilots, in beamwidths. spacing: between them, as a share of the width.
    lost_db: the SNR of the best pilot under which the user is lost. lost_width: the pilots' then.
    pull: how far each TTI draws the pilots from the serving beam to the fix.
    agility: the weight of the newest step between fixes, in the user's velocity.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        width: float = 2.0,
        spacing: float = 0.7,
        lost_db: float = 5.0,
        lost_width: float = 4.0,
        pull: float = 0.02,
        agility: float = 0.3,
    ) -> None:
        super().__init__(env, seed)
        self._width = checks.number("width", width, 1, checks.MAX_ANTENNAS)
        self._lost_width = checks.number("lost_width", lost_width, 1, checks.MAX_ANTENNAS)
        self._spacing = checks.number("spacing", spacing, 0, 100)
        self._lost_snr = 10 ** (checks.number("lost_db", lost_db, -100, 100) / 10)
        self._pull = checks.number("pull", pull, 0, 1)
        self._reckoning = DeadReckoning(agility)
        panel: Any = self.settings.antenna_array()
        self._directions = Directions(panel)
        self.reset()

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        if reason := super().unsuited(settings):
            return reason
        if settings.position_error_m is None:
            return "needs fixes of the user. Pass position_error_m (--position-error-m)"
        return None

    def reset(self) -> None:
        super().reset()
        self._reckoning.reset()
        self._serving: int | None = None
        self._misses = 0

    def receive_report(self, report: Mapping[str, Array]) -> None:
        if self._ttis and "measurement" in report:
            snr = self.settings.snrs[0] * np.abs(report["measurement"]).max() ** 2
            self._misses = self._misses + 1 if snr < self._lost_snr else 0
            self._serving = int(report["estimated_index"])

    def act(self, prior: Any) -> Array:
        fix = fix_in(prior)
        if fix is None:
            raise ValueError("Pointing needs the whole observation, with its 'position'")
        self._fix, self._place = fix, self._reckoning.ahead_of(fix)
        return super().act(prior)

    def _towards(self, place: Array) -> Array:
        cells = self._directions.of_places(place[0], place[1], np.array(USUAL_DROP_M))
        return cells / self._directions.shape * self._sizes

    def _followed(self, prior: Array) -> Array:
        serving = self._direction(prior.argmax() if self._serving is None else self._serving)
        aim = self._towards(self._place)
        centre = serving + aim - self._towards(self._fix)
        return centre + self._pull * (
            (aim - centre + self._sizes / 2) % self._sizes - self._sizes / 2
        )

    def _searched(self, span: float) -> Array:
        """At the fix, then to either side in turn, as far as its error may reach."""
        per_metre = self._sizes[ACROSS] * self._directions.geometry.spacing
        per_metre /= max(float(np.hypot(*self._place)), 1.0)
        reach = round(_SPREADS_SEARCHED * (self.settings.position_error_m or 0) * per_metre / span)
        turn = (self._misses - 1) % (2 * reach + 1)
        return self._towards(self._place) + np.array([0, span * (-1) ** turn * ((turn + 1) // 2)])

    def design(self, priors: Array) -> Array:
        self._ttis += 1
        count = self.settings.num_beams
        width = min(self._lost_width if self._misses else self._width, self._sizes[ACROSS])
        centre = self._searched(width * count) if self._misses else self._followed(priors[0])
        places = np.arange(count) - (count - 1) / 2 if count > 1 else self._side - 0.5
        centres = np.tile(centre * (self._sizes > 1), (count, 1))
        centres[:, ACROSS] += places * self._spacing * width
        return self._chirps(centres, np.array([1.0, width]))
