"""Evaluation, statistics, sweeps and figures."""

from agents.benchmark.evaluation import Comparison, FewUnitsWarning, evaluate
from agents.benchmark.suite_results import Benchmark
from agents.benchmark.suite_run import run_benchmark
from agents.benchmark.sweeps import Sweep, sweep

__all__ = [
    "Benchmark",
    "Comparison",
    "FewUnitsWarning",
    "Sweep",
    "evaluate",
    "run_benchmark",
    "sweep",
]
