"""`make_end_to_end`, and the ids of the benchmark's tasks in that form."""

import functools
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from beam_env.common import checks
from beam_env.envs import notices
from beam_env.envs.end_to_end.views import has_view_spaces, unsuited
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import differing_arguments, settings_of, settings_of_each
from beam_env.envs.settings import Settings

_REGISTERED: dict[str, Any] = {
    "entry_point": "beam_env.wrappers:EndToEndEnv",
    "vector_entry_point": "beam_env.wrappers:EndToEndVectorEnv",
    "order_enforce": False,  # the envs check their own input and call order
    "disable_env_checker": True,
}
_LONG_LINE = {"num_antennas": 128, "num_angles": 256, "snr_db": 0.0, "ray_stride": 2}
END_TO_END_IDS: dict[str, dict[str, Any]] = {
    "EndToEnd/Fast-v0": {"family": "single", "beta": 0.6},
    "EndToEnd/Drives-v0": {"family": "scene", "rays": "train"},
    "EndToEnd/Narrow-v0": {"family": "scene", "rays": "train", **_LONG_LINE},
    "EndToEnd/Selection-v0": {"family": "selection", "rays": "train"},
    "EndToEnd/Handset-v0": {"family": "handset", "rays": "train"},
}
for _id, _arguments in END_TO_END_IDS.items():
    gymnasium.register(_id, kwargs=_arguments, **_REGISTERED)
# Wrappers that change nothing, or whose limit is carried over.
_HARMLESS = ("OrderEnforcing", "PassiveEnvChecker", "TimeLimit")


def end_to_end_task(env: str | None) -> str | None:
    """The name of the benchmark's task, if this is one of the ids."""
    name = (env or "").removeprefix("beam_env:")
    if not name.startswith("EndToEnd/"):
        return None
    checks.choice("env", name, END_TO_END_IDS)
    return name.removeprefix("EndToEnd/").removesuffix("-v0").lower()


def is_end_to_end_env(env: Any) -> bool:
    """Whether it is an `EndToEnd/` id, or such an env, wrapped or in a batch of any kind."""
    if isinstance(env, str):
        return end_to_end_task(env) is not None
    inner = getattr(env, "unwrapped", env)
    prefix = "single_" if isinstance(inner, VectorEnv) else ""
    spaces = (getattr(inner, f"{prefix}{name}_space", None) for name in ("observation", "action"))
    return has_view_spaces(*spaces)


def end_to_end_settings(env: Any) -> Settings | None:
    """Those underneath an end-to-end env or id; None for any other env."""
    if isinstance(env, str) and end_to_end_task(env):
        arguments = {**END_TO_END_IDS[env.removeprefix("beam_env:")], "estimator": "none"}
        return Settings.parse(arguments.pop("family"), arguments)
    return settings_of(env) if is_end_to_end_env(env) else None


def _check_harmless(wrapper: str) -> None:
    if wrapper not in _HARMLESS:
        raise ValueError(
            f"make_end_to_end needs the env itself, but it is wrapped by {wrapper}. Wrap the "
            "result instead, as in make_vec_env(lambda: make_end_to_end(gymnasium.make(...)))"
        )


def _time_limits(env: Any) -> list[int | None]:
    """One for each of `settings_of_each(env)`. It refuses a wrapper that the new env would lack."""
    if env is not env.unwrapped:
        _check_harmless(type(env).__name__)
        own = vars(env).get("_max_episode_steps")
        return [min(filter(None, (own, limit)), default=None) for limit in _time_limits(env.env)]
    if isinstance(env, SyncVectorEnv):
        return [limit for each in env.envs for limit in _time_limits(each)]
    if isinstance(env, AsyncVectorEnv):  # its envs are in other processes, but their specs tell
        specs = env.get_attr("spec")
        for spec in filter(None, specs):
            for wrapper in spec.additional_wrappers:
                _check_harmless(wrapper.name)
        return [spec and spec.max_episode_steps for spec in specs]
    return [getattr(env, "_limit", None)]


def _spec(settings: Settings) -> EnvSpec:
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    arguments = {**settings.arguments(), "estimator": "none", "family": settings.kind}
    return EnvSpec(f"EndToEnd/{settings.family.env_id}", kwargs=arguments, **_REGISTERED)


def end_to_end_batch(settings: Settings, num_envs: int, **extra: Any) -> VectorEnv:
    with notices.muted():
        return gymnasium.make_vec(_spec(settings), num_envs, **extra)


def _single(settings: Settings, limit: int | None, render_mode: str | None = None) -> gymnasium.Env:
    with notices.muted():
        return gymnasium.make(_spec(settings), limit, render_mode=render_mode)


def make_end_to_end(env: Any) -> Any:
    """An env or a vector env, in the form in which a learner makes every decision.

    The learner sees what its last pilots or probes measured. Its action names the data beam for
    that measurement, and then the next pilots; `beam_env.wrappers.EndToEndEnv` says how. The result
    is a new env with the same arguments, seeds and channels, and no filter. A batch of envs that
    differ becomes a `SyncVectorEnv` in which each keeps its own arguments.
    """
    if not isinstance(env, gymnasium.Env | VectorEnv):
        raise TypeError(
            f"make_end_to_end takes a Gymnasium env or vector env, got {type(env).__name__}. "
            "Make one with gymnasium.make or gymnasium.make_vec"
        )
    if is_end_to_end_env(env):
        raise ValueError("This env is end to end already. Use it as it is")
    batch, limits = settings_of_each(env), _time_limits(env)
    for settings in batch:
        warn_if_held_out(settings.recording)
    if not isinstance(env, VectorEnv):
        return _single(batch[0], limits[0], env.render_mode)
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    if differing_arguments(batch) or len(set(limits)) > 1:  # a native batch has one set of them
        makers = [functools.partial(_single, *each) for each in zip(batch, limits, strict=True)]
        return SyncVectorEnv(makers, autoreset_mode=mode)
    extra = {"max_episode_steps": limits[0]} if limits[0] else {}
    return end_to_end_batch(batch[0], env.num_envs, autoreset_mode=mode, **extra)
