"""Wrappers for reinforcement learning. `make_learnable(env)` gives the recommended stack."""

from beam_env.wrappers.learnable import Learnable, VectorLearnable, make_learnable
from beam_env.wrappers.recipe import Recipe

__all__ = ["Learnable", "Recipe", "VectorLearnable", "make_learnable"]
