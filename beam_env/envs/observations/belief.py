"""The usual observation: the tracker's prior for the coming time slot (TTI).

`num_beams` is the number of pilots per time slot.
"""

from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs import feedback
from beam_env.envs.observations.base import Observation
from beam_env.envs.parts.base import Batch
from beam_env.envs.typed import MergedSettings


class Belief(Observation):
    """The prior. With `feedback="pilot"`, also what the TTI's pilots have shown so far."""

    name = "belief"
    # It is offered by the envs that send complex pilots, and by those that report powers.
    measures = ("pilots", "powers")

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        settings = batch.settings
        # The tracker updates these in place. Axis 0 has a row for each user of each env. Most
        # trackers then have the axes (paths, codewords). The tracker "drive" has (powers + 1,
        # directions), for the strongest ray, with a last line that marks where rays were lately.
        self._priors = batch.tracker.priors
        self._shape = (-1, *settings.belief_shape)
        self._has_feedback = settings.feedback == "pilot"
        # The index that takes a single env's observation from the priors, without a reshape.
        self._single_env: Any
        # With several users, all rows belong to that env. Otherwise it is row 0. A second 0 drops
        # an axis of paths that has the length 1.
        if settings.family.leading_axis == "users":
            self._single_env = np.s_[:, 0] if settings.prior_is_over_bins else np.s_[:, :]
        else:
            self._single_env = np.s_[0, 0] if len(settings.belief_shape) == 1 else np.s_[0]

    @classmethod
    def space(cls, settings: MergedSettings) -> spaces.Box:
        """A box of probabilities in the belief's shape, or with feedback, that of `feedback.py`."""
        if settings.feedback == "pilot":
            return feedback.space(settings)
        return spaces.Box(0.0, 1.0, settings.belief_shape, np.float32)

    def of_all(self) -> Array:
        """Return the priors of all envs as float32, joined with any feedback from the pilots."""
        if self._has_feedback:
            return feedback.join(self._so_far())
        return self._priors.reshape(self._shape).astype(np.float32)

    def of_first(self) -> Array:
        """Return what `of_all` gives for the first env."""
        if self._has_feedback:
            return self.of_all()[0]
        return self._priors[self._single_env].astype(np.float32)

    def _so_far(self) -> feedback.Feedback:
        """What each row has seen of its current TTI. The last pilot ends it, so is never shown."""
        batch = self.batch
        tracker, sounding, sent = batch.tracker, batch.sounding, batch.pilots_sent
        # `sent` counts each row's pilots so far. A resting row is in a TTI without pilots.
        has_heard = ((sent > 0) & ~batch.is_resting)[:, None]
        # Until a pilot is heard, the prior over the codewords stands for the posterior.
        before = tracker.angle_priors(tracker.options, self._priors)[:, 0]
        # The pilots' weights have the shape (rows, 2, antennas, pilots).
        real, imaginary = sounding.beams[:, 0], sounding.beams[:, 1]
        phases = np.arctan2(imaginary, real)
        is_sent = np.arange(batch.settings.num_beams) < sent[:, None, None]
        return feedback.Feedback(
            prior=self._priors,
            posterior=np.where(has_heard, tracker.posterior[:, 0], before),
            phases=np.where(is_sent, phases, 0)[..., :-1],
            measurement=(sounding.measurement * has_heard)[:, :-1],
            pilots_sent=sent,
        )
