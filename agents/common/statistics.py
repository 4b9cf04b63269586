"""Means and their 95% confidence intervals, for results whose steps are correlated.

Tracking errors come in bursts, so the steps of an episode are not independent samples. Steps are
therefore grouped into units that are independent: base-station sites, recorded trajectories or
simulated episodes. Most functions here take two arrays of shape (units,): `totals`, the sum of a
quantity over each unit's steps, and `counts`, the number of those steps.

An arm is the distance from a mean to one end of its interval. An agent that was trained several
times enters with its mean over the training seeds, and its interval is then `widened` by an arm for
the spread between the seeds.

The last three functions measure how long a tracker takes to recover after it has lost the user.

## Intervals

Every interval is a 95% confidence interval. Errors come in bursts, and drives past one base station
share its streets, so time slots are not independent samples. The independent *unit* of an interval
is therefore the base station, which is also called a *site*. With only one site the unit is the
drive, and without sites it is the episode. The benchmark deals its simulated episodes into 100
batches, which are then the units. You get a warning if there are fewer than 12 units, or too few
episodes to reach every site.

If every episode replays the same drive, the result's `interval_unit` is `replay`, and a warning
says that it holds for a single drive. Its intervals then cover only the noise between the replays.
Where the replays agree, there is no interval.

Tables write an interval as `6.04 ±0.91`, where ± reaches the farther end, or as `3.5 +2.9/-1.7`.
The method depends on the quantity:

- A mean gets Student's interval, with the jackknife's standard error, Kish's effective number of
  units, and Hall's correction for skew.
- A loss gets the same interval, with its upper end raised on a log scale, because a small sample
  can miss the long tail.
- A proportion gets Wilson's interval, at the sample size that the spread between the units implies.
  Near 0 or 1, it also allows for a long tail.
- A percentile gets Woodruff's interval.
- An agent that was trained with several seeds gets Banerjee's interval. Half of Student's interval
  over the seeds' means is added in quadrature to half of the interval over the units.

Results of release 0.1.0 took the drive as the unit, so run them again before you quote their
intervals.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from beam_env.common.types import Array

_RARE = 0.2  # an outcome with a lower probability gets an interval that allows for a long tail
_MAX_SKEW_ERRORS = 2.0  # the most that skew may add to an arm, in standard errors


def _quantile(degrees_of_freedom: float, comparisons: float) -> float:
    """Student's two-sided 95% quantile, with Bonferroni's correction for several comparisons."""
    from scipy.special import stdtrit

    return float(stdtrit(degrees_of_freedom, 1 - 0.025 / comparisons))


def _seed_error(means: Sequence[float] | Array) -> float:
    """The standard error of a mean over training seeds, from the mean of each seed."""
    return float(np.std(means, ddof=1)) / math.sqrt(len(means))


def seed_arm(means: Sequence[float] | Array, comparisons: float = 1) -> float:
    """Half the width of Student's 95% interval over training seeds.

    Args:
        means: The mean result of each training seed.
        comparisons: The number of intervals that share the risk of 5%.

    Returns:
        The arm, which is 0 for a single seed.
    """
    return _quantile(len(means) - 1, comparisons) * _seed_error(means) if len(means) > 1 else 0.0


def widened(mean: float, limits: list[float], *arms: float) -> list[float]:
    """Widen an interval over units by the spread between training seeds.

    The arms are added in quadrature. Each keeps its own Student quantile, as in Banerjee's
    interval, which holds its coverage even with few seeds.

    Args:
        mean: The estimate.
        limits: The lower and upper end of its interval over units.
        *arms: The `seed_arm` of each independently trained agent that enters the estimate.

    Returns:
        The lower and upper end of the wider interval.
    """
    if not any(arms):
        return limits
    return [mean - math.hypot(mean - limits[0], *arms), mean + math.hypot(limits[1] - mean, *arms)]


class SampleMean(NamedTuple):
    """A mean over units, with all that its interval needs.

    Attributes:
        mean: The mean per step.
        error: Its standard error.
        skew: The skewness of the mean's sampling distribution.
        degrees_of_freedom: The effective number of units, less one.
    """

    mean: float
    error: float
    skew: float
    degrees_of_freedom: float

    def quantile(self, comparisons: float = 1) -> float:
        """The arm of Student's interval in standard errors, if so many share the risk of 5%."""
        return _quantile(self.degrees_of_freedom, comparisons)

    def limits(self, comparisons: float = 1) -> list[float]:
        """The ends of Student's interval, lengthened on the side of the longer tail.

        The extra length comes from Hall's cubic transformation, which removes the skewness of a t
        statistic. It is worked out at the quantile of a single comparison.

        Args:
            comparisons: The number of intervals that share the risk of 5%.
        """
        alone = self.quantile()
        skew = max(abs(self.skew), 1e-6)  # the floor avoids a division by zero
        transformed = 3 / skew * (1 - math.cbrt(1 - skew * (alone + skew / 6)))
        quantile = self.quantile(comparisons)
        # The transformation is an expansion in the skew, and diverges once that is large.
        skewed = quantile + min(max(transformed - alone, 0.0), _MAX_SKEW_ERRORS)
        below, above = (quantile, skewed) if self.skew > 0 else (skewed, quantile)
        return [self.mean - below * self.error, self.mean + above * self.error]

    def arm_of_seeds(self, sets: Sequence[Array], comparisons: float) -> float:
        """What the spread of training seeds adds to each side of this estimate's interval.

        The quantile is Welch's, at Satterthwaite's degrees of freedom. That is too small when a
        few seeds agree by chance, so the arm is never shorter than Student's over the seeds alone:
        at 95% for one comparison, and at 97.5% for several. A stricter floor would hide clear
        gaps, and scripts/measure_coverage.py shows that this one keeps false verdicts near 5%.

        Args:
            sets: For each agent in the estimate, the mean of each of its training seeds.
            comparisons: The number of intervals that share the risk of 5%.
        """
        # Each independent source of error, as its variance and its degrees of freedom.
        parts = [(_seed_error(each) ** 2, len(each) - 1.0) for each in sets if len(each) > 1]
        variance = sum(part for part, _ in parts)
        if not variance:
            return 0.0
        parts.append((self.error**2, self.degrees_of_freedom))
        freedom = (variance + self.error**2) ** 2 / sum(part**2 / n for part, n in parts)
        floor = math.hypot(*(seed_arm(each, min(comparisons, 2)) for each in sets))
        return max(_quantile(freedom, comparisons) * math.sqrt(variance), floor)

    def ceiling(self) -> float:
        """The upper end of the 95% interval for a quantity that is never negative.

        A small sample can miss the long upper tail of such a quantity, and then shows neither its
        skew nor its full spread. So the standard error is assumed to be proportional to the true
        mean. With r = arm / mean, the upper end is then mean / (1 − r). That is infinite at r = 1,
        so −log(1 − r) is replaced by the first two terms of its series, r + r² / 2.
        """
        if self.mean <= 0:
            return self.mean
        relative_arm = min(self.quantile() * self.error / self.mean, 1.0)
        return max(self.limits()[1], self.mean * math.exp(relative_arm + relative_arm**2 / 2))


