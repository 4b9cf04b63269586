"""How long scoring a fitted model takes, and how time and memory grow with the windows.

python scripts/benchmark_prediction.py

Times are the process's own, on one core. The model is linear, so nearly all is the scoring's.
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


class Linear:
    def __init__(self, env: object) -> None:
        settings = env.unwrapped.settings
        shape = settings.own.history * settings.num_beams, np.prod(settings.action_shape)
        self.weights = np.random.default_rng(0).normal(size=shape)

    def predict(self, inputs: np.ndarray) -> np.ndarray:
        return inputs.reshape(len(inputs), -1) @ self.weights


def seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> None:
    whole = seconds(partial(run_benchmark, Linear, suite=3, track="prediction", jobs=1))
    print(f"All five tasks, with their drives to read: {whole:.1f} s")
    task = prediction_tasks.tasks("train")["city-time"].settings()
    drives, costs = beam_env.load_drives("train"), []
    for repeats in (1, 10):
        rays = drives.select(np.tile(np.arange(len(drives)), repeats))
        settings: Settings = task.replace(rays=rays, ray_stride=2)
        work = partial(agents.evaluate, Linear, settings, episodes=len(rays), jobs=1)
        costs.append((min(seconds(work) for _ in range(2)), peak_megabytes(work)))
        windows = len(beam_env.prediction_data(settings)["window"])
        print(f"{windows:,} windows: {costs[-1][0]:.2f} s, {costs[-1][1]:.0f} MB")
    time_ratio, memory_ratio = np.divide(costs[1], costs[0])
    print(f"Ten times the windows: {time_ratio:.1f} times the time, {memory_ratio:.1f} the memory")


if __name__ == "__main__":
    main()
