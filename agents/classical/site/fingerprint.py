"""The agent `fingerprint`, which looks up the beams that served earlier users at the same place.

The method is known as inverse fingerprinting. Its database is the *survey* of the base station
(site): earlier trajectories, with the position and the power of every beam of the codebook
(codeword) at each step. A *fix* is a noisy estimate of the present user's position, as from GPS.
The env's tracker "strongest" serves the strongest of the codewords that the agent measures.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from agents.classical.site.aids import DeadReckoning, fix_in, lacks_survey, unsurveyed
from agents.classical.site.model import USUAL_PERIOD_S
from agents.classical.site.survey import SurveyedPositions, read_survey
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

_SHORTLIST = 256  # only this many of the best-matching surveyed positions have a say


@built_in("fingerprint", families=("scene", "selection"), tracker="strongest", plot_style=5)
class Fingerprint(Agent):
    """Measures the codewords that were best at the surveyed places near the user's position.

    A surveyed place counts more the nearer it is to the user's predicted position, and the stronger
    the present serving beam was one step before or after it. If the env shows no position, only the
    serving beam counts. It needs the env argument `survey_drives`.

    Args:
        radius_m: The standard deviation of the Gaussian by which distance counts, in metres.
        doubt: The weight of a place where the serving beam had no power. A place where that beam
            was the best has 1 more.
        contrast: A codeword's worth at a place is its power over that of the best codeword there,
            raised to this power. A higher value counts only the very best codewords.
        agility: From 0 to 1. The weight of the newest step between reported positions in the
            estimate of the user's velocity.
        pilots: The number of codewords that it measures in each time slot, which sets the env's
            `num_beams`. Each one costs rate. None keeps the env's number.
    """

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        radius_m: float = 4.0,
        doubt: float = 0.01,
        contrast: float = 0.5,
        agility: float = 0.3,
        pilots: int | None = None,
    ) -> None:
        super().__init__(env, seed)  # `pilots` takes effect through `env_changes`
        self._radius_m = checks.number("radius_m", radius_m, 0.01, 1e4)
        self._doubt = checks.number("doubt", doubt, 1e-9, 1e3)
        self._contrast = checks.number("contrast", contrast, 0.01, 10)
        self._reckoning = DeadReckoning(agility)
        self._surveyed: SurveyedPositions | None = None
        self._place: Array | None = None  # the user's predicted position, if the env shows fixes
        self.reset()

    @classmethod
    def env_changes(cls, settings: Settings, pilots: int | None = None) -> dict[str, Any]:
        """Select the agent's tracker, and `pilots` beams per time slot if that option is given."""
        changes = super().env_changes(settings)
        if pilots is None:
            return changes
        # `num_angles` is the number of codewords.
        return changes | {"num_beams": checks.whole("pilots", pilots, 1, settings.num_angles)}

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        """Give the reason to refuse an env, or None. This agent also needs a survey of the site."""
        return super().unsuited(settings) or lacks_survey(settings)

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        """Take `env.unwrapped.survey(site)` as the database, in place of any earlier one."""
        period_s = getattr(self.settings.rays, "period", None) or USUAL_PERIOD_S
        surveyed = read_survey(survey, self.settings.num_angles, period_s)
        self._surveyed = surveyed
        # These arrays all have the shape (positions, codewords).
        relative = surveyed.power / (surveyed.power.max(1, keepdims=True) + 1e-300)
        self._worths = (relative**self._contrast).astype(np.float32)
        # How well a position fits each serving beam. The user may come from either side, and
        # `before` and `after` index the neighbouring positions of the same trajectory.
        from_both_sides = relative[surveyed.before] ** 2 + relative[surveyed.after] ** 2
        self._fits = from_both_sides.astype(np.float32) / 2

    def reset(self) -> None:
        """Forget the user's earlier positions and the serving beam."""
        self._reckoning.reset()
        self._serving: int | None = None

    def receive_report(self, report: Mapping[str, Array]) -> None:
        """Note the serving beam. An evaluation passes on this part of `info` before each `act`."""
        if "estimated_index" in report and report["estimated_index"] >= 0:
            self._serving = int(report["estimated_index"])

    def act(self, prior: Any) -> Array:
        """Predict the user's position if the observation `prior` has a fix, and give the action."""
        fix = fix_in(prior)
        self._place = None if fix is None else self._reckoning.ahead_of(fix)
        return super().act(prior)

    def _weights(self, surveyed: SurveyedPositions, prior: Array) -> Array:
        """How well each surveyed position matches the serving beam and the user's position."""
        serving = prior.argmax() if self._serving is None else self._serving
        weights = self._doubt + self._fits[:, serving]
        if self._place is None:
            return weights
        # `places` is (positions, 2), in metres. Subtracting the least square only scales the
        # weights, and keeps them from all underflowing.
        squares = ((surveyed.places - self._place) ** 2).sum(1) / self._radius_m**2
        return weights * np.exp(-0.5 * (squares - squares.min()))

    def design(self, priors: Array) -> Array:
        """Add one codeword at a time, each to raise most the expected worth of the best of them."""
        if self._surveyed is None:
            raise unsurveyed()
        weights = self._weights(self._surveyed, priors[0])
        likeliest = np.argsort(-weights, kind="stable")[:_SHORTLIST]
        weights = weights[likeliest]
        unmet = self._worths[likeliest]  # what each codeword would add to the best one chosen
        chosen: list[int] = []
        for _ in range(self.settings.num_beams):
            gains = weights @ unmet
            gains[chosen] = -1
            chosen.append(int(gains.argmax()))
            unmet = np.maximum(unmet - unmet[:, chosen[-1:]], 0)
        return self._codewords(np.array(chosen))