def sample_mean(totals: Array, counts: Array) -> SampleMean:
    """Estimate the mean per step, Σ totals / Σ counts.

    The standard error is the jackknife's, which stays valid when the units differ in size.

    Args:
        totals: The sum of a quantity over each unit. Shape (units,).
        counts: The number of steps in each unit. Shape (units,).
    """
    size = len(totals)
    mean = float(totals.sum() / counts.sum())
    # How far the mean falls when a unit is left out.
    influence = (totals - mean * counts) / np.maximum(counts.sum() - counts, 1e-300)
    square = float(np.sum(influence**2)) if size > 1 else 0.0
    skew = float(np.sum((influence / math.sqrt(square)) ** 3)) if square else 0.0
    # Kish's effective sample size, which is below the number of units if they differ in size.
    effective_size = float(counts.sum() ** 2 / np.sum(counts**2))
    return SampleMean(mean, math.sqrt(square * (size - 1) / size), skew, max(effective_size - 1, 1))


def mean_interval(totals: Array, counts: Array) -> tuple[float, list[float] | None]:
    """The mean per step and the ends of its interval. With only one unit, the ends are None."""
    estimate = sample_mean(totals, counts)
    limits = estimate.limits() if np.count_nonzero(counts) > 1 else None
    return estimate.mean, limits


def positive_interval(totals: Array, counts: Array) -> tuple[float, list[float] | None]:
    """Like `mean_interval`, for a quantity that is never negative, such as a loss in dB."""
    mean, limits = mean_interval(totals, counts)
    if limits is None:
        return mean, None
    return mean, [max(limits[0], 0.0), sample_mean(totals, counts).ceiling()]


def share_interval(totals: Array, counts: Array, trials: int = 1) -> tuple[float, list[float]]:
    """Estimate a proportion, such as the share of steps with an error, with Wilson's interval.

    Wilson's interval stays valid with few errors, where a normal one does not. Its sample size is
    the number of independent trials that would have the observed standard error. If the units do
    not differ at all, as when there are no errors, each unit counts as one trial. A rare outcome
    can crowd into a few units, so its long tail is allowed for by `SampleMean.ceiling`.

    Args:
        totals: The sum over each unit of a value between 0 and 1 for each step. Shape (units,).
        counts: The number of steps in each unit. Shape (units,).
        trials: The number of outcomes that each step's value averages, such as one for each user.
            The sample size never exceeds the total number of outcomes.

    Returns:
        The proportion, and the lower and upper end of its interval.
    """
    estimate = sample_mean(totals, counts)
    share = estimate.mean
    size = share * (1 - share) / estimate.error**2 if estimate.error > 1e-15 else len(totals)
    # This is z² / n in Wilson's formula, with Student's quantile for z.
    weight = estimate.quantile() ** 2 / min(size, trials * float(counts.sum()))
    center = (share + weight / 2) / (1 + weight)
    half = math.sqrt(weight * share * (1 - share) + weight**2 / 4) / (1 + weight)
    low = min(center - half, share)
    high = max(center + half, share)
    if share < _RARE:
        high = max(high, estimate.ceiling())
    if share > 1 - _RARE:
        low = min(low, 1 - sample_mean(counts - totals, counts).ceiling())
    return share, [max(low, 0.0), min(high, 1.0)]


