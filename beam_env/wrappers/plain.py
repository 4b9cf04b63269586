"""For libraries that look past wrappers, or need one real-valued `info` in every step."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from beam_env.envs import notices
from beam_env.envs.end_to_end.envs import EndToEndEnv
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.spec import KeepsPortableSpec


class PlainEnv(KeepsPortableSpec, gymnasium.Env):
    """An env, with all its wrappers, as one env that is its own `unwrapped`.

    `info` has the same keys after `reset` and every `step`, as arrays that are 0 where they do
    not apply. A complex `measurement` gains a last axis of its real and imaginary parts.
    Its `spec` makes the env again, with those wrappers.
    """

    def __init__(self, env: gymnasium.Env) -> None:
        self._env, self.settings = env, settings_of(env)
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.metadata, self.render_mode = env.metadata, env.render_mode
        if (inner := env.spec) is not None:
            self.spec = EnvSpec(
                inner.id,
                entry_point="beam_env.wrappers.plain:remake",  # stored data sets name it
                kwargs={"inner": inner},
                order_enforce=False,
                disable_env_checker=True,
            )
        self._blank = _blank_info(env.unwrapped)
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


def remake(inner: EnvSpec | str, **arguments: Any) -> PlainEnv:
    """The entry point of a `PlainEnv`'s spec. `arguments` change the env inside."""
    spec = EnvSpec.from_json(inner) if isinstance(inner, str) else inner
    return PlainEnv(gymnasium.make(spec, **arguments))


def _blank_info(env: Any) -> dict[str, Any]:
    """Zeros for all that a step of this bare env reports."""
    if isinstance(env, PlainEnv):
        return env._blank
    arguments = env.settings.arguments()
    if isinstance(env, EndToEndEnv):
        arguments["family"] = env.settings.kind
    with notices.muted():
        trial = type(env)(**arguments)
    trial.reset(seed=0)
    while not (info := trial.step(np.zeros(trial.action_space.shape))[4]):
        pass
    return {key: np.zeros_like(_real(value)) for key, value in info.items()}


def _real(value: Any) -> Any:
    return np.stack([value.real, value.imag], -1) if np.iscomplexobj(value) else np.array(value)
