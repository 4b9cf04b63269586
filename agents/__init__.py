"""Agents for the beam tracking envs of `beam_env`, and the tools that compare them.

An agent chooses the training beams that a base station sends in each time slot. `make` builds one
of the built-in agents in `NAMES`, or loads your own, and `env_changes` gives the env arguments that
it needs. To write an agent, subclass `Agent`. `evaluate` compares agents on the same episodes, and
`sweep` does so for several values of an env argument.
"""

from agents.base import Agent
from agents.benchmark import evaluate, sweep
from agents.common.shipped_curves import learning_curves
from agents.controller import CalibrationWarning, Controller
from agents.making import NAMES, env_changes, make
from agents.networks.end_to_end.agent import EndToEndAgent
from agents.networks.policy import OutsideTrainingWarning
from agents.networks.wrapped.policy import with_wrappers

__all__ = [
    "NAMES",
    "Agent",
    "CalibrationWarning",
    "Controller",
    "EndToEndAgent",
    "OutsideTrainingWarning",
    "env_changes",
    "evaluate",
    "learning_curves",
    "make",
    "sweep",
    "with_wrappers",
]
