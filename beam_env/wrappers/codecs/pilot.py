"""The codec for `feedback="pilot"`: another codec's view of the prior, and the pilots so far."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.feedback import split_feedback
from beam_env.envs.settings import Settings
from beam_env.wrappers.codecs.prior import view
from beam_env.wrappers.recipe import Codec

_LOUDEST = math.log(1e5)


def pilot_features(heard: Array, sent: Array) -> Array:
    """Which pilot is next; each earlier one's log power; and its phase against the first.

    heard: (batch, num_beams - 1), in units of the noise, 0 where not yet sent.
    """
    turns = np.angle(heard[:, 1:] * heard[:, :1].conj())
    parts = [
        sent[:, None] == np.arange(heard.shape[1] + 1),
        np.minimum(np.log1p(np.abs(heard) ** 2) / _LOUDEST, 1),
        *((1 + wave(turns)) / 2 * (heard[:, 1:] != 0) for wave in (np.cos, np.sin)),
    ]
    return np.hstack(parts, dtype=np.float32)


class PilotCodec(Codec):
    """inner: the codec of the same env with one beam per TTI."""

    def __init__(self, settings: Settings, inner: Codec) -> None:
        self._settings, self._inner = settings, inner
        self.recipe, self.action_space = inner.recipe, inner.action_space
        pilots = pilot_features(np.zeros((1, settings.num_beams - 1)), np.zeros(1))
        size = inner.observation_space.shape[0] + settings.num_angles + pilots.size
        self.observation_space = spaces.Box(0.0, 1.0, (size,), np.float32)

    def observe(self, observations: Array) -> tuple[Array, Any]:
        settings, parts = self._settings, split_feedback(self._settings, observations)
        seen, context = self._inner.observe(parts.prior)
        shifts = settings.angle_prior(parts.prior).argmax(1) - settings.num_angles // 2
        bins = np.arange(settings.num_angles) + self.recipe.center * shifts[:, None]
        posterior = np.take_along_axis(parts.posterior, bins % settings.num_angles, 1)
        shown = view(posterior.astype(np.float32), False, bool(self.recipe.compress))[0]
        pilots = pilot_features(math.sqrt(settings.snrs[0]) * parts.measurement, parts.pilots_sent)
        return np.hstack([seen, shown, pilots]), context

    def actions(self, chosen: Array, context: Any) -> Array:
        return self._inner.actions(chosen, context)
