"""The codec for `feedback="pilot"`, where each step sends one of a time slot's pilots.

The learner then knows the slot's earlier pilots when it chooses the next. A codec translates
between an env's priors and beams and a learner's flat vectors; see `base.py`.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.feedback import split_feedback
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.base import Codec, scaled_snrs, view


def pilot_features(heard: Array, sent: Array) -> Array:
    """Describe the pilots that a time slot has had so far.

    Args:
        heard: Shape (envs, num_beams - 1), complex. The received samples, scaled so that the
            noise has unit power. A pilot that is not yet sent is 0.
        sent: Shape (envs,). How many pilots have been sent.

    Returns:
        Float32 values from 0 to 1, with a row for each env. A row holds `sent` as a one-hot
        vector, each sample's power on a log scale, and then the cosines and the sines of the later
        samples' phases relative to the first. Only such differences carry information, since the
        channel's own phase is unknown.
    """
    phase_differences = np.angle(heard[:, 1:] * heard[:, :1].conj())
    is_sent = heard[:, 1:] != 0
    parts = [
        sent[:, None] == np.arange(heard.shape[1] + 1),
        scaled_snrs(np.abs(heard) ** 2),
        (1 + np.cos(phase_differences)) / 2 * is_sent,
        (1 + np.sin(phase_differences)) / 2 * is_sent,
    ]
    return np.hstack(parts, dtype=np.float32)


class PilotCodec(Codec):
    """Shows the prior, the posterior after the slot's earlier pilots, and their `pilot_features`.

    Args:
        settings: The env's settings.
        inner: The codec of the same env with one pilot per slot and no feedback. It shows the
            prior, and translates the actions.
    """

    def __init__(self, settings: Settings, inner: Codec) -> None:
        self._settings = settings
        self._inner = inner
        self.recipe = inner.recipe
        self.action_space = inner.action_space
        no_pilots = pilot_features(np.zeros((1, settings.num_beams - 1)), np.zeros(1))
        size = inner.observation_space.shape[0] + settings.num_angles + no_pilots.size
        self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)

    def observe(self, observations: Array) -> tuple[Array, Any]:
        """Return what the learner sees, and the inner codec's context."""
        settings = self._settings
        # Each env's prior for the slot, its posterior over the codewords after the pilots so far,
        # those pilots' complex samples, and their number.
        parts = split_feedback(settings, observations)
        shown_prior, context = self._inner.observe(parts.prior)
        # The posterior is centred on the prior's peak, from which the actions count too.
        angles = np.arange(settings.num_angles)[None]
        if self.recipe.center:
            shifts = settings.angle_prior(parts.prior).argmax(1) - settings.num_angles // 2
            angles = (angles + shifts[:, None]) % settings.num_angles
        posterior = np.take_along_axis(parts.posterior, angles, 1).astype(np.float32)
        # It is already centred, hence the False. With `compress`, `view` puts it on a log scale.
        shown_posterior, _ = view(posterior, False, bool(self.recipe.compress))
        # The factor √SNR gives the noise unit power.
        pilots = pilot_features(math.sqrt(settings.snrs[0]) * parts.measurement, parts.pilots_sent)
        return np.hstack([shown_prior, shown_posterior, pilots]), context

    def actions(self, chosen: Array, context: Any) -> Array:
        """Return the phases of the next pilot, of shape (envs, num_antennas, 1)."""
        return self._inner.actions(chosen, context)
