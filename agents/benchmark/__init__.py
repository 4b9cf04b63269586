"""Evaluation, statistics, sweeps and figures."""

from agents.benchmark.evaluation import Comparison, evaluate
from agents.benchmark.suite_run import Benchmark, run_benchmark
from agents.benchmark.sweeps import Sweep, sweep

__all__ = ["Benchmark", "Comparison", "Sweep", "evaluate", "run_benchmark", "sweep"]
