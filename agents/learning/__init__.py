"""Training. This is the only package that imports torch; it needs the `rl` extra."""

import importlib.util

if not all(map(importlib.util.find_spec, ("torch", "stable_baselines3"))):
    raise ImportError(
        'This needs PyTorch and Stable-Baselines3. In your clone, run: pip install ".[rl]"'
    )

from agents.learning.training import train
from agents.learning.vec_env import SB3VecEnv, make_training_env

__all__ = ["SB3VecEnv", "make_training_env", "train"]
