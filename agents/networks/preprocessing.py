"""What Stable-Baselines3's wrappers did to a model's observations during its training.

`VecNormalize` standardises observations with running statistics, and `VecFrameStack` joins the
latest few, which it calls frames. A model is scored rightly only if it sees its observations in
that form again. This module reads the library's objects, and imports neither it nor PyTorch.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper, Wrapper, spaces
from gymnasium.wrappers import FlattenObservation

from agents.networks.policy import OutsideTrainingWarning
from beam_env.common.types import Array
from beam_env.wrappers import has_view_spaces, shows_clock

STACKING_ADVICE = (
    "If it was trained behind Gymnasium's wrappers, such as FrameStackObservation or "
    "NormalizeObservation, score agents.with_wrappers(model, wrap), where wrap(env) applies them. "
    "If it was trained under VecFrameStack, load it with that env, or give the number of stacked "
    "frames with its zip: model.zip[frame_stack=4]"
)


@dataclass(frozen=True)
class Preprocessing:
    """A `VecNormalize` and a `VecFrameStack`, in either order. Each may be absent.

    Attributes:
        normalizer: The `VecNormalize` of the training, whose statistics are no longer updated.
        frames: How many observations are joined along the last axis, oldest first.
        normalizes_stack: Whether the frames were stacked first, and normalised afterwards.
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
            stack = _pushed(stack, observation, self.frames)
            observation = stack
        if self.normalizes_stack:
            observation = self.normalizer.normalize_obs(observation)
        return observation, stack


def _pushed(stack: Any, newest: Any, frames: int) -> Any:
    """The stack without its oldest frame, and with the newest. A new stack starts as zeros."""
    if isinstance(newest, dict):
        stacks = stack or {}
        return {key: _pushed(stacks.get(key), newest[key], frames) for key in newest}
    if stack is None:
        stack = np.tile(np.zeros_like(newest), frames)
    return np.concatenate([stack[..., newest.shape[-1] :], newest], -1)


def _one_frame(space: Any, frames: int) -> Any:
    """The space of one frame. In a stack's space, each bound stands `frames` times in a row."""
    if frames == 1:
        return space
    if isinstance(space, spaces.Dict):
        return spaces.Dict({key: _one_frame(part, frames) for key, part in space.items()})
    if not isinstance(space, spaces.Box) or space.shape[-1] % frames:
        raise ValueError(
            f"The model's observations, of shape {space.shape}, are not {frames} frames that are "
            "stacked along the last axis. Give frame_stack the n_stack of its VecFrameStack"
        )
    dtype: Any = space.dtype
    return spaces.Box(space.low[..., ::frames], space.high[..., ::frames], dtype=dtype)


def is_trainer(thing: Any) -> bool:
    """Whether it is an algorithm of Stable-Baselines3, such as a `PPO`."""
    return any(base.__name__ == "BaseAlgorithm" for base in type(thing).__mro__)


def _frames_stacked_by(env: Any) -> int:
    """The `n_stack` of the `VecFrameStack` among a vector env's wrappers, or 1 if there is none."""
    while env is not None:
        if stacker := vars(env).get("stacked_obs"):
            return int(stacker.n_stack)
        env = vars(env).get("venv")
    return 1


def training_envs(model: Any) -> list[Any]:
    """The Gymnasium envs of a live Stable-Baselines3 model, as far as they are in this process."""
    return getattr(getattr(model.env, "unwrapped", None), "envs", [])


def warn_of_hidden_wrappers(model: Any) -> None:
    """Warn if a live model's env has a Gymnasium wrapper whose loss no space would reveal."""
    env = next(iter(training_envs(model)), None)
    while isinstance(env, Wrapper):
        wrapper, env = env, env.env
        keeps_observations = wrapper.observation_space == env.observation_space
        keeps_spaces = keeps_observations and wrapper.action_space == env.action_space
        # Flattening that keeps the space changes nothing.
        is_idle = isinstance(wrapper, FlattenObservation)
        if isinstance(wrapper, ObservationWrapper | ActionWrapper) and keeps_spaces and not is_idle:
            warnings.warn(
                f"This {type(model).__name__} was trained behind {type(wrapper).__name__}, and is "
                "scored without it. Score agents.with_wrappers(model, wrap), where wrap(env) "
                "applies the wrappers",
                OutsideTrainingWarning,
                stacklevel=2,
            )