def has_spread(totals: Array, counts: Array) -> bool:
    """Whether the units' means differ by more than rounding."""
    means = totals[counts > 0] / counts[counts > 0]
    return not np.allclose(means, means[:1], rtol=1e-6, atol=1e-9)


def quantile_interval(values: Array, level: float, above: Array, counts: Array) -> list[float]:
    """Woodruff's interval for a quantile.

    It takes the interval for the share of values above the quantile, and maps its ends back through
    the empirical distribution.

    Args:
        values: All observed values. Shape (steps, users).
        level: The quantile's probability, such as 0.95.
        above: For each unit, its number of steps above the quantile, averaged over the users.
        counts: The number of steps in each unit. Shape (units,).

    Returns:
        The lower and upper end of the interval.
    """
    share, (low, high) = share_interval(above, counts, values.size // round(counts.sum()))
    # If the true share above is k times the observed one, then the sample understates its tail
    # k-fold, and the true quantile is the value with only (1 − level) / k of the sample above it.
    tails = (1 - level) * (share or 1 - level) / np.maximum([low, high], 1e-12)
    low, high = np.quantile(values, [min(1 - min(tails[0], 1), level), max(1 - tails[1], level)])
    return [float(low), float(high)]


def lock_spells(far: Array, steps: Array, absent: Array) -> tuple[Array, Array]:
    """Find the spells in which a tracker is out of lock, that is, far from the true angle.

    Args:
        far: Whether the tracker is out of lock. Shape (steps, users), with the episodes end to end.
        steps: The length of each episode. Shape (episodes,).
        absent: Whether there is no path to find, shaped like `far`. Such a step neither ends a
            spell nor starts one.

    Returns:
        The length of each spell in steps, and whether lock came back before its episode ended.
    """
    ends = np.cumsum(steps)
    # A step without a path repeats the state of the latest step of its episode that had one.
    counted = ~absent
    counted[ends - steps] = True
    latest = np.maximum.accumulate(counted * np.arange(len(far))[:, None])
    far = np.take_along_axis(far, latest, 0)
    # All users are laid end to end, and a zero after each episode keeps their spells apart.
    marks = np.insert(far.astype(np.int8), ends, 0, axis=0).T.ravel()
    is_spacer = np.tile(np.insert(np.zeros(len(far), bool), ends, True), far.shape[1])
    change = np.diff(marks, prepend=0)
    starts, stops = np.flatnonzero(change == 1), np.flatnonzero(change == -1)
    return stops - starts, ~is_spacer[stops]


def median_recovery(lengths: Array, recovered: Array) -> float | None:
    """The Kaplan-Meier median of the time that a tracker takes to regain lock.

    A spell that the end of its episode cut short is censored: it counts as at least that long.

    Args:
        lengths: The length of each spell in steps, from `lock_spells`.
        recovered: Whether each spell ended with lock regained.

    Returns:
        The median in steps, or None if there are no spells or most of them never end.
    """
    still_out = 1.0  # the estimated probability that a spell lasts longer than `length`
    at_half = None  # the length at which that probability is exactly one half, if there is one
    for length in np.unique(lengths[recovered]):
        # A spell cut at this length never had the step in which it might have ended.
        ending = np.sum(recovered & (lengths == length))
        still_out *= 1 - ending / (ending + np.sum(lengths > length))
        if math.isclose(still_out, 0.5):  # then the median lies midway to the next recovery
            at_half = float(length)
        elif still_out < 0.5:
            return (float(length) + (at_half or float(length))) / 2
    return at_half


def waits_after_onsets(
    events: Array, waiting: Array, steps: Array, absent: Array
) -> tuple[Array, Array]:
    """Measure how long a condition lasts from the start of each event.

    For example, the events are blockages, and the condition is that the rate is still low. The end
    of an episode also ends a wait.

    Args:
        events: Whether an event is under way. Shape (steps,), with the episodes end to end.
        waiting: Whether the condition holds. Shape (steps,).
        steps: The length of each episode. Shape (episodes,).
        absent: Whether there is nothing to wait for. Shape (steps,). Such steps neither end a wait
            nor count towards it. An event with only such steps left in its episode is left out.

    Returns:
        The episode of each event, and its wait in steps.
    """
    episode = np.arange(len(steps)).repeat(steps)
    ends = np.cumsum(steps)
    was_on = np.roll(events, 1)
    was_on[ends - steps] = False
    onsets = np.flatnonzero(events & ~was_on)
    # A wait stops at the first step that is free of the condition, or at the episode's end.
    free = np.append(np.flatnonzero(~waiting & ~absent), ends[-1])
    stops = np.minimum(free[np.searchsorted(free, onsets)], ends[episode[onsets]])
    present_before = np.append(0, np.cumsum(~absent))
    has_wait = present_before[ends[episode[onsets]]] > present_before[onsets]
    return episode[onsets][has_wait], (present_before[stops] - present_before[onsets])[has_wait]
