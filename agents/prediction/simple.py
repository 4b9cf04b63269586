"""Predictors that have learned nothing."""

from typing import Any

import numpy as np

from agents.catalogue import Role, built_in
from agents.prediction.base import PLAYS, Forecaster, Observed
from beam_env import Settings
from beam_env.common import checks
from beam_env.common.types import Array


@built_in("hold", roles={"prediction": Role.YARDSTICK}, look=3, **PLAYS)
class Hold(Forecaster):
    """The strongest measured beam, held. A wide beam stands for the narrow one most like it.

    It scores each measured beam by its reported power, and predicts the same ranking for every
    future instant. It never names a beam that no measured beam stands for.

    Args:
        memory: The forgetting factor, from 0 to 1, with which a window's reports are averaged in
            dB. Each report weighs this much relative to the next one, so 0 uses only the latest.
    """

    num_parameters = 0

    def __init__(self, env: Any, seed: int | None = None, memory: float = 0.0) -> None:
        super().__init__(env, seed)
        own, array = self.settings.own, self.settings.antenna_array()
        weights = checks.number("memory", memory, 0, 1) ** np.arange(own.history)[::-1]
        self._weights = weights / weights.sum()
        self._beams = own.measured_beams(array)
        if self._beams.ndim == 2:
            likeness = np.abs(np.exp(1j * self._beams).T @ np.exp(-1j * array.codebook))
            self._beams = likeness.round(6).argmax(1)

    @classmethod
    def unsuited(cls, settings: Settings) -> str | None:
        if settings.family.forecasts and not (
            settings.num_beams and "reports" in settings.observations
        ):
            return "needs reports, and this env shows none. Use nearest"
        return super().unsuited(settings)

    def scores(self, observed: Observed) -> Array:
        reports = self._weights @ observed["reports"]
        scores = np.full((len(reports), self.settings.num_angles), -np.inf)
        np.maximum.at(scores.T, self._beams, reports.T)
        return scores[:, None].repeat(self.settings.action_shape[0], 1)


@built_in("random", **PLAYS)
class RandomScores(Forecaster):
    """Names a beam at random, as the floor that any predictor should beat.

    Every beam gets an independent random score, so the named beam is a uniform draw from the
    codebook.
    """

    def scores(self, observed: Observed) -> Array:
        count = len(next(iter(observed.values())))
        return self.rng.random((count, *self.settings.action_shape))


@built_in("told-best", tracker="told-best", **PLAYS)
class ToldBeams(RandomScores):
    """The env puts the truth in the place of its scores.

    This oracle brings the tracker `told-best`, under which the env names the truly best beams,
    whatever the agent's action is. It shows the best result that is possible.
    """
