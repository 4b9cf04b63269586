"""Lets Stable-Baselines3 train on this package's vector envs, which step a whole batch at once.

That library has an interface of its own, `VecEnv`, which differs from Gymnasium's `VectorEnv`. It
wants one `info` dictionary for each env, where Gymnasium gives a dictionary of arrays, in which the
mask `_key` says which envs have an entry `key`. Gymnasium's wrappers can also turn that into a list
of dictionaries, so the helpers here accept both forms.
"""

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
from beam_env.recordings import SHIPPED, TRAINING_DRIVES
from beam_env.wrappers import (
    DEFAULT_ACTION,
    end_to_end_action,
    end_to_end_batch,
    end_to_end_settings,
    settings_of_each,
)


def _split(infos: Any, count: int) -> list[dict[str, Any]]:
    """Turn Gymnasium's infos into one dictionary for each env, without the `final_` entries."""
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
        # A nested entry, such as an episode's statistics, may have no masks inside it.
        for env in np.flatnonzero(infos.get(f"_{key}", [True] * count)).tolist():
            result[env][key] = entries[env]
    return result


def _episode_only(infos: Any) -> Any:
    """The infos without anything but the statistics of ended episodes, which training logs."""
    if isinstance(infos, list):
        return [_episode_only(info) for info in infos]
    return {key: infos[key] for key in ("episode", "_episode") if key in infos}


def _final(infos: Any, key: str) -> Any:
    """The entry `final_obs` or `final_info`, which describes the last step of ended episodes."""
    return [info.get(key, {}) for info in infos] if isinstance(infos, list) else infos.get(key, {})


class SB3VecEnv(VecEnv):
    """Adapts a Gymnasium vector env to Stable-Baselines3's `VecEnv`.

    It gives the same results as a `DummyVecEnv` over single envs, but steps them all at once.

    Args:
        env: A vector env that was made with `autoreset_mode="SameStep"`.
        full_infos: False leaves out all entries of `info` that training does not read, which is
            faster.

    Raises:
        ValueError: If the env has another autoreset mode.
    """

    def __init__(self, env: VectorEnv, full_infos: bool = True) -> None:
        if env.metadata.get("autoreset_mode") != AutoresetMode.SAME_STEP:
            raise ValueError(
                "Stable-Baselines3 resets within the last step. Make the vector env with "
                "autoreset_mode='SameStep'"
            )
        with contextlib.suppress(TypeError):  # an env from another package has no settings
            for settings in settings_of_each(env):
                warn_if_held_out(settings.recording)
        self.env = env
        self._full_infos = full_infos
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Array:
        """Reset every env, with any seeds and options that were set. Returns the observations."""
        if any(options != self._options[0] for options in self._options):
            raise ValueError("A native vector env takes the same reset options for every env")
        seeds: Any = self._seeds
        observations, infos = self.env.reset(seed=seeds, options=self._options[0] or None)
        self.reset_infos = _split(infos, self.num_envs)
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        """Store the actions, which `step_wait` then takes.

        Args:
            actions: One action for each env, along axis 0.
        """
        self._actions = actions

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Step every env with the stored actions.

        Returns:
            The observations, the rewards, whether each episode has ended, and each env's `info`. An
            env whose episode has ended is reset at once, and its last observation is
            `info["terminal_observation"]`.
        """
        observations, rewards, terminations, truncations, batch = self.env.step(self._actions)
        dones = terminations | truncations
        infos = _split(batch if self._full_infos else _episode_only(batch), self.num_envs)
        finals = _split(_final(batch, "final_info") if self._full_infos else {}, self.num_envs)
        last_observations = _final(batch, "final_obs")
        for env in np.flatnonzero(dones).tolist():
            # Gymnasium's info is already that of the new episode, and this step's is the final one.
            self.reset_infos[env], infos[env] = infos[env], finals[env]
            # A vector wrapper puts the ended episode's statistics into the new episode's info.
            if "episode" in self.reset_infos[env]:
                infos[env]["episode"] = self.reset_infos[env].pop("episode")
            infos[env]["terminal_observation"] = last_observations[env]
        for info, cut_short in zip(infos, (truncations & ~terminations).tolist(), strict=True):
            info["TimeLimit.truncated"] = cut_short
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """Close the vector env underneath."""
        self.env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        """Read an attribute of the vector env, which all of its envs share.

        Args:
            attr_name: The attribute's name. The two spaces are those of a single env.
            indices: The envs to answer for. By default it is all of them.

        Returns:
            The same value, once for each of those envs.
        """
        spaces = {"observation_space": self.observation_space, "action_space": self.action_space}
        owner = self.env if hasattr(self.env, attr_name) else self.env.unwrapped
        value = spaces[attr_name] if attr_name in spaces else getattr(owner, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        """Refuse to set an attribute, since the envs of a batch cannot be changed.

        Args:
            attr_name: The attribute's name.
            value: Its new value.
            indices: The envs to set it on.

        Raises:
            NotImplementedError: Always.
        """
        raise NotImplementedError("The envs of a batch are fixed once made. Make another batch")

    def env_method(self, method_name: str, *args: Any, indices: Any = None, **kwargs: Any) -> list:
        """Refuse to call a method of single envs, since a batch holds none.

        Args:
            method_name: The method's name.
            *args: Its positional arguments.
            indices: The envs to call it on.
            **kwargs: Its keyword arguments.

        Returns:
            Nothing, since it always raises NotImplementedError.
        """
        raise NotImplementedError("A batch has no single envs to call. Use DummyVecEnv for that")

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: Any = None
    ) -> list[bool]:
        """Say whether single envs have a wrapper. None has, since wrappers act on the batch.

        Args:
            wrapper_class: The wrapper to look for.
            indices: The envs to answer for. By default it is all of them.

        Returns:
            False for each of those envs.
        """
        return [False for _ in self._get_indices(indices)]

    def get_images(self) -> Sequence[Array | None]:
        """Return None for each env, since this adapter does not render."""
        return [None] * self.num_envs


def needs_training_drives(settings: Settings) -> bool:
    """Whether an env's default drives have to be replaced before a policy trains on them."""
    return settings.rays is not None and SHIPPED.get(settings.rays.source) != "train"


