"""Stable-Baselines3's `VecEnv` over a native vector env."""

import contextlib
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3.common.vec_env import VecEnv, VecMonitor

from beam_env import Settings, make_learnable
from beam_env.common.types import Array
from beam_env.envs import make_vector_env, muted, settings_of, warn_if_held_out
from beam_env.recordings import TRAINING_DRIVES
from beam_env.wrappers import end_to_end_batch, end_to_end_settings, settings_of_each


def _split(infos: Any, count: int) -> list[dict[str, Any]]:
    """Gymnasium's infos, masked arrays or a list, as a dictionary per env without final ones."""
    if isinstance(infos, list):
        return [{k: v for k, v in info.items() if not k.startswith("final_")} for info in infos]
    result: list[dict[str, Any]] = [{} for _ in range(count)]
    for key, values in infos.items():
        if key.startswith(("_", "final_")):
            continue
        if isinstance(values, dict):
            entries = _split(values, count)
        else:
            entries = values.tolist() if values.ndim == 1 else values
        # What a wrapper nests, such as an episode's statistics, may have one mask for all of it.
        for env in np.flatnonzero(infos.get(f"_{key}", [True] * count)).tolist():
            result[env][key] = entries[env]
    return result


def _episode_only(infos: Any) -> Any:
    """The statistics of ended episodes, which training logs, in the form of `infos`."""
    if isinstance(infos, list):
        return [_episode_only(info) for info in infos]
    return {key: infos[key] for key in ("episode", "_episode") if key in infos}


def _final(infos: Any, key: str) -> Any:
    """`final_obs` or `final_info`, in the form of `infos`."""
    return [info.get(key, {}) for info in infos] if isinstance(infos, list) else infos.get(key, {})


class SB3VecEnv(VecEnv):
    """Equals `DummyVecEnv` over single envs. `env` must use `autoreset_mode="SameStep"`.

    `full_infos=False` leaves out all that training does not read, which is faster.
    """

    def __init__(self, env: VectorEnv, full_infos: bool = True) -> None:
        if env.metadata.get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise ValueError(
                "Stable-Baselines3 resets within the last step. Make the vector env with "
                "autoreset_mode='SameStep'"
            )
        with contextlib.suppress(TypeError):  # it serves other people's envs too
            for settings in settings_of_each(env):
                warn_if_held_out(settings.recording)
        self.env, self._full_infos = env, full_infos
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        if any(options != self._options[0] for options in self._options):
            raise ValueError("A native vector env takes the same reset options for every env")
        seeds: Any = self._seeds
        observations, infos = self.env.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _split(infos, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        observations, rewards, terminations, truncations, batch = self.env.step(self._actions)
        dones = terminations | truncations
        infos = _split(batch if self._full_infos else _episode_only(batch), self.num_envs)
        finals = _split(_final(batch, "final_info") if self._full_infos else {}, self.num_envs)
        last_observations = _final(batch, "final_obs")
        for env in np.flatnonzero(dones).tolist():
            self.reset_infos[env], infos[env] = infos[env], finals[env]
            # A vector wrapper reports the episode that ended beside the next one's first info.
            if "episode" in self.reset_infos[env]:
                infos[env]["episode"] = self.reset_infos[env].pop("episode")
            infos[env]["terminal_observation"] = last_observations[env]
        for info, cut_short in zip(infos, (truncations & ~terminations).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut_short
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        owner = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        value = spaces[attr_name] if attr_name in spaces else getattr(owner, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        raise NotImplementedError("The envs of a batch are fixed once made. Make another batch")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        raise NotImplementedError("A batch has no single envs to call. Use DummyVecEnv for that")

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: Any = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        return [None] * self.num_envs


def training_default(env: Any, drives: str = TRAINING_DRIVES) -> Settings:
    """The settings of an env. An id stands for the shipped training drives, not the test ones."""
    settings = settings_of(env)
    is_default = isinstance(env, str) and settings.rays is not None
    return settings.replace(rays=drives) if is_default else settings


def make_training_env(
    env: Any = "BeamTracking-v0", num_envs: int = 256, *, wrappers: Any = None, **arguments: Any
) -> VecEnv:
    """A fast, monitored `VecEnv`: end to end if `env` is, or else with `make_learnable`.

    env: an id, an env or settings; `arguments` change it. wrappers: options of `make_learnable`.
    """
    if underneath := end_to_end_settings(env):
        if wrappers:
            raise ValueError("An end-to-end env needs no wrappers. Leave them out")
        changed, mode = underneath.replace(**arguments), AutoresetMode.SAME_STEP
        return VecMonitor(
            SB3VecEnv(end_to_end_batch(changed, num_envs, autoreset_mode=mode), False)
        )
    settings = training_default(env).replace(**arguments)
    batch = make_vector_env(settings, num_envs, autoreset_mode=AutoresetMode.SAME_STEP)
    learnable = make_learnable(batch, **(wrappers or {}))
    with muted():  # `make_learnable` has warned of test drives
        return VecMonitor(SB3VecEnv(learnable, full_infos=False))
