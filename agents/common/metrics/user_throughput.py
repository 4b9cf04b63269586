"""The metrics of how a cell's users fare: their throughput, its distribution, and its fairness.

A user is one drive in its seat, which `Scores.stays` lists. Its throughput is its mean net rate
over the time slots that it spent in the cell, and already allows for sharing the time with the
others. Every user counts once, however long it stayed. `standard.py` explains what else a `Scores`
offers.
"""

import math
from functools import partial

import numpy as np

from agents.common import statistics
from agents.common.metrics.base import Estimate, Metric, Tally, register
from agents.common.metrics.scores import Scores, seat_by_seat
from beam_env.common.types import Array

_PERCENTS = range(0, 101, 5)  # where results give the throughput's distribution


def _throughputs(scores: Scores) -> Array:
    """Each user's throughput in bit/s/Hz, in the order of `Scores.stays`."""
    steps = scores.stays.steps
    return np.add.reduceat(seat_by_seat(scores.records["rate"]), np.cumsum(steps) - steps) / steps


def _over_users(scores: Scores, values: Array) -> Tally:
    """Each unit's sum of a value of each user, and its number of users."""
    units = scores.units[scores.stays.episodes]
    return Tally(np.bincount(units, values), np.bincount(units))


def _mean(scores: Scores) -> Tally:
    """The mean of the users' throughputs."""
    return _over_users(scores, _throughputs(scores))


def _fifth_percentile(scores: Scores) -> Estimate:
    """The 5th percentile of the users' throughputs, with its interval."""
    throughputs = _throughputs(scores)
    percentile = float(np.quantile(throughputs, 0.05))
    # The interval is made for an upper tail, so it is given the values with their signs changed.
    below = _over_users(scores, throughputs < percentile)
    low, high = statistics.quantile_interval(-throughputs, 0.95, *below)
    return Estimate(percentile, [min(-high, percentile), max(-low, percentile)])


def _percentiles(scores: Scores) -> dict[str, float]:
    """For each percentage, the throughput that so many of the users do not exceed."""
    values = np.percentile(_throughputs(scores), _PERCENTS)
    return dict(zip(map(str, _PERCENTS), values.tolist(), strict=True))


def _jain_index(scores: Scores) -> Tally:
    """The mean over the episodes of Jain's index. One in which nobody has any rate has none."""
    throughputs, episodes = _throughputs(scores), scores.stays.episodes
    sums, squares = np.bincount(episodes, throughputs), np.bincount(episodes, throughputs**2)
    has_index = squares > 0
    indices = sums**2 / np.where(has_index, np.bincount(episodes) * squares, 1)
    return Tally(np.bincount(scores.units, indices), np.bincount(scores.units, has_index))


# Only a cell's records say which drive is in each seat.
_metric = partial(Metric, needs="drive")
# The positional arguments of a metric are its name, heading, format, measure and kind of interval.
register(
    _metric(
        "user_throughput",
        "User throughput",
        ".3f",
        _mean,
        label="Mean user throughput",
        unit="bit/s/Hz",
        bounds=(0, math.inf),
        description="In a cell, a user's throughput is its mean net rate in bit/s/Hz, over the "
        "time slots of its drive that were played. This is the mean over all users, each of which "
        "counts once.",
    ),
    _metric(
        "user_throughput_p5",
        "5% throughput",
        ".3f",
        _fifth_percentile,
        "own",
        label="The 5th percentile of the users' throughput",
        unit="bit/s/Hz",
        description="This is the 5th percentile of the throughput over the users of all sites, "
        "which 3GPP calls the cell-edge throughput.",
    ),
    _metric(
        "user_throughput_percentiles",
        "Throughput percentiles",
        "",
        _percentiles,
        "none",
        shown="never",
        description="For each percentage from 0 to 100, in steps of 5, this is that percentile of "
        "the users' throughput. These are points of its cumulative distribution function (CDF).",
    ),
    _metric(
        "jain_index",
        "Jain's index",
        ".3f",
        _jain_index,
        label="Jain's fairness index",
        bounds=(0, 1),
        description="Jain's fairness index of the throughputs x of n users is (Σx)² / (n Σx²). It "
        "is 1 if they are equal, and 1 / n if one user has all. This is its mean over the "
        "episodes, each with all the users who passed through its cell.",
    ),
)
