"""`make_end_to_end`, and the ids of the benchmark's tasks in that form."""

from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AutoresetMode, VectorEnv

from beam_env.common import checks
from beam_env.envs import notices
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import settings_of
from beam_env.envs.settings import Settings
from beam_env.wrappers.end_to_end.envs import EndToEndEnv, EndToEndVectorEnv
from beam_env.wrappers.end_to_end.views import unsuited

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


def end_to_end_settings(env: Any) -> Settings | None:
    """Those underneath an end-to-end env or id; None for any other env."""
    if isinstance(env, str) and end_to_end_task(env):
        arguments = {**END_TO_END_IDS[env.removeprefix("beam_env:")], "estimator": "none"}
        return Settings.parse(arguments.pop("family"), arguments)
    is_ours = isinstance(getattr(env, "unwrapped", env), EndToEndEnv | EndToEndVectorEnv)
    return settings_of(env) if is_ours else None


def _time_limit(env: Any) -> int | None:
    """Of an env or a batch. It refuses any wrapper that the new env would silently lack."""
    if isinstance(env, EndToEndEnv | EndToEndVectorEnv):
        raise ValueError("This env is end to end already. Use it as it is")
    if env is env.unwrapped:
        inner = getattr(env, "envs", None)  # of a `SyncVectorEnv`
        return _time_limit(inner[0]) if inner else getattr(env, "_limit", None)
    if (name := type(env).__name__) not in _HARMLESS:
        raise ValueError(
            f"make_end_to_end needs the env itself, but it is wrapped by {name}. Wrap the result "
            "instead, as in make_vec_env(lambda: make_end_to_end(gymnasium.make(...)))"
        )
    inner_limit = _time_limit(env.env)
    return vars(env).get("_max_episode_steps", inner_limit)


def _spec(settings: Settings) -> EnvSpec:
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    arguments = {**settings.arguments(), "estimator": "none", "family": settings.kind}
    return EnvSpec(f"EndToEnd/{settings.family.env_id}", kwargs=arguments, **_REGISTERED)


def end_to_end_batch(settings: Settings, num_envs: int, **extra: Any) -> VectorEnv:
    with notices.muted():
        return gymnasium.make_vec(_spec(settings), num_envs, **extra)


def make_end_to_end(env: Any) -> Any:
    """An env or a vector env, in the form in which a learner makes every decision.

    The learner sees what its last pilots or probes measured. Its action names the data beam for
    that measurement, and then the next pilots; `beam_env.wrappers.EndToEndEnv` says how. The result
    is a new env with the same arguments, seeds and channels, and no filter.
    """
    if not isinstance(env, gymnasium.Env | VectorEnv):
        raise TypeError(
            f"make_end_to_end takes a Gymnasium env or vector env, got {type(env).__name__}. "
            "Make one with gymnasium.make or gymnasium.make_vec"
        )
    settings, limit = settings_of(env), _time_limit(env)
    warn_if_held_out(settings.recording)
    if isinstance(env, VectorEnv):
        mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
        extra = {"max_episode_steps": limit} if limit else {}
        return end_to_end_batch(settings, env.num_envs, autoreset_mode=mode, **extra)
    with notices.muted():
        return gymnasium.make(_spec(settings), limit, render_mode=env.render_mode)
