"""Wrappers for reinforcement learning. `make_learnable(env)` gives the recommended stack."""

from beam_env.wrappers.codec import Recipe
from beam_env.wrappers.learnable import Learnable, VectorLearnable, make_learnable

__all__ = ["Learnable", "Recipe", "VectorLearnable", "make_learnable"]
