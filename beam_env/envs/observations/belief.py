"""The tracker's prior. With feedback, also what the TTI's pilots have shown so far."""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs import feedback
from beam_env.envs.observations.base import Observation
from beam_env.envs.parts.base import AnySettings, Batch


class Belief(Observation):
    name = "belief"

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        settings = batch.settings
        self._priors = batch.tracker.priors
        self._shape = (-1, *settings.belief_shape)
        self._has_feedback = settings.feedback == "pilot"
        self._first: Any = (0,) * (4 - len(self._shape))  # where the first env's priors lie
        if settings.family.leading_axis == "users":
            self._first = np.s_[:, 0 if settings.prior_is_over_bins else slice(None)]

    @classmethod
    def suits(cls, family: Any) -> bool:
        return not family.forecasts

    @classmethod
    def space(cls, settings: AnySettings) -> spaces.Box:
        if settings.feedback == "pilot":
            return feedback.space(settings)
        return spaces.Box(0.0, 1.0, settings.belief_shape, np.float32)

    def of_all(self) -> Array:
        if self._has_feedback:
            return feedback.join(self._so_far())
        return self._priors.reshape(self._shape).astype(np.float32)

    def of_first(self) -> Array:
        if self._has_feedback:
            return self.of_all()[0]
        return self._priors[self._first].astype(np.float32)

    def _so_far(self) -> feedback.Feedback:
        settings, _, _, tracker, sounding, sent, is_resting = self.batch
        has_heard = ((sent > 0) & ~is_resting)[:, None]
        before = tracker.angle_priors(tracker.options, self._priors)[:, 0]
        phases = np.arctan2(sounding.beams[:, 1], sounding.beams[:, 0])
        is_out = np.arange(settings.num_beams) < sent[:, None, None]
        return feedback.Feedback(
            prior=self._priors,
            posterior=np.where(has_heard, tracker.posterior[:, 0], before),
            phases=np.where(is_out, phases, 0)[..., :-1],
            measurement=(sounding.measurement * has_heard)[:, :-1],
            pilots_sent=sent,
        )
