"""Measure how long it takes to score a beam predictor, and how that grows with the data.

Usage: python scripts/benchmark_prediction.py

The script first times the benchmark's five prediction tasks. It then scores one task on the
training drives and on ten copies of them, and prints the ratios of time and of memory. The amount
of data is counted in windows. A window is one example: the latest beam reports of a user, with the
true beam powers that are to be predicted from them.

Times are CPU times on one core. The predictor is a single matrix product, so nearly all the time
is spent in the scoring. docs/how-to/score-a-predictor.md quotes the results.
"""

import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import numpy as np

import agents
import beam_env
from agents.benchmark import run_benchmark
from agents.benchmark.suites import prediction_tasks
from beam_env import Settings


class RandomLinearPredictor:
    """A linear model with random weights. Only its cost matters here, and not its accuracy."""

    def __init__(self, env: object) -> None:
        settings = env.unwrapped.settings
        # The inputs are the reports of the last `history` steps. The outputs score the beams.
        # `num_beams` is the number of measured beams, which 3GPP calls Set B.
        shape = settings.history * settings.num_beams, np.prod(settings.action_shape)
        self.weights = np.random.default_rng(0).normal(size=shape)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        """Flatten each window's reports, and map them to scores (windows, instants × beams)."""
        return inputs.reshape(len(inputs), -1) @ self.weights


def seconds(work: Callable[[], object]) -> float:
    """Return the CPU time of one call of `work`."""
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_megabytes(work: Callable[[], object]) -> float:
    """Return the most memory that Python and NumPy allocate during one call of `work`."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    # The five prediction tasks of the benchmark's third version.
    run_track = partial(run_benchmark, RandomLinearPredictor, suite=3, track="prediction", jobs=1)
    print(f"All five tasks, including the loading of their drives: {seconds(run_track):.1f} s")

    # Drives are the recorded trajectories that an env replays as its `rays`. The task keeps every
    # second position, which has to be said again when its drives are replaced.
    # The task "city-time" asks for a user's future best beams, in a ray-traced city.
    task = prediction_tasks.tasks("train")["city-time"].settings()
    drives = beam_env.load_drives("train")
    costs = []
    for copies in (1, 10):
        rays = drives.select(np.tile(np.arange(len(drives)), copies))
        settings: Settings = task.replace(rays=rays, ray_stride=2)
        work = partial(agents.evaluate, RandomLinearPredictor, settings, episodes=len(rays), jobs=1)
        best_seconds = min(seconds(work) for _ in range(2))
        megabytes = peak_megabytes(work)
        costs.append((best_seconds, megabytes))
        windows = len(beam_env.prediction_data(settings)["window"])
        print(f"{windows:,} windows: {best_seconds:.2f} s, {megabytes:.0f} MB")
    time_ratio, memory_ratio = np.divide(costs[1], costs[0])
    print(f"Ten times the windows: {time_ratio:.1f} times the time, {memory_ratio:.1f} the memory")


if __name__ == "__main__":
    main()
