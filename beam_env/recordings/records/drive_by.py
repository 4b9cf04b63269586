"""Synthetic angle traces of vehicles that pass a base station on a straight road."""

import numpy as np

from beam_env.common import checks
from beam_env.recordings.records.trace import MAX_SAMPLES, Trace

_SPEED_FACTORS = (0.6, 1.4)  # the slowest and the fastest drive, relative to the mean speed


def drive_by_trace(
    num_drives: int = 40,
    *,
    distance_m: float = 15.0,
    road_length_m: float = 40.0,
    speed_m_per_s: float = 8.0,
    interval_s: float = 0.1,
    jitter_deg: float = 0.5,
    seed: int = 0,
) -> Trace:
    """Simulate the angle of departure to vehicles that drive past the base station.

    The road is parallel to the array and centred on it. Each drive covers the whole road in a
    random direction, at a constant speed within 40% of `speed_m_per_s`.

    Args:
        num_drives: The number of drives.
        distance_m: The distance from the array to the road, in metres.
        road_length_m: The length of the road, in metres.
        speed_m_per_s: The mean speed of the vehicles.
        interval_s: The time between two samples, in seconds.
        jitter_deg: The standard deviation of the Gaussian noise on each angle, in degrees.
        seed: The seed of the speeds, the directions and the noise.

    Returns:
        A trace with one sequence for each drive, which an env takes as `trace`.

    Raises:
        ValueError: If an argument is out of range, or the drives would have too few or too many
            samples.

    Example:
        >>> import beam_env
        >>> len(beam_env.drive_by_trace(num_drives=3))
        3
    """
    checks.whole("num_drives", num_drives, 1, 100_000)
    checks.number("distance_m", distance_m, 0.01, 1e5)
    checks.number("road_length_m", road_length_m, 0.01, 1e6)
    checks.number("jitter_deg", jitter_deg, 0, 90)
    step_m = checks.number("speed_m_per_s", speed_m_per_s, 1e-3, 1e4)
    step_m *= checks.number("interval_s", interval_s, 1e-6, 1e3)
    # The upper limit allows for all drives being the slowest, which have the most samples.
    if not 2 <= road_length_m / step_m <= _SPEED_FACTORS[0] * MAX_SAMPLES / num_drives:
        raise ValueError(
            f"A drive would have about {road_length_m / step_m:.3g} samples; it needs 2 or more, "
            f"and the trace at most {MAX_SAMPLES:,}. Change interval_s or road_length_m"
        )
    rng = np.random.default_rng(checks.whole("seed", seed, 0, np.inf))
    drives = []
    for _ in range(num_drives):
        position = np.arange(
            -road_length_m / 2, road_length_m / 2, step_m * rng.uniform(*_SPEED_FACTORS)
        )
        angle = np.degrees(np.arctan2(distance_m, position * rng.choice([-1, 1])))
        drives.append(np.clip(angle + rng.normal(0, jitter_deg, len(angle)), 0, 180))
    return Trace.from_sequences(drives)
