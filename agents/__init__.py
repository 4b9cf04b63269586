"""Agents for beam-env: `agents.make(name, env)`, and `agents.evaluate` to compare them."""

from agents.base import Agent
from agents.benchmark import evaluate, sweep
from agents.making import NAMES, env_changes, make
from agents.networks.policy import OutsideTrainingWarning

__all__ = ["NAMES", "Agent", "OutsideTrainingWarning", "env_changes", "evaluate", "make", "sweep"]
