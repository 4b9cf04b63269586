"""Agents for beam-env: `agents.make(name, env)`, and `agents.evaluate` to compare them."""

from agents.base import Agent
from agents.benchmark import evaluate, sweep
from agents.learned.policy import OutsideTrainingWarning
from agents.registry import NAMES, env_changes, make

__all__ = ["NAMES", "Agent", "OutsideTrainingWarning", "env_changes", "evaluate", "make", "sweep"]
