"""The check that a wrapper for learners makes of the env inside it.

`make_learnable` and `PilotHistory` read the env's observations as the tracker's belief, and write
its actions as beams. Both would go silently wrong if another wrapper in between had rescaled them.
"""

from typing import Any

from gymnasium import spaces

from beam_env.envs.base_simulation import make_spaces
from beam_env.envs.for_learners import NOT_FOR_PREDICTION
from beam_env.envs.observations.belief import Belief
from beam_env.envs.settings import Settings


def _next_inside(env: Any) -> Any:
    """Return the env inside a wrapper or a `PlainEnv`, the first of a batch's envs, or None."""
    attributes = vars(env)
    for name in ("env", "_env"):
        if name in attributes:
            return attributes[name]
    return next(iter(attributes.get("envs", ())), None)


def _replacer_of_belief(env: Any) -> str | None:
    """Return the name of whatever of ours already shows something else in place of the belief.

    Such classes give their name, as a user would know it, in the attribute `view_name`.
    """
    while env is not None:
        if name := getattr(type(env), "view_name", None):
            return name
        env = _next_inside(env)
    return None


def _space_of_one_env(env: Any, kind: str) -> spaces.Space:
    return getattr(env, f"single_{kind}_space", None) or getattr(env, f"{kind}_space")


def _is_unbounded_form(space: Any, original: spaces.Space) -> bool:
    """Tell whether a space has only lost its bounds, as `ClipAction` makes it do."""
    is_box = isinstance(space, spaces.Box)
    return is_box and space.shape == original.shape and not space.bounded_above.any()


def check_spaces(env: Any, settings: Settings) -> None:
    """Refuse an env whose observations and actions a wrapper for learners cannot interpret.

    Args:
        env: The env or vector env to be wrapped, with any wrappers that it has.
        settings: Its settings.

    Raises:
        ValueError: If it shows no belief, or a wrapper has changed one of its spaces.
    """
    if settings.family.measures not in ("pilots", "powers"):
        raise ValueError(f"A wrapper for learners {NOT_FOR_PREDICTION}")
    if not Belief.is_shown(settings):
        raise ValueError("This wrapper needs the belief. Add it to the env's observations")
    own_observations, own_actions = make_spaces(settings)
    actions = _space_of_one_env(env, "action")
    if _space_of_one_env(env, "observation") != own_observations:
        changed = "observation"
    elif actions != own_actions and not _is_unbounded_form(actions, own_actions):
        changed = "action"
    else:
        return
    if name := _replacer_of_belief(env):
        raise ValueError(
            f"This env is already wrapped by {name}. PilotHistory and make_learnable each "
            "replace the prior, so use only one of them, once"
        )
    raise ValueError(
        f"A wrapper inside this one changed the env's {changed} space, so its values no "
        "longer mean what they did. Apply that wrapper outside this one"
    )
