"""Converts an ordinary env to its end-to-end form, and recognises envs that have that form.

The end-to-end env is no wrapper. It is a new env with the same settings, so the conversion has to
carry over a time limit, and must refuse any other wrapper that it would silently lose.
"""

import functools
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec
from gymnasium.vector import AsyncVectorEnv, AutoresetMode, SyncVectorEnv, VectorEnv

from beam_env.envs import notices
from beam_env.envs.end_to_end.actions import DEFAULT_ACTION, action_of_space
from beam_env.envs.end_to_end.ids import SPEC_OPTIONS, end_to_end_task
from beam_env.envs.end_to_end.views import unsuited
from beam_env.envs.end_to_end.views.base import has_view_spaces
from beam_env.envs.held_out import warn_if_held_out
from beam_env.envs.making import differing_arguments, settings_of, settings_of_each
from beam_env.envs.settings import Settings

# The first two change nothing, and a time limit is carried over.
_HARMLESS_WRAPPERS = ("OrderEnforcing", "PassiveEnvChecker", "TimeLimit")


def _bare_spaces(env: Any) -> tuple[Any, Any]:
    """Return the observation and action space of one env without wrappers. Each may be None."""
    inner = getattr(env, "unwrapped", env)
    prefix = "single_" if isinstance(inner, VectorEnv) else ""
    observations = getattr(inner, f"{prefix}observation_space", None)
    return observations, getattr(inner, f"{prefix}action_space", None)


def is_end_to_end_env(env: Any) -> bool:
    """Tell whether this is an `EndToEnd/` id or an end-to-end env, even wrapped or in a batch."""
    if isinstance(env, str):
        return end_to_end_task(env) is not None
    return has_view_spaces(*_bare_spaces(env))


def end_to_end_action(env: Any) -> str | None:
    """Return the argument `action` of an end-to-end env, and None for an id or any other env."""
    observations, actions = _bare_spaces(env)
    return action_of_space(actions) if has_view_spaces(observations, actions) else None


def end_to_end_settings(env: Any) -> Settings | None:
    """Return the settings of an end-to-end env or id, and None for any other."""
    return settings_of(env) if is_end_to_end_env(env) else None


def _check_harmless(wrapper: str) -> None:
    if wrapper not in _HARMLESS_WRAPPERS:
        raise ValueError(
            f"make_end_to_end needs the env itself, but it is wrapped by {wrapper}. Wrap the "
            "result instead, as in make_vec_env(lambda: make_end_to_end(gymnasium.make(...)))"
        )


def _shorter(first: int | None, second: int | None) -> int | None:
    """Return the shorter of two time limits, where None is no limit."""
    return min(filter(None, (first, second)), default=None)


def _time_limits(env: Any) -> list[int | None]:
    """Return the time limit for each of `settings_of_each(env)`, and refuse other wrappers."""
    if env is not env.unwrapped:
        _check_harmless(type(env).__name__)
        own = vars(env).get("_max_episode_steps")
        return [_shorter(own, limit) for limit in _time_limits(env.env)]
    if isinstance(env, SyncVectorEnv):
        return [limit for each in env.envs for limit in _time_limits(each)]
    if isinstance(env, AsyncVectorEnv):
        # Its envs are in other processes, but their specs list their wrappers.
        specs = env.get_attr("spec")
        for spec in filter(None, specs):
            for wrapper in spec.additional_wrappers:
                _check_harmless(wrapper.name)
        return [spec.max_episode_steps if spec else None for spec in specs]
    # A native vector env is one of ours, which runs its whole batch in one simulation.
    return [getattr(env, "_limit", None)]  # only a native vector env keeps a limit of its own


def _spec(settings: Settings, action: str) -> EnvSpec:
    """Return the spec from which Gymnasium makes the end-to-end form of an env."""
    if reason := unsuited(settings):
        raise ValueError(f"End-to-end learning {reason}")
    arguments = {**settings.arguments(), "estimator": "none", "family": settings.kind}
    if action != DEFAULT_ACTION:
        arguments["action"] = action
    return EnvSpec(f"EndToEnd/{settings.family.env_id}", kwargs=arguments, **SPEC_OPTIONS)


def end_to_end_batch(
    settings: Settings, num_envs: int, action: str = DEFAULT_ACTION, **extra: Any
) -> VectorEnv:
    """Make an `EndToEndVectorEnv` from the settings of an ordinary env.

    Args:
        settings: The settings that all envs of the batch share. Their tracker is left out.
        num_envs: The size of the batch.
        action: The form of the action.
        **extra: Further arguments of `gymnasium.make_vec`, such as `autoreset_mode`.

    Returns:
        The vector env. It repeats no warning that these settings have already given.
    """
    with notices.muted():
        return gymnasium.make_vec(_spec(settings, action), num_envs, **extra)


def _single(
    settings: Settings, limit: int | None, action: str, render_mode: str | None = None
) -> gymnasium.Env:
    with notices.muted():
        return gymnasium.make(_spec(settings, action), limit, render_mode=render_mode)


def make_end_to_end(env: Any, *, action: str = DEFAULT_ACTION) -> Any:
    """Make the form of an env in which a learner makes every decision.

    The learner sees what its last pilots or probes measured. Its action names the data beam for
    that measurement, and then the next pilots; `beam_env.wrappers.EndToEndEnv` says how. The result
    is a new env with the same arguments, seeds and channels, and no tracker.

    Args:
        env: An env or vector env of ours that follows one path to one user, without `feedback`.
            It may have a time limit, but no other wrapper.
        action: The form of the action: "multi-discrete", "box" for SAC and TD3, or "discrete" for
            DQN.

    Returns:
        An `EndToEndEnv`, or an `EndToEndVectorEnv` for a vector env. A batch of envs that differ
        becomes a `SyncVectorEnv` in which each keeps its own arguments.

    Raises:
        TypeError: If `env` is no Gymnasium env of ours.
        ValueError: If it is wrapped, is end to end already, or has no end-to-end form.

    Example:
        >>> import gymnasium
        >>> import beam_env
        >>> env = beam_env.make_end_to_end(gymnasium.make("BeamTracking-v0", num_beams=1))
        >>> env.action_space  # the data beam's move, and the pilot's aim and width
        MultiDiscrete([64 17  4])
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
        # A learner is about to train here, so warn if these are the benchmark's test drives.
        warn_if_held_out(settings.recording)
    if not isinstance(env, VectorEnv):
        return _single(batch[0], limits[0], action, env.render_mode)
    mode = env.metadata.get("autoreset_mode", AutoresetMode.NEXT_STEP)
    if differing_arguments(batch) or len(set(limits)) > 1:
        # All envs of a native batch have the same arguments and limit, so these stay separate.
        makers = [
            functools.partial(_single, *each, action) for each in zip(batch, limits, strict=True)
        ]
        return SyncVectorEnv(makers, autoreset_mode=mode)
    extra = {"max_episode_steps": limits[0]} if limits[0] else {}
    return end_to_end_batch(batch[0], env.num_envs, action, autoreset_mode=mode, **extra)
