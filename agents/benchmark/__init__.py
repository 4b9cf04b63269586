"""Evaluation, statistics, sweeps and figures."""

from agents.benchmark.evaluation import Comparison, FewUnitsWarning, evaluate
from agents.benchmark.result import Result as Result
from agents.benchmark.suite_results import Benchmark
from agents.benchmark.suite_run import run_benchmark
from agents.benchmark.suites import make_task
from agents.benchmark.sweeps import Sweep, sweep

__all__ = [
    "Benchmark",
    "Comparison",
    "FewUnitsWarning",
    "Sweep",
    "evaluate",
    "make_task",
    "run_benchmark",
    "sweep",
]