def training_default(env: Any, drives: str = TRAINING_DRIVES) -> Settings:
    """The settings of an env to train on.

    An env id that would play test drives gets the shipped training `drives` in their place.
    An env or its settings are taken as they are.
    """
    settings = settings_of(env)
    is_default = isinstance(env, str) and needs_training_drives(settings)
    return settings.replace(rays=drives) if is_default else settings


def make_training_env(
    env: Any = "BeamTracking-v0", num_envs: int = 256, *, wrappers: Any = None, **arguments: Any
) -> VecEnv:
    """Make a fast batch of envs that Stable-Baselines3 can train on.

    An ordinary env is wrapped with `make_learnable`, and an end-to-end env is taken as it is.

    Args:
        env: An env, its settings or its id. An id stands for the env on the shipped training
            drives, if it plays drives.
        num_envs: The number of envs in the batch.
        wrappers: A dictionary of options for `make_learnable`.
        **arguments: Env arguments to change, such as `snr_db`, or the `action` of an end-to-end
            env.

    Returns:
        A `VecEnv` under a `VecMonitor`, which records each episode's return.

    Example:
        >>> from agents.learning import make_training_env
        >>> envs = make_training_env("BeamTracking-v0", num_envs=4, snr_db=20)
        >>> len(envs.reset())
        4
    """
    if ordinary_form := end_to_end_settings(env):
        if wrappers:
            raise ValueError("An end-to-end env needs no wrappers. Leave them out")
        action = arguments.pop("action", end_to_end_action(env) or DEFAULT_ACTION)
        settings = ordinary_form.replace(**arguments)
        envs = end_to_end_batch(settings, num_envs, action, autoreset_mode=AutoresetMode.SAME_STEP)
        return VecMonitor(SB3VecEnv(envs, full_infos=False))
    settings = training_default(env).replace(**arguments)
    batch = make_vector_env(settings, num_envs, autoreset_mode=AutoresetMode.SAME_STEP)
    learnable = make_learnable(batch, **(wrappers or {}))
    with muted():  # `make_learnable` has warned of test drives
        return VecMonitor(SB3VecEnv(learnable, full_infos=False))
