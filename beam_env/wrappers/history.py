"""The task without the filter: the agent sees only what it sent and what came back."""

import math
from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from beam_env.arrays.phases import quantize
from beam_env.common import checks
from beam_env.common.types import Array
from beam_env.envs.feedback import split_feedback
from beam_env.envs.for_learners import Extras
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.observations.base import belief_in
from beam_env.envs.settings import Settings
from beam_env.wrappers.inner import check_spaces

_LOUDEST = math.log(1e5)


class PilotLog:
    """The observation of `PilotHistory`, which an agent can also keep by itself."""

    def __init__(self, settings: Settings, length: int = 1) -> None:
        if settings.num_users > 1:
            raise ValueError("PilotHistory follows one user. Use another env")
        self._settings = settings
        self._count = settings.action_shape[-1]
        size = len(self._entry(np.zeros(settings.action_shape), np.zeros(self._count)))
        self._entries = np.zeros((checks.whole("length", length, 1, 10_000), size), np.float32)
        self.space = gymnasium.spaces.Box(-1.0, 1.0, (self._entries.size,), np.float32)

    def _entry(self, action: Array, heard: Array) -> Array:
        settings = self._settings
        if settings.family.measures_powers:
            entry = np.zeros((2, settings.num_angles))
            entry[0, action.astype(int)] = 1
            entry[1, action.astype(int)] = _log_powers(heard)
            return entry.ravel()
        phases = quantize(action, settings.phase_bits).ravel()
        size = np.minimum(np.log1p(settings.snrs[0] * np.abs(heard) ** 2) / _LOUDEST, 1)
        return np.concatenate(
            [
                np.cos(phases),
                np.sin(phases),
                size * np.cos(np.angle(heard)),
                size * np.sin(np.angle(heard)),
            ]
        )

    def begin(self, info: Mapping[str, Any]) -> Array:
        """The first observation, from the `info` of a reset."""
        settings = self._settings
        words = np.resize(info["estimated_index"], self._count)
        self._entries[:] = 0
        if words[0] >= 0:
            action = (
                words
                if settings.family.measures_powers
                else settings.antenna_array().codebook[:, words]
            )
            self._entries[0] = self._entry(action, np.zeros(self._count))
        return self._entries.flatten()

    def add(self, action: Any, observation: Array, info: Mapping[str, Any]) -> Array:
        """The next observation, from an action and what the env's step returned for it."""
        self._entries = np.roll(self._entries, 1, 0)
        self._entries[0] = self._entry(np.asarray(action, float), self._heard(observation, info))
        return self._entries.flatten()

    def _heard(self, observation: Array, info: Mapping[str, Any]) -> Array:
        if self._settings.feedback == "pilot":
            seen = split_feedback(self._settings, observation)
            if seen.pilots_sent:  # `info` comes only with a TTI's last pilot
                return seen.measurement[[seen.pilots_sent - 1]]
        heard = info["measurement"][-self._count :]
        return heard if heard.ndim == 1 else heard @ [1, 1j]  # as `PlainEnv` splits it


def _log_powers(powers: Array) -> Array:
    """From -1 to 1, with 0 for no reading. Single precision must not hide which is strongest."""
    levels = (np.log10(np.where(powers > 0, powers, 1)) / 15).astype(np.float32)
    strongest = np.nan_to_num(powers).argmax()
    is_hidden = (powers > 0) & (powers < powers[strongest]) & (levels == levels[strongest])
    return np.where(is_hidden, np.nextafter(levels, np.float32(-np.inf)), levels).clip(-1, 1)


class PilotHistory(gymnasium.Wrapper, RecordConstructorArgs):
    """Shows the last `length` actions and their measurements, newest first, in place of the prior.

    An entry is the cosines and sines of the phases, then the pilots' real and imaginary parts on
    a log scale. In beam selection it is the probed codewords, marked by 1, then their log powers.
    Initial access counts as a first action that aimed every beam at the known codeword. The env's
    tracker still picks the data beam, and so sets the reward.
    """

    view_name = "PilotHistory"

    def __init__(self, env: gymnasium.Env, length: int = 1) -> None:
        RecordConstructorArgs.__init__(self, length=length)
        gymnasium.Wrapper.__init__(self, env)
        settings = settings_of(env)
        check_spaces(env, settings)
        self._log = PilotLog(settings, length)
        self._extras = Extras(settings)
        self.observation_space = self._extras.widened(self._log.space)
        warn_if_held_out(settings.recording)

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return self._extras.appended(self._log.begin(info), observation), info

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        seen = self._log.add(action, belief_in(observation), info)
        return self._extras.appended(seen, observation), reward, terminated, truncated, info
