"""Wrappers for reinforcement learning. `make_learnable(env)` gives the recommended stack."""

from beam_env.wrappers.history import PilotHistory
from beam_env.wrappers.learnable import Learnable, VectorLearnable, make_learnable
from beam_env.wrappers.plain import PlainEnv
from beam_env.wrappers.recipe import Recipe

__all__ = ["Learnable", "PilotHistory", "PlainEnv", "Recipe", "VectorLearnable", "make_learnable"]
