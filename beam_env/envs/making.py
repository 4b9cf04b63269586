"""The way from an env id or an env to its settings, and back."""

import dataclasses
from typing import Any

import gymnasium

from beam_env.common.frozen import frozen_copy
from beam_env.envs import notices
from beam_env.envs.settings import Settings


def settings_of(env: Any) -> Settings:
    """The settings of an env, a vector env, an env id, or the settings themselves."""
    if isinstance(env, str):
        return Settings.parse(env, {})
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, Settings):
        return inner
    if isinstance(getattr(inner, "settings", None), Settings):
        return inner.settings
    try:
        ask = inner.get_attr if hasattr(inner, "env_method") else inner.call
        return settings_of(ask("settings")[0])
    except AttributeError:
        raise TypeError(
            f"Expected a beam tracking env, got {env!r}. "
            "Make one with gymnasium.make('beam_env:BeamTracking-v0')"
        ) from None


def private_copy(settings: Settings) -> Settings:
    """Settings that share no recording or model with these: torch writes to read-only arrays."""
    names = [field.name for field in dataclasses.fields(settings)]
    copies = {name: frozen_copy(getattr(settings, name), shares=False) for name in names}
    return dataclasses.replace(settings, **copies)


def make_env(settings: Settings, **extra: Any) -> gymnasium.Env:
    with notices.muted():
        return gymnasium.make(settings.family.env_id, **settings.arguments(), **extra)


def make_vector_env(settings: Settings, num_envs: int, **extra: Any) -> gymnasium.vector.VectorEnv:
    with notices.muted():
        return gymnasium.make_vec(settings.family.env_id, num_envs, **settings.arguments(), **extra)
