"""Our agent for a base station that has a survey of its streets, fixes of the user, or both."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.catalogue import built_in
from agents.classical.site.aids import fix_in
from agents.classical.site.beams import Beams
from agents.classical.site.directions import Directions
from agents.classical.site.filter import LEAST_FIX_STEP_M, ParticleFilter, draw_pool
from agents.classical.site.model import USUAL_PERIOD_S, Model
from agents.classical.site.radio_map import blank_map, surveyed_map
from agents.classical.site.start import Fix, Start
from agents.classical.site.view import draw_site
from agents.scheme import WholeScheme, untimely
from beam_env import Drives, Settings
from beam_env.arrays import Panel, quantize
from beam_env.common import checks
from beam_env.common.types import Array

_USUAL = Model()
_MAX_BEAMS = 32  # the likelihood is a product over them, which would underflow


@built_in("mapped", families=("scene", "selection"), tracker="none", look=3)
class Mapped(WholeScheme):
    """Tracks the user's place on a map from the site's survey, with GPS fixes if there are any.

    particles: how many users it imagines.
    map_share: the chance that a ray in the shadow is one that the survey saw nearby.
    near_share: the chance that any other new ray leaves near the last one.
    detection: the SNR at which a pilot finds a ray.
    budget: the share of the pilots' power that their patterns are planned with.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        particles: int = 1600,
        map_share: float = _USUAL.map_share,
        near_share: float = _USUAL.near_share,
        detection: float = _USUAL.detection,
        budget: float = _USUAL.budget,
    ) -> None:
        super().__init__(env, seed)
        self._count = checks.whole("particles", particles, 16, 10**6)
        self._period_s = self.settings.rays.period or USUAL_PERIOD_S
        self._model = Model(
            map_share=checks.number("map_share", map_share, 0, 0.99),
            near_share=checks.number("near_share", near_share, 0, 0.99),
            detection=checks.number("detection", detection, 0.01, 100),
            budget=checks.number("budget", budget, 0.01, 10),
        ).at_period(self._period_s)
        panel: Any = self.settings.antenna_array()
        self._directions = Directions(panel)
        self._snr = float(self.settings.snrs[0])
        self._map = blank_map(self._directions)
        self._pool = draw_pool(self._count, self.rng)
        self._beams = Beams(self._directions, self.settings.num_beams, self._model)
        self._fix: Array | None = None

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        if reason := super().unsuited(settings):
            return reason
        if not isinstance(settings.rays, Drives) or not isinstance(settings.antenna_array(), Panel):
            return "needs drives, and an ideal line or panel with its own codebook"
        if settings.num_beams > _MAX_BEAMS:
            return f"takes at most {_MAX_BEAMS} beams per TTI. Lower num_beams (--num-beams)"
        return untimely("is a scheme that", settings)

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        """Make a map of `env.unwrapped.survey(site)`, in place of any earlier one."""
        self._map = surveyed_map(survey, self._directions, self._snr, self._period_s, self._model)

    def act(self, prior: Any) -> Array:
        self._fix = fix_in(prior)
        return super().act(prior)

    def _begin(self, first_shares: Array) -> None:
        shares = first_shares[0]
        codeword = int(shares.argmax()) if shares.max() > 1.5 * shares.mean() else None
        spread_m = max(self.settings.position_error_m or 0, LEAST_FIX_STEP_M)
        fix = None if self._fix is None else Fix(self._fix, spread_m)
        usual_db = 10 * math.log10(self._snr * self.settings.num_antennas)
        start = Start(
            self._map,
            self._directions,
            self._model,
            codeword,
            fix,
            usual_db,
            self._period_s,
            self.settings.tx_power_dbm is None,
        )
        self._filter = ParticleFilter(start, self._count, self._pool, self.rng)
        self._ttis = 0

    def _send(self, prior: Array) -> Array:
        if self._ttis:
            self._filter.take_fix(self._fix)
        self._ttis += 1
        belief = self._filter.predict()
        if self.settings.family.measures_powers:
            return self._beams.probes(belief)
        return quantize(self._beams.pilots(belief, self._ttis % 2), self.settings.phase_bits)

    def _receive(self, sent: Array, measurement: Array) -> int:
        directions = self._directions
        if self.settings.family.measures_powers:
            responses = np.abs(directions.responses(directions.panel.codebook[:, sent]))
            heard = np.sqrt(self._snr * np.nan_to_num(measurement))
        else:
            responses, heard = directions.responses(sent), math.sqrt(self._snr) * measurement
        self._rates = directions.expected_rates(self._filter.update(responses, heard))
        return int(self._rates.argmax())

    def rank_beams(self) -> Array:
        return self._rates

    def draw_from_above(self, axes: Any) -> None:
        """The map, the last fix and the belief after a TTI, on Matplotlib axes in metres."""
        draw_site(axes, self._map, self._filter.users, self._filter.weights, self._fix)
