"""Finds the running statistics of Gymnasium's `NormalizeObservation`, and keeps them as trained.

That wrapper, the *normalizer*, estimates the mean and the variance of the observations that pass
through it. A policy needs the estimates from its training. With new ones it still plays, but badly.
"""

import contextlib
import copy
import functools
import inspect
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import gymnasium
from gymnasium.spaces import Box
from gymnasium.wrappers import NormalizeObservation

from agents.networks.policy import OutsideTrainingWarning
from agents.networks.preprocessing import training_envs

_FRESH_STATISTICS = (
    "`wrap` makes a NormalizeObservation with fresh statistics, but the policy needs those of its "
    "training. Copy them in `wrap`, as in: env = NormalizeObservation(env); "
    "env.obs_rms = training_env.get_wrapper_attr('obs_rms')"
)


def _parts_of(thing: Any) -> list[Any]:
    """What a wrapper holds, or what a function uses besides its arguments."""
    if isinstance(thing, gymnasium.Wrapper):
        return list(vars(thing).values())
    if inspect.ismethod(thing):
        return [thing.__self__]
    if isinstance(thing, functools.partial):
        return [thing.func, *thing.args, *thing.keywords.values()]
    if inspect.isfunction(thing):
        with contextlib.suppress(ValueError):  # one of its variables has no value yet
            used = inspect.getclosurevars(thing)
            return [*used.nonlocals.values(), *used.globals.values()]
    return []


def reachable(start: Any) -> list[Any]:
    """An object, and all that it reaches through wrappers, methods and closures, nearest first."""
    found, ids = [start], {id(start)}
    for thing in found:  # the list grows as it is read
        for part in _parts_of(thing):
            if id(part) not in ids:
                ids.add(id(part))
                found.append(part)
    return found


def normalizers_in(env: Any) -> list[NormalizeObservation]:
    """The normalizers that a wrapped env uses, also through a function such as a transform's."""
    return [each for each in reachable(env) if isinstance(each, NormalizeObservation)]


def statistics_of_training(model: Any) -> list[Any]:
    """Copy the statistics of each normalizer in a live Stable-Baselines3 model's training env.

    Each env of a batch has statistics of its own, which are pooled. The list is empty if the model
    has no envs in this process, or if they have seen fewer steps than the model has.
    """
    result = []
    for first, *others in zip(*map(normalizers_in, training_envs(model)), strict=False):
        pooled = copy.deepcopy(first.obs_rms)
        for other in others:
            pooled.update_from_moments(other.obs_rms.mean, other.obs_rms.var, other.obs_rms.count)
        result.append(pooled)
    return result if all(each.count >= model.num_timesteps for each in result) else []


def _is_fresh(normalizer: NormalizeObservation) -> bool:
    # The count cannot tell, since a user may have copied only the mean and the variance.
    return not normalizer.obs_rms.mean.any() and bool((normalizer.obs_rms.var == 1).all())


def fill_in(normalizers: Sequence[NormalizeObservation], trained: Sequence[Any]) -> None:
    """Give fresh normalizers the statistics from training, if there is one set for each."""
    if len(normalizers) == len(trained):
        for normalizer, statistics in zip(normalizers, trained, strict=True):
            if _is_fresh(normalizer):
                normalizer.obs_rms = statistics


def check_trained(normalizers: Sequence[NormalizeObservation]) -> None:
    """Refuse fresh statistics. If `wrap` has frozen them, it may mean them, and is only warned."""
    for normalizer in filter(_is_fresh, normalizers):
        if normalizer.update_running_mean:
            raise ValueError(_FRESH_STATISTICS)
        warnings.warn(_FRESH_STATISTICS, OutsideTrainingWarning, stacklevel=2)


def _is_unbounded(space: Any) -> bool:
    return isinstance(space, Box) and not (space.bounded_below | space.bounded_above).any()


def warn_if_left_out(trained_on: Any, wrapped: Any) -> None:
    """Warn if a policy's observation space is that of a normalizer, and the wrappers' is not."""
    if _is_unbounded(trained_on) and not _is_unbounded(wrapped.observation_space):
        warnings.warn(
            "The policy was trained on unbounded observations, as NormalizeObservation gives them, "
            "but those of `wrap` have bounds. If the training normalised them, do so in `wrap` too",
            OutsideTrainingWarning,
            stacklevel=2,
        )


@contextlib.contextmanager
def frozen(normalizers: Sequence[NormalizeObservation]) -> Iterator[None]:
    """Stop the normalizers' updates for a while only, since the user may still train with them."""
    updating = [each for each in normalizers if each.update_running_mean]
    for normalizer in updating:
        normalizer.update_running_mean = False
    try:
        yield
    finally:
        for normalizer in updating:
            normalizer.update_running_mean = True
