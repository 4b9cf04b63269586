"""For libraries that look past wrappers, or need one real-valued `info` in every step."""

from typing import Any

import gymnasium
import numpy as np

from beam_env.envs import notices
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.registry import settings_of


class PlainEnv(gymnasium.Env):
    """An env, with all its wrappers, as one env that is its own `unwrapped`.

    `info` has the same keys after `reset` and every `step`, as arrays that are 0 where they do
    not apply. A complex `measurement` gains a last axis of its real and imaginary parts.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        self._env, self.settings = env, settings_of(env)
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.metadata, self.render_mode = env.metadata, env.render_mode
        with notices.muted():
            trial = type(env.unwrapped)(**self.settings.arguments())
        trial.reset(seed=0)
        while not (info := trial.step(np.zeros(self.settings.action_shape))[4]):
            pass
        self._blank = {key: np.zeros_like(_real(value)) for key, value in info.items()}
        warn_if_held_out(self.settings.recording)

    def _plain(self, info: dict[str, Any]) -> dict[str, Any]:
        return {key: _real(info.get(key, blank)) for key, blank in self._blank.items()}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        super().reset(seed=seed)
        observation, info = self._env.reset(seed=seed, options=options)
        return observation, self._plain(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self._env.step(action)
        return observation, reward, terminated, truncated, self._plain(info)

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()


def _real(value: Any) -> Any:
    return np.stack([value.real, value.imag], -1) if np.iscomplexobj(value) else np.array(value)
