"""Finds how many pilots a method needs to reach a level of the oracle's rate.

A method is played at several settings, and each result is one point of its curve: the gross
relative rate against the mean number of pilots per time slot. Units are the independent samples of
a comparison, such as base-station sites. All points share them, so they are resampled together.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from agents.benchmark.results.result import Result
from agents.common import statistics
from beam_env.common import checks
from beam_env.common.types import Array

USUAL_LEVEL = 0.9
_RESAMPLES = 2000


class PilotsNeeded(NamedTuple):
    """The mean number of pilots per time slot with which a method reaches a level.

    Attributes:
        value: That number, or None if no point reaches the level.
        limits: The ends of its 95% interval, or None if there is only one independent sample. An
            end is None if it lies beyond the points that were played.
        is_upper_bound: Whether the point with the fewest pilots already reaches the level. `value`
            is then that point's number, and fewer might do.
    """

    value: float | None
    limits: list[float | None] | None
    is_upper_bound: bool


def _totals(results: Sequence[Result]) -> Array:
    """Shape (points, 4, units): the totals of pilots, steps, gross rate and the oracle's rate."""
    metrics = "pilots_per_tti", "gross_rate_share"
    return np.array([[x for name in metrics for x in each.unit_totals(name)] for each in results])


def _crossing(sums: Array, level: float) -> tuple[float, float]:
    """The least and the most pilots at which a curve may first reach the level.

    The two are equal where the level lies between two points. Before the first point the least is
    0, and if no point reaches the level both are infinite.

    Args:
        sums: Shape (points, 4). The `_totals`, summed over the units.
        level: The gross relative rate to reach.
    """
    pilots = sums[:, 0] / sums[:, 1]
    rates = sums[:, 2] / np.maximum(sums[:, 3], np.finfo(float).tiny)
    is_enough = rates >= level
    if not is_enough.any():
        return math.inf, math.inf
    # Of points with equal pilots, the one with the highest rate counts.
    enough, rate_above = min(zip(pilots[is_enough], -rates[is_enough], strict=True))
    is_before = (pilots > 0) & (pilots < enough)
    if not is_before.any():
        return 0.0, float(enough)
    too_few, rate_below = max(zip(pilots[is_before], rates[is_before], strict=True))
    way = (level - rate_below) / (-rate_above - rate_below)
    needed = float(too_few * (enough / too_few) ** way)
    return needed, needed


def _resampled_limits(totals: Array, level: float) -> list[float]:
    """The percentile bootstrap's interval over the units, with Hesterberg's expansion."""
    from scipy.special import ndtr, stdtrit

    count = totals.shape[-1]
    rng = np.random.default_rng(0)  # the same results always get the same interval
    draws = (np.bincount(rng.integers(count, size=count), None, count) for _ in range(_RESAMPLES))
    least, most = np.sort([_crossing(totals @ times, level) for times in draws], 0).T
    # Plain percentiles are too close together with few units. These match Student's interval.
    tail = ndtr(math.sqrt(count / (count - 1)) * stdtrit(count - 1, 0.025))
    left_out = int(tail * _RESAMPLES)
    return [float(least[left_out]), float(most[-1 - left_out])]


def _with_training_seeds(
    limits: list[float], value: float, results: Sequence[Result], level: float
) -> list[float]:
    """Widen an interval by the spread between the curves of an agent's training seeds."""
    by_point = [each.seeds() for each in results]
    count = max(map(len, by_point))
    if count == 1:
        return limits
    curves = [[seeds[number % len(seeds)] for seeds in by_point] for number in range(count)]
    least, most = np.array([_crossing(_totals(each).sum(-1), level) for each in curves]).T
    if least.min() > 0 and math.isfinite(most.max() + value):
        return statistics.widened(value, limits, statistics.seed_arm(most))
    # A seed beyond the points has no number to take a spread from, so the interval spans them all.
    return [min(limits[0], float(least.min())), max(limits[1], float(most.max()))]


def pilots_needed(results: Sequence[Mapping[str, Any]], level: float = USUAL_LEVEL) -> PilotsNeeded:
    """Find how many pilots per time slot a method needs for a fraction of the oracle's rate.

    The rate is the gross one, from before the pilots' cost. The answer lies between the point with
    the fewest pilots that reaches the level and the point before it, on a straight line against
    the logarithm of the pilots. Its interval comes from resampling the base stations, or whichever
    independent samples the results have, and also covers the spread between training seeds.

    Args:
        results: The method's results at several settings, in any order, as `evaluate` or `sweep`
            gave them. They must come from the same episodes.
        level: The fraction of the oracle's rate to reach, above 0 and at most 1.

    Returns:
        The `value`, which is None if the level is not reached, with its `limits` and
        `is_upper_bound`.

    Raises:
        ValueError: If a result has no gross rate, or the results come from different episodes.

    Example:
        >>> import agents
        >>> from agents.benchmark import pilots_needed
        >>> sweep = agents.sweep("top-prior", {"num_beams": [1, 8]}, episodes=12, jobs=1)
        >>> 1 < pilots_needed(sweep.rows(), level=0.98).value < 8
        True
    """
    check_level(level)
    points = list(map(Result, results))
    if not points or any(each.get("gross_rate_share") is None for each in points):
        raise ValueError(
            "Give one or more results that have a `gross_rate_share`. They need an env with rates, "
            "and fewer pilots than its channel_uses"
        )
    units = [(each["by_unit"]["steps"], each["by_unit"].get("site")) for each in points]
    if any(each != units[0] for each in units):
        raise ValueError("These results come from different episodes. Play all on the same ones")
    totals = _totals(points)
    least, most = _crossing(totals.sum(-1), level)
    value = most if math.isfinite(most) else None
    if totals.shape[-1] == 1:
        return PilotsNeeded(value, None, least < most)
    limits = _with_training_seeds(_resampled_limits(totals, level), most, points, level)
    ends = [end if 0 < end < math.inf else None for end in limits]
    return PilotsNeeded(value, ends, least < most)


def check_level(level: float) -> None:
    """Refuse a level that is no fraction of the oracle's rate."""
    checks.number("The level, a fraction of the oracle's rate,", level, 1e-3, 1)