def preprocessing_for(model: Any, normalizer: Any, frames: int) -> Preprocessing:
    """Describe a model's preprocessing, given the wrappers that it was trained under.

    The order of the two wrappers follows from the size of the normalizer's statistics.

    Args:
        model: The model.
        normalizer: Its `VecNormalize`, or None.
        frames: The `n_stack` of its `VecFrameStack`, or 1.

    Raises:
        ValueError: If the normalizer fits neither one frame nor the model's whole input.
    """
    if normalizer is None:
        return Preprocessing(frames=frames)
    if not is_trainer(model):
        return Preprocessing(normalizer)
    size = spaces.flatdim(normalizer.observation_space)
    whole = spaces.flatdim(model.observation_space)
    if whole not in (size, size * frames):
        raise ValueError(
            f"The VecNormalize statistics are of {size} observations, but the model has {whole}. "
            f"Pass the statistics that were saved with this model. {STACKING_ADVICE}"
        )
    # With one frame the sizes are equal too, and the order then makes no difference.
    return Preprocessing(normalizer, frames, normalizes_stack=size == whole)


def attach(model: Any, preprocessing: Preprocessing) -> None:
    """Store the preprocessing on a model that was loaded from a zip, and so has no env."""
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
    """How many frames a model's input holds."""
    if attached := getattr(model, "__dict__", {}).get("_beam_env_preprocessing"):
        return attached.frames
    return _frames_stacked_by(model.env) if is_trainer(model) else 1


def spaces_of(model: Any) -> tuple[Any, Any]:
    """A model's observation space before stacking, and its action space. Each may be None."""
    observations = getattr(model, "observation_space", None)
    return _one_frame(observations, _frames_of(model)), getattr(model, "action_space", None)


def was_normalized(model: Any) -> bool:
    """Whether a Stable-Baselines3 model was trained on normalised observations.

    A saved model does not record this, so it is inferred from its last input, `_last_obs`. Under
    `VecNormalize` a model also keeps the observation from before that wrapper,
    `_last_original_obs`. That is no proof: the wrapper may have scaled just the rewards, and
    off-policy algorithms keep that observation always. So the last input is examined too.
    """
    if model._last_original_obs is None:
        return False
    is_on_policy = hasattr(model, "rollout_buffer")
    if model._last_obs is None:
        return is_on_policy
    space, last = model.observation_space, model._last_obs
    # These are the spaces of an end-to-end env, in which the model also picks the data beam.
    if has_view_spaces(space, model.action_space):
        # An end-to-end env's observation holds a one-hot clock, whose value any scaling changes.
        return not shows_clock(last)
    parts = [(space[key], last[key]) for key in last] if isinstance(last, dict) else [(space, last)]
    boxes = [(part, values) for part, values in parts if isinstance(part, spaces.Box)]
    if any(_leaves_bounds(*each) for each in boxes):
        return True
    # The input is within its bounds. Standardised values would hardly all stay above -1, so bounds
    # that tight rule normalisation out. Wider ones do not, and an on-policy model is then known to
    # have run under `VecNormalize`.
    return is_on_policy and any(part.low.max() < -1 for part, _ in boxes)


def _leaves_bounds(space: spaces.Box, values: Array) -> bool:
    """Whether any value lies outside even the widest of a space's bounds.

    Entries cannot be compared one by one, because `VecFrameStack` orders the bounds differently
    from the values.
    """
    return bool(values.min() < space.low.min() or values.max() > space.high.max())
