"""Check that generating the drops of TR 38.843 takes time in proportion to them, in bounded memory.

Usage: python scripts/benchmark_generating.py

It needs the `tr38901` extra, and Linux or macOS. It generates 1,000 drops and then ten times as
many, and prints their CPU time and the process's peak memory. It fails if the time grows more than
12 times, or the memory by more than half. Sionna alone would need ten times its working memory if
the drops were not made in batches.
"""

import resource
import sys
import time

import beam_env

DROPS, FACTOR = 1000, 10
MAX_TIME_RATIO = 12  # proportional growth gives FACTOR, and the rest allows for noise
MAX_MEMORY_RATIO = 1.5


def measure(drops: int, rounds: int) -> tuple[float, float]:
    """Return the mean CPU seconds to generate the drops, and the peak megabytes so far."""
    start = time.process_time()
    for seed in range(rounds):
        beam_env.generate("uma", case=1, drops=drops, seed=seed)
    seconds = (time.process_time() - start) / rounds
    # macOS counts bytes, and Linux kilobytes.
    unit = 1 if sys.platform == "darwin" else 1024
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
    print(f"{drops:,} drops: {seconds:.2f} s, and a peak of {megabytes:.0f} MB", flush=True)
    return seconds, megabytes


def main() -> None:
    beam_env.generate("uma", case=1, drops=1)  # the first call imports Sionna, so it is not timed
    usual, large = measure(DROPS, rounds=5), measure(FACTOR * DROPS, rounds=1)
    time_ratio, memory_ratio = large[0] / usual[0], large[1] / usual[1]
    print(f"{time_ratio:.1f} times the time, and {memory_ratio:.2f} times the memory")
    if time_ratio > MAX_TIME_RATIO or memory_ratio > MAX_MEMORY_RATIO:
        sys.exit(f"The limits are {MAX_TIME_RATIO} and {MAX_MEMORY_RATIO}")


if __name__ == "__main__":
    main()
