"""Compares agents: on one env, over a grid of env arguments, or on the standard tasks.

`evaluate`, `sweep`, `pilot_curves` and `run_benchmark` are the ways in. The folder `running` plays
the episodes, `results` holds and ranks what they yield, `suites` defines the standard tasks, and
`reports` turns results into tables, sentences and figures.
"""

from agents.benchmark.results.needed_pilots import pilots_needed
from agents.benchmark.results.result import Result as Result
from agents.benchmark.results.suite_results import Benchmark
from agents.benchmark.running.evaluation import Comparison, FewUnitsWarning, evaluate
from agents.benchmark.running.pilot_curves import PilotCurves, pilot_curves
from agents.benchmark.running.sweeps import Sweep, sweep
from agents.benchmark.suites import make_task
from agents.benchmark.suites.suite_run import run_benchmark

__all__ = [
    "Benchmark",
    "Comparison",
    "FewUnitsWarning",
    "PilotCurves",
    "Sweep",
    "evaluate",
    "make_task",
    "pilot_curves",
    "pilots_needed",
    "run_benchmark",
    "sweep",
]
