"""An adapter for RL libraries that cannot take our envs as they are.

Some libraries, such as Tianshou, use `env.unwrapped` and so skip every wrapper. Others, such as
TorchRL and Minari, record `info`, and need the same keys with real values in every step.
"""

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
    """An env with all its wrappers, presented as one env that is its own `unwrapped`.

    `info` has the same keys after `reset` and after every `step`. Its values are arrays, which are
    0 where they do not apply. A complex `measurement` gains a last axis of its real and imaginary
    parts. The `spec` makes the env again, with the wrappers inside.

    Args:
        env: One of our single envs, with any wrappers.

    Attributes:
        settings: The settings of the env inside.

    Example:
        >>> import gymnasium
        >>> import beam_env
        >>> from beam_env.wrappers import PlainEnv
        >>> env = PlainEnv(beam_env.make_learnable(gymnasium.make("BeamTracking-v0")))
        >>> env.unwrapped is env
        True
        >>> env.reset(seed=0)[1]["measurement"].shape  # 2 pilots, each as two real numbers
        (2, 2)
    """

    def __init__(self, env: gymnasium.Env) -> None:
        self._env = env
        self.settings = settings_of(env)
        self.observation_space, self.action_space = env.observation_space, env.action_space
        self.metadata, self.render_mode = env.metadata, env.render_mode
        if (inner := env.spec) is not None:
            self.spec = EnvSpec(
                inner.id,
                entry_point="beam_env.wrappers.plain:remake",  # stored data sets hold this path
                kwargs={"inner": inner},
                order_enforce=False,
                disable_env_checker=True,
            )
        self._blank = _blank_info(env.unwrapped)
        # This adapter suggests training, which must not use the benchmark's test data.
        warn_if_held_out(self.settings.recording)

    def _plain(self, info: dict[str, Any]) -> dict[str, Any]:
        """Fill in the keys that an `info` lacks, and make its values real arrays."""
        return {key: _real(info.get(key, blank)) for key, blank in self._blank.items()}

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        """Start an episode.

        Args:
            seed: The seed of the env inside.
            options: The reset options of the env inside.

        Returns:
            The env's first observation, and an `info` with all the keys that a step has.
        """
        super().reset(seed=seed)
        observation, info = self._env.reset(seed=seed, options=options)
        return observation, self._plain(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        """Run one step of the env inside.

        Args:
            action: An action of the env inside, which is passed on unchanged.

        Returns:
            The env's observation, reward, `terminated` and `truncated`, and its `info` with fixed
            keys and real values.
        """
        observation, reward, terminated, truncated, info = self._env.step(action)
        return observation, reward, terminated, truncated, self._plain(info)

    def render(self) -> Any:
        """Return what the env inside renders."""
        return self._env.render()

    def close(self) -> None:
        """Close the env inside, with its window if it has one."""
        self._env.close()


def remake(inner: EnvSpec | str, **arguments: Any) -> PlainEnv:
    """Make a `PlainEnv` again from its spec. Gymnasium calls this as the spec's entry point.

    Args:
        inner: The spec of the env inside, or that spec as JSON.
        **arguments: Env arguments that replace those of the spec.

    Returns:
        The new env.
    """
    spec = EnvSpec.from_json(inner) if isinstance(inner, str) else inner
    return PlainEnv(gymnasium.make(spec, **arguments))


def _blank_info(env: Any) -> dict[str, Any]:
    """Return zeros for each entry of an unwrapped env's `info`, by stepping a new env like it."""
    if isinstance(env, PlainEnv):
        return env._blank
    arguments = env.settings.arguments()
    if isinstance(env, EndToEndEnv):
        # One class serves all end-to-end envs, so it must be told which kind to make.
        arguments["family"] = env.settings.kind
    with notices.muted():
        trial = type(env)(**arguments)
    trial.reset(seed=0)
    info: dict[str, Any] = {}
    while not info:  # with `feedback="pilot"`, it is empty until a time slot's last pilot
        *_, info = trial.step(trial.action_space.sample())
    return {key: np.zeros_like(_real(value)) for key, value in info.items()}


def _real(value: Any) -> Any:
    """Copy a value as an array. A complex one gains a last axis of length 2."""
    return np.stack([value.real, value.imag], -1) if np.iscomplexobj(value) else np.array(value)
