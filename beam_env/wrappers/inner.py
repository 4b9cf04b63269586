"""What a wrapper that reads priors and writes beams needs of the env under it."""

from typing import Any

from beam_env.envs.for_learners import NOT_FOR_PREDICTION
from beam_env.envs.observations.belief import Belief
from beam_env.envs.settings import Settings
from beam_env.envs.simulation import make_spaces


def _view_inside(env: Any) -> str | None:
    """The name of one of our wrappers round this env that already stands in for the prior."""
    while env is not None:
        if name := getattr(type(env), "view_name", None):
            return name
        parts = vars(env)  # of a wrapper, a `PlainEnv`, or a batch of single envs
        env = parts.get("env", parts.get("_env", next(iter(parts.get("envs", ())), None)))
    return None


def check_spaces(env: Any, settings: Settings) -> None:
    """An action space that only widened, as under `ClipAction`, still means phases."""
    if settings.family.forecasts:
        raise ValueError(f"A wrapper for learners {NOT_FOR_PREDICTION}")
    if not Belief.is_shown(settings):
        raise ValueError("This wrapper needs the belief. Add it to the env's observations")
    observations, actions = make_spaces(settings)
    seen, taken = (
        getattr(env, f"single_{n}_space", None) or getattr(env, f"{n}_space")
        for n in ("observation", "action")
    )
    is_unbounded = (
        taken.shape == actions.shape
        and hasattr(taken, "bounded_above")
        and not taken.bounded_above.any()
    )
    for name, is_intact in (
        ("observation", seen == observations),
        ("action", taken == actions or is_unbounded),
    ):
        if is_intact:
            continue
        if view := _view_inside(env):
            raise ValueError(
                f"This env is already wrapped by {view}. PilotHistory and make_learnable each "
                "replace the prior, so use only one of them, once"
            )
        raise ValueError(
            f"A wrapper inside this one changed the env's {name} space, so its values no "
            "longer mean what they did. Apply that wrapper outside this one"
        )
