"""Evaluation, statistics, sweeps and figures."""

from agents.benchmark.evaluation import Comparison, evaluate
from agents.benchmark.sweeps import Sweep, sweep

__all__ = ["Comparison", "Sweep", "evaluate", "sweep"]
