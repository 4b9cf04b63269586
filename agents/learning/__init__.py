"""Training. This is the only package that imports torch; it needs the `rl` extra."""

import importlib.util

if not all(map(importlib.util.find_spec, ("torch", "stable_baselines3"))):
    raise ImportError(
        'This needs PyTorch and Stable-Baselines3. In your clone, run: pip install ".[rl]"'
    )

from agents.learning.algorithms.predictors import fit_predictor
from agents.learning.data.drive_feed import DriveWindows
from agents.learning.data.vec_env import SB3VecEnv, make_training_env
from agents.learning.gradients.measurement import measure_pilots, measure_powers
from agents.learning.seeds import train_seeds
from agents.learning.training import train

__all__ = [
    "DriveWindows",
    "SB3VecEnv",
    "fit_predictor",
    "make_training_env",
    "measure_pilots",
    "measure_powers",
    "train",
    "train_seeds",
]
