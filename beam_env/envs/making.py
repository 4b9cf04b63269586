"""From an env or its id to its `Settings`, and from settings back to a new env."""

import dataclasses
from typing import Any

import gymnasium

from beam_env.common.frozen import frozen_copy
from beam_env.envs import notices
from beam_env.envs.end_to_end.ids import settings_of_id
from beam_env.envs.settings import Settings


def settings_of(env: Any) -> Settings:
    """The settings of an env, a vector env, an env id, or the settings themselves.

    For a batch of separate envs they are the first env's, with a warning if the others differ.
    """
    each = settings_of_each(env)
    if differing := differing_arguments(each):
        notices.warn(
            f"The envs of this batch differ in {', '.join(differing)}, but only the first one's "
            "settings are used here. Wrap or score each env by itself",
            UserWarning,
        )
    return each[0]


def settings_of_each(env: Any) -> list[Settings]:
    """The settings of each env in a batch of separate envs. Anything else gives a list of one."""
    if isinstance(env, str):
        return [settings_of_id(env)]
    inner = getattr(env, "unwrapped", env)
    if isinstance(inner, Settings):
        return [inner]
    if isinstance(getattr(inner, "settings", None), Settings):
        return [inner.settings]
    try:
        # Stable-Baselines3's batches answer to `get_attr`, and Gymnasium's to `call`.
        ask = inner.get_attr if hasattr(inner, "env_method") else inner.call
        return [settings_of(each) for each in ask("settings")]
    except AttributeError:
        raise TypeError(
            f"Expected a beam tracking env, got {env!r}. "
            "Make one with gymnasium.make('beam_env:BeamTracking-v0')"
        ) from None


def differing_arguments(batch: list[Settings]) -> list[str]:
    """The names of the arguments that are not the same in all these settings."""
    distinct = {id(each): each for each in batch}.values()
    if len(distinct) == 1:
        return []
    described = [each.describe() for each in distinct]
    # A recording is described by its name and by a digest, whose key ends in "_sha256".
    names = {
        name.removesuffix("_sha256")
        for each in described[1:]
        for name in {*each, *described[0]}
        if each.get(name) != described[0].get(name)
    }
    return sorted(names)


def private_copy(settings: Settings) -> Settings:
    """A copy of the settings that shares no recording or model with them, for a user's agent.

    Marking the arrays as read-only would not protect them, because PyTorch ignores that mark.
    """
    names = [field.name for field in dataclasses.fields(settings)]
    copies = {name: frozen_copy(getattr(settings, name), shares=False) for name in names}
    return dataclasses.replace(settings, **copies)


def make_env(settings: Settings, **extra: Any) -> gymnasium.Env:
    """A new env with these settings. `extra` holds further arguments, such as `render_mode`."""
    # The user has already had any warnings about these settings.
    with notices.muted():
        return gymnasium.make(settings.family.env_id, **settings.arguments(), **extra)


def make_vector_env(settings: Settings, num_envs: int, **extra: Any) -> gymnasium.vector.VectorEnv:
    """A new batch of envs with these settings. `extra` holds further arguments of the batch."""
    with notices.muted():
        return gymnasium.make_vec(settings.family.env_id, num_envs, **settings.arguments(), **extra)
