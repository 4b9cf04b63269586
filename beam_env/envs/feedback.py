"""The observation with `feedback="pilot"`: one flat vector, and its parts."""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.parts.base import AnySettings

_MAX_PILOT = 1e12


class Feedback(NamedTuple):
    """What a TTI has shown so far. Entries of pilots that are not yet sent are 0."""

    prior: Array  # the observation without feedback
    posterior: Array  # (num_angles,), after the pilots so far
    phases: Array  # (num_antennas, num_beams - 1), their beams
    measurement: Array  # (num_beams - 1,), complex
    pilots_sent: Array  # a whole number


def join(seen: Feedback) -> Array:
    """A batch of them as (batch, entries) float32."""
    heard = np.ascontiguousarray(seen.measurement).view(float).clip(-_MAX_PILOT, _MAX_PILOT)
    parts = seen.prior, seen.posterior, seen.phases, heard, seen.pilots_sent[:, None]
    return np.hstack([p.reshape(len(p), p[0].size) for p in parts], dtype=np.float32)


def _sizes(settings: AnySettings) -> list[int]:
    earlier = settings.num_beams - 1
    prior = math.prod(settings.belief_shape)
    return [prior, settings.num_angles, settings.num_antennas * earlier, 2 * earlier, 1]


def split_feedback(settings: AnySettings, observation: Array) -> Feedback:
    """The parts of one observation of an env with `feedback="pilot"`, or of a batch."""
    *batch, _ = np.shape(observation)
    prior, posterior, phases, heard, sent = np.split(
        observation, np.cumsum(_sizes(settings))[:-1], -1
    )
    return Feedback(
        prior.reshape(*batch, *settings.belief_shape),
        posterior,
        phases.reshape(*batch, settings.num_antennas, settings.num_beams - 1),
        heard[..., ::2] + 1j * heard[..., 1::2],
        sent[..., 0].astype(int),
    )


def space(settings: AnySettings) -> spaces.Box:
    low = np.repeat(np.array([0, 0, -math.pi, -_MAX_PILOT, 0], "f4"), _sizes(settings))
    high = np.repeat(
        np.array([1, 1, math.pi, _MAX_PILOT, settings.num_beams], "f4"), _sizes(settings)
    )
    return spaces.Box(low, high)
