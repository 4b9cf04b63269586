"""The task without the filter: the agent sees only what it sent and what came back."""

import math
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs

from beam_env.arrays.phases import quantize
from beam_env.common import checks
from beam_env.common.jit import Array
from beam_env.envs.arguments import SELECTION
from beam_env.envs.feedback import split_feedback
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.registry import settings_of
from beam_env.wrappers.inner import check_spaces

_LOUDEST = math.log(1e5)


class PilotHistory(gymnasium.Wrapper, RecordConstructorArgs):
    """Shows the last `length` actions and their measurements, newest first, in place of the prior.

    An entry is the cosines and sines of the phases, then the pilots' real and imaginary parts on
    a log scale. In beam selection it is the probed codewords, marked by 1, then their log powers.
    Initial access counts as a first action that aimed every beam at the known codeword. The env's
    tracker still picks the data beam, and so sets the reward.
    """

    def __init__(self, env: gymnasium.Env, length: int = 1) -> None:
        RecordConstructorArgs.__init__(self, length=length)
        gymnasium.Wrapper.__init__(self, env)
        self._settings = settings = settings_of(env)
        check_spaces(env, settings)
        if settings.num_users > 1:
            raise ValueError("PilotHistory follows one user. Use another env")
        self._count = settings.action_shape[-1]
        size = len(self._entry(np.zeros(settings.action_shape), np.zeros(self._count)))
        self._entries = np.zeros((checks.whole("length", length, 1, 10_000), size), np.float32)
        self.observation_space = gymnasium.spaces.Box(-1.0, 1.0, (self._entries.size,), np.float32)
        warn_if_held_out(settings.recording)

    def _entry(self, action: Array, heard: Array) -> Array:
        settings = self._settings
        if settings.kind == SELECTION:
            entry = np.zeros((2, settings.num_angles))
            entry[:, action.astype(int)] = (
                np.ones(len(heard)),
                np.log10(np.where(heard > 0, heard, 1)) / 15,
            )
            return entry.ravel().clip(-1, 1)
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

    def reset(
        self, *, seed: int | None = None, options: Any = None
    ) -> tuple[Array, dict[str, Any]]:
        _, info = self.env.reset(seed=seed, options=options)
        settings, words = self._settings, np.resize(info["estimated_index"], self._count)
        self._entries[:] = 0
        if words[0] >= 0:
            action = (
                words if settings.kind == SELECTION else settings.antenna_array().codebook[:, words]
            )
            self._entries[0] = self._entry(action, np.zeros(self._count))
        return self._entries.flatten(), info

    def step(self, action: Any) -> tuple[Array, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        if "measurement" in info:
            heard = info["measurement"][-self._count :]
        else:  # with feedback, before a TTI's last pilot
            seen = split_feedback(self._settings, observation)
            heard = seen.measurement[[seen.pilots_sent - 1]]
        self._entries = np.roll(self._entries, 1, 0)
        self._entries[0] = self._entry(np.asarray(action, float), heard)
        return self._entries.flatten(), reward, terminated, truncated, info
