"""Agents for beam-env: `agents.make(name, env)`, and `agents.evaluate` to compare them."""

from agents.base import Agent
from agents.benchmark import evaluate, sweep
from agents.making import NAMES, env_changes, make
from agents.networks.end_to_end.agent import EndToEndAgent
from agents.networks.policy import OutsideTrainingWarning

__all__ = [
    "NAMES",
    "Agent",
    "EndToEndAgent",
    "OutsideTrainingWarning",
    "env_changes",
    "evaluate",
    "make",
    "sweep",
]
