"""Trains the networks that `agents.networks` and `agents.prediction` run.

This is the only package that imports PyTorch, and it needs the `rl` extra. `train` and
`train_seeds` run the built-in algorithms, and `fit_predictor` trains a beam predictor. The other
public names help you to train a model of your own: `make_training_env` and `SB3VecEnv` with
Stable-Baselines3, and `DriveWindows`, `measure_pilots` and `measure_powers` with PyTorch.
"""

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
