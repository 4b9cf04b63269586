"""The observation of an env with `feedback="pilot"`, in which a step is one pilot.

It is one flat vector, which holds the fields of `Feedback` in their order. A complex measurement
takes two entries, its real and its imaginary part. Only `num_beams` - 1 pilots are shown, because
the last one ends the time slot, and the observation then belongs to the next.

`num_beams` is the number of pilots per time slot, and `num_angles` is the number of codewords.
"""

import math
from typing import NamedTuple

import numpy as np
from gymnasium import spaces

from beam_env.common.types import Array
from beam_env.envs.typed import CoreSettings

_MAX_PILOT = 1e12  # a finite bound on a measurement, for the observation space


class Feedback(NamedTuple):
    """What a time slot has shown so far. The entries of pilots that are not yet sent are 0."""

    prior: Array  # the observation without feedback
    posterior: Array  # (num_angles,), after the pilots so far
    phases: Array  # (num_antennas, num_beams - 1), the phases of those pilots
    measurement: Array  # (num_beams - 1,), complex
    pilots_sent: Array  # how many of the slot's pilots are out


def join(seen: Feedback) -> Array:
    """Flatten the `Feedback` of a batch of envs into a float32 array, (envs, entries)."""
    heard = np.ascontiguousarray(seen.measurement).view(float).clip(-_MAX_PILOT, _MAX_PILOT)
    parts = seen.prior, seen.posterior, seen.phases, heard, seen.pilots_sent[:, None]
    return np.hstack([p.reshape(len(p), p[0].size) for p in parts], dtype=np.float32)


def _sizes(settings: CoreSettings) -> list[int]:
    """How many entries each field of `Feedback` takes."""
    earlier = settings.num_beams - 1
    # `belief_shape` is the shape of the tracker's prior.
    prior = math.prod(settings.belief_shape)
    return [prior, settings.num_angles, settings.num_antennas * earlier, 2 * earlier, 1]


def split_feedback(settings: CoreSettings, observation: Array) -> Feedback:
    """Take apart the observation of an env with `feedback="pilot"`.

    Args:
        settings: The env's settings, from `env.unwrapped.settings`.
        observation: One flat observation, or a batch of them along leading axes.

    Returns:
        A named tuple with the time slot's `prior`, the `posterior` over the codewords after the
        pilots so far, their `phases` (num_antennas, num_beams - 1), their complex `measurement`
        (num_beams - 1,), and the number of `pilots_sent`. Entries of later pilots are 0.
    """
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


def space(settings: CoreSettings) -> spaces.Box:
    """The space of the flat observation, with bounds for each field of `Feedback` in turn."""
    low = np.repeat(np.array([0, 0, -math.pi, -_MAX_PILOT, 0], "f4"), _sizes(settings))
    high = np.repeat(
        np.array([1, 1, math.pi, _MAX_PILOT, settings.num_beams], "f4"), _sizes(settings)
    )
    return spaces.Box(low, high)
