"""The env ids, and the way from an id or an env to its settings and back."""

from typing import Any

import gymnasium

from beam_env.common import checks
from beam_env.envs import notices
from beam_env.envs.arguments import MULTI_PATH, MULTI_USER, SCENE, SELECTION, SINGLE
from beam_env.envs.settings import Settings

IDS = {
    SINGLE: "BeamTracking-v0",
    MULTI_PATH: "MultiPathBeamTracking-v0",
    MULTI_USER: "MultiUserBeamTracking-v0",
    SCENE: "SceneBeamTracking-v0",
    SELECTION: "BeamSelection-v0",
}


def register() -> None:
    for env_id in IDS.values():
        entry_point = f"beam_env.envs:{env_id.partition('-')[0]}"
        # The envs check their own input and call order, with messages that name the remedy.
        gymnasium.register(
            env_id,
            entry_point=f"{entry_point}Env",
            vector_entry_point=f"{entry_point}VectorEnv",
            order_enforce=False,
            disable_env_checker=True,
        )


def kind_of(name: str) -> str:
    """The kind of env that an id, or the kind's own name, stands for."""
    kinds = {**{kind: kind for kind in IDS}, **{env_id: kind for kind, env_id in IDS.items()}}
    return kinds[checks.choice("env", name.removeprefix("beam_env:"), kinds)]


def settings_of(env: Any) -> Settings:
    """The settings of an env, a vector env, an env id, or the settings themselves."""
    if isinstance(env, str):
        return Settings.parse(kind_of(env), {})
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


def make_env(settings: Settings, **extra: Any) -> gymnasium.Env:
    with notices.muted():
        return gymnasium.make(IDS[settings.kind], **settings.arguments(), **extra)


def make_vector_env(settings: Settings, num_envs: int, **extra: Any) -> gymnasium.vector.VectorEnv:
    with notices.muted():
        return gymnasium.make_vec(IDS[settings.kind], num_envs, **settings.arguments(), **extra)
