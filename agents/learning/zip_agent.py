"""Loads a user's Stable-Baselines3 zip file as an agent.

Loading a zip unpickles it, and so can run any code. Evaluations therefore come here only if the
user has passed `trust_zip`.
"""

import importlib
import json
import pickle
import warnings
import zipfile
from typing import Any

from stable_baselines3.common.vec_env import VecNormalize

from agents.networks.model_agent import agent_from_model, changes_for_model
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.preprocessing import attach, preprocessing_for, was_normalized
from agents.prediction.policies import PolicyPredictor
from beam_env.common import checks, files
from beam_env.envs import settings_of

_MAX_MEGABYTES = 1024
_MAX_FRAMES = 10_000
# A zip does not name its algorithm. That is recognised by a mark: a key that the algorithm saves,
# or a part of the name of its policy's module. The first match counts. DDPG loads as TD3.
_MARKS = {
    "cg_max_steps": "sb3_contrib.TRPO",
    "n_top": "sb3_contrib.ARS",
    "top_quantiles_to_drop_per_net": "sb3_contrib.TQC",
    "recurrent": "sb3_contrib.RecurrentPPO",
    "maskable": "sb3_contrib.MaskablePPO",
    "qrdqn": "sb3_contrib.QRDQN",
    "crossq": "sb3_contrib.CrossQ",
    "clip_range": "stable_baselines3.PPO",
    "gae_lambda": "stable_baselines3.A2C",
    "target_entropy": "stable_baselines3.SAC",
    "target_noise_clip": "stable_baselines3.TD3",
    "exploration_rate": "stable_baselines3.DQN",
}


def _model(path: str) -> Any:
    """Load a zip with the class of the algorithm that saved it."""
    file = files.existing(path, "model", _MAX_MEGABYTES)
    try:
        with zipfile.ZipFile(file) as archive:
            data = json.loads(archive.read("data"))
        marks = {*data, *data["policy_class"].get("__module__", "").split(".")}
        package, name = next(kind for mark, kind in _MARKS.items() if mark in marks).split(".")
        return getattr(importlib.import_module(package), name).load(file, device="cpu", seed=None)
    except ModuleNotFoundError as error:
        raise ImportError(f"{file} needs the module {error.name}. Install it") from None
    except Exception as error:  # unpickling can raise anything
        raise ValueError(
            f"{file} is damaged, or is no model of Stable-Baselines3 or sb3-contrib ({error!r}). "
            "Save it again, or load it yourself in a module:factory"
        ) from None


def _normalizer(path: str) -> Any:
    """Load the statistics that `VecNormalize.save` wrote."""
    file = files.existing(path, "VecNormalize file", _MAX_MEGABYTES)
    try:
        normalizer = pickle.loads(file.read_bytes())
    except Exception:  # unpickling can raise anything
        normalizer = None
    if not isinstance(normalizer, VecNormalize):
        raise ValueError(f"{file} is damaged or is not what VecNormalize.save wrote. Save it again")
    return normalizer


def algorithm_of(path: str) -> str:
    """The name of the algorithm that saved a zip, such as "PPO"."""
    return type(_model(path)).__name__


def env_changes(path: str) -> dict[str, Any]:
    """The env arguments with which the model in a zip is evaluated."""
    return changes_for_model(_model(path))


def load_model(path: str, normalize: str | bool | None = None, frame_stack: int = 1) -> Any:
    """Load a zip, with the wrappers that it does not record. `preprocessing_of` then gives them.

    Args:
        path: The file that `model.save` wrote.
        normalize: The file that `VecNormalize.save` wrote, or False to go without it.
        frame_stack: The `n_stack` of the `VecFrameStack` that it was trained under.

    Raises:
        ValueError: If a file is damaged, or the statistics do not fit the model.
    """
    model = _model(path)
    if normalize is None and was_normalized(model):
        warnings.warn(
            f"{path} was trained under VecNormalize, and is scored without its statistics. Pass "
            f"them: {path}[normalize=vecnormalize.pkl]. If only its rewards were normalised, pass "
            "normalize=false",
            OutsideTrainingWarning,
            stacklevel=2,
        )
    normalizer = _normalizer(str(normalize)) if normalize else None
    frames = checks.whole("frame_stack", frame_stack, 1, _MAX_FRAMES)
    # Store on the model how its observations must be normalised and stacked.
    attach(model, preprocessing_for(model, normalizer, frames))
    return model


def load_agent(
    env: Any, path: str, normalize: str | bool | None = None, frame_stack: int = 1, **options: Any
) -> Any:
    """Load a zip as an agent for an env.

    Args:
        env: The env to play, its id or its settings.
        path: As in `load_model`.
        normalize: As in `load_model`.
        frame_stack: As in `load_model`.
        **options: The options that were given to `make_learnable` in training.
    """
    model = load_model(path, normalize, frame_stack)
    if settings_of(env).family.measures == "windows":  # the prediction env
        checks.only_known("option of a model of the prediction env", options, [])
        return PolicyPredictor(env, model)
    return agent_from_model(env, model, **options)
