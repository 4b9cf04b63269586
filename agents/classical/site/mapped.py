"""The agent `mapped`, for a base station that knows its streets, the user's position, or both.

A *site* is one base station. Its *survey* holds earlier trajectories, with the position and the
power of every beam at each step. A *fix* is a noisy estimate of the user's position, as from GPS.

The agent is a particle filter, in which each particle is a possible user, with a position, a
velocity and a strongest ray. Its parts are in the other files of this folder:

- `radio_map` turns the survey into a map of rays and streets, using `survey` and `peaks`.
- `start` draws the first particles, and `filter` updates them with the loops in `particles`.
- `beams` chooses the training beams for the filter's prior.
- `directions` has the grid on which that prior lies, and `model` has the filter's parameters.

The base class `WholeScheme` is for agents that do their own tracking. It calls `_begin` at the
start of an episode, and then in each time slot `_send` for the training beams and `_receive` with
their measurement.
"""

import math
from collections.abc import Mapping
from typing import Any

from agents.catalogue import built_in
from agents.classical.site.aids import fix_in
from agents.classical.site.beams import PLANNERS
from agents.classical.site.directions import Directions
from agents.classical.site.filter import LEAST_FIX_STEP_M, ParticleFilter, draw_pool
from agents.classical.site.model import USUAL_PERIOD_S, MappedModel
from agents.classical.site.radio_map import blank_map, surveyed_map
from agents.classical.site.start import Fix, Start
from agents.classical.site.view import draw_site
from agents.scheme import WholeScheme, has_peak, untimely
from beam_env import Drives, Settings
from beam_env.arrays import Panel
from beam_env.common import checks
from beam_env.common.types import Array

_USUAL = MappedModel()
_MAX_BEAMS = 32  # the likelihood is a product over the beams, and with more it would underflow


@built_in("mapped", families=("scene", "selection"), tracker="none", plot_style=3)
class Mapped(WholeScheme):
    """Tracks the user's position on a map from the site's survey, with GPS if the env offers it.

    It is a particle filter over the user's position, velocity and strongest ray. That ray is the
    direct one, one that the survey saw nearby, the last one again, or a new one. The training beams
    spread their power over the particles' rays, and the data beam has the highest expected rate.
    It uses the env arguments `survey_drives` and `position_error_m`, but needs neither.

    The survey also says where users have line of sight, and how they drive. Some particles ignore
    the map or the reported positions, and take over where those are wrong. The agent needs
    ray-traced drives, an ideal linear or planar array, at most 32 training beams, and each time
    slot's whole measurement at once. A survey may have up to two million positions.

    Args:
        particles: The number of particles.
        map_share: Without line of sight, the probability that the strongest ray is one that the
            survey saw at the same place.
        near_share: The probability that a new ray which the survey did not see leaves near the last
            one, as opposed to anywhere.
        detection: The linear SNR at which a training beam is taken to detect a ray. With a higher
            value, the power is concentrated on fewer directions.
        budget: The fraction of the training beams' power that is assumed to reach the planned
            directions. It is below 1 because phases alone cannot form every pattern.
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
        self._model = MappedModel(
            map_share=checks.number("map_share", map_share, 0, 0.99),
            near_share=checks.number("near_share", near_share, 0, 0.99),
            detection=checks.number("detection", detection, 0.01, 100),
            budget=checks.number("budget", budget, 0.01, 10),
        ).at_period(self._period_s)
        panel: Any = self.settings.antenna_array()
        self._directions = Directions(panel)
        self._snr = float(self.settings.snrs[0])
        self._map = blank_map(self._directions)  # until a survey comes
        # The filter's random numbers are drawn once, and reused.
        self._pool = draw_pool(self._count, self.rng)
        planner = PLANNERS[self.settings.family.measures]
        self._planner = planner(self.settings, self._directions, self._model)
        self._fix: Array | None = None

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None.

        The filter needs drives, an ideal array, few enough beams, and each time slot's measurements
        at once.
        """
        if reason := super().unsuited(settings):
            return reason
        if not isinstance(settings.rays, Drives) or not isinstance(settings.antenna_array(), Panel):
            return "needs drives, and an ideal line or panel with its own codebook"
        # `num_beams` is the number of pilots or probes per time slot.
        if settings.num_beams > _MAX_BEAMS:
            return f"takes at most {_MAX_BEAMS} beams per TTI. Lower num_beams (--num-beams)"
        # `untimely` refuses an env that sends pilots one by one, skips time slots, or delays its
        # measurements. Its first argument starts the message.
        return untimely("is a scheme that", settings)

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        """Make a map of `env.unwrapped.survey(site)`, in place of any earlier one."""
        self._map = surveyed_map(survey, self._directions, self._snr, self._period_s, self._model)

    def act(self, prior: Any) -> Array:
        """Keep the position fix of the observation `prior`, if it has one, and give the action."""
        self._fix = fix_in(prior)
        return super().act(prior)

    def _begin(self, first_shares: Array) -> None:
        """Draw the first particles. `first_shares` (1, codewords) peaks at a known best beam."""
        shares = first_shares[0]
        codeword = int(shares.argmax()) if has_peak(shares) else None
        spread_m = max(self.settings.position_error_m or 0, LEAST_FIX_STEP_M)
        fix = None if self._fix is None else Fix(self._fix, spread_m)
        start = Start(
            radio_map=self._map,
            directions=self._directions,
            model=self._model,
            codeword=codeword,
            fix=fix,
            usual_db=10 * math.log10(self._snr * self.settings.num_antennas),
            period_s=self._period_s,
            # Without a transmit power, the env scales each episode to its nominal SNR.
            has_own_scale=self.settings.tx_power_dbm is None,
        )
        self._filter = ParticleFilter(start, self._count, self._pool, self.rng)
        self._ttis = 0  # the time slots so far in this episode

    def _send(self, prior: Array) -> Array:
        """Choose the training beams from the filter's own prior, and ignore the env's."""
        if self._ttis:  # the first fix went into the first particles
            self._filter.take_fix(self._fix)
        self._ttis += 1
        # A lone training beam covers one half of the prior, its `side`, and the two alternate.
        return self._planner.design(self._filter.predict(), side=self._ttis % 2)

    def _receive(self, sent: Array, measurement: Array) -> int:
        """Update the filter with the measurement (beams,), and return the data beam's index."""
        responses, heard = self._planner.read(sent, measurement)
        # `responses` (beams, directions) are the beams' patterns, and `heard` is the measurement,
        # scaled to noise of variance 1. The update returns the posterior of the strongest ray.
        self._rates = self._directions.expected_rates(self._filter.update(responses, heard))
        return int(self._rates.argmax())

    def rank_beams(self) -> Array:
        """The expected rate of each codeword, from which top-K accuracy is found."""
        return self._rates

    def draw_from_above(self, axes: Any) -> None:
        """Plot the map, the last fix and the particles on Matplotlib axes, in metres."""
        draw_site(axes, self._map, self._filter.users, self._filter.weights, self._fix)
