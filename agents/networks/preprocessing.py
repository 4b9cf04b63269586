"""What Stable-Baselines3's wrappers did to a model's observations during its training.

A model is scored rightly only if it sees its observations in that form again. This module reads
the library's objects, and imports neither it nor torch.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from agents.networks.policy import OutsideTrainingWarning
from beam_env.common.types import Array
from beam_env.wrappers import has_view_spaces, shows_clock

STACKING_ADVICE = (
    "If it was trained under VecFrameStack, load it with that env, or give the number of stacked "
    "frames with its zip: model.zip[frame_stack=4]"
)


@dataclass(frozen=True)
class Preprocessing:
    """A `VecNormalize` and a `VecFrameStack`, in either order. Each may be absent.

    Attributes:
        normalizer: The `VecNormalize` of the training, whose statistics are no longer updated.
        frames: How many observations are joined along the last axis, oldest first.
        normalizes_stack: Whether the normalizer lay outside the stacking.
    """

    normalizer: Any = None
    frames: int = 1
    normalizes_stack: bool = False

    def apply(self, observation: Any, stack: Any = None) -> tuple[Any, Any]:
        """Turn the env's observation into the model's input.

        Args:
            observation: An array or a dictionary of arrays, of one env or of a batch.
            stack: What the last call returned, or None at the start of an episode.

        Returns:
            The model's input, and the stack to pass with the episode's next observation.
        """
        if self.normalizer is not None and not self.normalizes_stack:
            observation = self.normalizer.normalize_obs(observation)
        if self.frames > 1:
            observation = stack = _pushed(stack, observation, self.frames)
        if self.normalizes_stack:
            observation = self.normalizer.normalize_obs(observation)
        return observation, stack


def _pushed(stack: Any, newest: Any, frames: int) -> Any:
    """As in `VecFrameStack`, the frames before an episode's start are zeros."""
    if isinstance(newest, dict):
        return {key: _pushed(stack and stack[key], newest[key], frames) for key in newest}
    if stack is None:
        stack = np.tile(np.zeros_like(newest), frames)
    return np.concatenate([stack[..., newest.shape[-1] :], newest], -1)


def _one_frame(space: Any, frames: int) -> Any:
    """The space before stacking. `VecFrameStack` repeats each bound in place."""
    if frames == 1:
        return space
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _one_frame(part, frames) for key, part in space.items()})
    if not isinstance(space, spaces.Box) or space.shape[-1] % frames:
        raise ValueError(
            f"The model's observations, of shape {space.shape}, are not {frames} frames that are "
            "stacked along the last axis. Give frame_stack the n_stack of its VecFrameStack"
        )
    kind: Any = space.dtype
    return spaces.Box(space.low[..., ::frames], space.high[..., ::frames], dtype=kind)


def is_trainer(thing: Any) -> bool:
    """Whether it is an algorithm of Stable-Baselines3, such as a `PPO`."""
    return any(base.__name__ == "BaseAlgorithm" for base in type(thing).__mro__)


def _frames_stacked_by(env: Any) -> int:
    while env is not None:
        if stacker := vars(env).get("stacked_obs"):
            return int(stacker.n_stack)
        env = vars(env).get("venv")
    return 1


def preprocessing_for(model: Any, normalizer: Any, frames: int) -> Preprocessing:
    """The preprocessing by these wrappers. The normalizer's size tells their order.

    Raises:
        ValueError: If the normalizer fits neither one frame nor the model's whole input.
    """
    if normalizer is None:
        return Preprocessing(frames=frames)
    if not is_trainer(model):
        return Preprocessing(normalizer)
    size, whole = (spaces.flatdim(each.observation_space) for each in (normalizer, model))
    if whole not in (size, size * frames):
        raise ValueError(
            f"The VecNormalize statistics are of {size} observations, but the model has {whole}. "
            f"Pass the statistics that were saved with this model. {STACKING_ADVICE}"
        )
    return Preprocessing(normalizer, frames, normalizes_stack=size == whole)


def attach(model: Any, preprocessing: Preprocessing) -> None:
    """Keep the preprocessing with a model that we loaded, which has no env to tell of it."""
    model._beam_env_preprocessing = preprocessing


def preprocessing_of(model: Any, warns: bool = True) -> Preprocessing:
    """The preprocessing of any model with `predict`, whether it is live or came from a zip.

    Args:
        model: A model of Stable-Baselines3, or any other, which then needs no preprocessing.
        warns: Whether to warn if it was trained under `VecNormalize` and has lost the statistics.
    """
    if attached := getattr(model, "__dict__", {}).get("_beam_env_preprocessing"):
        return attached
    normalizer = getattr(model, "_vec_normalize_env", None)
    if warns and normalizer is None and is_trainer(model) and was_normalized(model):
        warnings.warn(
            f"This {type(model).__name__} was trained under VecNormalize, and is scored without "
            "its statistics. Load it with env=VecNormalize.load('vecnormalize.pkl', envs)",
            OutsideTrainingWarning,
            stacklevel=2,
        )
    return preprocessing_for(model, normalizer, _frames_of(model))


def _frames_of(model: Any) -> int:
    if attached := getattr(model, "__dict__", {}).get("_beam_env_preprocessing"):
        return attached.frames
    return _frames_stacked_by(model.env) if is_trainer(model) else 1


def spaces_of(model: Any) -> tuple[Any, Any]:
    """The observation and action spaces of the env under a model's wrappers; None if unknown."""
    observations = getattr(model, "observation_space", None)
    return _one_frame(observations, _frames_of(model)), getattr(model, "action_space", None)


def was_normalized(model: Any) -> bool:
    """Whether a Stable-Baselines3 model was trained on normalised observations.

    A saved model does not say, but it keeps its last input. On-policy algorithms keep the original
    observation as well only under `VecNormalize`, which may have scaled just the rewards.
    Off-policy algorithms always keep it, so there only an input out of bounds is evidence.
    """
    if model._last_original_obs is None:
        return False
    is_on_policy = hasattr(model, "rollout_buffer")
    if model._last_obs is None:
        return is_on_policy
    space, last = model.observation_space, model._last_obs
    if has_view_spaces(space, model.action_space):
        return not shows_clock(last)
    parts = [(space[key], last[key]) for key in last] if isinstance(last, dict) else [(space, last)]
    boxes = [(part, values) for part, values in parts if isinstance(part, spaces.Box)]
    if any(_leaves_bounds(*each) for each in boxes):
        return True
    # Standardised values would hardly stay above -1, but wider bounds prove nothing.
    return is_on_policy and any(part.low.max() < -1 for part, _ in boxes)


def _leaves_bounds(space: spaces.Box, values: Array) -> bool:
    """The widest bounds count, since those of stacked frames are in another order than they."""
    return bool(values.min() < space.low.min() or values.max() > space.high.max())
