"""Inverse fingerprinting: look up which beams served the surveyed places like the user's."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from agents.base import Agent
from agents.catalogue import built_in
from agents.classical.site.aids import DeadReckoning, fix_in, lacks_survey, unsurveyed
from agents.classical.site.model import USUAL_PERIOD_S
from agents.classical.site.survey import Track, read_survey
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array

_SHORTLIST = 256  # of the likeliest surveyed positions


@built_in("fingerprint", families=("scene", "selection"), tracker="strongest", look=5)
class Fingerprint(Agent):
    """Probes the codewords that were best at the surveyed places near the fix.

    A place also counts more if the serving beam was good one step before or after it. Without
    fixes, that is all there is to go by.

    radius_m: how near. doubt: what a place counts that does not fit the serving beam.
    contrast: a codeword's worth at a place is its share of the best power, to this power.
    agility: the weight of the newest step between fixes, in the user's velocity.
    pilots: how many codewords it probes in a TTI, each of which costs rate. By default, the env's
    `num_beams`.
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
        super().__init__(env, seed)
        self._radius_m = checks.number("radius_m", radius_m, 0.01, 1e4)
        self._doubt = checks.number("doubt", doubt, 1e-9, 1e3)
        self._contrast = checks.number("contrast", contrast, 0.01, 10)
        self._reckoning = DeadReckoning(agility)
        self._track: Track | None = None
        self._place: Array | None = None
        self.reset()

    @classmethod
    def env_changes(cls, settings: Settings, pilots: int | None = None) -> dict[str, Any]:
        changes = super().env_changes(settings)
        if pilots is None:
            return changes
        return changes | {"num_beams": checks.whole("pilots", pilots, 1, settings.num_angles)}

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        return super().unsuited(settings) or lacks_survey(settings)

    def learn_site(self, survey: Mapping[str, Array]) -> None:
        period_s = getattr(self.settings.rays, "period", None) or USUAL_PERIOD_S
        self._track = track = read_survey(survey, self.settings.num_angles, period_s)
        shares = track.power / (track.power.max(1, keepdims=True) + 1e-300)
        self._worths = (shares**self._contrast).astype(np.float32)
        self._fits = (shares[track.before] ** 2 + shares[track.after] ** 2).astype(np.float32) / 2

    def reset(self) -> None:
        self._reckoning.reset()
        self._serving: int | None = None

    def receive_report(self, report: Mapping[str, Array]) -> None:
        if "estimated_index" in report and report["estimated_index"] >= 0:
            self._serving = int(report["estimated_index"])

    def act(self, prior: Any) -> Array:
        fix = fix_in(prior)
        self._place = None if fix is None else self._reckoning.ahead_of(fix)
        return super().act(prior)

    def _weights(self, track: Track, prior: Array) -> Array:
        serving = prior.argmax() if self._serving is None else self._serving
        weights = self._doubt + self._fits[:, serving]
        if self._place is None:
            return weights
        squares = ((track.places - self._place) ** 2).sum(1) / self._radius_m**2
        return weights * np.exp(-0.5 * (squares - squares.min()))

    def design(self, priors: Array) -> Array:
        """One after another, the codeword that adds most to those before it."""
        if self._track is None:
            raise unsurveyed()
        weights = self._weights(self._track, priors[0])
        likeliest = np.argsort(-weights, kind="stable")[:_SHORTLIST]
        weights, unmet = weights[likeliest], self._worths[likeliest]
        words: list[int] = []
        for _ in range(self.settings.num_beams):
            gains = weights @ unmet
            gains[words] = -1
            words.append(int(gains.argmax()))
            unmet = np.maximum(unmet - unmet[:, words[-1:]], 0)
        return self._codewords(np.array(words))
